"""The escalation: getting a group's frames back as cheaply as its damage allows.

1. Every frame gets one cheap try: from its intact packets, else a short forward search.
2. Parity supplies the rest, if it can: whole frames or, with the manifest and a second try, the bits that they lack.
3. If not, all are searched in step, with parity carrying each over its bad stretches.
4. If not, frames are searched from both ends with rising budgets, only until
   parity can supply the rest.
5. A group that will not come back whole is searched only where whole chunks still might.
"""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from jrc_archive.codec import together
from jrc_archive.format.frames import GroupFrames
from jrc_archive.format.layout import Group, Window
from jrc_archive.format.packets import INTACT, encode_window
from jrc_archive.kernels import Flags, Floats, Ints, scratch
from jrc_archive.read.decode.batch import Batch
from jrc_archive.read.decode.bootstrap import LEAST_PARITY, Bootstrap
from jrc_archive.read.decode.damaged import Level, correct, level_of, reaches, worth_of
from jrc_archive.read.decode.effort import FIRST, NEEDED, RELIABLE_C, STAGES, Stage
from jrc_archive.read.decode.intact import Intact, ShortFrames, decode_alone
from jrc_archive.read.inventory import Volume
from jrc_archive.read.margin import deciding_worth, parity_needed
from jrc_archive.read.noise import MISSING
from jrc_archive.read.open import Archive
from jrc_archive.read.packets import Tally, WindowPackets, announce
from jrc_archive.workers import Workers

_SPARE = 8  # parity frames beyond the losses with which solving is all but certain
_SAMPLE = 32  # frames tried at the full budget to foresee whether a group can come back
_NODES_A_TASK = 1 << 23  # about a second: bounds the wait after an interrupt, and wasted searching

Enough = Callable[[int, int], bool]  # (failures, successes) so far in a window -> whether to stop


def _share_is_done(bearable: float, wanted: float, failed: int, found: int) -> bool:
    """Each window stops by its own counts, so that the order of threads decides nothing."""
    return failed > bearable or found >= wanted


