"""Reading one source file: where it has data, and whether it held still."""

import os

from jrc_archive.errors import cause
from jrc_archive.payload.records.member import BLOCK, MAX_EXTENTS, Extents
from jrc_archive.system.files import read_at
from jrc_archive.system.metadata.holes import next_data

CHANGED = "it changed while it was being read"


def version(status: os.stat_result) -> tuple[int, int, int]:
    """A file counts as unchanged while these stay the same."""
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def unread_reason(error: OSError) -> str:
    return "it vanished" if isinstance(error, FileNotFoundError) else f"it cannot be read: {cause(error)}"


def read_block(file: int, count: int, offset: int) -> tuple[bytes, str | None]:
    """Some bytes, or the reason why there are none."""
    try:
        data = read_at(file, offset, count)
    except OSError as error:
        return b"", unread_reason(error)
    return data, None if data else CHANGED


def recheck(file: int, before: tuple[int, int, int]) -> str | None:
    """The reason why what was read is no true copy, if there is one."""
    try:
        same = not read_at(file, before[0], 1) and version(os.fstat(file)) == before
    except OSError as error:
        return unread_reason(error)
    return None if same else CHANGED


def find_extents(file: int, size: int) -> Extents | None:
    """Where a file has data, in whole tar blocks. None if it has no holes or the system cannot tell."""
    extents: Extents = []
    least_hole = BLOCK
    at = 0
    while at < size:
        start, stop = next_data(file, at, size)
        if start >= size:
            break
        start, at = start - start % BLOCK, min(stop + -stop % BLOCK, size)
        _extend(extents, start, at, least_hole)
        while len(extents) > MAX_EXTENTS:  # Give up the smallest holes.
            least_hole *= 2
            finer, extents = extents, []
            for offset, length in finer:
                _extend(extents, offset, offset + length, least_hole)
    return None if extents == [(0, size)] else extents


def _extend(extents: Extents, start: int, stop: int, least_hole: int) -> None:
    if extents and start - sum(extents[-1]) < least_hole:
        start = extents.pop()[0]
    extents.append((start, stop - start))
