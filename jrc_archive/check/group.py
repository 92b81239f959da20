"""Checking every sector of a group on every medium, and finding out by decoding what the damage costs."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from jrc_archive.codec.bits import runs
from jrc_archive.codec.theory import pareto_coefficient, rate
from jrc_archive.errors import JrcError
from jrc_archive.format.frames import GroupFrames
from jrc_archive.format.layout import BODY, Group, Window
from jrc_archive.format.packets import INTACT, encode_window
from jrc_archive.kernels import Flags, Floats, Ints, Words, scratch
from jrc_archive.read.decode.damaged import Level
from jrc_archive.read.decode.effort import NEEDED, RELIABLE_C
from jrc_archive.read.group import GroupReader
from jrc_archive.read.inventory import Volume
from jrc_archive.read.margin import deciding_worth, parity_needed
from jrc_archive.read.noise import MISSING
from jrc_archive.read.open import Archive
from jrc_archive.read.packets import Tally, WindowPackets, announce
from jrc_archive.workers import Workers

MAP_CELLS = 16  # along a group, in each packet file

# Gets a window as read, as it should be, and which sectors [file, row] of that are known.
Compare = Callable[[WindowPackets, Words, Flags], None]


@dataclass
class Share:
    """One volume's part of a group."""

    damage: Floats  # [packet file, cell]: the share of damaged sectors
    tally: Tally = field(default_factory=Tally)
    restores_alone: bool | None = None

    def damaged_packets(self, volume: Volume) -> list[int]:
        return [packet for packet, cells in zip(volume.packets, self.damage, strict=True) if cells.any()]


@dataclass
class GroupHealth:
    """What checking one group found. `levels` counts its data frames."""

    group: Group
    shares: dict[Volume, Share]
    levels: Ints
    lost: list[tuple[int, int]]  # ranges of bytes of the stream
    rate_sum: float  # these are as in `Margin`
    pareto: float
    parity_used: float
    deciding_worth: float

    @property
    def damaged(self) -> bool:
        return bool(self.lost) or any(share.tally.damaged for share in self.shares.values())


