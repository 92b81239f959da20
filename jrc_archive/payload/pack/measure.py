"""How large the sources are, and where to sample them, from a walk that reads no file."""

import stat
from dataclasses import dataclass, field
from typing import NamedTuple

from jrc_archive.payload.pack.reading import find_extents
from jrc_archive.payload.pack.sources import Sources, ignore
from jrc_archive.payload.records.member import BLOCK, END_OF_TAR
from jrc_archive.system.files import closing
from jrc_archive.system.sources import open_leaf, read_link, status_of
from jrc_archive.system.space import stored_bytes

_HEADERS = 4 * BLOCK + 256  # two ustar blocks, the padding of pax records and content, the records but names
_ROW = 75  # of a hard link, without its two names
_WORTH_OPENING = 1 << 16  # Smaller holes count as data.
_SAMPLES, _SAMPLE_SIZE, _SAMPLE_FILES = 256, 64 << 10, 16

Sample = list[tuple[bytes, int, int]]  # successive files, each with an offset and a size


class Measure(NamedTuple):
    """The bounds hold for data that does not compress, unless files grow or have large extended attributes."""

    content: int  # the bytes that packing reports as progress
    payload: int  # at most
    catalog: int  # at most
    samples: list[Sample]


@dataclass
class _Sampler:
    """Keeps one to two times _SAMPLES, evenly spread over content whose length is not known beforehand."""

    samples: list[Sample] = field(default_factory=list)
    step: int = 4099  # a prime, so that no period of the data falls in with it
    seen: int = 0

    def add(self, name: bytes, start: int, stop: int) -> None:
        last = self.samples[-1] if self.samples else []
        if 0 < len(last) < _SAMPLE_FILES and (room := _SAMPLE_SIZE - sum(size for *_, size in last)):
            last.append((name, start, min(room, stop - start)))
        while (offset := start + len(self.samples) * self.step - self.seen) < stop:
            self.samples.append([(name, offset, min(_SAMPLE_SIZE, stop - offset))])
            if len(self.samples) == 2 * _SAMPLES:
                self.samples, self.step = self.samples[::2], 2 * self.step
        self.seen += stop - start


def measure(sources: Sources, packed: int = 0) -> Measure:
    """`packed` bytes of the first file do not count."""
    content = holes = entries = names = 0
    linked: dict[tuple[int, int], int] = {}  # the length of each first name
    sampler = _Sampler()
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
            start = min(packed, size) if entries == 1 else 0
            content += size - start
            sampler.add(name, start, size)
            if size > _WORTH_OPENING and size - stored_bytes(status) > _WORTH_OPENING:
                with closing(open_leaf(folder, leaf)) as file:
                    if (extents := find_extents(file, size)) is not None:
                        holes += size - sum(length + 42 for _, length in extents) - BLOCK  # less the map
        except OSError:  # Packing names what cannot be read.
            continue
    tar = content - holes + entries * _HEADERS + names + len(END_OF_TAR)
    return Measure(content, _in_chunks(tar), _in_chunks(entries * _ROW + names), sampler.samples)


def _in_chunks(size: int) -> int:
    """zstd adds 3 bytes to a block of 128 KiB that does not shrink, and a record about 110."""
    return size + size // 1024 + 256
