"""Headers from noisy copies, by a majority at each bit.

Copies of different headers must not share a vote. The SHA-256 at the end of a header tells them apart: it
correlates between noisy copies of one header, and not at all between two headers.
"""

from typing import Any

import numpy as np

from jrc_archive.format.header import SIZE, is_intact
from jrc_archive.kernels import Bytes

_HASH = slice(-256, None)  # in bits
_ALIKE = 0.28  # correlation; unrelated hashes have 0 ± 0.06, and two sectors with 20% noise 0.53
_BALLOTS = 1024  # kept at a time


class HeaderVote:
    def __init__(self) -> None:
        self._votes = np.empty((_BALLOTS, 8 * SIZE), np.float32)  # ones minus zeros, once a ballot is in use
        self._directions = np.zeros((_BALLOTS, 256), np.float32)  # their hashes, as unit vectors
        self._voters = np.zeros(_BALLOTS)  # infinite once the vote is decided
        self._used = 0

    def add(self, copies: Bytes) -> bytes | None:
        """Count copies[copy, byte] of one header. Returns its bytes if that decides its vote."""
        votes = 2 * np.unpackbits(copies, axis=1).sum(axis=0, dtype=np.float32) - len(copies)
        likeness = self._directions[: self._used + 1] @ _direction(votes)
        ballot = int(likeness.argmax())
        if likeness[ballot] < _ALIKE:
            ballot = int(self._voters.argmin())  # an unused one, or else the least promising
            self._votes[ballot] = self._voters[ballot] = 0
            self._used = max(self._used, ballot + 1)
        if np.isinf(self._voters[ballot]):
            return None
        self._votes[ballot] += votes
        self._voters[ballot] += 1
        self._directions[ballot] = _direction(self._votes[ballot])
        if not is_intact(winner := np.packbits(self._votes[ballot] > 0).tobytes()):
            return None
        self._voters[ballot] = np.inf
        if (decided := np.isinf(self._voters)).sum() > _BALLOTS // 2:  # make room; a vote can be held again
            self._voters[decided] = self._directions[decided] = 0
        return winner


def elect(sectors: Bytes) -> list[bytes]:
    """The headers that noisy sectors[sector, copy, byte] decide."""
    if not len(sectors):
        return []
    # They are most likely of one header, which all at once decide through more noise than one by one.
    if winner := HeaderVote().add(sectors.reshape(-1, SIZE)):
        return [winner]
    return list(filter(None, map(HeaderVote().add, sectors)))


def _direction(votes: Any) -> Any:
    return votes[_HASH] / max(float(np.linalg.norm(votes[_HASH])), 1)
