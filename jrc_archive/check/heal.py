"""Carrying out a repair in place. All goes through the door, so stopping at any point loses nothing."""

import contextlib
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence

from jrc_archive.change.door import Door, RefusedError
from jrc_archive.change.editor import NewFile
from jrc_archive.check.archive import ArchiveCheck, bad_companions, misfits
from jrc_archive.check.catalog import supply
from jrc_archive.check.group import GroupCheck
from jrc_archive.check.plan import PacketFile, Plan, plan_repair
from jrc_archive.codec.bits import runs
from jrc_archive.errors import cause
from jrc_archive.format.layout import SECTOR
from jrc_archive.kernels import Flags, Ints, Words
from jrc_archive.read.inventory import Medium, Volume
from jrc_archive.read.open import Archive
from jrc_archive.read.packets import WindowPackets
from jrc_archive.read.proof import Proof
from jrc_archive.storage.store import Store
from jrc_archive.system.files import is_damage
from jrc_archive.workers import Workers
from jrc_archive.write.new_medium import write_window


def take_stock(archive: Archive, stores: Sequence[Store]) -> Archive:
    """List some stores again, and identify each of their files by its contents."""
    media = [Medium(m.store, thorough=True) if m.store in stores else m for m in archive.media]
    for medium in media:
        medium.expected = {volume.number for volume in archive.volumes_in(medium.store)}
    return Archive(media, archive.header)


def looks_whole(archive: Archive, store: Store) -> bool:
    """By the names and sizes of its files, and the contents of the small ones."""
    volumes = archive.volumes_in(store)
    return bool(volumes) and not any(misfits(archive, v) or bad_companions(archive, v) for v in volumes)


def clear_drafts(door: Door, proof: Proof) -> None:
    """Those of earlier runs that the door lets go."""
    for name in (name for names in proof.drafts.values() for name in names):
        with contextlib.suppress(RefusedError):
            door.remove(name)


