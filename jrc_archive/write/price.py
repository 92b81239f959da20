"""Choosing packets and parity from the space that a medium may take."""

import math
from collections.abc import Callable

from jrc_archive.codec.design import MAX_PACKETS, PHASES, media_limit
from jrc_archive.errors import UsageError
from jrc_archive.read.decode.effort import NEEDED
from jrc_archive.write.survival import Design

_MOST_PARITY = (
    16  # percent. Solving frames together takes time with its cube, and another packet then does more.
)


def choose(space: float, data: int, media: int, design: Callable[[int, int], Design]) -> Design:
    """The design, made from packets and parity, whose lesser figure of scattered sectors and one hole is highest.

    Each medium restores alone, and takes at most `space` times `data` bytes.
    """
    if not 0 < space < math.inf:
        raise UsageError(f"--space is {space}. Give the times the data that a medium may take, such as 1.4.")
    affordable = []
    for packets in range(NEEDED, MAX_PACKETS + 1):
        if packets == NEEDED or media <= media_limit(packets, PHASES[-1]):
            designs = (design(packets, parity) for parity in range(_MOST_PARITY, -1, -1))
            if not (best := next((each for each in designs if each.medium_size <= space * data), None)):
                break
            affordable.append(best)
    if not affordable:
        least = math.ceil(100 * design(NEEDED, 0).medium_size / max(data, 1)) / 100
        raise UsageError(
            f"--space is {space:g}, and the least is {least:g}, which corrects nothing. From 1.2 on, a large archive "
            "survives a lost file. For media smaller than the data, give --packets below 8."
        )
    return max(affordable, key=lambda each: sorted((each.sectors(1), each.hole(1))))
