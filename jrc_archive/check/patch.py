"""Healing the media of one volume in place.

A sector is only ever overwritten with what it held on its first day, so a write that is cut short loses
nothing. That does not hold where it would land on another packet, as in a file whose bytes have shifted. Such
a file, like one that cannot be patched, is written anew beside the old one, which it replaces at one stroke
once all of it is known.
"""

import contextlib
import errno
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from jrc_archive.check.archive import bad_companions, misfits
from jrc_archive.check.catalog import supply
from jrc_archive.check.group import GroupCheck
from jrc_archive.check.guard import Guard
from jrc_archive.check.tidy import set_aside
from jrc_archive.codec.bits import runs
from jrc_archive.errors import cause
from jrc_archive.format.layout import SECTOR, Group
from jrc_archive.kernels import Flags, Ints, Words
from jrc_archive.read.decode.effort import Stage
from jrc_archive.read.find.identify import File, Place
from jrc_archive.read.inventory import Volume
from jrc_archive.read.open import Archive
from jrc_archive.read.packets import WindowPackets
from jrc_archive.storage.store import NewFile, Store
from jrc_archive.workers import Workers
from jrc_archive.write.new_medium import write_window

PacketFile = tuple[Volume, int]


@dataclass
class Damage:
    """What a check has found in one volume, on all media."""

    groups: list[Group] = field(default_factory=list)
    packets: set[tuple[Store, int]] = field(default_factory=set)
    shifted: set[tuple[Store, int]] = field(default_factory=set)
    uneven: bool = False  # some file is not where or as long as it should be, so all of it is in doubt
    lost: bool = False


