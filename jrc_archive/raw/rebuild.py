"""Putting a medium together from sectors that turn up in any order, and more than once.

Of each sector the best copy goes into its packet file. Noisy copies that differ tell more together than the best
does alone, so the next two go into files beside it, which readers combine with it.
"""

from typing import IO, NamedTuple

import numpy as np

from jrc_archive.change.door import Door
from jrc_archive.codec.bits import runs
from jrc_archive.format import discs, names
from jrc_archive.format.companions import companions
from jrc_archive.format.layout import SECTOR, Group, Layout
from jrc_archive.format.packets import header_sector, place
from jrc_archive.kernels import Bytes, Flags, Ints, Words
from jrc_archive.read.find.runs import LONE, Run

_RANKS = 3  # copies that are kept of a noisy sector
_TELLING = 100  # the least grade of a further copy: about 30% of its bits wrong


class Count(NamedTuple):
    """Packets of one volume of a medium."""

    written: int
    needed: int  # by any decoder: 8 for each data frame
    intact: int
    noisy: int


class RebuiltMedium:
    """`grade_file` holds the grade of each copy of a sector, which could outgrow memory."""

    def __init__(self, door: Door, layout: Layout, medium: int, grade_file: IO[bytes]) -> None:
        self._door, self.layout, self.medium, self._grade_file = door, layout, medium, grade_file
        self.further_reads = False  # whether files of them are left in the end
        self._pages: dict[tuple[int, int, int], int] = {}  # volume, packet, rank -> offset of its grades
        self._ends: dict[int, int] = {}  # volume -> the slot after the last one found

    def _name(self, volume: int, name: str) -> str:
        return discs.folder_of(self.layout.header, volume) + name

    def _file(self, volume: int, packet: int, rank: int = 0) -> str:
        return self._name(volume, names.further_read(names.packet_file(volume, packet), rank))

    def _grades(self, volume: int, packet: int, slot: int, count: int, rank: int = 0) -> Bytes:
        if (page := self._pages.get((volume, packet, rank))) is None:
            return np.zeros(count, np.uint8)
        self._grade_file.seek(page + slot)
        return np.frombuffer(self._grade_file.read(count).ljust(count, b"\0"), np.uint8)

    def add(self, volume: int, run: Run) -> None:
        """Sort the sectors of a run in among the copies that are there."""
        sectors, grades = run.sectors, run.grades
        for rank in range(_RANKS):
            held = self._grades(volume, run.packet, run.slot, len(grades), rank)
            better = grades > held
            both = (np.minimum(grades, held) >= _TELLING) & (np.maximum(grades, held) < LONE)
            old = self._sectors(volume, run, rank) if both.any() else sectors
            if better.any():
                self._put(volume, run, rank, sectors, better, np.maximum(held, grades))
            if not (both := both & (old != sectors).any(axis=1)).any():
                return
            sectors, grades = np.where(better[:, None], old, sectors), np.minimum(grades, held) * both

    def _sectors(self, volume: int, run: Run, rank: int) -> Words:
        sectors = np.empty_like(run.sectors)
        self._door.store.read(self._file(volume, run.packet, rank), run.slot * SECTOR, sectors.data.cast("B"))
        return sectors

    def _put(self, volume: int, run: Run, rank: int, sectors: Words, wanted: Flags, grades: Bytes) -> None:
        if (key := (volume, run.packet, rank)) not in self._pages:
            end = self._pages[key] = self._grade_file.seek(0, 2)
            self._grade_file.truncate(end + self.layout.file_size(volume) // SECTOR)
            if not self._door.has(self._file(*key)):
                self._door.put(self._file(*key), b"")
        pieces = [((run.slot + a) * SECTOR, sectors[a:b].data.cast("B")) for a, b in runs(wanted)]
        self._door.patch(self._file(*key), pieces)
        self._grade_file.seek(self._pages[key] + run.slot)
        self._grade_file.write(grades.tobytes())
        self._ends[volume] = max(self._ends.get(volume, 0), run.slot + len(grades))

    def close(self) -> dict[int, Count]:
        """Supply what follows from the header, make all durable, and count the packets of each volume."""
        found = {self._file(*key) for key in self._pages}
        for name in self._door.store.files():
            if names.parse(name) and name not in found:  # it was only reserved
                self._door.remove(name)
        return {volume: self._close(volume) for volume in sorted(self._ends)}

    def _close(self, volume: int) -> Count:
        header = self.layout.header
        groups = [g for g in self.layout.groups(volume) if header.sizes or g.first_slot < self._ends[volume]]
        packets = [packet for number, packet, rank in self._pages if number == volume and not rank]
        found = sum((self._fill(group, packets) for group in groups), np.zeros(256, np.int64))
        slots = groups[-1].first_slot + groups[-1].slots
        for key in [key for key in self._pages if key[0] == volume]:
            _, packet, rank = key
            best, own = (self._grades(volume, packet, 0, slots, which) for which in (0, rank))
            if rank and not own[best < LONE].any():
                self._door.remove(self._file(*key))  # intact copies have turned up since
            else:
                self._door.settle(self._file(*key), slots * SECTOR)
                self.further_reads |= rank > 0
        if header.sizes:
            for name, data in companions(header, volume, self.medium).items():
                self._door.put(self._name(volume, name), data)
        return Count(
            written=header.packets * sum(group.frames for group in groups),
            needed=8 * sum(group.data for group in groups),
            intact=int(found[LONE:].sum()),
            noisy=int(found[1:LONE].sum()),
        )

    def _fill(self, group: Group, packets: list[int]) -> Ints:
        """Write a group's header sectors, and return how many of its packets have each grade."""
        header, found = self.layout.header, np.zeros(256, np.int64)
        sector = header_sector(header, group).data.cast("B")
        placements = [place(group, window, packets) for window in group.windows()]
        places = np.hstack([np.take_along_axis(p.slots, p.rows[:, p.frames :], axis=1) for p in placements])
        for packet, slots in zip(packets, places, strict=True):
            grades = self._grades(group.volume, packet, group.first_slot, group.slots)
            if not header.sizes:  # this may be the last group, whose layout is another
                slots = slots[grades[slots - group.first_slot] == 0]
            for rank in range(_RANKS):
                if (group.volume, packet, rank) in self._pages:
                    pieces = [(slot * SECTOR, sector) for slot in slots.tolist()]
                    self._door.patch(self._file(group.volume, packet, rank), pieces)
            found += np.bincount(np.delete(grades, slots - group.first_slot), minlength=256)
        return found
