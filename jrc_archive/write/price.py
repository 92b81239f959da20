"""Choosing packets and parity from the space that a medium may take."""

import math
from contextlib import suppress
from functools import partial

from jrc_archive.errors import UsageError
from jrc_archive.write.settings import possible_packets
from jrc_archive.write.survival import Design

LARGE = 32 << 20  # bytes of payload from which the overheads of a medium hardly shrink further
_TYPICAL = 10**12  # bytes for which layouts are compared, so that the choice does not depend on the size
_MOST_PARITY = 16  # percent. Solving frames together takes time with its cube; another packet does more.


def choose(space: float, payload: int, media: int, volume_size: int | None, any_of: int) -> tuple[int, int]:
    """The packets and parity whose lesser figure, of scattered sectors and of one hole, is highest.

    Any `any_of` media restore. Each takes at most `space` times the payload, unless that is too small for it.
    """
    if not 0 < space < math.inf:
        raise UsageError(f"--space is {space}. Give the times the data that a medium may take, such as 1.4.")
    if payload < LARGE:
        with suppress(UsageError):
            return _choose(space, payload, media, volume_size, any_of)
    return _choose(space, LARGE, media, volume_size, any_of)


def _choose(space: float, payload: int, media: int, volume_size: int | None, any_of: int) -> tuple[int, int]:
    design, affordable = partial(Design, media=media, volume_size=volume_size), []
    for packets in possible_packets(media, any_of):
        layouts = (design(payload, packets=packets, parity=p) for p in range(_MOST_PARITY, -1, -1))
        if not (fitting := next((each for each in layouts if each.medium_size <= space * payload), None)):
            break
        affordable.append(Design(_TYPICAL, media, packets, fitting.parity, None))
    if not affordable:  # The spare scripts may take a hundredth more.
        least = math.ceil(99 * design(payload, packets=packets, parity=0).medium_size / max(payload, 1)) / 100
        if space >= least and payload >= LARGE:
            return packets, 0
        raise UsageError(
            f"--space is {space:g}, and the least is {least:g}, which corrects nothing. From 1.2 on, a medium "
            "alone survives a lost file. For smaller media, let more of them restore together with --any."
        )
    best = max(affordable, key=lambda each: sorted((each.sectors(any_of), each.hole(any_of))))
    return best.packets, best.parity


def overrun(space: float | None, payload: int, medium_size: int) -> list[str]:
    """A warning if the price could not be kept."""
    if space is None or medium_size <= space * payload:
        return []
    return [
        f"Each medium takes {math.ceil(100 * medium_size / max(payload, 1)) / 100:g} times the compressed data, "
        f"not {space:g}: headers and the file list take space too, which tells in small archives and with many files."
    ]
