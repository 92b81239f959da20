"""The payload and the catalog as byte streams, recovered group by group as they are read."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from jrc_archive.archive.correction import Level
from jrc_archive.archive.crew import Crew
from jrc_archive.archive.effort import Stage
from jrc_archive.archive.opening import Archive
from jrc_archive.archive.recovery import Recovery
from jrc_archive.codec import fountain
from jrc_archive.codec.compiled import Flags, Floats, Ints, Words
from jrc_archive.format.frames import BODY_WORDS
from jrc_archive.format.layout import BODY, Group, Shard, catalog_shards
from jrc_archive.media.reading import Tally
from jrc_archive.media.store import Store
from jrc_archive.payload.catalog import merge_ranges
from jrc_archive.payload.stream import Piece
from jrc_archive.results import Progress


class Seen(NamedTuple):
    """What is kept of a group once its frames are gone."""

    levels: bytes  # compressed; of the data frames that were asked for, and 255 for the others
    tallies: dict[Store, Tally]
    shortfall: float | None  # the sum of R_c of the weakest frame that a lost group needed


def runs(mask: Flags) -> list[tuple[int, int]]:
    """The (start, stop) of each stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def deciding_worth(worth: Floats, group: Group) -> float:
    """The sum of R_c of the weakest frame that parity cannot stand in for."""
    return float(np.sort(worth[: group.listed])[group.parity])


