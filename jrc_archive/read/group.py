"""The escalation: getting a group's frames back as cheaply as its damage allows.

1. Every frame gets one cheap try: straightforward from any medium, else a short forward search.
2. Parity supplies the rest, if it can.
3. If not, the manifest is recovered, and frames are searched from both ends with rising budgets, only until
   parity can supply the rest.
4. A group that will not come back whole is searched only where whole chunks still might.
"""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from jrc_archive.codec.compiled import Flags, Ints, scratch
from jrc_archive.codec.theory import rate
from jrc_archive.format.frames import GroupFrames
from jrc_archive.format.layout import Group, Window
from jrc_archive.format.packets import code_packets, encode_window
from jrc_archive.read.decode.batch import Batch
from jrc_archive.read.decode.damaged import Level, correct, reaches
from jrc_archive.read.decode.effort import FIRST, RELIABLE_C, Stage
from jrc_archive.read.decode.intact import decode_intact
from jrc_archive.read.inventory import Volume
from jrc_archive.read.noise import MISSING
from jrc_archive.read.open import Archive
from jrc_archive.read.packets import Tally, WindowPackets, announce
from jrc_archive.workers import Workers

_SPARE = 8  # parity frames beyond the losses with which solving is all but certain
_SAMPLE = 32  # frames tried at the full budget to foresee whether a group can come back
_NODES_A_TASK = 1 << 23  # about a second: bounds the wait after an interrupt, and wasted searching

Enough = Callable[[int, int], bool]  # (failures, successes) so far in a window -> whether to stop


