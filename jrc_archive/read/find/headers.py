"""Finding headers, intact or noisy: in any bytes, and in the files of a store."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, pairwise
from typing import Any

import numpy as np

from jrc_archive.format.header import MAGIC, SIZE, Header, is_intact, unpack
from jrc_archive.format.layout import SECTOR
from jrc_archive.format.voting import elect
from jrc_archive.kernels import Bytes, Ints, Words, inlined, kernel, u64
from jrc_archive.kernels.simd import popcount
from jrc_archive.storage.store import File, Store

MAGIC_WORDS: Words = np.frombuffer(bytearray(MAGIC), np.uint64)

_GLANCE, _STEP = 256 << 10, 3 << 20  # bytes of a file; a step stays within one group
_KEPT = 2048  # noisy sectors of a volume


@inlined
def word_at(data: Bytes, at: int) -> Any:
    """The four bytes at any offset."""
    low = u64(data[u64(at)]) | u64(data[u64(at + 1)]) << u64(8)
    return low | u64(data[u64(at + 2)]) << u64(16) | u64(data[u64(at + 3)]) << u64(24)


@inlined
def _wrong_bits(data: Bytes, at: int, magic: Words) -> Any:
    wrong = 0
    for i in range(2):
        wrong += popcount((word_at(data, at + 8 * i) | word_at(data, at + 8 * i + 4) << u64(32)) ^ magic[i])
    return wrong


@kernel
def _find_magic(data: Bytes, phase: int, magic: Words, out: Ints) -> int:
    """Offsets of an exact magic, or of two a header apart. Of their 256 bits, anything else has 128 ± 8 wrong."""
    count, free, word, first = 0, 0, u64(0), magic[0]
    for at in range(-7, len(data) - SIZE + 1):
        word = word >> u64(8) | u64(data[u64(at + 7)]) << u64(56)
        aligned = at & (SECTOR - 1) == phase
        if (aligned or popcount(word ^ first) <= 19) and at >= free:
            wrong = _wrong_bits(data, at, magic)
            other = _wrong_bits(data, at + SIZE, magic) if at + SECTOR <= len(data) else 128
            paired = wrong + other <= 102 if aligned else wrong + other <= 76 and max(wrong, other) <= 44
            if wrong == 0 or paired:
                out[count], count, free = at, count + 1, at + SIZE
    return count


def find_headers(data: Bytes, phase: int = -1) -> tuple[set[bytes], dict[int, Bytes]]:
    """The intact headers at any offset and, by offset, the sectors [copy, byte] with two noisy ones.

    Those may have 30% of their bits wrong, or 40% if they start at the `phase` that sectors are known to have.
    """
    offsets, intact, noisy = np.empty(len(data) // SIZE + 1, np.int64), set[bytes](), {}
    for at in offsets[: _find_magic(data, phase, MAGIC_WORDS, offsets)].tolist():
        if (copy := data[at : at + SIZE].tobytes()) in intact or is_intact(copy):
            intact.add(copy)
        elif at + SECTOR <= len(data):
            copies = data[at : at + SECTOR].reshape(2, SIZE)
            if at % SECTOR == phase or noise_of(copies[1:]) < 0.35:
                noisy[at] = copies.copy()
    return intact, noisy


def noise_of(copies: Bytes) -> float:
    """The share of wrong bits in the magics of copies[copy, byte]."""
    return float(np.bitwise_count(copies[:, : len(MAGIC)] ^ MAGIC_WORDS.view(np.uint8)).mean() / 8)


def vote(sectors: Sequence[Bytes]) -> list[Header]:
    return [header for winner in elect(np.array(sectors)) if (header := unpack(winner))]


class HeaderReader:
    """Each search yields the headers of one round of reads after another, so that its caller can stop early."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.undecided = defaultdict[int, list[Bytes]](list)  # by volume, for a vote with other media

    def glance(self, volume: int, files: Sequence[File]) -> Iterator[list[Header]]:
        for at_end in True, False:
            ranges = [(file, max(0, (file.size or 0) - _GLANCE) * at_end, _GLANCE) for file in files]
            yield self._round(volume, ranges)[0]
            files = [file for file in files if (file.size or 0) > _GLANCE]

    def search(self, volume: int, files: Sequence[File], *, deep: bool) -> Iterator[list[Header]]:
        """Backwards to each file's last header, since the sizes come last. Only `deep` reads the middle."""
        for near, far in pairwise(chain([0, _GLANCE], count(_STEP, _STEP))):  # bytes before the end
            files = [file for file in files if (file.size or 0) > near]
            if not files:
                return
            if far > _STEP and not deep:
                break
            ranges = [(f, max(0, (f.size or 0) - far), min(far, f.size or 0) - near + SECTOR) for f in files]
            found, files = self._round(volume, ranges)
            yield found
        yield self._round(volume, [(file, 0, _STEP) for file in files])[0]

    def _round(self, volume: int, ranges: Iterable[tuple[File, int, int]]) -> tuple[list[Header], list[File]]:
        """The headers in some (file, offset, size), and the files that gave none."""
        found, noisy, blank, silent = list[Header](), list[Bytes](), list[File](), list[File]()
        for file, offset, size in ranges:
            data = np.empty(min(size, (file.size or 0) - offset), np.uint8)
            self._store.read(file.name, offset, data.data)
            intact, copies = find_headers(data, -offset % SECTOR)
            found += filter(None, map(unpack, sorted(intact)))
            noisy += copies.values()
            if not intact:
                (silent if copies else blank).append(file)
        voted = vote(noisy)
        if noisy and not voted:
            earlier = self.undecided[volume]
            voted = vote(earlier + noisy) if earlier else []
            earlier += noisy[: _KEPT - len(earlier)]
        return list(dict.fromkeys(found + voted)), blank + ([] if voted else silent)
