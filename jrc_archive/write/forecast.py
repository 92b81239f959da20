"""How many data frames an archive will have, as far as can be told before its sources are compressed."""

import contextlib
import math
import random
import stat
import statistics
from functools import cached_property

import zstandard

from jrc_archive.format.layout import data_frames
from jrc_archive.payload.pack.measure import Measure, measure
from jrc_archive.payload.pack.sources import Sources, ignore
from jrc_archive.system import files
from jrc_archive.system.sources import status_of

_SAMPLES, _SAMPLE_SIZE = 400, 64 << 10


class Forecast:
    """Each figure costs a walk of the sources, which is made only when the figure is asked for."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources

    @cached_property
    def measure(self) -> Measure:
        return measure(self._sources)

    @property
    def most(self) -> int:
        """If nothing compresses. Only files that grow and extended attributes can exceed it."""
        return data_frames(self.measure.payload, self.measure.catalog)

    @cached_property
    def likely(self) -> int:
        """From samples, with a margin of four standard errors, and for a part that no sample has met."""
        content, payload, catalog = self.measure
        if len(shares := self._shares()) < 2:
            return self.most
        margin = 4 * statistics.stdev(shares) / math.sqrt(len(shares)) + 8 / len(shares)
        headers = max(0, payload - content) // 3
        return data_frames(min(payload, int(content * (statistics.mean(shares) + margin)) + headers), catalog)

    def _shares(self) -> list[float]:
        """What compression leaves of a sample from each stretch of the content. A whole chunk does better."""
        step, rng, compressor = self.measure.content / _SAMPLES, random.Random(0), zstandard.ZstdCompressor()
        places = [int(step * (i + rng.random())) for i in reversed(range(_SAMPLES))]
        shares, done, linked = [], 0, set()
        for folder, leaf, name, _ in self._sources.walk(ignore):
            try:
                status = status_of(folder, leaf)
            except OSError:
                continue
            if not stat.S_ISREG(status.st_mode) or (status.st_dev, status.st_ino) in linked:
                continue
            if status.st_nlink > 1 and status.st_ino:
                linked.add((status.st_dev, status.st_ino))
            while places and places[-1] < done + status.st_size:
                offset, data = places.pop() - done, b""
                with (
                    contextlib.suppress(OSError),
                    files.opened(self._sources.path(name), follow=False) as file,
                ):
                    data = files.read_at(file, offset - offset % _SAMPLE_SIZE, _SAMPLE_SIZE)
                shares.append(min(1, len(compressor.compress(data)) / len(data)) if data else 1)
            done += status.st_size
        return shares
