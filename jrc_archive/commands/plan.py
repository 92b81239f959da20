"""What a layout costs and what it survives, predicted from the paper's theory and kept on the safe side.

A frame keeps a binomial number of its packets. With no flipped bits it needs one more than 8 of them. With
flipped bits it fails with a chance that falls exponentially in its Pareto coefficient. A layout survives if
the frames expected to fail stay well within the parity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from jrc_archive.codec.design import MAX_PACKETS, PHASES, media_limit, medium_packets
from jrc_archive.codec.theory import pareto_coefficient
from jrc_archive.errors import JrcError, UsageError
from jrc_archive.format import companions
from jrc_archive.format.layout import SECTOR, Group, data_frames, group_sizes, volume_slots
from jrc_archive.read.decode.effort import NEEDED, RELIABLE_C
from jrc_archive.results import Plan, Survival
from jrc_archive.write import settings

_MOST_FLIPS, _MOST_SECTORS = 0.28, 0.85  # past these, headers and noise estimates become the limit
_LARGE_SECTOR = 64  # packets


@dataclass(frozen=True)
class _Layout:
    frames: int
    packets: int
    phases: int
    parity: int
    handicap: float  # the share of the predicted Pareto coefficient that can be counted on

    @property
    def group(self) -> Group:
        return Group(0, 0, 0, 0, 0, group_sizes(self.frames)[0], self.parity, False)

    def survival(self, media: int) -> Survival:
        flips = _most(lambda share: self.survives(media, share, 0))
        return Survival(media=media, flips=flips, sectors=_most(lambda share: self.survives(media, 0, share)))

    def survives(self, media: int, flips: float, sectors: float) -> bool:
        count, group = media * self.packets, self.group
        if flips > _MOST_FLIPS or sectors > _MOST_SECTORS:
            return False
        # Large sectors are few, so the share of them that is lost from one group varies.
        lost = min(
            1, sectors + 2 * math.sqrt(sectors * (1 - sectors) / count / -(-group.slots // _LARGE_SECTOR))
        )
        chances = (
            (kept, math.comb(count, kept) * (1 - lost) ** kept * lost ** (count - kept))
            for kept in range(count + 1)
        )
        failing = sum(
            chance * (self._failure(kept, flips) if chance > 1e-12 else 1) for kept, chance in chances
        )
        spare = group.parity - 8 - 3 * math.sqrt(group.parity)
        return failing <= max(spare / group.listed, 0.01 / self.frames)

    def _failure(self, kept: int, flips: float) -> float:
        """Measured at the default effort: 0.8% at c = 2/3, and e times less for each 0.05 more."""
        if kept <= NEEDED + (self.phases > 2):  # a list decoder wants a packet to spare
            return 1.0
        c = self.handicap * pareto_coefficient([flips] * kept, NEEDED)
        return min(1.0, 0.03 * self.phases**2 * math.exp(-12 * (c - RELIABLE_C))) if c > RELIABLE_C else 1.0


def plan(
    size: int | str,
    *,
    media: int = 2,
    packets: int | None = None,
    parity: int = 6,
    volume_size: int | str | None = None,
    flips: float = 0,
    sectors: float = 0,
    together: int = 1,
) -> Plan:
    """Plan an archive of `size` bytes, which are taken not to compress.

    With `flips` or `sectors` (in percent) and no `packets`, this finds the fewest packets with which any
    `together` media survive that damage on each. Otherwise `packets` defaults to 16.
    """
    data = settings.parse_size(size)
    if not (0 <= flips <= 100 and 0 <= sectors <= 100):
        raise UsageError("--flips and --sectors are in percent. Give 0 to 100.")
    if not 1 <= together <= max(media, 1):
        raise UsageError(f"--together is {together}. Give 1 to the number of --media.")
    if packets is not None and (flips or sectors):
        raise UsageError("Give either --packets, or the damage for which to choose them.")
    frames = data_frames(data + data // 4000 + 4096, 1)  # with the headers of the chunks

    def layout(packets: int) -> _Layout:
        phases = settings.choose_phases(media, packets, parity)
        held = min(frames, _volume_frames(volume_size, packets, parity))
        return _Layout(held, packets, phases, parity, _handicap(media, packets))

    if packets is None:
        packets = (
            _fewest_packets(layout, media, together, flips / 100, sectors / 100) if flips or sectors else 16
        )
    chosen, needed = layout(packets), settings.media_needed(packets)
    full, rest = divmod(frames, chosen.frames)
    slots = full * volume_slots(chosen.frames, parity) + (volume_slots(rest, parity) if rest else 0)
    medium_size = slots * SECTOR * packets + (full + bool(rest)) * companions.ROOM
    return Plan(
        size=data,
        media=media,
        packets=packets,
        parity=parity,
        medium_size=medium_size,
        volumes=full + bool(rest),
        media_needed=needed,
        survives=list(
            map(chosen.survival, sorted({needed, min(needed + 1, media), max(needed, together), media}))
        ),
    )


def _handicap(media: int, packets: int) -> float:
    """Neighbouring state bits repeat each other, and a few small media may hold little else."""
    if packets >= NEEDED:
        return 1.0
    bits = sorted(bit for medium in range(media) for bit in medium_packets(medium, packets, 1))
    gap = min(b - a for a, b in pairwise([*bits, bits[0] + 64]))
    return {1: 0.15, 2: 0.6}.get(gap, 0.85)


def _volume_frames(volume_size: int | str | None, packets: int, parity: int) -> int:
    return settings.volume_frames(
        None if volume_size is None else settings.parse_size(volume_size), packets, parity
    )


def _fewest_packets(
    layout: Callable[[int], _Layout], media: int, together: int, flips: float, sectors: float
) -> int:
    for packets in range(1, MAX_PACKETS + 1):
        possible = settings.media_needed(packets) <= together
        possible &= media <= media_limit(packets, PHASES[-1] if packets >= 8 else 1)
        if possible and layout(packets).survives(together, flips, sectors):
            return packets
    raise JrcError(
        f"No layout lets {together} of {media} media survive that damage. Decode more of them --together, "
        "or raise --parity."
    )


def _most(survives: Callable[[float], bool]) -> float:
    """The greatest share that is survived, in percent and rounded down to two digits."""
    low, high = 0.0, 1.0
    for _ in range(16):
        low, high = ((low + high) / 2, high) if survives((low + high) / 2) else (low, (low + high) / 2)
    digits = 100 if low < 0.01 else 10 if low < 0.1 else 1
    return math.floor(100 * low * digits) / digits
