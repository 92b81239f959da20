"""Which archives and volumes raw bytes hold, going by the headers in them.

Noisy headers are voted on, but those of different volumes must not share a vote. The SHA-256 at the end of a
header tells them apart: it correlates between noisy copies of one header, and not at all between two headers.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from jrc_archive.codec.compiled import Bytes, Ints, Words, inlined, kernel, u64
from jrc_archive.codec.simd import popcount
from jrc_archive.errors import NoArchiveError
from jrc_archive.format.header import MAGIC, SIZE, Header, unpack
from jrc_archive.format.layout import SECTOR, Layout, archive_key
from jrc_archive.media.image import Block
from jrc_archive.media.resync import sync_at

MAGIC_WORDS: Words = np.frombuffer(bytearray(MAGIC), np.uint64)

_HASH = slice(-256, None)  # in bits
_ALIKE = 0.28  # correlation; unrelated hashes have 0 ± 0.06, and two sectors with 20% noise 0.53
_FARTHEST = 44  # wrong bits in one magic; anything else has 64, give or take 6
_BALLOTS = 1024  # kept at a time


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


class Census:
    """Archives are told apart by their keys."""

    def __init__(self) -> None:
        self.headers: dict[int, Header] = {}  # of each archive, with the sizes if any copy has them
        self.volumes = defaultdict[int, set[int]](set)
        self.refusals: dict[str, None] = {}  # why some headers cannot be used
        self.noise = defaultdict[tuple[int, int], float](float)  # block -> wrong share of its noisy magics
        self.alignments = defaultdict[tuple[int, int], set[int]](set)  # block -> offsets in a sector
        self._intact: set[bytes] = set()
        self._votes = np.zeros((_BALLOTS, 8 * SIZE), np.float32)  # ones minus zeros
        self._directions = np.zeros((_BALLOTS, 256), np.float32)  # their hashes, as unit vectors
        self._voters = np.zeros(_BALLOTS)  # infinite once the vote is decided
        self._used = 0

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
                    self._vote(copies)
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

    def _vote(self, copies: Bytes) -> None:
        votes = np.unpackbits(copies, axis=1).sum(axis=0, dtype=np.float32) - 1
        likeness = self._directions[: self._used + 1] @ _direction(votes)
        ballot = int(likeness.argmax())
        if likeness[ballot] < _ALIKE:
            ballot = int(self._voters.argmin())  # an unused one, or else the least promising
            self._votes[ballot] = self._voters[ballot] = 0
            self._used = max(self._used, ballot + 1)
        if np.isfinite(self._voters[ballot]):
            self._votes[ballot] += votes
            self._voters[ballot] += 1
            self._directions[ballot] = _direction(self._votes[ballot])
            if self._admit(np.packbits(self._votes[ballot] > 0).tobytes()):
                self._voters[ballot] = np.inf
                if np.isinf(self._voters).sum() > _BALLOTS // 2:  # make room; a vote can be held again
                    decided = np.isinf(self._voters)
                    self._voters[decided] = self._directions[decided] = 0


def _direction(votes: Any) -> Any:
    return votes[_HASH] / max(float(np.linalg.norm(votes[_HASH])), 1)
