"""The payload and the catalog as byte streams, recovered group by group as they are read."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from jrc_archive.codec import fountain
from jrc_archive.codec.bits import runs
from jrc_archive.format.frames import BODY_WORDS
from jrc_archive.format.layout import BODY, Group, Shard, catalog_shards
from jrc_archive.kernels import Flags, Ints, Words
from jrc_archive.payload.parse.stream import Piece
from jrc_archive.ranges import Ranges
from jrc_archive.read.decode.damaged import Level
from jrc_archive.read.group import GroupReader
from jrc_archive.read.margin import deciding_worth
from jrc_archive.read.open import Archive
from jrc_archive.read.packets import Tally
from jrc_archive.storage.store import Store
from jrc_archive.workers import Meter, Workers


class Seen(NamedTuple):
    """What is kept of a group once its frames are gone."""

    levels: bytes  # compressed; of the data frames that were asked for, and 255 for the others
    tallies: dict[Store, Tally]
    shortfall: float | None  # the sum of R_c of the weakest frame that a lost group needed


class ArchiveStreams:
    """The `Streams` of an archive. `seen` collects, by group number, what reading them found."""

    def __init__(self, archive: Archive, workers: Workers, key: bytes | None = None) -> None:
        self.archive, self.workers, self.key = archive, workers, key
        self.archive_id = archive.header.archive_id
        sizes = archive.header.sizes
        self.payload_size, self.catalog_size = sizes[0] if sizes else None, sizes[1] if sizes else None
        self.seen: dict[int, Seen] = {}
        self._latest: dict[int, GroupReader] = {}  # at most one group; whoever takes it out has it alone
        self._missed: list[tuple[int, int]] = []  # frames that were asked for and are out of reach
        self._best: Store | None = None  # the medium that gave most frames of the latest group

    def payload(
        self, ranges: Iterable[tuple[int, int]] | None = None, *, cheaply: bool = False
    ) -> Iterator[Piece]:
        """`cheaply` gives only what the frames' own packets yield at once, and reads nothing else of their groups."""
        end = self.payload_size if self.payload_size is not None else self.archive.layout.frames * BODY
        wanted = [(start, min(stop, end)) for start, stop in ([(0, end)] if ranges is None else ranges)]
        missed = Ranges(wanted) & self.archive.out_of_reach.values()
        self._missed += [(start // BODY, -(-stop // BODY)) for start, stop in missed]
        parts = [part for start, stop in wanted for part in self._parts(start, stop)]
        tasks = [(group, [part[1:] for part in same]) for group, same in groupby(parts, lambda part: part[0])]
        meter = Meter(self.workers.progress, sum(stop - start for _, start, stop in parts))
        readers = self.workers.each_group(lambda t: self._fetch(*t, cheaply), tasks, spare=ranges is None)
        for _, spans in tasks:
            reader = next(readers)
            data, base = reader.frames.bodies.data.cast("B"), reader.group.first_frame * BODY
            known = runs(reader.frames.known[: reader.group.data])
            for start, stop in spans:
                for first, last in known:
                    if (low := max(start, first * BODY)) < (high := min(stop, last * BODY)):
                        yield Piece(base + low, data[low:high])
            del reader, data
            meter.add(sum(stop - start for start, stop in spans))

    def catalog(self) -> Iterator[Piece]:
        if sizes := self.archive.header.sizes:
            for shard in catalog_shards(self.archive.header, *sizes):
                span = shard.first_frame * BODY, (shard.first_frame + shard.frames + shard.parity) * BODY
                if not (parts := list(self._parts(*span))):
                    continue
                bodies, known = self._fetch_shard(shard, parts)
                data = bodies.data.cast("B")[: sizes[1] - shard.offset]
                for first, last in runs(known):
                    yield Piece(shard.offset + first * BODY, data[first * BODY : last * BODY])

    def _parts(self, start: int, stop: int) -> Iterator[tuple[Group, int, int]]:
        """The groups that a range of bytes touches, each with the part of its own bytes."""
        for volume in self.archive.layout.volumes_of(start, stop):
            for group in self.archive.groups_of(volume):
                base = group.first_frame * BODY
                if (low := max(start - base, 0)) < (high := min(stop - base, group.data * BODY)):
                    yield group, low, high

    def _recovery(self, group: Group) -> GroupReader:
        if latest := self._latest.pop(group.number, None):
            return latest
        volumes = sorted(self.archive.volumes[group.volume], key=lambda each: each.store is not self._best)
        return GroupReader(self.archive, group, volumes, self.workers)

    def _fetch(self, group: Group, spans: list[tuple[int, int]], cheaply: bool) -> GroupReader:
        """Recover the frames under some bytes of a group, and the rest only if parity is needed."""
        reader = self._recovery(group)
        wanted = np.zeros(group.frames, np.bool_)
        for start, stop in spans:
            wanted[start // BODY : -(-stop // BODY)] = True
        if cheaply:
            reader.try_cheaply(wanted)
        elif 2 * wanted.sum() > group.data or not reader.try_cheaply(wanted):
            reader.recover()
        if not cheaply and not reader.frames.known[wanted].all() and 2 * wanted.sum() <= group.data:
            reader.insist(wanted, lambda: bool(reader.frames.known[wanted].all()))
        self._remember(reader, wanted)
        return reader

    def _fetch_shard(self, shard: Shard, parts: list[tuple[Group, int, int]]) -> tuple[Words, Flags]:
        """Try the shard's own frames, then its parity, then longer searches, and last the groups' parity."""
        count = shard.frames + shard.parity
        bodies, known = np.empty((count, BODY_WORDS), np.uint64), np.zeros(count, np.bool_)
        spans = [(self._recovery(group), start // BODY, stop // BODY) for group, start, stop in parts]

        def suffices() -> bool:
            for reader, start, stop in spans:
                have = start + np.flatnonzero(reader.frames.known[start:stop])
                places = have + reader.group.first_frame - shard.first_frame
                bodies[places], known[places] = reader.frames.bodies[have], True
            own, parity = slice(shard.frames), slice(shard.frames, count)
            known[fountain.solve(shard.key, bodies[own], known[own], bodies[parity], known[parity])] = True
            return bool(known[own].all())

        for reader, start, stop in spans:
            own_end = shard.first_frame + shard.frames - reader.group.first_frame
            reader.try_cheaply(reader.span(start, min(stop, own_end)))
        for reader, start, stop in spans:
            if not suffices():
                reader.try_cheaply(reader.span(start, stop))
            if not suffices():
                reader.recover_manifest()
                reader.insist(reader.span(start, stop), suffices)
            if not suffices():
                reader.recover()
            self._remember(reader, reader.span(0, 0))
        suffices()
        return bodies[: shard.frames], known[: shard.frames]

    def _remember(self, reader: GroupReader, wanted: Flags) -> None:
        group, tallies = reader.group, defaultdict[Store, Tally](Tally)
        for (volume, _), tally in reader.tallies.items():
            tallies[volume.store].add(tally)
        levels = np.where(wanted, reader.levels.view(np.uint8), 255)[: group.data]
        if earlier := self.seen.get(group.number):
            before = np.frombuffer(zlib.decompress(earlier.levels), np.uint8)
            levels = np.where(wanted[: group.data], levels, before)
            for store, tally in earlier.tallies.items():
                tallies[store] = max(tally, tallies[store], key=lambda tally: tally.sectors)
        lost = bool((levels == Level.lost).any())
        shortfall = deciding_worth(reader.worth, reader.intact, group) if lost else None
        if shortfall == np.inf and earlier:
            shortfall = earlier.shortfall
        self.seen[group.number] = Seen(zlib.compress(levels.tobytes(), 1), dict(tallies), shortfall)
        self._latest = {group.number: reader}
        shares = {store: tally.damaged / max(tally.sectors, 1) for store, tally in tallies.items()}
        self._best = min(shares, key=shares.__getitem__, default=self._best)

    def tallies(self) -> dict[Store, Tally]:
        """The damage seen on each medium."""
        tallies = {medium.store: Tally() for medium in self.archive.media}
        for seen in self.seen.values():
            for store, tally in seen.tallies.items():
                tallies[store].add(tally)
        return tallies

    def shortfall(self) -> float | None:
        """What the worst group that was read and lost is worth."""
        worths = (seen.shortfall for seen in self.seen.values() if seen.tallies)
        return min((worth for worth in worths if worth is not None), default=None)

    def level_counts(self) -> Ints:
        """How many of the frames that were asked for came back at each level."""
        counts = np.zeros(256, np.int64)
        for seen in self.seen.values():
            counts += np.bincount(np.frombuffer(zlib.decompress(seen.levels), np.uint8), minlength=256)
        counts[Level.lost] += sum(stop - start for start, stop in Ranges(self._missed))
        return counts[: len(Level)]
