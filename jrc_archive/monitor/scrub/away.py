"""Media that are kept elsewhere, and may be absent for a while without alarm."""

import os
from collections.abc import Mapping
from pathlib import Path

from jrc_archive.format.layout import Group
from jrc_archive.monitor.history.records import KnownMedium
from jrc_archive.monitor.scrub.present_media import Absence
from jrc_archive.read.decode.effort import NEEDED
from jrc_archive.read.open import Archive
from jrc_archive.results import VerifyReport
from jrc_archive.storage.store import Store
from jrc_archive.system.disks import filesystem_of
from jrc_archive.wording import day


def own_disk(store: Store, state: Path) -> str | None:
    """Where a medium's disk is mounted. None for that of the history, which never leaves though a folder may."""
    disk, home = store.filesystem, filesystem_of(state)
    return disk.mount_point if disk and home and disk.mount_point not in (home.mount_point, "/") else None


class Away:
    """`until` has the media that are excused, each with the end of its time. `warnings` are on the other ones."""

    def __init__(
        self,
        absent: Mapping[Store, Absence],
        known: Mapping[Store, KnownMedium],
        days: float | None,
        disks: Mapping[str, str | None],
    ) -> None:
        self.until: dict[Store, float] = {}
        self.warnings: list[str] = []
        self._known, self._disks = known, disks
        for store, absence in absent.items():
            if days is None or not absence.vacant:
                self.warnings.append(absence.warning)
            elif objection := self._excuse(store, days):
                self.warnings.append(f"{absence.warning} {objection}")

    def _excuse(self, store: Store, days: float) -> str | None:
        medium = self._known.get(store)
        if not medium or (last := medium.last_check) is None:
            return "It was never checked, so --away does not cover it."
        if (disk := self._disks.get(medium.path)) and os.path.ismount(disk) and os.path.exists(disk):
            return f"A disk is mounted at {disk}, where it lay, so --away does not cover it."
        if until := medium.excused_until(days):
            self.until[store] = until
            return None
        if medium.in_doubt:
            return "Its last check left something to mend, so --away does not cover it."
        return f"Its last check was on {day(last)}, longer ago than --away {days:g} allows."

    def completes(self, archive: Archive, group: Group) -> bool:
        """Whether the media here and those that are excused have enough packets of a group between them."""
        away = {m.number for store in self.until if group.number in (m := self._known[store]).checks}
        here = {volume.medium + 1 for volume in archive.volumes[group.volume] if volume.sources}
        return bool(away) and len((away | here) - {None}) * archive.header.packets >= NEEDED

    def make_up_for(self, archive: Archive, found: VerifyReport) -> None:
        """Media that need each other have lost nothing while some are merely away."""
        if found.status != "lost" or not self.until or not archive.header.sizes:
            return
        groups = (group for volume in archive.volumes for group in archive.layout.groups(volume))
        if all(medium.state in ("intact", "unread") for medium in found.media) and all(
            self.completes(archive, group) or _enough_here(archive, group) for group in groups
        ):
            found.status, found.frames.lost, found.margin, found.advice = "intact", 0, None, None
            found.lost_files, found.missing_volumes, found.warnings = [], [], archive.warnings()


def _enough_here(archive: Archive, group: Group) -> bool:
    return len({packet for volume in archive.volumes[group.volume] for packet in volume.sources}) >= NEEDED
