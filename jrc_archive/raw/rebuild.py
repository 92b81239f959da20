"""Putting a medium together from sectors that turn up in any order, and more than once."""

from typing import BinaryIO, NamedTuple

import numpy as np

from jrc_archive.codec.bits import runs
from jrc_archive.codec.compiled import Bytes, Ints
from jrc_archive.format import discs, names
from jrc_archive.format.companions import companions
from jrc_archive.format.layout import SECTOR, Group, Layout
from jrc_archive.format.packets import header_sector, place
from jrc_archive.raw.find_packets import LONE, Run
from jrc_archive.storage.store import Store


class Count(NamedTuple):
    """Packets of one volume of a medium."""

    written: int
    needed: int  # by any decoder: 8 for each data frame
    intact: int
    noisy: int


class RebuiltMedium:
    """`grade_file` holds the grade of the best copy of each sector, which could outgrow memory."""

    def __init__(self, store: Store, layout: Layout, medium: int, grade_file: BinaryIO) -> None:
        self.store, self.layout, self.medium, self._grade_file = store, layout, medium, grade_file
        self._pages: dict[tuple[int, int], int] = {}  # (volume, packet) -> offset in the grade file
        self._ends: dict[int, int] = {}  # volume -> the slot after the last one found

    def _name(self, volume: int, name: str) -> str:
        return discs.folder_of(self.layout.header, volume) + name

    def _grades(self, volume: int, packet: int, slot: int, count: int) -> Bytes:
        self._grade_file.seek(self._pages[volume, packet] + slot)
        return np.frombuffer(self._grade_file.read(count), np.uint8)

    def add(self, volume: int, run: Run) -> None:
        """Keep those sectors of a run that are better than what is there."""
        if (volume, run.packet) not in self._pages:
            end = self._pages[volume, run.packet] = self._grade_file.seek(0, 2)
            self._grade_file.truncate(end + self.layout.file_size(volume) // SECTOR)
        held = self._grades(volume, run.packet, run.slot, len(run.grades))
        if better := runs(run.grades > held):
            pieces = [((run.slot + a) * SECTOR, run.sectors[a:b].data.cast("B")) for a, b in better]
            self.store.patch(self._name(volume, names.packet_file(volume, run.packet)), pieces)
            self._grade_file.seek(self._pages[volume, run.packet] + run.slot)
            self._grade_file.write(np.maximum(held, run.grades).tobytes())
            self._ends[volume] = max(self._ends.get(volume, 0), run.slot + len(held))

    def close(self) -> dict[int, Count]:
        """Supply what follows from the header, make all durable, and count the packets of each volume."""
        return {volume: self._close(volume) for volume in sorted(self._ends)}

    def _close(self, volume: int) -> Count:
        header = self.layout.header
        groups = [g for g in self.layout.groups(volume) if header.sizes or g.first_slot < self._ends[volume]]
        packets = [packet for number, packet in self._pages if number == volume]
        found = sum((self._fill(group, packets) for group in groups), np.zeros(256, np.int64))
        for packet in packets:
            size = (groups[-1].first_slot + groups[-1].slots) * SECTOR
            self.store.settle(self._name(volume, names.packet_file(volume, packet)), size)
        if header.sizes:
            for name, data in companions(header, volume, self.medium).items():
                self.store.put(self._name(volume, name), data)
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
            name = self._name(group.volume, names.packet_file(group.volume, packet))
            self.store.patch(name, [(slot * SECTOR, sector) for slot in slots.tolist()])
            found += np.bincount(np.delete(grades, slots - group.first_slot), minlength=256)
        return found
