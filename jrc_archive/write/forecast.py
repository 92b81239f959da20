"""How many data frames an archive will have, as far as can be told before its sources are compressed."""

import contextlib
import math
import statistics
from functools import cached_property

import zstandard

from jrc_archive.format.layout import data_frames
from jrc_archive.payload.pack.measure import Measure, Sample, measure
from jrc_archive.payload.pack.packer import Packer
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.system import files


class Forecast:
    """For a packer that has not run yet, but may go on from a checkpoint. Nothing is read until it is asked."""

    def __init__(self, sources: Sources, packer: Packer) -> None:
        self._sources, self._begun, self._stored = sources, packer.begun, packer.stored

    @cached_property
    def measure(self) -> Measure:
        return measure(self._sources, self._begun)

    def _frames(self, payload: float, catalog: int) -> int:
        return data_frames(self._stored[0] + int(payload), self._stored[1] + catalog)

    @property
    def most(self) -> int:
        """If nothing compresses. Only files that grow and extended attributes can exceed it."""
        return self._frames(self.measure.payload, self.measure.catalog)

    def likely(self, *, thrifty: bool = False) -> int:
        """On the high side. If `thrifty`, by a tenth at most, since space that is not used costs writing."""
        (share, margin), (content, payload, catalog, _) = self._share, self.measure
        margin, headers = (min(margin, share / 10), 20) if thrifty else (margin, 3)
        estimate = content * (share + margin) + max(0, payload - content) / headers
        return self._frames(min(payload, estimate), catalog)

    @property
    def least(self) -> int:
        """On the low side."""
        return self._frames(self.measure.content * max(0, self._share[0] - self._share[1]), 1)

    @cached_property
    def _share(self) -> tuple[float, float]:
        """What compression leaves, and a margin: four standard errors, and a part that no sample has met."""
        if len(shares := list(map(self._compress, self.measure.samples))) < 2:
            return 1, 1
        error = statistics.stdev(shares) / math.sqrt(len(shares))
        return statistics.mean(shares), 4 * error + 8 / len(shares)

    def _compress(self, sample: Sample) -> float:
        data = b""
        for name, offset, size in sample:
            with contextlib.suppress(OSError), files.opened(self._sources.path(name), follow=False) as file:
                data += files.read_at(file, offset, size)
        return min(1, len(zstandard.compress(data)) / len(data)) if data else 1