class ArchiveStreams:
    """The `Streams` of an archive. `seen` collects, by group number, what reading them found."""

    def __init__(
        self, archive: Archive, crew: Crew, stages: Sequence[Stage], progress: Progress | None
    ) -> None:
        self.archive_id = archive.header.archive_id
        sizes = archive.header.sizes
        self.payload_size, self.catalog_size = sizes[0] if sizes else None, sizes[1] if sizes else None
        self.seen: dict[int, Seen] = {}
        self._archive, self._crew, self._stages, self._progress = archive, crew, stages, progress
        self._latest: dict[int, Recovery] = {}  # at most one group; whoever takes it out has it alone
        self._missed: list[tuple[int, int]] = []  # frames that were asked for and are out of reach
        self._best: Store | None = None  # the medium that gave most frames of the latest group

    def payload(self, ranges: Iterable[tuple[int, int]] | None = None) -> Iterator[Piece]:
        end = self.payload_size if self.payload_size is not None else self._archive.layout.frames * BODY
        wanted = [(start, min(stop, end)) for start, stop in ([(0, end)] if ranges is None else ranges)]
        for first, last in self._archive.out_of_reach.values():
            overlaps = ((max(start, first) // BODY, -(-min(stop, last) // BODY)) for start, stop in wanted)
            self._missed += [(start, stop) for start, stop in overlaps if start < stop]
        parts = [part for start, stop in wanted for part in self._parts(start, stop)]
        tasks = [(group, [part[1:] for part in same]) for group, same in groupby(parts, lambda part: part[0])]
        done, total = 0, sum(stop - start for _, start, stop in parts)
        for recovery, spans in self._crew.each_group(lambda task: (self._fetch(*task), task[1]), tasks):
            data, base = recovery.frames.bodies.data.cast("B"), recovery.group.first_frame * BODY
            known = runs(recovery.frames.known[: recovery.group.data])
            for start, stop in spans:
                for first, last in known:
                    if (low := max(start, first * BODY)) < (high := min(stop, last * BODY)):
                        yield Piece(base + low, data[low:high])
                done += stop - start
            del recovery, data
            if self._progress:
                self._progress(done, total)

    def catalog(self) -> Iterator[Piece]:
        if sizes := self._archive.header.sizes:
            for shard in catalog_shards(self._archive.header, *sizes):
                span = shard.first_frame * BODY, (shard.first_frame + shard.frames + shard.parity) * BODY
                if not (parts := list(self._parts(*span))):
                    continue
                bodies, known = self._fetch_shard(shard, parts)
                data = bodies.data.cast("B")[: sizes[1] - shard.offset]
                for first, last in runs(known):
                    yield Piece(shard.offset + first * BODY, data[first * BODY : last * BODY])

    def _parts(self, start: int, stop: int) -> Iterator[tuple[Group, int, int]]:
        """The groups that a range of bytes touches, each with the part of its own bytes."""
        for volume in self._archive.layout.volumes_of(start, stop):
            for group in self._archive.groups_of(volume):
                base = group.first_frame * BODY
                if (low := max(start - base, 0)) < (high := min(stop - base, group.data * BODY)):
                    yield group, low, high

    def _recovery(self, group: Group) -> Recovery:
        if latest := self._latest.pop(group.number, None):
            return latest
        volumes = sorted(
            self._archive.volumes[group.volume], key=lambda volume: volume.store is not self._best
        )
        return Recovery(self._archive, group, volumes, self._crew, self._stages)

    def _fetch(self, group: Group, spans: list[tuple[int, int]]) -> Recovery:
        """Recover the frames under some bytes of a group, and the rest only if parity is needed."""
        recovery = self._recovery(group)
        wanted = np.zeros(group.frames, np.bool_)
        for start, stop in spans:
            wanted[start // BODY : -(-stop // BODY)] = True
        if 2 * wanted.sum() > group.data or not recovery.try_cheaply(wanted):
            recovery.recover()
        if not recovery.frames.known[wanted].all() and 2 * wanted.sum() <= group.data:
            recovery.insist(wanted, lambda: bool(recovery.frames.known[wanted].all()))
        self._remember(recovery, wanted)
        return recovery

    def _fetch_shard(self, shard: Shard, parts: list[tuple[Group, int, int]]) -> tuple[Words, Flags]:
        """Try the shard's own frames, then its parity, then longer searches, and last the groups' parity."""
        count = shard.frames + shard.parity
        bodies, known = np.empty((count, BODY_WORDS), np.uint64), np.zeros(count, np.bool_)
        spans = [(self._recovery(group), start // BODY, stop // BODY) for group, start, stop in parts]

        def suffices() -> bool:
            for recovery, start, stop in spans:
                have = start + np.flatnonzero(recovery.frames.known[start:stop])
                places = have + recovery.group.first_frame - shard.first_frame
                bodies[places], known[places] = recovery.frames.bodies[have], True
            own, parity = slice(shard.frames), slice(shard.frames, count)
            known[fountain.solve(shard.key, bodies[own], known[own], bodies[parity], known[parity])] = True
            return bool(known[own].all())

        for recovery, start, stop in spans:
            own_end = shard.first_frame + shard.frames - recovery.group.first_frame
            recovery.try_cheaply(recovery.span(start, min(stop, own_end)))
        for recovery, start, stop in spans:
            if not suffices():
                recovery.try_cheaply(recovery.span(start, stop))
            if not suffices():
                recovery.recover_manifest()
                recovery.insist(recovery.span(start, stop), suffices)
            if not suffices():
                recovery.recover()
            self._remember(recovery, recovery.span(0, 0))
        suffices()
        return bodies[: shard.frames], known[: shard.frames]

    def _remember(self, recovery: Recovery, wanted: Flags) -> None:
        group, tallies = recovery.group, defaultdict[Store, Tally](Tally)
        for (volume, _), tally in recovery.tallies.items():
            tallies[volume.store].add(tally)
        levels = np.where(wanted, recovery.levels.view(np.uint8), 255)[: group.data]
        if earlier := self.seen.get(group.number):
            levels = np.where(
                wanted[: group.data], levels, np.frombuffer(zlib.decompress(earlier.levels), np.uint8)
            )
            for store, tally in earlier.tallies.items():
                tallies[store] = max(tally, tallies[store], key=lambda tally: tally.sectors)
        lost = bool((levels == Level.lost).any())
        shortfall = deciding_worth(recovery.worth, group) if lost else None
        if shortfall == np.inf and earlier:
            shortfall = earlier.shortfall
        self.seen[group.number] = Seen(zlib.compress(levels.tobytes(), 1), dict(tallies), shortfall)
        self._latest = {group.number: recovery}
        if tallies:
            self._best = min(
                tallies, key=lambda store: tallies[store].damaged / max(tallies[store].sectors, 1)
            )

    def level_counts(self) -> Ints:
        """How many of the frames that were asked for came back at each level."""
        counts = np.zeros(256, np.int64)
        for seen in self.seen.values():
            counts += np.bincount(np.frombuffer(zlib.decompress(seen.levels), np.uint8), minlength=256)
        counts[Level.lost] += sum(stop - start for start, stop in merge_ranges(self._missed))
        return counts[: len(Level)]