class Patcher:
    """It writes only to the stores that have a guard.

    `failures` holds, for each store, the cause of the first write that failed, and `refusals` why some of its
    files were left alone.
    """

    def __init__(
        self, archive: Archive, guards: dict[Store, Guard], workers: Workers, stages: Sequence[Stage]
    ) -> None:
        self.failures: dict[Store, str] = {}
        self.refusals = defaultdict[Store, dict[str, None]](dict)
        self.bytes_written = 0
        self._archive, self._guards, self._workers, self._stages = archive, guards, workers, stages
        self._counting = threading.Lock()
        self._drafts: dict[PacketFile, NewFile] = {}
        self._spared: set[Volume] = set()
        self._patchable: set[PacketFile] = set()
        self._patched: set[PacketFile] = set()
        self._unpatchable: set[PacketFile] = set()

    def heal(self, damage: dict[int, Damage], *, derive: bool) -> list[Group]:
        """Returns the groups that it touched. With `derive`, those that no file reaches follow from the catalog."""
        for store, guard in self._guards.items():
            guard.look_around(self._archive.volumes_in(store))
        files = {number: self._look(number, found) for number, found in damage.items()}
        groups_of = self._archive.layout.groups if derive else self._archive.groups_of
        return [
            group for n, found in damage.items() for group in self._heal(n, groups_of(n), files[n], found)
        ]

    def _volumes(self, number: int) -> list[Volume]:
        return [volume for volume in self._archive.volumes[number] if volume.store in self._guards]

    def _look(self, number: int, damage: Damage, *, everywhere: bool = False) -> list[PacketFile]:
        """The files that may have to be written, after their guards have seen what that would overwrite."""
        files = []
        for volume in self._volumes(number):
            store, wrong = volume.store, misfits(self._archive, volume)
            for packet in volume.packets:
                if (store, packet) in damage.shifted:
                    volume.shifts.setdefault(packet, 0)
                if packet in wrong or (store, packet) in damage.packets or (everywhere and not store.remote):
                    part = None if everywhere or damage.uneven or store.remote else damage.groups
                    self._guards[store].look(volume.place(packet), Place(number, packet), part)
                    files.append((volume, packet))
        return files

    def _allowed(self, files: list[PacketFile]) -> list[PacketFile]:
        """A volume of which no file proves to be ours is spared whole if any file is."""
        refused = set()
        for volume, packet in files:
            guard = self._guards[volume.store]
            if reason := guard.refusal(volume.place(packet), Place(volume.number, packet)):
                self.refusals[volume.store][reason] = None
                refused.add((volume, packet))
                if not any(guard.look(file, None, ()).places for file in volume.sources.values()):
                    self._spared.add(volume)
        return [file for file in files if file not in refused and file[0] not in self._spared]

    def _out_of_place(self, volume: Volume, packet: int) -> bool:
        """Whether the file's bytes are anything else than its own packets in their slots, and their damage."""
        file = volume.place(packet)
        found = self._guards[volume.store].look(file, None, ())
        elsewhere = volume.packet_file(packet).name != file.name
        return (
            elsewhere
            or packet in volume.shifts
            or found.moved
            or bool(found.places - {Place(volume.number, packet)})
        )

    def _heal(self, number: int, every: list[Group], files: list[PacketFile], damage: Damage) -> list[Group]:
        def anew(volume: Volume, packet: int) -> bool:
            if self._out_of_place(volume, packet):
                return not damage.lost
            hit = (volume.store, packet) in damage.packets or packet in misfits(self._archive, volume)
            return hit if volume.store.remote else volume.place(packet).size is None and not damage.lost

        if not every:
            return []
        if any(anew(*file) for file in files):
            files = self._look(number, damage, everywhere=True)
        allowed = self._allowed(files)
        for volume in self._volumes(number):  # first, since a header that is out of place may be the only one
            if volume not in self._spared:
                self._put_companions(volume)
        drafted = [file for file in allowed if anew(*file)]
        self._patchable = {
            f for f in allowed if not (f[0].store.remote or anew(*f) or self._out_of_place(*f))
        }
        touched = every if drafted or damage.uneven else damage.groups
        self._unpatchable = set()
        if allowed:
            self._pass(touched, drafted, every)
        if stubborn := list(self._unpatchable):
            self._look(number, damage, everywhere=True)
            self._patchable, touched = set(), every
            self._pass(every, self._allowed(stubborn), every)
        return touched

    def _put_companions(self, volume: Volume) -> None:
        store, guard = volume.store, self._guards[volume.store]
        for file, data in bad_companions(self._archive, volume).items():
            if reason := guard.small_file_refusal(file, len(data)):
                self.refusals[store][reason] = None
            elif store not in self.failures:
                with self._attempt(store, len(data)):
                    self._keep_strays(store, file, None)
                    store.put(file.name, data)

    def _keep_strays(self, store: Store, file: File, place: Place | None) -> None:
        """Before a file is replaced: keep it if it holds packets that belong elsewhere."""
        if self._guards[store].look(file, place).places - {place}:
            set_aside(store, file.name)

    @contextlib.contextmanager
    def _attempt(self, store: Store, size: int = 0) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failures.setdefault(store, cause(error))
        else:
            with self._counting:
                self.bytes_written += size

    def _pass(self, groups: list[Group], drafted: list[PacketFile], every: list[Group]) -> None:
        whole = groups == every == self._archive.layout.groups(every[0].volume)
        self._patched = set()
        try:
            for volume, packet in drafted:  # each in one piece, and in their order
                with self._attempt(volume.store):
                    self._drafts[volume, packet] = volume.store.create(volume.place(packet).name)
                    self._drafts[volume, packet].reserve(volume.file_size)
            for group in groups:
                for (volume, _), draft in self._drafts.items():
                    with self._attempt(volume.store):
                        draft.extend((group.first_slot + group.slots) * SECTOR)
                check = GroupCheck(self._archive, group, self._workers, self._stages)
                check.inspect()
                frames = check.recover().frames
                whole &= supply(frames, self._archive, self._workers, self._stages)
                check.compare(frames, self._write, everywhere=bool(drafted))
            for (volume, packet), draft in self._drafts.items():
                if volume.store not in self.failures and (whole or self._is_copied(volume, packet)):
                    with self._attempt(volume.store):
                        self._keep_strays(volume.store, volume.place(packet), Place(volume.number, packet))
                        draft.commit()
        finally:
            while self._drafts:
                self._drafts.popitem()[1].discard()
        for volume, packet in self._patchable - self._unpatchable:
            name, size = volume.place(packet)
            too_long = whole and (size or 0) > volume.file_size and packet not in volume.shifts
            if too_long or (volume, packet) in self._patched:
                with self._attempt(volume.store):
                    volume.store.settle(name, volume.file_size if too_long else None)

    def _is_copied(self, volume: Volume, packet: int) -> bool:
        """Whether a draft has all that the old file held of the frames that are lost."""
        name, size = volume.place(packet)
        complete = name not in volume.store.unreadable and (size or 0) <= volume.file_size
        return complete and not self._out_of_place(volume, packet)

    def _write(self, packets: WindowPackets, expected: Words, known: Flags) -> None:
        for file, packet in enumerate(packets.placement.packets.tolist()):
            volume = packets.volumes[file // packets.header.packets]
            if volume.store in self.failures:
                continue
            if draft := self._drafts.get((volume, packet)):
                best = np.where(known[file, :, None], expected[file], packets.sectors[file])
                with self._attempt(volume.store, best.nbytes):
                    write_window(draft, packets.group, packets.window, packet, best)
            elif (volume, packet) in self._patchable and not self._out_of_place(volume, packet):
                wrong = known[file] & (expected[file] != packets.sectors[file]).any(axis=1)
                if wrong.any():
                    self._patch(volume, packet, packets.placement.slots[file], expected[file], wrong)

    def _patch(self, volume: Volume, packet: int, slots: Ints, sectors: Words, wrong: Flags) -> None:
        wrap = int(slots.argmin())  # where the window runs over the end of its group
        spans = runs(wrong[:wrap]) + [(wrap + start, wrap + stop) for start, stop in runs(wrong[wrap:])]
        pieces = [(int(slots[start]) * SECTOR, sectors[start:stop].data.cast("B")) for start, stop in spans]
        with self._attempt(volume.store, SECTOR * int(wrong.sum())):
            try:
                volume.store.patch(volume.place(packet).name, pieces)
                self._patched.add((volume, packet))
            except OSError as error:
                if error.errno not in (errno.EIO, errno.EACCES):  # a bad block, a read-only file, a link
                    raise
                self._unpatchable.add((volume, packet))
