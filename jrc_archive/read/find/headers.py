"""Searching files for headers, intact or noisy."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, pairwise

import numpy as np

from jrc_archive.format.header import Header, find_intact, is_intact, unpack
from jrc_archive.format.layout import SECTOR
from jrc_archive.format.voting import elect, noisy_copies
from jrc_archive.kernels import Bytes
from jrc_archive.read.find.identify import File
from jrc_archive.storage.store import Store

_GLANCE, _STEP = 256 << 10, 3 << 20  # bytes of a file; a step stays within one group
_KEPT = 2048  # noisy sectors of a volume


def damaged_copies(data: bytes) -> list[Bytes]:
    """The header sectors in which neither copy is intact."""
    return [sector for sector in noisy_copies(data) if not any(is_intact(c.tobytes()) for c in sector)]


def vote(sectors: Sequence[Bytes]) -> list[Header]:
    return [header for winner in elect(np.array(sectors)) if (header := unpack(winner))]


class HeaderReader:
    """Each search yields the headers of one round of reads after another, so that its caller can stop early."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.undecided = defaultdict[int, list[Bytes]](list)  # by volume, for a vote with other media

    def glance(self, volume: int, files: Sequence[File]) -> Iterator[list[Header]]:
        for at_end in True, False:
            yield self._round(
                volume, [(f, max(0, (f.size or 0) - _GLANCE) * at_end, _GLANCE) for f in files]
            )[0]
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
            end = file.size or 0
            data = self._store.read_bytes(file.name, offset, min(size, end - offset))
            # Inserted or dropped bytes leave the sectors aligned with the file's end, a cut with its start.
            skips = {-offset % SECTOR, (end - offset) % SECTOR}
            copies = [sector for skip in sorted(skips) for sector in damaged_copies(data[skip:])]
            found += (intact := find_intact(data))
            noisy += copies
            if not intact:
                (silent if copies else blank).append(file)
        voted = vote(noisy)
        if noisy and not voted:
            earlier = self.undecided[volume]
            voted = vote(earlier + noisy) if earlier else []
            earlier += noisy[: _KEPT - len(earlier)]
        return list(dict.fromkeys(found + voted)), blank + ([] if voted else silent)
