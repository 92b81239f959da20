"""Making damaged media whole again, and writing lost ones anew."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress

from jrc_archive.check.archive import ArchiveCheck, bad_companions, examine, misfits, read_afresh
from jrc_archive.check.group import GroupCheck, GroupHealth
from jrc_archive.check.patch import PacketFile, Patcher
from jrc_archive.codec.design import media_limit
from jrc_archive.errors import DataLostError, JrcError, UsageError, cause
from jrc_archive.format import names
from jrc_archive.format.header import Header
from jrc_archive.format.layout import BODY, Group
from jrc_archive.read.decode.effort import Stage, stages
from jrc_archive.read.decode.scheduler import cluster_at
from jrc_archive.read.group import GroupReader
from jrc_archive.read.inventory import Medium
from jrc_archive.read.open import Archive, open_archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.results import Effort, MediumReport, Problem, Progress, RepairReport
from jrc_archive.storage.location import Locations, open_stores
from jrc_archive.storage.marker import check_target
from jrc_archive.storage.store import Store
from jrc_archive.workers import Workers
from jrc_archive.write.new_medium import NewMedium
from jrc_archive.write.packets import finish, write_group


def repair(
    media: Locations,
    *,
    to: Locations = (),
    numbers: Sequence[int] = (),
    effort: Effort = "normal",
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> RepairReport:
    """Heal the media in place or, with `to`, leave them as they are and write new ones.

    `numbers` says which media of the set the new ones are. By default they are those that were not given,
    then those that are damaged, then further ones. Look at the report's `status` and `failures`.
    """
    budgets, archive = stages(effort), open_archive(media)
    targets = open_stores(to) if to else []
    limit = media_limit(archive.header.packets, archive.header.phases)
    if numbers and (len(numbers) != len(targets) or not all(1 <= number <= limit for number in numbers)):
        raise UsageError(f"Give --number, from 1 to {limit}, once for each --to, or not at all.")
    with Workers(jobs, cluster_at(scheduler)) as workers:
        if not targets:
            return heal(archive, archive.groups(), workers, effort, progress=progress)
        for store in targets:
            check_target(store)
        checked = examine(archive, archive.groups(), workers, budgets, alone=False, progress=progress)
        report = _report(checked, workers, effort)
        if not checked.volumes_at_hand_are_whole or len(archive.missing_volumes) == archive.last_volume:
            report.warnings.append("No new medium was written, because it would not hold all of the data.")
        else:
            chosen = numbers or _choose_numbers(archive, report.media, len(targets), limit)
            _write_anew(archive, dict(zip(targets, chosen, strict=True)), workers, budgets, report, progress)
        return report


def heal(
    archive: Archive,
    groups: Iterable[Group],
    workers: Workers,
    effort: str,
    *,
    watch: Callable[[GroupHealth], None] = lambda _: None,
    progress: Progress | None = None,
) -> RepairReport:
    """Check some groups, heal what is damaged on the media that are present, and check that again."""
    budgets, patcher = stages(effort), Patcher(archive, workers, stages(effort))
    groups_hit, files_hit = defaultdict[int, list[Group]](list), defaultdict[int, set[PacketFile]](set)

    def note(health: GroupHealth) -> None:
        watch(health)
        if health.damaged:
            groups_hit[health.group.volume].append(health.group)
        for volume, share in health.shares.items():
            files_hit[volume.number].update((volume, packet) for packet in share.damaged_packets(volume))

    with ExitStack() as locks:
        for store in (medium.store for medium in archive.media if not medium.absence):
            try:
                locks.enter_context(store.writing())
            except OSError as error:
                raise JrcError(f"Cannot lock {store.location}: {cause(error)}. Check its disk.") from error
        report = _report(
            examine(archive, groups, workers, budgets, alone=False, watch=note, progress=progress),
            workers,
            effort,
        )
        if not archive.header.sizes:
            report.warnings.append("Nothing was repaired, because the archive's layout is not known.")
            return report
        damaged = [
            m for m, found in zip(archive.media, report.media, strict=True) if found.state == "damaged"
        ]
        for medium in damaged:
            _remove_drafts(medium)
        touched = []
        for number, volumes in archive.volumes.items() if damaged else ():
            uneven = any(misfits(archive, volume) for volume in volumes)  # so all of a file is in doubt
            wanted = archive.groups_of(number) if uneven else groups_hit[number]
            touched += patcher.heal(number, wanted, files_hit[number])
        still = _still_damaged(archive.header, damaged, touched, workers)
    report.bytes_written = patcher.bytes_written
    for medium in archive.media:
        store = medium.store
        if medium.absence:
            report.failures.append(
                Problem(path=store.location, reason=f"{medium.absence}; write it anew with --to")
            )
        elif store in patcher.failures or (store in still and report.status != "lost"):
            reason = patcher.failures.get(store, "it still reads back damaged")
            report.failures.append(Problem(path=store.location, reason=reason))
        elif medium in damaged and store not in still:
            report.healed.append(store.location)
    if report.status != "lost":
        report.advice = (
            "Replace each medium that failed: jrc repair MEDIUM... --to NEW_MEDIUM"
            if report.failures
            else None
        )
    return report


def _report(checked: ArchiveCheck, workers: Workers, effort: str) -> RepairReport:
    found = checked.report(ArchiveStreams(checked.archive, workers, stages(effort), None), None, effort)
    return RepairReport(**vars(found), healed=[], written=[], failures=[], bytes_written=0)


def _remove_drafts(medium: Medium) -> None:
    """What a repair that was killed has left."""
    for file in medium.listing.values():
        if names.is_draft(file.name):
            with suppress(OSError):
                medium.store.remove(file.name)


def _still_damaged(header: Header, media: list[Medium], groups: list[Group], workers: Workers) -> set[Store]:
    """Read back, from the devices, what was healed."""
    archive = Archive([Medium(medium.store) for medium in media], header)
    read_afresh(archive)
    bad = {volume.store for group in groups for volume in GroupCheck(archive, group, workers, ()).inspect()}
    volumes = [volume for volumes in archive.volumes.values() for volume in volumes]
    bad |= {medium.store for medium in archive.media if medium.absence}
    return bad | {v.store for v in volumes if misfits(archive, v) or bad_companions(archive, v)}


def _choose_numbers(archive: Archive, found: list[MediumReport], count: int, limit: int) -> list[int]:
    given = {volume.medium + 1 for volumes in archive.volumes.values() for volume in volumes}
    others = [number for number in range(1, limit + 1) if number not in given]
    worst_first = sorted(found, key=lambda medium: -medium.missing_share - 4 * medium.bit_error_rate)
    damaged = [medium.number for medium in worst_first if medium.state == "damaged" and medium.number]
    choices = list(dict.fromkeys([*(n for n in others if n <= archive.header.media), *damaged, *others]))
    if len(choices) < count:
        raise JrcError(
            f"This archive has packets for {limit} media, which leaves {len(choices)} to write. "
            "To write a second copy of one, choose it with --number."
        )
    return choices[:count]


def _write_anew(
    archive: Archive,
    targets: dict[Store, int],
    workers: Workers,
    budgets: Sequence[Stage],
    report: RepairReport,
    progress: Progress | None,
) -> None:
    def recover(group: Group) -> GroupReader:
        reader = GroupReader(archive, group, archive.volumes[group.volume], workers, budgets)
        if not reader.recover():
            raise DataLostError(
                "The media decayed while they were read, so no new one was written. Try again."
            )
        reader.frames.complete()
        return reader

    with ExitStack() as stack:
        media = [stack.enter_context(NewMedium(store, archive.header, n - 1)) for store, n in targets.items()]
        for reader in workers.each_group(recover, archive.groups()):
            if all(medium.failure for medium in media):
                break
            write_group(reader.frames, archive.header, media, workers)
            if progress:
                progress((reader.group.first_frame + reader.group.data) * BODY, archive.layout.frames * BODY)
        finish(archive.header, media, workers)
    for medium in media:
        if medium.failure:
            report.failures.append(Problem(path=medium.store.location, reason=medium.failure))
        else:
            report.written.append(
                MediumReport(path=medium.store.location, state="intact", number=medium.medium + 1)
            )
            report.bytes_written += medium.size
