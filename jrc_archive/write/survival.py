"""What a layout survives, predicted from theory and kept on the safe side.

A frame keeps a binomial number of its packets. If those are intact, parity supplies the bits that they lack. If they
are noisy, the frame fails with a chance that falls exponentially in its Pareto coefficient, and costs a whole frame of
parity. A layout survives if its worst group is all but sure to stay within its parity, and to keep its manifest.
"""

import math
from collections.abc import Callable
from functools import cache
from statistics import NormalDist

from jrc_archive.codec import together
from jrc_archive.codec.design import least_distance
from jrc_archive.codec.subsets import media_needed, packets_needed
from jrc_archive.codec.theory import pareto_coefficient
from jrc_archive.format import companions
from jrc_archive.format.layout import SECTOR, Group, data_frames, group_sizes, volume_slots
from jrc_archive.read.decode.effort import NEEDED, RELIABLE_C
from jrc_archive.results import Survival
from jrc_archive.write import settings
from jrc_archive.write.holes import hole_between, spare_packets

_MOST_FLIPS, _MOST_SECTORS = 0.28, 0.85  # past these, headers and noise estimates become the limit
_LARGE_SECTOR = 64  # packets
_RISK = 0.002  # that any group of the archive fails


class Design:
    """A choice of layout for an archive of a known size. Numbers that make none raise UsageError."""

    def __init__(self, payload: int, media: int, packets: int, parity: int, volume_size: int | None) -> None:
        self.media, self.packets, self.parity = media, packets, parity
        self.phases = settings.choose_phases(media, packets, parity)
        self.volume_frames = settings.volume_frames(volume_size, packets, parity)
        self.frames = data_frames(payload, 1)
        self.volumes = -(-self.frames // self.volume_frames)
        sizes = group_sizes(min(self.frames, self.volume_frames))
        self._group, self._largest = (Group(0, 0, 0, 0, 0, sizes[i], parity, False) for i in (0, -1))
        self._risk = _RISK / (len(sizes) * self.volumes)  # that each group may take
        self._deviations = NormalDist().inv_cdf(1 - self._risk)
        self._needed = packets_needed(packets, self.phases, media)

    @property
    def medium_size(self) -> int:
        full, rest = divmod(self.frames, self.volume_frames)
        slots = full * volume_slots(self.volume_frames, self.parity)
        size = (slots + (rest and volume_slots(rest, self.parity))) * SECTOR * self.packets
        volume_size = size * min(self.volume_frames, self.frames) // self.frames
        return size + self.volumes * companions.room(volume_size)

    def survival(self, media: int) -> Survival:
        flips = most(lambda share: self.survives(media, share, 0))
        return Survival(media=media, flips=flips, sectors=self.sectors(media), hole=self.hole(media))

    def sectors(self, media: int) -> float:
        return most(lambda share: self.survives(media, 0, share))

    def hole(self, media: int) -> float:
        """On each medium, with its files end to end."""
        length = SECTOR * volume_slots(min(self.frames, self.volume_frames), self.parity)
        spare = spare_packets(self.packets, self.phases, self.media, media)
        # A frame is harmed where more holes meet than there are media to spare, and all holes share the parity.
        whole = -(-self._needed // (self.packets - max(spare, 0)))
        sharing = media / (max(media - max(whole, media_needed(self.packets, self.media)), 0) + 1)
        size = self.packets * length + companions.room(self.packets * length)
        share = hole_between(self._largest, self.packets, spare, length, sharing) / size
        return most(lambda hole: hole <= min(share, _MOST_SECTORS))

    def survives(self, media: int, flips: float, sectors: float) -> bool:
        count, group = media * self.packets, self._group
        if flips > _MOST_FLIPS or sectors > _MOST_SECTORS or not (flips or sectors):
            return not (flips or sectors)
        # Large sectors are few, so the share of them that is lost from one group varies.
        spread = math.sqrt(sectors * (1 - sectors) / -(-group.slots // _LARGE_SECTOR))  # in one file
        chances = _binomial(count, sectors + self._deviations * spread / math.sqrt(count))
        failing = sum(p * (self._failure(kept, flips) if p > 1e-12 else 1) for kept, p in enumerate(chances))
        spare = max((group.parity - 8 - 3 * math.sqrt(group.parity)) / group.listed, 0.01 / self.frames)
        if failing <= spare or flips:
            return failing <= spare
        lacking = sum(chance * (self._needed - kept) for kept, chance in enumerate(chances[: self._needed]))
        # With no packet to spare, the frames that lack one file's all lack the same bit.
        same_bit = sectors + self._deviations * spread if count <= self._needed else 0
        if self.packets < NEEDED:  # and those of small media do, unless they keep a packet that shows it
            shown = least_distance(self.packets, self.media) > (self.media - media) * self.packets
            same_bit = failing * (1 - (NEEDED - 1) / count * shown)
        short = sum(_binomial(count, sectors + spread / math.sqrt(count))[: self._needed])
        return (
            max(lacking / NEEDED, same_bit) <= (group.parity - 8 - math.sqrt(group.parity)) / group.listed
            and together.fits(math.ceil(lacking * self._largest.listed), self._largest.parity)
            and self._keeps_manifest(short)
        )

    def _keeps_manifest(self, failing: float) -> bool:
        """Solving frames together takes their final states. With k frames to spare, those fail once in 2^k."""
        needed, count = self._group.manifest, self._group.frames - self._group.listed
        risk = sum(p * 0.5 ** max(0, kept - needed) for kept, p in enumerate(_binomial(count, failing)))
        return risk <= 5 * self._risk

    def _failure(self, kept: int, flips: float) -> float:
        """Measured at the default effort: 0.8% at c = 2/3, and e times less for each 0.05 more."""
        if kept < self._needed or not flips:
            return float(kept < self._needed)
        # Neighbouring state bits repeat each other, and a few of many small media may hold little else.
        handicap = 1.0 if self.packets >= NEEDED else 0.95 if self.packets * self.media <= 32 else 0.7
        c = handicap * _pareto(flips, kept)
        return min(1.0, 0.03 * self.phases**2 * math.exp(-12 * (c - RELIABLE_C))) if c > RELIABLE_C else 1.0


def _binomial(count: int, loss: float) -> list[float]:
    """The chance of keeping 0, 1, 2, ... of `count`."""
    loss = min(loss, 1)
    return [math.comb(count, kept) * (1 - loss) ** kept * loss ** (count - kept) for kept in range(count + 1)]


@cache
def _pareto(flips: float, kept: int) -> float:
    return pareto_coefficient([flips] * kept, NEEDED)


def most(survives: Callable[[float], bool]) -> float:
    """The greatest share that is survived, in percent and rounded down to two digits."""
    low, high = 0.0, 1.0
    for _ in range(16):
        low, high = ((low + high) / 2, high) if survives((low + high) / 2) else (low, (low + high) / 2)
    digits = 100 if low < 0.01 else 10 if low < 0.1 else 1
    return math.floor(100 * low * digits) / digits