class GroupCheck:
    """The check of one group. It reads each sector once if all are intact."""

    def __init__(self, archive: Archive, group: Group, workers: Workers) -> None:
        self.archive, self.group, self.volumes = archive, group, archive.volumes[group.volume]
        self._workers, self._windows = workers, group.windows()
        self._tallies: dict[int, list[Tally]] = {}  # by the start of the window, for each volume
        self._weakest: dict[int, Floats] = {}  # the noise of each window's weakest frame
        self._worth = np.zeros(group.frames)
        self._intact = np.zeros(group.frames, np.int64)  # packets
        self._damaged = np.zeros((len(self.volumes) * archive.header.packets, group.slots), np.bool_)

    def inspect(self) -> bool:
        """Check all checksums. Returns whether any volume is damaged."""
        self._announce()
        self._workers.each_window(lambda window: self._note(self._read(window)), self._windows)
        return any(map(self._is_damaged, self._windows))

    def judge(self, *, alone: bool = True) -> GroupHealth:
        """Inspect, and where there is damage decode. With `alone`, each damaged medium is tried by itself too."""
        group, spread = self.group, self.archive.header.packets < 8
        intact, reader = not self.inspect(), None
        if not intact or spread:
            reader = self.recover(thorough=True)
        if reader and not intact:
            self.compare(reader.frames, lambda *_: None)
        health = self._health(reader)
        for volume, share in health.shares.items():
            if spread or (not share.tally.damaged or len(self.volumes) == 1 or health.lost):
                share.restores_alone = not spread and not health.lost
            elif alone:
                share.restores_alone = GroupReader(self.archive, group, [volume], self._workers).recover()
        return health

    def recover(self, *, thorough: bool = False) -> GroupReader:
        """Decode the group, from the least damaged medium first, and recompute what its data determines."""
        damage = self._damaged.reshape(len(self.volumes), self.archive.header.packets * self.group.slots)
        volumes = [self.volumes[i] for i in np.argsort(damage.sum(axis=1), kind="stable")]
        reader = GroupReader(self.archive, self.group, volumes, self._workers)
        if reader.recover(thorough=thorough):
            reader.frames.complete()
        return reader

    def compare(self, frames: GroupFrames, then: Compare, *, everywhere: bool = False) -> None:
        """Encode the damaged windows anew, which gives their exact noise, and hand them on."""

        def visit(window: Window) -> None:
            packets = self._read(window)
            expected = scratch("expected", packets.sectors.shape)
            encode_window(frames, self.archive.header, window, packets.placement, expected)
            measured = packets.measure(expected)
            if np.count_nonzero((packets.findings == INTACT) & (measured > 0)) > 2:  # a checksum rarely errs
                raise JrcError(
                    f"Intact packets of group {self.group.number} contradict its decoded frames, which points to "
                    "faulty memory or a bug. Nothing was written there. Try again on another computer."
                )
            self._note(packets, measured)
            then(packets, expected, ~np.isnan(measured))

        self._announce()
        self._workers.each_window(visit, [w for w in self._windows if everywhere or self._is_damaged(w)])

    def _announce(self) -> None:
        for volume in self.volumes:
            announce(self.group, volume, volume.packets)

    def _is_damaged(self, window: Window) -> bool:
        return any(tally.damaged for tally in self._tallies[window.start])

    def _read(self, window: Window) -> WindowPackets:
        packets = WindowPackets(self.archive.header, self.group, window, self.volumes)
        packets.load(range(len(packets.loaded)))
        return packets

    def _note(self, packets: WindowPackets, measured: Floats | None = None) -> None:
        window, placement = packets.window, packets.placement
        self._tallies[window.start] = [packets.tally(i, measured) for i in range(len(self.volumes))]
        numbers, distinct = window.frames[: placement.frames], np.unique(placement.packets)
        if not self._is_damaged(window):
            self._worth[numbers] = self._intact[numbers] = len(distinct)
            self._weakest[window.start] = np.zeros(len(distinct))
            return
        files, rows = np.nonzero(packets.findings != INTACT)
        self._damaged[files, placement.slots[files, rows] - self.group.first_slot] = True
        noise = packets.noise()
        if measured is not None:
            noise = np.where(np.isnan(measured) | (noise == MISSING), noise, np.minimum(measured, MISSING))
        noise = packets.by_frame(noise, np.arange(placement.frames))
        noise = np.stack([noise[:, placement.packets == packet].min(axis=1) for packet in distinct], axis=1)
        self._worth[numbers] = worth = rate(noise, RELIABLE_C).sum(axis=1)
        self._intact[numbers] = np.count_nonzero(noise == 0, axis=1)
        self._weakest[window.start] = noise[worth.argmin()]

    def _health(self, reader: GroupReader | None) -> GroupHealth:
        group, size = self.group, self.archive.header.packets
        edges = np.arange(MAP_CELLS + 1) * group.slots // MAP_CELLS
        damage = np.add.reduceat(self._damaged, edges[:-1], axis=1, dtype=np.int64) / np.diff(edges)
        shares = {volume: Share(damage[i * size : (i + 1) * size]) for i, volume in enumerate(self.volumes)}
        for tallies in self._tallies.values():
            for share, tally in zip(shares.values(), tallies, strict=True):
                share.tally.add(tally)
        levels = reader.levels[: group.listed] if reader else np.full(group.listed, Level.straightforward)
        spent = parity_needed(self._intact[: group.listed][(levels == Level.lost) | (levels == Level.parity)])
        lost = runs(levels[: group.data] == Level.lost)
        weakest = min(self._weakest.values(), key=lambda noise: rate(noise, RELIABLE_C).sum())
        return GroupHealth(
            group=group,
            shares=shares,
            levels=np.bincount(levels[: group.data], minlength=len(Level)),
            lost=[((group.first_frame + a) * BODY, (group.first_frame + b) * BODY) for a, b in lost],
            rate_sum=float(self._worth.min()),
            pareto=pareto_coefficient(weakest, NEEDED),
            parity_used=1.0 if lost else min(1.0, spent / max(group.parity, 1)),
            deciding_worth=deciding_worth(self._worth, self._intact, group),
        )