class Healing:
    """Of what a check has found. The doors must be locked from that check on."""

    def __init__(self, archive: Archive, doors: dict[Store, Door], workers: Workers) -> None:
        self.failures: dict[Store, str] = {}  # nothing more is written to these
        self.refusals: dict[Store, list[str]] = defaultdict(list)
        self.still_damaged: set[Store] = set()
        self.warnings: list[str] = []
        self.bytes_written = 0
        self._archive, self._doors, self._workers = archive, doors, workers
        self._proofs: dict[Store, Proof] = {}
        self._counting = threading.Lock()

    def run(self, checked: ArchiveCheck, stores: list[Store], *, unmark: bool) -> None:
        """`unmark` removes stale markers."""
        first, archive = self._archive, take_stock(self._archive, stores)
        self._archive = archive
        for medium in (medium for medium in archive.media if medium.store in stores):
            store, volumes = medium.store, archive.volumes_in(medium.store)
            shifts = {(v.number, v.medium): v.shifts for v in first.volumes_in(store)}
            for volume in volumes:
                volume.shifts = shifts.get((volume.number, volume.medium), {})
            try:
                self._proofs[store] = self._doors[store].enter(medium, archive.header, volumes, self._workers)
            except RefusedError as error:
                self.failures[store] = f"{error}, so nothing was written there"
        plans, self.refusals = plan_repair(archive, checked, self._proofs)
        for number in sorted(plans, reverse=True):  # what follows from the catalog reads earlier volumes
            self._carry_out(number, plans[number])
        after = take_stock(archive, stores)
        self.still_damaged.update(store for store in stores if not looks_whole(after, store))
        for medium in (medium for medium in archive.media if medium.store in self._proofs):
            with self._attempt(medium.store):
                self._tidy(medium, unmark=unmark)

    def failure(self, medium: Medium, *, lost: bool) -> str | None:
        """Why a medium is not whole, unless that is only for want of data."""
        store, refusals = medium.store, list(dict.fromkeys(self.refusals[medium.store]))
        if store in self.failures:
            return self.failures[store]
        if refusals:
            return refusals[0] + (f". {len(refusals) - 1} more were left alone too" if refusals[1:] else "")
        if medium.unseen:
            return "part of it could not be seen"
        return "it still reads back damaged" if store in self.still_damaged and not lost else None

    def _tidy(self, medium: Medium, *, unmark: bool) -> None:
        store, door = medium.store, self._doors[medium.store]
        if store not in self.failures:
            clear_drafts(door, self._proofs[store])
            if unmark and medium.marked and store not in self.still_damaged:
                door.remove(medium.marker_name)
                self.warnings.append(f"{store.location} is whole, so its unfinish.jrc was removed.")

    @contextlib.contextmanager
    def _attempt(self, store: Store) -> Iterator[None]:
        try:
            yield
        except (RefusedError, FileExistsError) as error:
            self.refusals[store].append(cause(error))
        except OSError as error:
            self.failures.setdefault(store, cause(error))

    def _count(self, size: int) -> None:
        with self._counting:
            self.bytes_written += size

    def _carry_out(self, number: int, plan: Plan) -> None:
        files = [*plan.patch, *plan.anew]
        with contextlib.ExitStack() as stack:
            drafts = self._decode(plan, stack) if files else {}
            if stubborn := sorted(set(files) - plan.patch - set(plan.anew), key=lambda file: file[1]):
                every = self._archive.layout.groups(number)
                drafts |= {} if plan.lost else self._decode(Plan([], every, False, anew=stubborn), stack)
            for volume in plan.volumes:
                own = {packet: draft for (v, packet), draft in drafts.items() if v is volume}
                patched = [packet for v, packet in plan.patch if v is volume]
                if volume.store not in self.failures:
                    with self._attempt(volume.store):
                        self._finish(volume, plan, own, patched)
                changed, groups = any(v is volume for v, _ in files), None if own else plan.groups
                if changed and not self._proofs[volume.store].reads_back(volume, groups):
                    self.still_damaged.add(volume.store)

    def _finish(self, volume: Volume, plan: Plan, drafts: dict[int, NewFile], patched: list[int]) -> None:
        """All that is new becomes durable first. Then the header file, since another file may hold the only header."""
        door = self._doors[volume.store]
        for packet in patched:
            door.settle(volume.place(packet).name)
        door.commit(list(drafts.values()))
        for file, data in reversed(bad_companions(self._archive, volume).items()):
            if not (plan.lost and file.size is not None):
                with self._attempt(volume.store):
                    door.put(file.name, data)
                    self._count(len(data))
        for packet in drafts:
            if volume.place(packet).size is not None:
                door.replace(volume.place(packet).name)
        for name, size in map(volume.place, () if plan.lost else patched):
            if (size or 0) > volume.file_size:
                door.settle(name, volume.file_size)

    def _decode(self, plan: Plan, stack: contextlib.ExitStack) -> dict[PacketFile, NewFile]:
        """Patch, and return the new files if they are whole. A file that takes no patch leaves the plan."""
        drafts: dict[PacketFile, NewFile] = {}
        for volume, packet in (file for file in plan.anew if file[0].store not in self.failures):
            door, (name, size) = self._doors[volume.store], volume.place(packet)
            with self._attempt(volume.store):
                drafts[volume, packet] = draft = door.add(name) if size is None else door.stand_in(name)
                stack.callback(draft.discard)
                with contextlib.suppress(OSError):  # the writes will tell
                    draft.reserve(volume.file_size)

        def write(packets: WindowPackets, expected: Words, known: Flags) -> None:
            for file, packet in enumerate(packets.placement.packets.tolist()):
                volume = packets.volumes[file // packets.header.packets]
                if volume.store in self.failures:
                    continue
                if draft := drafts.get((volume, packet)):
                    with self._attempt(volume.store):
                        write_window(draft, packets.group, packets.window, packet, expected[file])
                        self._count(expected[file].nbytes)
                elif (volume, packet) in plan.patch:
                    wrong = known[file] & (expected[file] != packets.sectors[file]).any(axis=1)
                    if packet in volume.shifts or not self._patch(
                        volume, packet, packets.placement.slots[file], expected[file], wrong
                    ):
                        plan.patch.discard((volume, packet))

        for group in plan.groups:
            check = GroupCheck(self._archive, group, self._workers)
            check.inspect()
            frames = check.recover().frames
            if not supply(frames, self._archive, self._workers):
                drafts = {}
            for (volume, _), draft in drafts.items():
                with self._attempt(volume.store):
                    draft.extend((group.first_slot + group.slots) * SECTOR)
            check.compare(frames, write, everywhere=bool(drafts))
        return drafts

    def _patch(self, volume: Volume, packet: int, slots: Ints, sectors: Words, wrong: Flags) -> bool:
        """False for a bad block, a read-only file or a link."""
        wrap = int(slots.argmin())  # where the window runs over the end of its group
        spans = runs(wrong[:wrap]) + [(wrap + start, wrap + stop) for start, stop in runs(wrong[wrap:])]
        pieces = [(int(slots[start]) * SECTOR, sectors[start:stop].data.cast("B")) for start, stop in spans]
        with self._attempt(volume.store):
            try:
                if pieces:
                    self._doors[volume.store].patch(volume.place(packet).name, pieces)
                    self._count(SECTOR * int(wrong.sum()))
            except OSError as error:
                if not (is_damage(error) or isinstance(error, PermissionError)):
                    raise
                return False
        return True
