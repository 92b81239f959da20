"""Adding up the checks of groups and of whole files into one verdict."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jrc_archive.check.advice import repair_steps
from jrc_archive.check.group import GroupCheck, GroupHealth
from jrc_archive.format import names
from jrc_archive.format.companions import companions
from jrc_archive.format.layout import BODY, Group
from jrc_archive.payload.parse.catalog import files_touching
from jrc_archive.read.decode.damaged import Level
from jrc_archive.read.decode.effort import NEEDED, RELIABLE_C, Stage
from jrc_archive.read.inventory import Medium, Volume
from jrc_archive.read.open import Archive
from jrc_archive.read.packets import Tally
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.read.summary import advice_on_loss, frame_counts, medium_report
from jrc_archive.results import Margin, MediumReport, Progress, VerifyReport
from jrc_archive.storage.store import Store
from jrc_archive.workers import Workers


def bad_companions(archive: Archive, volume: Volume) -> dict[str, bytes]:
    """The small files of a volume that are not as written, by their names in the store, with their contents."""
    bad: dict[str, bytes] = {}
    if not archive.header.sizes:
        return bad
    for own, data in companions(archive.header, volume.number, volume.medium).items():
        name, size = volume.file(own)
        if size != len(data) or volume.store.read_bytes(name, 0, size) != data:
            bad[name] = data
    return bad


def misfits(archive: Archive, volume: Volume) -> list[int]:
    """The packets whose files are missing, cut off, too long or shifted."""
    sized = archive.header.sizes is not None
    return [
        p
        for p in volume.packets
        if p in volume.shifts or (sized and volume.packet_file(p).size != volume.file_size)
    ]


def read_afresh(archive: Archive) -> None:
    """Make the coming reads go to the devices."""
    for medium in archive.media:
        for file in medium.listing.values():
            if names.is_ours(file.name):
                medium.store.forget(file.name)


class ArchiveCheck:
    """Memory grows only with the damage: of an intact group nothing is kept."""

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self.lost = list(archive.out_of_reach.values())
        self._levels = np.zeros(len(Level), np.int64)
        self._levels[Level.lost] = sum(stop - start for start, stop in self.lost) // BODY
        self._tallies = defaultdict[Store, Tally](Tally)
        self._files = defaultdict[Store, set[str]](set)
        self._alone: dict[Store, bool | None] = {medium.store: not self.lost for medium in archive.media}
        self._rate_sum = self._pareto = self._worth = self._worth_at_hand = math.inf
        self._parity_used = 0.0
        if archive.out_of_reach.keys() - set(archive.missing_volumes):
            self._worth_at_hand = 0.0

    @property
    def volumes_at_hand_are_whole(self) -> bool:
        return self.archive.header.sizes is not None and self._worth_at_hand == math.inf

    def add(self, health: GroupHealth) -> None:
        self._levels += health.levels
        self.lost += health.lost
        alone = {volume.store: share.restores_alone for volume, share in health.shares.items()}
        for store, so_far in self._alone.items():
            if so_far is not False and alone.get(store, False) is not True:
                self._alone[store] = alone.get(store, False)
        for volume, share in health.shares.items():
            self._tallies[volume.store].add(share.tally)
            self._files[volume.store].update(
                volume.packet_file(p).name for p in share.damaged_packets(volume)
            )
        self._rate_sum, self._pareto = min(self._rate_sum, health.rate_sum), min(self._pareto, health.pareto)
        self._worth = min(self._worth, health.deciding_worth)
        self._parity_used = max(self._parity_used, health.parity_used)
        if health.lost:
            self._worth_at_hand = min(self._worth_at_hand, health.deciding_worth)

    def report(self, streams: ArchiveStreams, key: bytes | None, effort: str) -> VerifyReport:
        """The verdict on the groups added, and on the sizes and small files of all volumes."""
        archive = self.archive
        media = [self._medium(medium) for medium in archive.media]
        lost = bool(self.lost) or not archive.header.sizes
        damaged = any(medium.state not in ("intact", "unread") for medium in media)
        report = VerifyReport(
            status="lost" if lost else "recoverable" if damaged else "intact",
            archive_id=archive.header.archive_id.hex(),
            frames=frame_counts(self._levels),
            media=media,
            missing_volumes=archive.missing_volumes,
            warnings=archive.warnings(),
            margin=self._margin(lost) if self._worth < math.inf and not archive.out_of_reach else None,
        )
        if lost:
            if archive.header.key_record and not key:
                report.warnings.append("The lost files can be named only with the passphrase.")
            else:
                report.lost_files = files_touching(streams, key, self.lost)
            if sum(len(piece.data) for piece in streams.catalog()) != streams.catalog_size:
                report.warnings.append(
                    "Part of the file list is lost too, so not every lost file can be named."
                )
            worth = self._worth_at_hand if self._worth_at_hand < math.inf else None
            report.advice = advice_on_loss(archive, archive.missing_volumes, worth, effort)
        elif damaged:
            report.advice = "\n".join(map(str, repair_steps({medium.path: medium.state for medium in media})))
        return report

    def _medium(self, medium: Medium) -> MediumReport:
        store, files = medium.store, self._files[medium.store]
        volumes = self.archive.volumes_in(store)
        for volume in volumes:
            files.update(volume.packet_file(packet).name for packet in misfits(self.archive, volume))
            files.update(bad_companions(self.archive, volume))
        report = medium_report(self.archive, medium, self._tallies[store])
        report.damaged_files = sorted(files)
        report.restores_alone = bool(volumes and self.archive.header.sizes) and self._alone[store]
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
    stages: Sequence[Stage],
    *,
    alone: bool = True,
    watch: Callable[[GroupHealth], None] = lambda _: None,
    progress: Progress | None = None,
) -> ArchiveCheck:
    """Check some groups on all media, reading from the devices. `watch` sees each group's result."""
    groups, checked, done = list(groups), ArchiveCheck(archive), 0
    total = sum(group.data for group in groups) * BODY
    read_afresh(archive)
    for health in workers.each_group(
        lambda group: GroupCheck(archive, group, workers, stages).judge(alone=alone), groups, spare=1
    ):
        checked.add(health)
        watch(health)
        done += health.group.data * BODY
        if progress:
            progress(done, total)
    return checked
