"""How large the sources are, from a walk that reads no file."""

import stat
from typing import NamedTuple

from jrc_archive.payload.pack.reading import find_extents
from jrc_archive.payload.pack.sources import Sources, ignore
from jrc_archive.payload.records.member import BLOCK, END_OF_TAR
from jrc_archive.system.metadata.holes import stored_bytes
from jrc_archive.system.sources import closing, open_leaf, read_link, status_of

_HEADERS = 4 * BLOCK + 256  # two ustar blocks, the padding of pax records and content, the records but names
_ROW = 75  # of a hard link, without its two names
_WORTH_OPENING = 1 << 16  # Smaller holes count as data.


class Measure(NamedTuple):
    """The bounds hold for data that does not compress, unless files grow or have large extended attributes."""

    content: int  # the bytes that packing reports as progress
    payload: int  # at most
    catalog: int  # at most


def measure(sources: Sources) -> Measure:
    content = holes = entries = names = 0
    linked: dict[tuple[int, int], int] = {}  # the length of each first name
    for folder, leaf, name, _ in sources.walk(ignore):
        entries += 1
        names += len(name)
        try:
            status = status_of(folder, leaf)
            if stat.S_ISLNK(status.st_mode):
                names += len(read_link(folder, leaf))
            if not stat.S_ISREG(status.st_mode):
                continue
            if status.st_nlink > 1 and status.st_ino:
                if first := linked.get((status.st_dev, status.st_ino)):
                    names += first
                    continue
                linked[status.st_dev, status.st_ino] = len(name)
            size = status.st_size
            content += size
            if size > _WORTH_OPENING and size - stored_bytes(status) > _WORTH_OPENING:
                with closing(open_leaf(folder, leaf)) as file:
                    if (extents := find_extents(file, size)) is not None:
                        holes += size - sum(length + 42 for _, length in extents) - BLOCK  # less the map
        except OSError:  # Packing names what cannot be read.
            continue
    tar = content - holes + entries * _HEADERS + names + len(END_OF_TAR)
    return Measure(content, _in_chunks(tar), _in_chunks(entries * _ROW + names))


def _in_chunks(size: int) -> int:
    """zstd adds 3 bytes to a block of 128 KiB that does not shrink, and a record about 110."""
    return size + size // 1024 + 256
