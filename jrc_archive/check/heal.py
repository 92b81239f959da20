"""The steps of a repair in place, in an order in which stopping after any of them loses nothing."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence

from jrc_archive.check.archive import bad_companions, misfits, read_afresh
from jrc_archive.check.group import GroupCheck, GroupHealth
from jrc_archive.check.guard import Guard
from jrc_archive.check.patch import Damage, Patcher
from jrc_archive.check.tidy import clear_leftovers, leftovers, rename_back
from jrc_archive.errors import cause
from jrc_archive.format import names
from jrc_archive.format.layout import Group
from jrc_archive.read.decode.effort import Stage
from jrc_archive.read.inventory import Medium
from jrc_archive.read.open import Archive
from jrc_archive.storage.store import Store
from jrc_archive.workers import Workers


def reads_back_damaged(archive: Archive, groups: Sequence[Group], workers: Workers) -> set[Store]:
    """The stores on whose devices these groups, or any file's name, size or small file, are not as written."""
    read_afresh(archive)
    held = [group for group in groups if archive.volumes.get(group.volume)]
    found = workers.each_group(lambda group: GroupCheck(archive, group, workers, ()).inspect(), held)
    bad = {volume.store for volumes in found for volume in volumes}
    bad |= {medium.store for medium in archive.media if not archive.volumes_in(medium.store)}
    volumes = [volume for volumes in archive.volumes.values() for volume in volumes]
    return bad | {v.store for v in volumes if misfits(archive, v) or bad_companions(archive, v)}


class Healing:
    """Let it `note` each group of a check, then `run` it. The stores must be locked."""

    def __init__(self, archive: Archive, workers: Workers, stages: Sequence[Stage]) -> None:
        self.failures: dict[Store, str] = {}
        self.still_damaged: set[Store] = set()
        self.warnings: list[str] = []
        self.bytes_written = 0
        self._first = self._archive = archive
        self._workers, self._stages = workers, stages
        self._damage = defaultdict[int, Damage](Damage)
        self._checked = 0  # groups
        self._guards: dict[Store, Guard] = {}

    def note(self, health: GroupHealth) -> None:
        damage = self._damage[health.group.volume]
        self._checked += 1
        if health.damaged:
            damage.groups.append(health.group)
            damage.lost |= bool(health.lost)
        for volume, share in health.shares.items():
            damage.packets.update((volume.store, packet) for packet in share.damaged_packets(volume))

    def run(self, damaged: set[Store], *, derive: bool) -> None:
        """With `derive`, all frames that are lost follow from the catalog."""
        untidy = {m.store for m in self._first.media if not m.absence and (m.marked or leftovers(m))}
        if not damaged | untidy:
            return
        self._take_stock(damaged | untidy)
        for medium in self._guarded():
            if reason := self._guards[medium.store].medium_refusal(self._archive.volumes_in(medium.store)):
                self.failures[medium.store] = f"{reason}, so nothing was written there"
                del self._guards[medium.store]
        self._note_files(derive)
        self._take_stock({medium.store for medium in self._guarded() if self._clear(medium)})
        self._take_stock({medium.store for medium in self._guarded() if self._rename(medium)})
        guards = {
            store: guard for store, guard in self._guards.items() if store in damaged - self.failures.keys()
        }
        patcher = Patcher(self._archive, guards, self._workers, self._stages)
        touched = patcher.heal(self._damage, derive=derive) if guards else []
        self.bytes_written = patcher.bytes_written
        for store, reasons in patcher.refusals.items():
            more = f". {len(reasons) - 1} more were left alone too" if len(reasons) > 1 else ""
            self.failures[store] = next(iter(reasons)) + more
        self.failures |= patcher.failures
        self._take_stock(set(guards))
        written = [medium for medium in self._archive.media if medium.store in guards]
        read_back = Archive(written, self._first.header, alone=True)
        self.still_damaged = damaged - guards.keys() | reads_back_damaged(read_back, touched, self._workers)
        everything = self._checked == sum(1 for _ in self._first.groups())
        for medium in self._guarded():
            if medium.store in guards:
                self._clear(medium)
            sound = medium.store not in self.still_damaged | self.failures.keys()
            if medium.marked and everything and sound and self._archive.volumes_in(medium.store):
                with self._attempt(medium.store):
                    medium.store.remove(medium.listing[names.UNFINISHED].name)
                    self.warnings.append(
                        f"{medium.store.location} is whole, so its unfinish.jrc was removed."
                    )

    def _guarded(self) -> list[Medium]:
        return [medium for medium in self._archive.media if medium.store in self._guards]

    def _take_stock(self, stores: set[Store]) -> None:
        """List these stores again, and identify each of their files by its contents."""
        if not stores:
            return
        media, header = list(self._archive.media), self._first.header
        for i, medium in enumerate(media):
            if medium.store in stores:
                media[i] = Medium(medium.store, thorough=True)
                media[i].expected = {volume.number for volume in self._first.volumes_in(medium.store)}
                self._guards[medium.store] = Guard(media[i], header)
        self._archive = Archive(media, header)

    def _note_files(self, derive: bool) -> None:
        for archive in self._first, self._archive:
            for number, volumes in archive.volumes.items():
                damage = self._damage[number]
                damage.uneven |= any(misfits(archive, volume) for volume in volumes)
                damage.shifted.update((volume.store, p) for volume in volumes for p in volume.shifts)
                damage.lost = not derive and (damage.lost or number in archive.out_of_reach)

    @contextlib.contextmanager
    def _attempt(self, store: Store) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failures.setdefault(store, cause(error))

    def _clear(self, medium: Medium) -> bool:
        """Returns whether the store may have changed, as `_rename` does."""
        with contextlib.suppress(OSError):
            return clear_leftovers(
                self._archive, medium, self._guards[medium.store], self._workers, self._stages
            )
        return True

    def _rename(self, medium: Medium) -> bool:
        store, moves = medium.store, list[tuple[str, str]]()
        with self._attempt(store):
            moves.extend(rename_back(self._archive, medium, self._guards[store]))
        if moves:
            more = f", and {len(moves) - 1} more" if len(moves) > 1 else ""
            self.warnings.append(f"In {store.location}, {moves[0][0]} got back its name {moves[0][1]}{more}.")
        return bool(moves) or store in self.failures
