"""Adding up the checks of groups and of whole files into one verdict."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from jrc_archive.check.advice import repair_steps
from jrc_archive.check.catalog import catalog_is_whole
from jrc_archive.check.group import GroupCheck, GroupHealth
from jrc_archive.format import names
from jrc_archive.format.companions import companions
from jrc_archive.format.layout import BODY, Group
from jrc_archive.payload.parse.catalog import files_touching
from jrc_archive.read.decode.damaged import Level
from jrc_archive.read.decode.effort import NEEDED, RELIABLE_C
from jrc_archive.read.discs import spell
from jrc_archive.read.inventory import Medium, Volume
from jrc_archive.read.open import Archive
from jrc_archive.read.packets import Tally
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.read.summary import advice_on_loss, frame_counts, medium_report
from jrc_archive.results import Margin, MediumReport, VerifyReport
from jrc_archive.storage.store import File, Store
from jrc_archive.workers import Meter, Workers


def bad_companions(archive: Archive, volume: Volume) -> dict[File, bytes]:
    """The small files of a volume that are not as written, with the contents that they should have."""
    bad: dict[File, bytes] = {}
    if not (archive.header.sizes or archive.alone):
        return bad
    for own, data in companions(archive.header, volume.number, volume.medium).items():
        if not volume.has_small_file(archive.header, own):
            bad[volume.file(own)] = data
    return bad


def misfits(archive: Archive, volume: Volume) -> list[int]:
    """The packets whose files are missing, misnamed, cut off, too long or shifted."""
    sized = archive.header.sizes is not None or archive.alone
    return sorted({*volume.shifts, *(volume.misfits if sized else ())})


def read_afresh(archive: Archive) -> None:
    """Make the coming reads go to the devices."""
    for medium in archive.media:
        sources = {f.name for volume in archive.volumes_in(medium.store) for f in volume.sources.values()}
        for file in medium.files:
            if names.is_ours(file.name) or file.name in sources:
                medium.store.forget(file.name)


def _set_warnings(archive: Archive) -> Iterator[str]:
    """Warnings for places that hold the same medium, and for media of which a part is not named."""
    places, held = defaultdict[tuple[int, int], dict[str, None]](dict), defaultdict[int, set[int]](set)
    judged = {medium.store for medium in archive.media}
    for volumes in archive.volumes.values():
        for volume in volumes:
            held[volume.medium].add(volume.number)
            if volume.sources and volume.store in judged:
                places[volume.medium, volume.number][volume.store.location] = None
    twins = {(medium, " and ".join(same)) for (medium, _), same in places.items() if len(same) > 1}
    for medium, same in sorted(twins):
        yield (
            f"{same} hold the same medium, number {medium + 1}, and copies protect less than different media do. "
            "`jrc repair --to` writes another."
        )
    for medium, numbers in sorted(held.items()):
        if lacking := archive.volumes.keys() - numbers - set(archive.missing_volumes):
            yield f"Medium {medium + 1} was checked only in part: no place named holds its volume {spell(lacking)}."


class ArchiveCheck:
    """Memory grows only with the damage: of an intact group nothing is kept."""

    def __init__(self, archive: Archive, workers: Workers) -> None:
        self.archive, self._workers = archive, workers
        away = {n for n in archive.missing_volumes if archive.alone and not archive.volumes[n]}
        self.lost = [span for number, span in archive.out_of_reach.items() if number not in away]
        self.derivable = False  # whether frames are lost that all follow from the catalog; set by `report`
        self.damaged_groups = defaultdict[int, list[Group]](list)  # by the number of their volume
        self.damaged_packets = defaultdict[Volume, set[int]](set)
        self.lossy_volumes: set[int] = set()  # the numbers of those in which a group did not come back
        self._levels = np.zeros(len(Level), np.int64)
        self._levels[Level.lost] = sum(stop - start for start, stop in self.lost) // BODY
        self._tallies = defaultdict[Store, Tally](Tally)
        self._alone: dict[Store, bool | None] = {m.store: not archive.out_of_reach for m in archive.media}
        self._rate_sum = self._pareto = self._worth = self._worth_at_hand = math.inf
        self._parity_used = 0.0
        if archive.out_of_reach.keys() - set(archive.missing_volumes):
            self._worth_at_hand = 0.0

    @property
    def volumes_at_hand_are_whole(self) -> bool:
        return self._ends_are_known() and (self.derivable or self._worth_at_hand == math.inf)

    def add(self, health: GroupHealth) -> None:
        if self.archive.alone and not any(share.tally.damaged for share in health.shares.values()):
            health.lost, health.levels[Level.lost] = [], 0  # an intact disc of fewer than 8 packets
        self._levels += health.levels
        self.lost += health.lost
        alone = {volume.store: share.restores_alone for volume, share in health.shares.items()}
        for store, so_far in self._alone.items():
            if so_far is not False and alone.get(store, False) is not True:
                self._alone[store] = alone.get(store, False)
        for volume, share in health.shares.items():
            self._tallies[volume.store].add(share.tally)
            self.damaged_packets[volume].update(share.damaged_packets(volume))
        self._rate_sum, self._pareto = min(self._rate_sum, health.rate_sum), min(self._pareto, health.pareto)
        self._worth = min(self._worth, health.deciding_worth)
        self._parity_used = max(self._parity_used, health.parity_used)
        if health.damaged:
            self.damaged_groups[health.group.volume].append(health.group)
        if health.lost:
            self.lossy_volumes.add(health.group.volume)
            self._worth_at_hand = min(self._worth_at_hand, health.deciding_worth)

    def report(self, key: bytes | None = None) -> VerifyReport:
        """The verdict on the groups added, and on the sizes and small files of all volumes."""
        streams = ArchiveStreams(self.archive, self._workers, key)
        archive, size = self.archive, streams.payload_size
        past_payload = size is not None and all(start >= size for start, _ in self.lost)
        self.derivable = bool(self.lost) and past_payload and catalog_is_whole(streams)
        if self.derivable:
            self._levels[Level.parity] += self._levels[Level.lost]
            self._levels[Level.lost], self.lost = 0, []
        media = [self._medium(medium) for medium in archive.media]
        lost = bool(self.lost) or not self._ends_are_known()
        damaged = self.derivable or any(medium.state not in ("intact", "unread") for medium in media)
        report = VerifyReport(
            status="lost" if lost else "recoverable" if damaged else "intact",
            archive_id=archive.header.archive_id.hex(),
            frames=frame_counts(self._levels),
            media=media,
            missing_volumes=archive.missing_volumes,
            warnings=[*archive.warnings(), *_set_warnings(archive)],
            margin=self._margin(lost) if self._worth < math.inf and not archive.out_of_reach else None,
        )
        if lost:
            for medium in archive.media:
                medium.require_seen()
            if archive.header.key_record and not key:
                report.warnings.append("The lost files can be named only with the passphrase.")
            else:
                report.lost_files = files_touching(streams, self.lost)
            if not catalog_is_whole(streams):
                report.warnings.append(
                    "Part of the file list is lost too, so not every lost file can be named."
                )
            worth = self._worth_at_hand if self._worth_at_hand < math.inf else None
            missing = [n for n in archive.missing_volumes if not archive.alone or archive.volumes[n]]
            report.advice = advice_on_loss(archive, missing, worth, self._workers.effort)
        elif damaged:
            steps = list(map(str, repair_steps({medium.path: medium.state for medium in media})))
            if self.derivable and archive.missing_volumes and not archive.alone:
                volumes = spell(archive.missing_volumes)
                steps.insert(0, f"Volume {volumes} is missing, but no file depends on it.")
            report.advice = "\n".join(steps)
        return report

    def _ends_are_known(self) -> bool:
        """Full volumes need not tell the archive's end, which then lies on another disc."""
        volumes = [volume for volumes in self.archive.volumes.values() for volume in volumes]
        full = all(any(file.size == v.file_size for file in v.sources.values()) for v in volumes)
        return self.archive.header.sizes is not None or (self.archive.alone and full)

    def _medium(self, medium: Medium) -> MediumReport:
        store, files = medium.store, set[str]()
        volumes = self.archive.volumes_in(store)
        for volume in volumes:
            packets = self.damaged_packets[volume].union(misfits(self.archive, volume))
            files.update(volume.place(packet).name for packet in packets)
            files.update(file.name for file in bad_companions(self.archive, volume))
        report = medium_report(self.archive, medium, self._tallies[store])
        report.damaged_files = sorted(files)
        report.restores_alone = bool(volumes and self.archive.header.sizes) and self._alone[store]
        if self.derivable and len(self.archive.media) == 1:
            report.restores_alone = True
        if medium.unseen:
            return MediumReport(path=report.path, state="unreachable", number=report.number)
        if files:
            report.state = "damaged"
        return report

    def _margin(self, lost: bool) -> Margin:
        times = self._worth / NEEDED
        reserve = "a fair reserve" if times < 1.5 else "a wide reserve"
        close = times < 1.15 or self._parity_used > 0.75
        verdict = "too little: data is lost" if lost else "close to the limit" if close else reserve
        return Margin(
            rate_sum=self._rate_sum,
            c=RELIABLE_C,
            pareto=self._pareto if self._pareto < math.inf else None,
            parity_used=self._parity_used,
            headroom=times - 1,
            summary=(
                f"In the worst place the media hold {times:.1f} times what a restore needs, and "
                f"{self._parity_used:.0%} of the parity is in use. That is {verdict}."
            ),
        )


def examine(
    archive: Archive,
    groups: Iterable[Group],
    workers: Workers,
    *,
    alone: bool = True,
    watch: Callable[[GroupHealth], None] = lambda _: None,
) -> ArchiveCheck:
    """Check some groups on all media, reading from the devices. `watch` sees each group's result."""
    groups, checked = list(groups), ArchiveCheck(archive, workers)
    meter = Meter(workers.progress, sum(group.data for group in groups) * BODY)
    read_afresh(archive)
    checks = (GroupCheck(archive, group, workers) for group in groups)
    for health in workers.each_group(partial(GroupCheck.judge, alone=alone), checks, spare=True):
        checked.add(health)
        watch(health)
        meter.add(health.group.data * BODY)
    return checked
