"""The unattended check: a share of the archive in each run, with a history that adds the runs up."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from jrc_archive.check.archive import examine
from jrc_archive.commands.repair import heal
from jrc_archive.errors import JrcError, UnreachableError, cause, explain
from jrc_archive.monitor import locations
from jrc_archive.monitor.history.database import connect
from jrc_archive.monitor.history.records import History, KnownMedium
from jrc_archive.monitor.results import Coverage, NoMediumError, ScrubFailure, ScrubReport
from jrc_archive.monitor.scrub import alerts, status
from jrc_archive.monitor.scrub.present_media import PresentMedia
from jrc_archive.monitor.scrub.rotation import Rotation
from jrc_archive.read.decode.effort import stages
from jrc_archive.read.open import Archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.results import Effort, MediumReport, Progress, RepairReport, VerifyReport
from jrc_archive.storage.location import Location, Locations, as_list, open_stores
from jrc_archive.storage.store import Store
from jrc_archive.system.locks import BusyError, locked
from jrc_archive.workers import Workers

_NAMES_KEPT = 50  # of the lost files, for the HTML report


def scrub(
    media: Locations,
    *,
    state: Location | None = None,
    share: float = 10,
    repair: bool = False,
    metrics: Location | None = None,
    on_problem: str | None = None,
    accept: bool = False,
    effort: Effort = "normal",
    jobs: int | None = None,
    progress: Progress | None = None,
) -> ScrubReport:
    """Check all known damage, and `share` percent of the archive, the longest unchecked first.

    Media that are away are reported, and the others checked. Every outcome goes to the history `state` and to
    the Prometheus file `metrics`, and every bad one to the shell command `on_problem`. That includes an
    exception, which is then raised. `accept` makes these media, whatever they hold now, the archive's set.
    """
    named = as_list(media)
    run = _Run(named, share, repair, accept, effort, jobs, progress)
    try:
        if metrics is not None:
            locations.keep_off(named, metrics)
        report = run.perform(locations.state_file(state))
    except (Exception, KeyboardInterrupt) as error:
        for trouble in alerts.announce(run.failure(error), named, metrics, on_problem):
            if isinstance(error, JrcError):
                error.args = (f"{error} {trouble}",)
            else:
                error.add_note(trouble)
        raise
    alerts.announce(report, named, metrics, on_problem)
    return report


@dataclass
class _Run:
    named: list[str]
    share: float
    repair: bool
    accept: bool
    effort: Effort
    jobs: int | None
    progress: Progress | None
    archive_id: str = ""
    number: int | None = None  # in the history
    away: list[MediumReport] = field(default_factory=list)

    def failure(self, error: BaseException) -> ScrubFailure:
        message, code = explain(error)
        return ScrubFailure(archive_id=self.archive_id, media=self.away, error=message, exit_code=code)

    def perform(self, state: Path) -> ScrubReport:
        locations.keep_off(self.named, state)
        paths = [locations.recorded(place) for place in self.named if place]
        with connect(state, create=True) as database:
            history = History(database)
            self.archive_id = next(filter(None, map(history.archive_at, paths)), "")
            try:
                return self._recorded(history, state, paths)
            except (Exception, KeyboardInterrupt) as error:
                number = self.number or history.begin(self.archive_id, paths)
                history.finish(number, "error", None, {"error": self.failure(error).error})
                raise

    def _recorded(self, history: History, state: Path, paths: list[str]) -> ScrubReport:
        locations.check_share(self.share)
        stores = open_stores(self.named)
        expected = {
            s: each for s, path in zip(stores, paths, strict=True) if (each := history.archive_at(path))
        }
        present_media = PresentMedia(stores, {} if self.accept else expected)
        self.archive_id = present_media.archive_id or self.archive_id
        with _turn(state, self.archive_id):
            if self.accept and present_media.archive_id:
                history.accept(self.archive_id, paths)
            earlier = [run for run in history.runs(self.archive_id) if run.places == sorted(paths)]
            self.number = history.begin(self.archive_id, paths)
            media = history.media(self.archive_id)
            known = {store: media[path] for store, path in zip(stores, paths, strict=True) if path in media}
            while True:
                self._note_away(history, present_media, known)
                try:
                    report = self._check(history, self.number, present_media, known)
                    break
                except UnreachableError as error:
                    present_media.drop_unreachable(error)
            status.conclude(report, earlier, repaired=self.repair)
            details = {
                "summary": report.margin.summary if report.margin else None,
                "warnings": report.warnings,
                "failures": [
                    f"Cannot repair {locations.recorded(p.path)}: {p.reason}." for p in report.failures
                ],
                "lost_files": report.lost_files[:_NAMES_KEPT],
                "lost_count": len(report.lost_files),
            }
            margin = (report.margin.headroom, report.margin.parity_used) if report.margin else None
            history.finish(self.number, report.status, margin, details)
        return report

    def _note_away(
        self, history: History, present_media: PresentMedia, known: dict[Store, KnownMedium]
    ) -> None:
        self.away = [
            present_media.report(store) for store in present_media.stores if store in present_media.away
        ]
        for store in present_media.away.keys() & known.keys():
            known[store].state = present_media.away[store].state
            history.save_medium(known[store])
        if not present_media.present():
            reasons = " ".join(away.warning for away in present_media.away.values())
            raise NoMediumError(
                f"Nothing could be checked. {reasons} Check the names, and that the disks are mounted.",
                self.archive_id,
                self.away,
            )

    def _check(
        self, history: History, run: int, present_media: PresentMedia, known: dict[Store, KnownMedium]
    ) -> ScrubReport:
        archive = Archive(present_media.present())
        rotation = Rotation(history, run, archive, known)
        found = self._examine(archive, rotation)
        present = {medium.store: each for medium, each in zip(archive.media, found.media, strict=True)}
        for store, each in present.items():
            rotation.widen(store, each)
        report = ScrubReport(
            status=found.status,
            archive_id=found.archive_id,
            frames=found.frames,
            media=[present.get(store) or present_media.report(store) for store in present_media.stores],
            lost_files=found.lost_files,
            missing_volumes=found.missing_volumes,
            warnings=[away.warning for away in present_media.away.values()] + found.warnings,
            advice=found.advice,
            margin=rotation.margin(found.margin),
            coverage=[_coverage(store, known[store], run) for store in present_media.stores],
        )
        if isinstance(found, RepairReport):
            report.healed, report.failures, report.bytes_written = (
                found.healed,
                found.failures,
                found.bytes_written,
            )
        for store, each in present.items():
            medium, healed = known[store], store.location in report.healed
            if healed:
                rotation.note_healed(store)
            medium.state, medium.number = "healed" if healed else each.state, each.number
            medium.restores_alone = rotation.restores_alone(store)
            medium.times_healed += healed
            history.save_medium(medium)
        return report

    def _examine(self, archive: Archive, rotation: Rotation) -> VerifyReport:
        groups, budgets = rotation.choose(self.share), stages(self.effort)
        with Workers(self.jobs) as workers:
            if self.repair:
                return heal(
                    archive, groups, workers, self.effort, watch=rotation.note, progress=self.progress
                )
            checked = examine(archive, groups, workers, budgets, watch=rotation.note, progress=self.progress)
            return checked.report(ArchiveStreams(archive, workers, budgets, None), None, self.effort)


def _coverage(store: Store, medium: KnownMedium, run: int) -> Coverage:
    return Coverage(
        path=store.location,
        checked_now=medium.share(check for check in medium.checks.values() if check.run == run),
        never_checked=medium.never_checked,
        oldest_check=medium.oldest_check,
    )


@contextlib.contextmanager
def _turn(state: Path, archive_id: str) -> Iterator[None]:
    """One scrub of an archive at a time. A second does not wait, or a hung disk would go unreported."""
    path = f"{state.resolve()}-{archive_id[:8] or 'none'}.lock"
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(locked(path, create=True))
        except BusyError:
            raise JrcError(
                f"Another scrub of the archive {archive_id[:8]} is still running with the history {state}. "
                "Wait for it, and if this recurs, scrub less often or with a smaller --share."
            ) from None
        except OSError as error:
            raise JrcError(
                f"Cannot lock {path}: {cause(error)}. Keep the history on a local disk."
            ) from error
        yield
