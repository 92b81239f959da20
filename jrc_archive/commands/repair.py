"""Making damaged media whole again, and writing lost ones anew."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack

from jrc_archive.change.door import Door
from jrc_archive.check.archive import ArchiveCheck, examine
from jrc_archive.check.copy import Copying
from jrc_archive.check.group import GroupHealth
from jrc_archive.check.heal import Healing
from jrc_archive.codec.design import media_limit
from jrc_archive.errors import JrcError, UsageError, failing
from jrc_archive.format import names
from jrc_archive.format.discs import disc_of
from jrc_archive.format.layout import Group
from jrc_archive.read.decode.cluster import cluster_at
from jrc_archive.read.open import Archive, open_archive
from jrc_archive.results import Effort, MediumReport, Problem, Progress, RepairReport
from jrc_archive.storage.location import Locations, open_stores
from jrc_archive.workers import Workers


def repair(
    media: Locations,
    *,
    to: Locations = (),
    numbers: Sequence[int] = (),
    start_over: bool = False,
    effort: Effort = "normal",
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    on_warning: Callable[[str], None] | None = None,
) -> RepairReport:
    """Heal the media in place or, with `to`, leave them as they are and write new ones.

    `numbers` says which media of the set the new ones are. By default they are those that were not given,
    then those that are damaged, then further ones. A new medium that an earlier call has begun is completed,
    unless `start_over` is set. Look at the report's `status` and `failures`.
    """
    archive = open_archive(media, unfinished=False)
    targets = open_stores(to) if to else []
    if disc := _only_disc(archive) if targets else None:
        archive = Archive(archive.media, alone=True)
    limit = media_limit(archive.header.packets, archive.header.phases)
    if numbers and (len(numbers) != len(targets) or not all(1 <= number <= limit for number in numbers)):
        raise UsageError(f"Give --number, from 1 to {limit}, once for each --to, or not at all.")
    if start_over and not targets:
        raise UsageError("--start-over discards what lies in the folder of --to. Give that, or leave it out.")
    if both := {store.identity for store in targets} & {medium.store.identity for medium in archive.media}:
        raise JrcError(
            f"{min(both)} already holds an archive, and is to be read. Name a new or empty folder."
        )
    with Workers(jobs, effort, progress, cluster_at(scheduler)) as workers:
        if not targets:
            return heal(archive, archive.groups(), workers)
        copying = Copying(archive, targets, numbers, workers, start_over=start_over)
        checked = examine(copying.source, copying.groups(), workers, alone=False)
        report = _report(checked)
        if not checked.volumes_at_hand_are_whole or len(report.missing_volumes) == archive.last_volume:
            report.warnings.append("No new medium was written, because it would not hold all of the data.")
            return report

        def warn(warning: str) -> None:
            report.warnings.append(warning)
            if on_warning:
                on_warning(warning)

        chosen = _choose_numbers(archive, report.media, copying.numbers, limit)
        written = copying.run(chosen, derive=checked.derivable, warn=warn)
    if report.status != "lost":
        report.advice = None  # that of the check was to heal in place
    if disc:
        report.warnings.append(f"Only disc {disc} was given, so only that one is written.")
    for medium in written:
        if medium.failure:
            report.failures.append(Problem(path=medium.store.location, reason=medium.failure))
        else:
            path, number = medium.store.location, medium.medium + 1
            report.written.append(MediumReport(path=path, state="intact", number=number))
            report.bytes_written += medium.size
    return report


def heal(
    archive: Archive,
    groups: Iterable[Group],
    workers: Workers,
    *,
    watch: Callable[[GroupHealth], None] = lambda _: None,
) -> RepairReport:
    """Check some groups, heal what is damaged on the media that are present, and check that again."""
    groups = list(groups)
    doors = {medium.store: Door(medium.store) for medium in archive.media if not medium.absence}
    healing = Healing(archive, doors, workers)
    with ExitStack() as locks:
        for store, door in doors.items():
            with failing(f"lock {store.location}", "Check its disk"):
                locks.enter_context(door.locked())
        checked = examine(archive, groups, workers, alone=False, watch=watch)
        report = _report(checked)
        if not archive.header.sizes:
            report.warnings.append("Nothing was repaired, because the archive's layout is not known.")
            return report
        states = {medium: found.state for medium, found in zip(archive.media, report.media, strict=True)}
        untidy = [m for m in archive.media if m.marked or any(names.is_leftover(f.name) for f in m.files)]
        due = [m.store for m, state in states.items() if state in ("damaged", "unreachable") or m in untidy]
        if due := [store for store in due if store in doors and archive.volumes_in(store)]:
            healing.run(checked, due, unmark=len(groups) == len(list(archive.groups())))
    report.bytes_written = healing.bytes_written
    report.warnings += healing.warnings
    for medium, state in states.items():
        store = medium.store
        if state == "absent":
            reason = f"{medium.absence or 'it holds nothing of this archive'}; write it anew with --to"
            report.failures.append(Problem(path=store.location, reason=reason))
        elif failure := healing.failure(medium, lost=report.status == "lost"):
            report.failures.append(Problem(path=store.location, reason=failure))
        elif state == "damaged" and store not in healing.still_damaged:
            report.healed.append(store.location)
    if report.status != "lost":
        advice = "Mend what stood in the way and repair again, or replace the medium"
        report.advice = f"{advice}: jrc repair MEDIUM... --to NEW_MEDIUM" if report.failures else None
    return report


def _only_disc(archive: Archive) -> int | None:
    """Its number, if the media show one disc and no trace of another, whose data does not follow from it."""
    header, held = archive.header, {number for number, volumes in archive.volumes.items() if volumes}
    folders = {names.plain(file.name).rpartition("/")[0] for medium in archive.media for file in medium.files}
    discs = {disc_of(header, number) for number in held} | {int(folder[3:7]) for folder in folders if folder}
    whole = header.sizes and held.issuperset(archive.layout.volumes_of(0, sum(header.sizes)))
    return discs.pop() if header.folders and len(discs) == 1 and not whole else None


def _report(checked: ArchiveCheck) -> RepairReport:
    return RepairReport(**vars(checked.report()), healed=[], written=[], failures=[], bytes_written=0)


def _choose_numbers(archive: Archive, found: list[MediumReport], fixed: list[int], limit: int) -> list[int]:
    """Fill in the zeros of `fixed`."""
    given = {volume.medium + 1 for volumes in archive.volumes.values() for volume in volumes}
    others = [number for number in range(1, limit + 1) if number not in given]
    worst_first = sorted(found, key=lambda medium: -medium.missing_share - 4 * medium.bit_error_rate)
    damaged = [medium.number for medium in worst_first if medium.state == "damaged" and medium.number]
    ranked = dict.fromkeys([*(n for n in others if n <= archive.header.media), *damaged, *others])
    choices = [number for number in ranked if number not in fixed]
    if len(choices) < fixed.count(0):
        raise JrcError(
            f"This archive has packets for {limit} media, which leaves {len(choices)} to write. "
            "To write a second copy of one, choose it with --number."
        )
    return [number or choices.pop(0) for number in fixed]