class GroupReader:
    """One group, as recovered so far from some volumes."""

    def __init__(self, archive: Archive, group: Group, volumes: Sequence[Volume], workers: Workers) -> None:
        self.group = group
        self.volumes = [*volumes, *(spare for volume in volumes for spare in volume.spares)]
        self.frames = GroupFrames(group, archive.code)
        self.levels = np.zeros(group.frames, np.int8)
        self.worth = np.full(group.frames, np.inf)  # sum of R_c, where that is in doubt
        self.intact = np.zeros(group.frames, np.int64)  # its intact packets, likewise
        self.tallies: dict[tuple[Volume, int], Tally] = {}  # by the start of the window
        self._header, self._workers, self._stages = archive.header, workers, STAGES[workers.effort]
        self._windows, self._listed = group.windows(), self.span(0, group.listed)
        self._tried = np.zeros(group.frames, np.int64)  # the largest budget spent on each frame
        self._hopeless = np.zeros(group.frames, np.bool_)
        self._left_together = group.frames  # those unknown when solving them together last failed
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
        if self.try_cheaply(self.span(0, self.group.frames)) or (not thorough and self._solve()):
            return True
        if thorough:
            self.recover_manifest()
            self._sweep(self._stages[0], self._listed)
        if not self._solve():
            self.recover_manifest()
            if not (self._solve_together() or self._retry() or self._bootstrap() or self._escalate()):
                self._sweep(self._stages[-1], self._listed, lambda failed, found: failed >= 3 + found // 16)
                self._solve_together()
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

    def _solve_together(self) -> bool:
        frames, short = self.frames, ShortFrames(self.frames)
        unknown = self._listed & ~frames.known
        wanted = unknown & frames.has_final & (self.intact > 0)
        enough = np.flatnonzero(wanted & (self.intact >= NEEDED))  # they may have lacked only final states
        fits = together.fits(round(NEEDED * self._burden(unknown)), self.group.parity)

        def visit(packets: WindowPackets, places: Ints) -> None:
            packets.load(range(len(packets.loaded)))
            intact = self._decode_intact(packets, places)
            if fits:
                short.add(intact.only(~frames.known[intact.numbers]))

        if unknown.sum() < self._left_together and wanted.any() and (fits or len(enough)):
            self._visit(wanted, visit)
            if fits and not self._solve():
                self.levels[short.solve()] = Level.parity
            self._left_together = int((unknown & ~frames.known).sum())
        return self._solve()

    def _retry(self) -> bool:
        """With few packets to spare, an error in the last bytes of a frame shows only against its final state."""
        again = self._listed & (self._tried == FIRST.nodes) & (self.worth > NEEDED)
        self._tried[again] = 0
        self._sweep(FIRST, again)
        return self._solve()

    def _bootstrap(self) -> bool:
        frames, last = self.frames, self._stages[-1]
        wanted, levels = self._listed & ~frames.known & ~self._hopeless, np.zeros_like(self.levels)
        worths = np.where(frames.known, np.inf, self.worth)
        worth = deciding_worth(worths, np.zeros_like(self.intact), self.group)
        given_up = (self._listed & ~frames.known & (self._hopeless | ~frames.has_final)).sum()
        if self.group.parity - given_up < LEAST_PARITY or worth < last.least_worth:
            return False

        def read(keep: Callable[[Ints, Batch], None]) -> None:
            def visit(packets: WindowPackets, places: Ints) -> None:
                noise = packets.by_frame(self._look_again(packets).noise(), places)
                batch = self._batch(packets, places, noise, last)
                levels[packets.window.frames[places]] = level_of(batch.noise, batch.owners)
                keep(packets.window.frames[places], batch)

            self._visit(wanted, visit)

        with self._workers.much_memory:
            bootstrap = Bootstrap(frames, read, self._workers)
            solved = bootstrap.run(last.nodes // 16)
        levels[bootstrap.numbers[bootstrap.carried]] = Level.parity
        self.levels[solved] = levels[solved]
        return self._solve()

    def _burden(self, which: Flags) -> float:
        """The parity, in frames, that it takes to supply these."""
        return parity_needed(np.where(self.frames.has_final, self.intact, 0)[which])

    def _parity_left(self) -> float:
        """In frames, once it has supplied those that are given up."""
        given_up = self._hopeless | (self._tried >= self._stages[-1].nodes)
        return self.group.parity - self._burden(self._listed & ~self.frames.known & given_up)

    def _escalate(self) -> bool:
        """Step 4. Returns False as soon as it is clear that the group will not come back whole."""
        if not self._looks_feasible():
            return False

        for stage in self._stages:
            while (pending := self._pending(stage, self._listed)).any():
                if (bearable := self._parity_left()) < 0:
                    return False
                wanted = max(0, self._burden(self._listed & ~self.frames.known) - self.group.parity) + _SPARE
                windows = sum(pending[w.frames[w.frames < len(pending)]].any() for w in self._windows)
                bearable = bearable if stage is self._stages[-1] else math.inf
                enough = partial(_share_is_done, bearable / windows, wanted / windows)
                self._sweep(stage, self._listed, enough)
                if self._solve() or self._solve_together():
                    return True
        return False

    def _looks_feasible(self) -> bool:
        last = self._stages[-1]
        pending = np.flatnonzero(self._pending(last, self._listed))
        allowed = self._parity_left()
        if allowed < 0 or len(pending) < max(4 * allowed, 4 * _SAMPLE):
            return allowed >= 0
        sample = np.zeros_like(self._listed)
        sample[pending[:: len(pending) // _SAMPLE]] = True
        self._sweep(last, sample)
        expected = sample.sum() * allowed / len(pending)
        return bool(self._burden(sample & ~self.frames.known) <= expected + 3 * math.sqrt(expected) + 1)

    def _pending(self, stage: Stage, wanted: Flags) -> Flags:
        return wanted & ~self.frames.known & ~self._hopeless & (self._tried < stage.nodes)

    def _visit(self, wanted: Flags, visit: Callable[[WindowPackets, Ints], None]) -> None:
        """Call a function, side by side, with each window that has wanted frames, and their places in it."""
        wanted = np.append(wanted, np.zeros(self.group.slots - len(wanted), np.bool_))

        def run(window: Window) -> None:
            packets = WindowPackets(self._header, self.group, window, self.volumes)
            visit(packets, np.flatnonzero(wanted[window.frames]))

        self._workers.each_window(run, [window for window in self._windows if wanted[window.frames].any()])

    def _sweep(self, stage: Stage, wanted: Flags, enough: Enough = lambda _failed, _found: False) -> None:
        def visit(packets: WindowPackets, places: Ints) -> None:
            if stage is not FIRST:
                self._search(self._look_again(packets), places, stage, enough)
                return
            places = self._first_look(packets, places)
            if wanted[: self.group.listed].any():  # the manifest is searched only once it is needed
                places = places[packets.window.frames[places] < self.group.listed]
            self._search(packets, places, stage, enough)
            for i, volume in enumerate(self.volumes):
                if not volume.spare and packets.loaded[packets.files_of(i)].any():
                    self.tallies[volume, packets.window.start] = packets.tally(i)

        self._visit(self._pending(stage, wanted), visit)

    def _announce(self, volume: Volume, count: int) -> None:
        with self._announcing:
            if self._announced is not None and (volume, count) not in self._announced:
                self._announced.add((volume, count))
                announce(self.group, volume, volume.packets[:count])

    def _first_look(self, packets: WindowPackets, places: Ints) -> Ints:
        """Try 8 packets of one medium after another, then all intact ones. Returns the places that need more."""
        for i, volume in enumerate(self.volumes if self._header.packets >= NEEDED else ()):
            self._announce(volume, NEEDED)
            packets.load(files := packets.files_of(i)[:NEEDED])
            if not len(places := self._decode_from(packets, files, places, Level.straightforward)):
                return places
        for volume in self.volumes:
            self._announce(volume, len(volume.packets))
        packets.load(range(len(packets.loaded)))
        return places[~self.frames.known[self._decode_intact(packets, places).numbers]]

    def _decode_from(self, packets: WindowPackets, files: range, places: Ints, level: Level) -> Ints:
        if not (packets.findings[files.start : files.stop] == INTACT).any():
            return places
        intact = packets.intact(files, places)
        self.levels[decode_alone(intact.only(intact.counts() >= NEEDED), self.frames)] = level
        return places[~self.frames.known[intact.numbers]]

    def _decode_intact(self, packets: WindowPackets, places: Ints) -> Intact:
        """Decode from the intact packets of one medium, else of all. Returns those of all, for every place."""
        everything, left = range(len(packets.loaded)), places
        for i in range(len(self.volumes)):
            left = self._decode_from(packets, packets.files_of(i), left, Level.single_medium)
        if len(self.volumes) > 1:
            self._decode_from(packets, everything, left, Level.joint)
        intact = packets.intact(everything, places)
        self.intact[intact.numbers] = intact.counts()
        return intact

    def _look_again(self, packets: WindowPackets) -> WindowPackets:
        """Read a window anew, and measure its noise on the frames that are decoded by now."""
        packets.load(range(len(packets.loaded)))
        if self.frames.known[packets.window.frames[: packets.placement.frames]].any():
            expected = scratch("expected", packets.sectors.shape)
            encode_window(self.frames, self._header, packets.window, packets.placement, expected)
            packets.measure(expected)
        return packets

    def _search(self, packets: WindowPackets, places: Ints, stage: Stage, enough: Enough) -> None:
        if not len(places):
            return
        frames, numbers = self.frames, packets.window.frames[places]
        noise = packets.by_frame(packets.noise(), places)
        self.worth[numbers] = worth_of(noise, RELIABLE_C)
        noise[~((noise > 0) & (noise < MISSING)).any(axis=1)] = MISSING  # intact packets alone need no search
        able = reaches(noise, stage.least_c)
        self._tried[numbers[~able]] = stage.nodes
        least_c = 0 if stage is FIRST else self._stages[-1].least_c
        self._hopeless[numbers[~able]] = ~reaches(noise[~able], least_c)
        size = max(1, _NODES_A_TASK // stage.nodes)
        size = size if stage is FIRST else min(size, 32)
        failed, found, chosen = 0, 0, np.flatnonzero(able)
        for part in (chosen[at : at + size] for at in range(0, len(chosen), size)):
            if enough(failed, found):
                break
            these, batch = numbers[part], self._batch(packets, places[part], noise[part], stage)
            bodies, levels = self._workers.compute(correct, batch)
            good = levels != Level.lost
            frames.bodies[these] = bodies
            frames.known[these], self.levels[these], self._tried[these] = good, levels, stage.nodes
            failed, found = failed + int((~good).sum()), found + int(good.sum())

    def _batch(self, packets: WindowPackets, places: Ints, noise: Floats, stage: Stage) -> Batch:
        frames, numbers = self.frames, packets.window.frames[places]
        files = np.flatnonzero((noise < MISSING).any(axis=0))
        index = packets.placement.rows[files[:, None], places].T + files * len(packets.window.frames)
        return Batch(
            rows=self._header.rows,
            stage=stage,
            code_packets=packets.code_packets[files],
            owners=files // self._header.packets,
            sectors=packets.sectors.reshape(-1, 64),
            index=np.ascontiguousarray(index),
            noise=np.ascontiguousarray(noise[:, files]),
            initial=frames.initial[numbers],
            final=frames.final[numbers],
            has_final=frames.has_final[numbers],
            steered=numbers >= self.group.listed,
        )