class GroupReader:
    """One group, as recovered so far from some volumes."""

    def __init__(
        self,
        archive: Archive,
        group: Group,
        volumes: Sequence[Volume],
        workers: Workers,
        stages: Sequence[Stage],
    ) -> None:
        self.group, self.volumes = group, volumes
        self.frames = GroupFrames(group, archive.code)
        self.levels = np.zeros(group.frames, np.int8)
        self.worth = np.full(group.frames, np.inf)  # sum of R_c, where that is in doubt
        self.tallies: dict[tuple[Volume, int], Tally] = {}  # by the start of the window
        self._header, self._workers, self._stages = archive.header, workers, stages
        self._windows = group.windows()
        self._tried = np.zeros(group.frames, np.int64)  # the largest budget spent on each frame
        self._hopeless = np.zeros(group.frames, np.bool_)
        self._announcing = threading.Lock()
        self._announced: set[tuple[Volume, int]] | None = None

    def span(self, start: int, stop: int) -> Flags:
        """The frames from `start` up to `stop`, as a mask."""
        numbers = np.arange(self.group.frames)
        return (numbers >= start) & (numbers < stop)

    def try_cheaply(self, wanted: Flags) -> bool:
        """Step 1 for some frames. Returns whether they are all known."""
        self._sweep(FIRST, wanted)
        return bool(self.frames.known[wanted].all())

    def recover(self, *, thorough: bool = False) -> bool:
        """All steps. `thorough` spares the parity where a short search will do, to show how much is needed."""
        self._announced = set()
        listed = self.span(0, self.group.listed)
        if self.try_cheaply(self.span(0, self.group.frames)) or (not thorough and self._solve()):
            return True
        if thorough:
            self.recover_manifest()
            self._sweep(self._stages[0], listed)
        if not self._solve():
            self.recover_manifest()
            if not self._escalate(listed):
                self._sweep(self._stages[-1], listed, lambda failed, found: failed >= 3 + found // 16)
        return self._solve()

    def recover_manifest(self) -> bool:
        """Returns whether all final states are known."""
        return self.insist(self.span(self.group.listed, self.group.frames), self.frames.solve_manifest)

    def insist(self, wanted: Flags, suffices: Callable[[], bool]) -> bool:
        """Search for frames that have parity of their own, until `suffices` or most of them have failed."""
        for stage in (FIRST, *self._stages):
            if suffices():
                return True
            self._sweep(stage, wanted, lambda failed, found: failed >= 8 + 2 * found)
        return suffices()

    def _solve(self) -> bool:
        self.levels[self.frames.solve_data()] = Level.parity
        return self.frames.has_data

    def _unknown(self) -> int:
        return int(np.count_nonzero(~self.frames.known[: self.group.listed]))

    def _given_up(self, listed: Flags) -> Flags:
        return listed & ~self.frames.known & (self._hopeless | (self._tried >= self._stages[-1].nodes))

    def _escalate(self, listed: Flags) -> bool:
        """Step 3. Returns False as soon as it is clear that the group will not come back whole."""
        if not self._looks_feasible(listed):
            return False

        def doomed() -> bool:
            return bool(self._given_up(listed).sum() > self.group.parity)

        def enough(target: int, _failed: int, _found: int) -> bool:
            return self._unknown() <= target or doomed()

        for stage in self._stages:
            while self._pending(stage, listed).any() and not doomed():
                self._sweep(stage, listed, partial(enough, min(self._unknown(), self.group.parity) - _SPARE))
                if self._solve():
                    return True
        return False

    def _looks_feasible(self, listed: Flags) -> bool:
        last = self._stages[-1]
        pending = np.flatnonzero(self._pending(last, listed))
        allowed = self.group.parity - int(self._given_up(listed).sum())
        if allowed < 0 or len(pending) < max(4 * allowed, 4 * _SAMPLE):
            return allowed >= 0
        sample = np.zeros_like(listed)
        sample[pending[:: len(pending) // _SAMPLE]] = True
        self._sweep(last, sample)
        expected = sample.sum() * allowed / len(pending)
        return bool((sample & ~self.frames.known).sum() <= expected + 3 * math.sqrt(expected) + 1)

    def _pending(self, stage: Stage, wanted: Flags) -> Flags:
        return wanted & ~self.frames.known & ~self._hopeless & (self._tried < stage.nodes)

    def _sweep(self, stage: Stage, wanted: Flags, enough: Enough = lambda _failed, _found: False) -> None:
        pending = np.append(self._pending(stage, wanted), np.zeros(self.group.slots - len(wanted), np.bool_))

        def visit(window: Window) -> None:
            if not enough(0, 0):
                packets = WindowPackets(self._header, self.group, window, self.volumes)
                places = np.flatnonzero(pending[window.frames])
                places = (
                    self._first_look(packets, places) if stage is FIRST else self._look_again(packets, places)
                )
                self._search(packets, places, stage, enough)
                for i, volume in enumerate(self.volumes):
                    if stage is FIRST and packets.loaded[packets.files_of(i)].any():
                        self.tallies[volume, window.start] = packets.tally(i)

        self._workers.each_window(visit, [window for window in self._windows if pending[window.frames].any()])

    def _announce(self, volume: Volume, count: int) -> None:
        with self._announcing:
            if self._announced is not None and (volume, count) not in self._announced:
                self._announced.add((volume, count))
                announce(self.group, volume, volume.packets[:count])

    def _first_look(self, packets: WindowPackets, places: Ints) -> Ints:
        """Level 1 from one medium after another. Returns the places that need more."""
        for i, volume in enumerate(self.volumes):
            self._announce(volume, 8)
            self.levels[decode_intact(packets, i, places, self.frames)] = Level.straightforward
            places = places[~self.frames.known[packets.window.frames[places]]]
            if not len(places):
                return places
        for volume in self.volumes:
            self._announce(volume, len(volume.packets))
        packets.load(range(len(packets.loaded)))
        return places

    def _look_again(self, packets: WindowPackets, places: Ints) -> Ints:
        """Read a window anew, and measure its noise on the frames that are decoded by now."""
        packets.load(range(len(packets.loaded)))
        if self.frames.known[packets.window.frames[: packets.placement.frames]].any():
            expected = scratch("expected", packets.sectors.shape)
            encode_window(self.frames, self._header, packets.window, packets.placement, expected)
            packets.measure(expected)
        return places

    def _search(self, packets: WindowPackets, places: Ints, stage: Stage, enough: Enough) -> None:
        if not len(places):
            return
        frames, numbers = self.frames, packets.window.frames[places]
        noise = packets.by_frame(packets.noise(), places)
        self.worth[numbers] = rate(noise, RELIABLE_C).sum(axis=1)
        able = reaches(noise, stage.least_c)
        self._tried[numbers[~able]] = stage.nodes
        self._hopeless[numbers[~able]] = ~reaches(
            noise[~able], 0 if stage is FIRST else self._stages[-1].least_c
        )
        files = np.flatnonzero((noise < MISSING).any(axis=0))
        index = (packets.placement.rows[files][:, places] + files[:, None] * len(packets.window.frames)).T
        sectors, size = packets.sectors.reshape(-1, 64), max(1, _NODES_A_TASK // stage.nodes)
        size = size if stage is FIRST else min(size, 32)
        failed, found, chosen = 0, 0, np.flatnonzero(able)
        for part in (chosen[at : at + size] for at in range(0, len(chosen), size)):
            if enough(failed, found):
                break
            these = numbers[part]
            batch = Batch(
                rows=self._header.rows,
                stage=stage,
                code_packets=code_packets(self._header, packets.placement.packets[files].tolist()),
                owners=files // self._header.packets,
                sectors=sectors,
                index=np.ascontiguousarray(index[part]),
                noise=np.ascontiguousarray(noise[part][:, files]),
                initial=frames.initial[these],
                final=frames.final[these],
                has_final=frames.has_final[these],
                steered=these >= self.group.listed,
            )
            bodies, levels = self._workers.compute(correct, batch)
            good = levels != Level.lost
            frames.bodies[these[good]] = bodies[good]
            frames.known[these], self.levels[these], self._tried[these] = good, levels, stage.nodes
            failed, found = failed + int((~good).sum()), found + int(good.sum())
