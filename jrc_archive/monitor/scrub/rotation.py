"""The history of the media that are present: what to check next, and what all checks so far add up to.

Damage is checked again in every run. So a group that a run leaves out was intact wherever it was checked, and
is worth as many packets as those media hold of it.
"""

import hashlib
import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jrc_archive.check.archive import misfits
from jrc_archive.check.group import GroupHealth, Share
from jrc_archive.format.layout import Group
from jrc_archive.monitor.history.records import Check, History, KnownMedium
from jrc_archive.monitor.scrub.away import Away
from jrc_archive.read.decode.effort import NEEDED
from jrc_archive.read.inventory import Medium, Volume
from jrc_archive.read.open import Archive
from jrc_archive.results import Margin, MediumReport
from jrc_archive.storage.store import Store
from jrc_archive.system.metadata.times import change_times


class Rotation:
    def __init__(
        self, history: History, run: int, archive: Archive, known: dict[Store, KnownMedium], away: Away
    ) -> None:
        self._history, self._run, self._archive, self._away = history, run, archive, away
        self._known = {medium.store: known[medium.store] for medium in archive.media}
        self._groups = list(archive.groups())
        self._checked: set[int] = set()
        for store, medium in self._known.items():
            self._sync(store, medium)

    def _sync(self, store: Store, medium: KnownMedium) -> None:
        """Checks hold only for the files that they were made on. If those changed, their groups are due."""
        stamps = self._stamps(self._archive.volumes_in(store))
        held = [group for group in self._groups if group.volume in stamps]
        fresh = [
            Check(group.number, group.data, stamps[group.volume], due=old is not None)
            for group in held
            if (old := medium.checks.get(group.number)) is None or old.stamp != stamps[group.volume]
        ]
        gone = medium.checks.keys() - {group.number for group in held}
        if self._archive.header.sizes:  # what no file reaches stays due, so the place is known to lack it
            owed = [g for volume in stamps for g in self._archive.layout.groups(volume) if g.number in gone]
            fresh += [Check(group.number, group.data, "", due=True) for group in owed]
            self._history.drop_checks(medium, gone - {group.number for group in owed})
        self._history.save_checks((medium, check) for check in fresh)
        if held:
            medium.seen = time.time()
            self._history.save_medium(medium)

    @staticmethod
    def _stamps(volumes: Sequence[Volume]) -> dict[int, str]:
        files: dict[int, list[object]] = {}
        for volume in volumes:
            for name, size in map(volume.packet_file, volume.packets):
                files.setdefault(volume.number, []).append((name, size, _times(volume.store, name)))
        return {n: hashlib.sha256(ascii(each).encode()).hexdigest()[:16] for n, each in files.items()}

    def _checks(self, group: Group) -> Iterator[tuple[Volume, Check]]:
        for volume in self._archive.volumes[group.volume]:
            yield volume, self._known[volume.store].checks[group.number]

    def choose(self, share: float) -> list[Group]:
        """All groups in doubt, and besides them `share` percent of the archive, the longest unchecked first."""
        doubtful = {
            number
            for number, volumes in self._archive.volumes.items()
            if len({packet for volume in volumes for packet in volume.packets}) < NEEDED
            or any(misfits(self._archive, volume) for volume in volumes)
        }
        chosen, waiting = [], []
        for group in self._groups:
            checks = [check for _, check in self._checks(group)]
            if group.volume in doubtful or any(check.due for check in checks):
                chosen.append(group)
            else:  # runs are counted rather than timed, so a wrong clock cannot starve a group
                waiting.append((min(check.run or 0 for check in checks), group.number, group))
        left = share / 100 * sum(group.data for group in self._groups)
        for *_, group in sorted(waiting):
            if left <= 0:
                break
            chosen.append(group)
            left -= group.data
        return sorted(chosen, key=lambda group: group.number)

    def note(self, health: GroupHealth) -> None:
        """Record a group at once, so that a run which is cut short is not in vain."""
        for medium in self._archive.media if health.damaged else ():
            medium.require_seen()
        shares: dict[Store, list[Share]] = {}
        for volume, share in health.shares.items():
            shares.setdefault(volume.store, []).append(share)
        self._checked.add(health.group.number)
        damaged = any(share.tally.damaged for share in health.shares.values())
        lost = bool(health.lost) and (damaged or not self._away.completes(self._archive, health.group))
        media = ((self._known[store], own) for store, own in shares.items())
        self._history.save_checks((m, self._check(m, health.group, own, lost=lost)) for m, own in media)

    def _check(self, medium: KnownMedium, group: Group, shares: list[Share], *, lost: bool) -> Check:
        damaged = any(share.tally.damaged for share in shares)
        cells = np.ceil(255 * np.concatenate([share.damage for share in shares])).astype(np.uint8)
        return replace(
            medium.checks[group.number],
            due=damaged or lost,
            run=self._run,
            checked=time.time(),
            sectors=int(sum(share.tally.sectors for share in shares)),
            missing=int(sum(share.tally.missing for share in shares)),
            wrong_bits=float(sum(share.tally.wrong_bits for share in shares)),
            alone=max((s.restores_alone for s in shares), key=[False, None, True].index),
            lost=lost,
            map=cells.tobytes() if damaged else None,
        )

    def note_healed(self, store: Store) -> None:
        """The medium's damage was rewritten, and read back intact."""
        medium, volumes = self._known[store], Medium(store).volumes(self._archive.layout)
        stamps, alone = self._stamps(volumes), self._archive.header.packets >= NEEDED
        written = {g.volume for g in self._groups if (check := medium.checks.get(g.number)) and check.due}
        written |= {v.number for v in self._archive.volumes_in(store) if misfits(self._archive, v)}
        checks = []
        for group in self._groups:
            if group.volume in written and group.volume in stamps and group.number in medium.checks:
                check = replace(medium.checks[group.number], stamp=stamps[group.volume])
                if check.due and not check.lost:
                    check = replace(check, due=False, missing=0, wrong_bits=0, alone=alone)
                checks.append((medium, check))
        self._history.save_checks(checks)

    def restores_alone(self, store: Store) -> bool | None:
        checks = self._known[store].checks.values()
        if len(checks) < len(self._groups) or self._archive.out_of_reach or not self._archive.header.sizes:
            return False
        if any(check.alone is not None and not check.alone for check in checks):
            return False
        return True if all(check.alone for check in checks) else None

    def widen(self, store: Store, found: MediumReport) -> None:
        """Turn a report on this run's groups into one on all that were ever checked."""
        if found.state != "absent":
            medium = self._known[store]
            found.bit_error_rate, found.missing_share = medium.bit_error_rate, medium.missing_share
            found.restores_alone = self.restores_alone(store)

    def margin(self, found: Margin | None) -> Margin | None:
        """This run's margin, or that of a group which it left out if less is known to be intact there."""
        worths = (
            len({packet for volume, check in self._checks(group) if check.clean for packet in volume.packets})
            for group in self._groups
            if group.number not in self._checked
        )
        worth = min((worth for worth in worths if worth >= NEEDED), default=None)  # less counts as unchecked
        if found is None or worth is None or worth / NEEDED - 1 >= found.headroom:
            return found
        return replace(
            found,
            rate_sum=min(found.rate_sum, worth),
            headroom=worth / NEEDED - 1,
            summary=f"Counting only what was checked, the media hold {worth / NEEDED:.1f} times what a restore "
            f"needs in the worst place, and {found.parity_used:.0%} of the parity is in use.",
        )


def _times(store: Store, name: str) -> tuple[int, int] | None:
    """With the inode's time, so that a copy which keeps the files' dates does not inherit their checks."""
    if store.remote:
        return None
    try:
        return change_times(os.path.join(store.location, name))
    except OSError:
        return None
