"""Healing the media of one volume in place.

A sector is only ever overwritten with what it held on its first day, so a write that is cut short loses
nothing. That does not hold in a file whose bytes have shifted, where it would land on another packet. Such a
file, like one that cannot be patched, is written anew beside the old one, which it replaces at one stroke.
"""

import contextlib
import errno
import threading
from collections.abc import Iterator, Sequence

import numpy as np

from jrc_archive.check.archive import bad_companions, misfits
from jrc_archive.check.group import GroupCheck
from jrc_archive.codec.bits import runs
from jrc_archive.codec.compiled import Flags, Ints, Words
from jrc_archive.errors import cause
from jrc_archive.format.layout import SECTOR, Group
from jrc_archive.read.decode.effort import Stage
from jrc_archive.read.inventory import Volume
from jrc_archive.read.open import Archive
from jrc_archive.read.packets import WindowPackets
from jrc_archive.storage.store import NewFile, Store
from jrc_archive.workers import Workers
from jrc_archive.write.new_medium import write_window

PacketFile = tuple[Volume, int]


class Patcher:
    """`failures` holds, for each store, the cause of the first write that failed."""

    def __init__(self, archive: Archive, workers: Workers, stages: Sequence[Stage]) -> None:
        self.failures: dict[Store, str] = {}
        self.bytes_written = 0
        self._archive, self._workers, self._stages = archive, workers, stages
        self._counting = threading.Lock()
        self._drafts: dict[PacketFile, NewFile] = {}
        self._patched: set[PacketFile] = set()
        self._unpatchable: set[PacketFile] = set()

    def heal(self, number: int, groups: Sequence[Group], damaged: set[PacketFile]) -> list[Group]:
        """Heal the damaged groups of a volume, and its files as wholes. Returns the groups that it touched."""
        volumes = self._archive.volumes[number]
        wrong = {(volume, packet) for volume in volumes for packet in misfits(self._archive, volume)}
        anew = {(v, p) for v, p in wrong | damaged if v.store.remote or p in v.shifts}
        touched = self._pass(number, groups, anew, wrong)
        if stubborn := self._unpatchable - anew:
            self._unpatchable = set()
            touched = self._pass(number, [], stubborn, set())
        for volume in volumes:
            for name, data in bad_companions(self._archive, volume).items():
                with self._attempt(volume.store, len(data)):
                    volume.store.put(name, data)
        return touched

    @contextlib.contextmanager
    def _attempt(self, store: Store, size: int = 0) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failures.setdefault(store, cause(error))
        else:
            with self._counting:
                self.bytes_written += size

    def _pass(
        self, number: int, groups: Sequence[Group], anew: set[PacketFile], wrong: set[PacketFile]
    ) -> list[Group]:
        groups, whole = (
            list(self._archive.groups_of(number) if anew else groups),
            number not in self._archive.out_of_reach,
        )
        self._patched = set()
        try:
            for volume, packet in anew:
                with self._attempt(volume.store):
                    self._drafts[volume, packet] = volume.store.create(volume.packet_file(packet).name)
            for group in groups:
                for (volume, _), draft in self._drafts.items():
                    with self._attempt(volume.store):
                        draft.extend((group.first_slot + group.slots) * SECTOR)
                check = GroupCheck(self._archive, group, self._workers, self._stages)
                check.inspect()
                frames = check.recover().frames
                whole &= frames.has_data
                check.compare(frames, self._write, everywhere=bool(anew))
            for (volume, packet), draft in self._drafts.items():
                # A shifted file may hold remnants of a lost group that a realigned copy would not.
                if volume.store not in self.failures and (whole or packet not in volume.shifts):
                    with self._attempt(volume.store):
                        draft.commit()
        finally:
            while self._drafts:
                self._drafts.popitem()[1].discard()
        for volume, packet in (self._patched | wrong) - anew - self._unpatchable:
            name, size = volume.packet_file(packet)
            if size is not None or (volume, packet) in self._patched:
                with self._attempt(volume.store):
                    too_long = whole and (size or 0) > volume.file_size
                    volume.store.settle(name, volume.file_size if too_long else None)
        return groups

    def _write(self, packets: WindowPackets, expected: Words, known: Flags) -> None:
        for file, packet in enumerate(packets.placement.packets.tolist()):
            volume = packets.volumes[file // packets.header.packets]
            if volume.store in self.failures:
                continue
            if draft := self._drafts.get((volume, packet)):
                best = np.where(known[file, :, None], expected[file], packets.sectors[file])
                with self._attempt(volume.store, best.nbytes):
                    write_window(draft, packets.group, packets.window, packet, best)
            elif not volume.store.remote and packet not in volume.shifts:
                wrong = known[file] & (expected[file] != packets.sectors[file]).any(axis=1)
                if wrong.any():
                    self._patch(volume, packet, packets.placement.slots[file], expected[file], wrong)

    def _patch(self, volume: Volume, packet: int, slots: Ints, sectors: Words, wrong: Flags) -> None:
        wrap = int(slots.argmin())  # where the window runs over the end of its group
        spans = runs(wrong[:wrap]) + [(wrap + start, wrap + stop) for start, stop in runs(wrong[wrap:])]
        pieces = [(int(slots[start]) * SECTOR, sectors[start:stop].data.cast("B")) for start, stop in spans]
        with self._attempt(volume.store, SECTOR * int(wrong.sum())):
            try:
                volume.store.patch(volume.packet_file(packet).name, pieces)
                self._patched.add((volume, packet))
            except OSError as error:
                if error.errno not in (errno.EIO, errno.EACCES):  # a bad block, a read-only file, a link
                    raise
                self._unpatchable.add((volume, packet))
