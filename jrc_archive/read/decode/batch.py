"""Frames to be corrected, with all that is known of them: the task of a thread or of a cluster's worker."""

from dataclasses import dataclass, replace

import numpy as np

from jrc_archive.kernels import Flags, Floats, Ints, Words
from jrc_archive.read.decode.effort import Stage


@dataclass(frozen=True)
class Batch:
    """It holds nothing but what lies on the media, so no key and, if they are encrypted, no plain text."""

    rows: tuple[int, ...]  # of the transition function
    stage: Stage
    code_packets: Ints  # [file]
    owners: Ints  # [file] -> its medium among those at hand
    sectors: Words  # [any, word]
    index: Ints  # [frame, file] -> its sector
    noise: Floats  # [frame, file]
    initial: Words  # [frame], like the rest
    final: Words
    has_final: Flags
    steered: Flags

    def compact(self) -> "Batch":
        """The same with a copy of just its own sectors."""
        index = np.arange(self.index.size).reshape(self.index.shape)
        return replace(self, sectors=self.sectors[self.index.ravel()], index=index)
