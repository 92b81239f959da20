"""The unattended check: a share of the archive in each run, with a history that adds the runs up."""

import contextlib
import fcntl
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from jrc_archive.archive.crew import Crew
from jrc_archive.archive.effort import stages
from jrc_archive.archive.findings import examine
from jrc_archive.archive.opening import Archive, Media
from jrc_archive.archive.repair import heal
from jrc_archive.archive.streams import ArchiveStreams
from jrc_archive.errors import JrcError, UnreachableError, cause
from jrc_archive.health import alerts, places, verdict
from jrc_archive.health.attendance import Attendance
from jrc_archive.health.database import connect
from jrc_archive.health.history import History, KnownMedium
from jrc_archive.health.ledger import Ledger
from jrc_archive.health.outcomes import Coverage, NoMediumError, ScrubFailure, ScrubReport
from jrc_archive.health.places import Place
from jrc_archive.media.location import open_stores
from jrc_archive.media.store import Store
from jrc_archive.results import Effort, MediumReport, Progress, RepairReport, VerifyReport

_NAMES_KEPT = 50  # of the lost files, for the HTML report


def scrub(
    media: Media,
    *,
    state: Place | None = None,
    share: float = 10,
    repair: bool = False,
    metrics: Place | None = None,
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
    named = places.as_list(media)
    run = _Run(named, share, repair, accept, effort, jobs, progress)
    try:
        if metrics is not None:
            places.keep_off(named, metrics)
        report = run.perform(places.state_file(state))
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
        message, code = alerts.describe(error)
        return ScrubFailure(archive_id=self.archive_id, media=self.away, error=message, exit_code=code)

    def perform(self, state: Path) -> ScrubReport:
        places.keep_off(self.named, state)
        paths = [places.recorded(place) for place in self.named if place]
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
        places.check_share(self.share)
        stores = open_stores(self.named)
        expected = {
            s: each for s, path in zip(stores, paths, strict=True) if (each := history.archive_at(path))
        }
        attendance = Attendance(stores, {} if self.accept else expected)
        self.archive_id = attendance.archive_id or self.archive_id
        with _turn(state, self.archive_id):
            if self.accept and attendance.archive_id:
                history.accept(self.archive_id, paths)
            earlier = [run for run in history.runs(self.archive_id) if run.places == sorted(paths)]
            self.number = history.begin(self.archive_id, paths)
            media = history.media(self.archive_id)
            known = {store: media[path] for store, path in zip(stores, paths, strict=True) if path in media}
            while True:
                self._note_away(history, attendance, known)
                try:
                    report = self._check(history, self.number, attendance, known)
                    break
                except UnreachableError as error:
                    attendance.drop_unreachable(error)
            verdict.conclude(report, earlier, repaired=self.repair)
            details = {
                "summary": report.margin.summary if report.margin else None,
                "warnings": report.warnings,
                "failures": [
                    f"Cannot repair {places.recorded(p.path)}: {p.reason}." for p in report.failures
                ],
                "lost_files": report.lost_files[:_NAMES_KEPT],
                "lost_count": len(report.lost_files),
            }
            margin = (report.margin.headroom, report.margin.parity_used) if report.margin else None
            history.finish(self.number, report.status, margin, details)
        return report

    def _note_away(self, history: History, attendance: Attendance, known: dict[Store, KnownMedium]) -> None:
        self.away = [attendance.report(store) for store in attendance.stores if store in attendance.away]
        for store in attendance.away.keys() & known.keys():
            known[store].state = attendance.away[store].state
            history.save_medium(known[store])
        if not attendance.present():
            reasons = " ".join(away.warning for away in attendance.away.values())
            raise NoMediumError(
                f"Nothing could be checked. {reasons} Check the names, and that the disks are mounted.",
                self.archive_id,
                self.away,
            )

    def _check(
        self, history: History, run: int, attendance: Attendance, known: dict[Store, KnownMedium]
    ) -> ScrubReport:
        archive = Archive(attendance.present())
        ledger = Ledger(history, run, archive, known)
        found = self._examine(archive, ledger)
        present = {medium.store: each for medium, each in zip(archive.media, found.media, strict=True)}
        for store, each in present.items():
            ledger.widen(store, each)
        report = ScrubReport(
            status=found.status,
            archive_id=found.archive_id,
            frames=found.frames,
            media=[present.get(store) or attendance.report(store) for store in attendance.stores],
            lost_files=found.lost_files,
            missing_volumes=found.missing_volumes,
            warnings=[away.warning for away in attendance.away.values()] + found.warnings,
            advice=found.advice,
            margin=ledger.margin(found.margin),
            coverage=[_coverage(store, known[store], run) for store in attendance.stores],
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
                ledger.note_healed(store)
            medium.state, medium.number = "healed" if healed else each.state, each.number
            medium.restores_alone = ledger.restores_alone(store)
            medium.times_healed += healed
            history.save_medium(medium)
        return report

    def _examine(self, archive: Archive, ledger: Ledger) -> VerifyReport:
        groups, budgets = ledger.choose(self.share), stages(self.effort)
        with Crew(self.jobs) as crew:
            if self.repair:
                return heal(archive, groups, crew, self.effort, watch=ledger.note, progress=self.progress)
            findings = examine(archive, groups, crew, budgets, watch=ledger.note, progress=self.progress)
            return findings.report(ArchiveStreams(archive, crew, budgets, None), None, self.effort)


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
            fcntl.flock(stack.enter_context(open(path, "ab")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise JrcError(
                f"Another scrub of the archive {archive_id[:8]} is still running with the history {state}. "
                "Wait for it, and if this recurs, scrub less often or with a smaller --share."
            ) from None
        except OSError as error:
            raise JrcError(
                f"Cannot lock {path}: {cause(error)}. Keep the history on a local disk."
            ) from error
        yield
