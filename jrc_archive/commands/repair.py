"""Making damaged media whole again, and writing lost ones anew."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack

from jrc_archive.check.archive import ArchiveCheck, examine
from jrc_archive.check.catalog import supply
from jrc_archive.check.group import GroupHealth
from jrc_archive.check.heal import Healing, reads_back_damaged
from jrc_archive.codec.design import media_limit
from jrc_archive.errors import DataLostError, JrcError, UsageError, cause
from jrc_archive.format.frames import GroupFrames
from jrc_archive.format.layout import BODY, Group
from jrc_archive.read.decode.effort import Stage, stages
from jrc_archive.read.decode.scheduler import cluster_at
from jrc_archive.read.group import GroupReader
from jrc_archive.read.inventory import Medium
from jrc_archive.read.open import Archive, open_archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.results import Effort, MediumReport, Problem, Progress, RepairReport
from jrc_archive.storage.location import Locations, open_stores
from jrc_archive.storage.marker import CREATING, check_target
from jrc_archive.storage.store import Store
from jrc_archive.workers import Workers
from jrc_archive.write.new_medium import NewMedium
from jrc_archive.write.packets import Writer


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
    budgets, archive = stages(effort), open_archive(media, unfinished=False)
    targets = open_stores(to) if to else []
    limit = media_limit(archive.header.packets, archive.header.phases)
    if numbers and (len(numbers) != len(targets) or not all(1 <= number <= limit for number in numbers)):
        raise UsageError(f"Give --number, from 1 to {limit}, once for each --to, or not at all.")
    with Workers(jobs, cluster_at(scheduler)) as workers:
        if not targets:
            return heal(archive, archive.groups(), workers, effort, progress=progress)
        for store in targets:
            check_target(store, CREATING)
        checked = examine(archive, archive.groups(), workers, budgets, alone=False, progress=progress)
        report = _report(checked, workers, effort)
        if not checked.volumes_at_hand_are_whole or len(archive.missing_volumes) == archive.last_volume:
            report.warnings.append("No new medium was written, because it would not hold all of the data.")
        else:
            chosen = numbers or _choose_numbers(archive, report.media, len(targets), limit)
            groups_of = archive.layout.groups if checked.derivable else archive.groups_of
            groups = [group for number in archive.volumes for group in groups_of(number)]
            _write_anew(
                archive, groups, dict(zip(targets, chosen, strict=True)), workers, budgets, report, progress
            )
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
    budgets = stages(effort)
    healing = Healing(archive, workers, budgets)

    def note(health: GroupHealth) -> None:
        watch(health)
        healing.note(health)

    with ExitStack() as locks:
        for store in (medium.store for medium in archive.media if not medium.absence):
            try:
                locks.enter_context(store.writing())
            except OSError as error:
                raise JrcError(f"Cannot lock {store.location}: {cause(error)}. Check its disk.") from error
        checked = examine(archive, groups, workers, budgets, alone=False, watch=note, progress=progress)
        report = _report(checked, workers, effort)
        if not archive.header.sizes:
            report.warnings.append("Nothing was repaired, because the archive's layout is not known.")
            return report
        states = {
            medium.store: found.state for medium, found in zip(archive.media, report.media, strict=True)
        }
        healing.run(
            {store for store, state in states.items() if state == "damaged"}, derive=checked.derivable
        )
    report.bytes_written = healing.bytes_written
    report.warnings += healing.warnings
    for medium in archive.media:
        store = medium.store
        if states[store] == "absent":
            reason = f"{medium.absence or 'it holds nothing of this archive'}; write it anew with --to"
            report.failures.append(Problem(path=store.location, reason=reason))
        elif store in healing.failures or (store in healing.still_damaged and report.status != "lost"):
            reason = healing.failures.get(store, "it still reads back damaged")
            report.failures.append(Problem(path=store.location, reason=reason))
        elif states[store] == "damaged" and store not in healing.still_damaged:
            report.healed.append(store.location)
    if report.status != "lost":
        report.advice = (
            "Mend what stood in the way and repair again, or replace the medium: jrc repair MEDIUM... --to NEW_MEDIUM"
            if report.failures
            else None
        )
    return report


def _report(checked: ArchiveCheck, workers: Workers, effort: str) -> RepairReport:
    found = checked.report(ArchiveStreams(checked.archive, workers, stages(effort), None), None, effort)
    return RepairReport(**vars(found), healed=[], written=[], failures=[], bytes_written=0)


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
    groups: list[Group],
    targets: dict[Store, int],
    workers: Workers,
    budgets: Sequence[Stage],
    report: RepairReport,
    progress: Progress | None,
) -> None:
    def recover(group: Group) -> GroupFrames:
        frames = GroupFrames(group, archive.code)
        if volumes := archive.volumes[group.volume]:
            reader = GroupReader(archive, group, volumes, workers, budgets)
            frames = reader.frames
            if reader.recover():
                frames.complete()
        if not supply(frames, archive, workers, budgets):
            raise DataLostError(
                "The media decayed while they were read, so no new one was written. Try again."
            )
        return frames

    with ExitStack() as stack:
        media = [stack.enter_context(NewMedium(store, archive.header, n - 1)) for store, n in targets.items()]
        writer = Writer(media, workers, volumes={group.volume for group in groups}, progress=progress)
        for frames in workers.each_group(recover, groups):
            if all(medium.failure for medium in media):
                break
            writer.write(frames, archive.header)
            if progress:
                progress((frames.group.first_frame + frames.group.data) * BODY, archive.layout.frames * BODY)
        report.warnings += writer.finish(archive.header)
    if report.status != "lost":
        report.advice = None  # that of the check was to heal in place
    for medium in media:
        if reason := medium.failure or _read_back(medium.store, archive, groups, workers):
            report.failures.append(Problem(path=medium.store.location, reason=reason))
        else:
            report.written.append(
                MediumReport(path=medium.store.location, state="intact", number=medium.medium + 1)
            )
            report.bytes_written += medium.size


def _read_back(store: Store, source: Archive, groups: list[Group], workers: Workers) -> str | None:
    """What is wrong with a medium that was just written, if anything."""
    try:
        written = Archive([Medium(store)], source.header, alone=True)
        whole = all(written.volumes.get(group.volume) for group in groups)
        if whole and not reads_back_damaged(written, groups, workers):
            return None
    except JrcError as error:
        return f"it cannot be read back: {error}".rstrip(".")
    return "it reads back damaged, so do not rely on it; write it on another disk"
