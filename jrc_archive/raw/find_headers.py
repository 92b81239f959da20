"""Which archives and volumes raw bytes hold, going by the headers in them."""

from collections import defaultdict
from typing import Any

import numpy as np

from jrc_archive.errors import NoArchiveError
from jrc_archive.format.header import MAGIC, SIZE, Header, unpack
from jrc_archive.format.layout import SECTOR, Layout, archive_key
from jrc_archive.format.voting import HeaderVote
from jrc_archive.kernels import Bytes, Ints, Words, inlined, kernel, u64
from jrc_archive.kernels.simd import popcount
from jrc_archive.raw.image import Block
from jrc_archive.read.resync import sync_at

MAGIC_WORDS: Words = np.frombuffer(bytearray(MAGIC), np.uint64)

_FARTHEST = 44  # wrong bits in one magic; anything else has 64, give or take 6


@inlined
def _magic_distance(data: Bytes, at: int, magic: Words) -> Any:
    wrong = 0
    for i in range(2):
        wrong += popcount((sync_at(data, at + 8 * i) | sync_at(data, at + 8 * i + 4) << u64(32)) ^ magic[i])
    return wrong


@kernel
def _find_magic(data: Bytes, stop: int, magic: Words, out: Ints) -> int:
    """Offsets of an exact magic, or of two a header apart with up to 30% of their bits wrong."""
    count, free, word, first = 0, 0, u64(0), magic[0]
    for end in range(min(stop, len(data) - SIZE + 1) + 7):
        word = word >> u64(8) | u64(data[u64(end)]) << u64(56)
        if popcount(word ^ first) <= 19 and end - 7 >= free:
            at = end - 7
            wrong = _magic_distance(data, at, magic)
            paired = at + SECTOR <= len(data) and wrong + _magic_distance(data, at + SIZE, magic) <= 76
            if wrong == 0 or (paired and wrong <= _FARTHEST):
                out[count], count, free = at, count + 1, at + SIZE
    return count


class HeaderSearch:
    """Archives are told apart by their keys."""

    def __init__(self) -> None:
        self.headers: dict[int, Header] = {}  # of each archive, with the sizes if any copy has them
        self.volumes = defaultdict[int, set[int]](set)
        self.refusals: dict[str, None] = {}  # why some headers cannot be used
        self.noise = defaultdict[tuple[int, int], float](float)  # block -> wrong share of its noisy magics
        self.alignments = defaultdict[tuple[int, int], set[int]](set)  # block -> offsets in a sector
        self._intact: set[bytes] = set()
        self._vote = HeaderVote()

    def search(self, block: Block) -> None:
        data, wrong = block.data, list[int]()
        if len(data) < SIZE:
            return
        offsets = np.empty(len(data) // SIZE + 1, np.int64)
        for at in offsets[: _find_magic(data, block.size, MAGIC_WORDS, offsets)].tolist():
            if not self._admit(data[at : at + SIZE].tobytes()) and at + SECTOR <= len(data):
                copies = data[at : at + SECTOR].reshape(2, SIZE)
                distances = np.bitwise_count(copies[:, :16] ^ MAGIC_WORDS.view(np.uint8)).sum(axis=1)
                if distances.max() <= _FARTHEST:
                    wrong.append(int(distances.sum()))
                    self.alignments[block.place].add(at % SECTOR)
                    if winner := self._vote.add(copies):
                        self._admit(winner)
        if wrong:
            self.noise[block.place] = sum(wrong) / (256 * len(wrong))

    def _admit(self, copy: bytes) -> bool:
        """Take note of a header. False if it is damaged."""
        if copy in self._intact:
            return True
        try:
            if (header := unpack(copy)) is None:
                return False
            Layout(header)
        except NoArchiveError as error:
            self.refusals[str(error)] = None
            return True
        self._intact.add(copy)
        key = archive_key(header)
        if key not in self.headers or (header.sizes and not self.headers[key].sizes):
            self.headers[key] = header
        self.volumes[key].add(header.volume)
        return True
