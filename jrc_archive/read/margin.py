"""How much a group has left, from what its frames are worth: their sums of R_c, and their intact packets."""

import numpy as np

from jrc_archive.format.layout import Group
from jrc_archive.kernels import Floats, Ints
from jrc_archive.read.decode.effort import NEEDED


def parity_needed(intact: Ints) -> float:
    """In frames, by some frames that do not decode alone. Parity supplies only what their intact packets lack."""
    return float(np.maximum(NEEDED - intact, 0).sum() / NEEDED)


def deciding_worth(worth: Floats, intact: Ints, group: Group) -> float:
    """The most that a frame could need with parity still making up for those that are worth less.

    Parity does not lift it above the best frame, which would flatter media that are intact or damaged evenly.
    """
    order = np.argsort(worth[: group.listed])
    worth, intact = worth[order], intact[order]
    # If the k weakest frames fall short of a need N, they take k - (their intact packets) / N frames of parity.
    excess = np.arange(1, group.listed + 1) - group.parity
    bearable = np.cumsum(np.minimum(intact, worth))[excess > 0] / excess[excess > 0]
    return float(min(np.maximum(worth[excess > 0], bearable).min(), worth[-1]))
