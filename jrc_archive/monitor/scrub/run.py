"""The unattended check: a share of the archive in each run, with a history that adds the runs up."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from jrc_archive.check.archive import examine
from jrc_archive.commands.repair import heal
from jrc_archive.errors import JrcError, UnreachableError, cause, explain
from jrc_archive.format.layout import Layout
from jrc_archive.monitor import locations
from jrc_archive.monitor.history.database import connect
from jrc_archive.monitor.history.records import History, KnownMedium
from jrc_archive.monitor.results import Coverage, NoMediumError, ScrubFailure, ScrubReport
from jrc_archive.monitor.scrub import alerts, holdings, status
from jrc_archive.monitor.scrub.away import Away, own_disk
from jrc_archive.monitor.scrub.present_media import PresentMedia
from jrc_archive.monitor.scrub.rotation import Rotation
from jrc_archive.read.decode.effort import stages
from jrc_archive.read.open import Archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.results import Effort, FrameCounts, MediumReport, Progress, RepairReport, VerifyReport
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
    away: float | None = None,
    metrics: Location | None = None,
    on_problem: str | None = None,
    accept: bool = False,
    effort: Effort = "normal",
    jobs: int | None = None,
    progress: Progress | None = None,
) -> ScrubReport:
    """Check all known damage, and `share` percent of the archive, the longest unchecked first.

    Media that are absent are reported, and the others checked. Every outcome goes to the history `state` and to
    the Prometheus file `metrics`, and every bad one to the shell command `on_problem`. That includes an
    exception, which is then raised. `accept` makes these media, whatever they hold now, the archive's set.
    With `away`, a medium may be absent without alarm until its last check is that many days old.
    """
    named = as_list(media)
    run = Run(named, Options(share, repair, away, accept, effort, jobs, progress))
    try:
        if metrics is not None:
            locations.keep_off(named, metrics)
        report = run.perform(locations.state_file(state))
    except (Exception, KeyboardInterrupt) as error:
        alerts.add_to(error, alerts.announce(run.failure(error), named, metrics, on_problem))
        raise
    alerts.announce(report, named, metrics, on_problem)
    return report


@dataclass
class Options:
    share: float
    repair: bool
    away: float | None
    accept: bool
    effort: Effort
    jobs: int | None
    progress: Progress | None

    def check(self) -> None:
        locations.check_limits(self.share, self.away, self.jobs)


@dataclass
class Run:
    """The scrub of one archive. On a shelf, `under` are its folders and the archive is settled beforehand."""

    named: list[str]
    options: Options
    archive_id: str = ""
    under: list[str] = field(default_factory=list)
    number: int = 0  # in the history
    absent: list[MediumReport] = field(default_factory=list)
    _state: Path = field(default_factory=Path)
    _disks: dict[str, str | None] = field(default_factory=dict)  # where each medium's disk was mounted

    def failure(self, error: BaseException) -> ScrubFailure:
        message, code = explain(error)
        return ScrubFailure(archive_id=self.archive_id, media=self.absent, error=message, exit_code=code)

    def perform(self, state: Path) -> ScrubReport:
        locations.keep_off(self.named, state)
        self._state = state
        with connect(state, create=True) as database:
            history = History(database)
            paths = history.spelled(locations.recorded(place) for place in self.named if place)
            expected = [self.archive_id] if self.under else list(filter(None, map(history.archive_at, paths)))
            self.archive_id = next(iter(expected), "")
            for run in history.runs(self.archive_id):
                self._disks |= run.details.get("disks", {})
            try:
                return self._recorded(history, state, paths, expected)
            except (Exception, KeyboardInterrupt) as error:
                number = self.number or history.begin(self.archive_id, paths)
                history.finish(number, "error", None, {"error": self.failure(error).error, **self._how()})
                raise

    def _how(self) -> dict[str, object]:
        """For later runs, and for the commands that the HTML report suggests."""
        return {"under": self.under, "away_days": self.options.away, "disks": self._disks}

    def _recorded(self, history: History, state: Path, paths: list[str], expected: list[str]) -> ScrubReport:
        self.options.check()
        stores, new_set = open_stores(self.named), self.options.accept and not self.under
        present_media = PresentMedia(stores, [] if new_set else expected)
        self.archive_id = present_media.archive_id or self.archive_id
        with _turn(state, self.archive_id):
            if new_set and present_media.archive_id:
                history.accept(self.archive_id, paths)
            earlier = [run for run in history.runs(self.archive_id) if run.places == sorted(paths)]
            self.number = history.begin(self.archive_id, paths)
            media = history.media(self.archive_id)
            known = {store: media[path] for store, path in zip(stores, paths, strict=True) if path in media}
            while True:
                away = self._note_absent(history, present_media, known)
                try:
                    report = self._check(history, present_media, known, away)
                    break
                except UnreachableError as error:
                    present_media.drop_unreachable(error)
            found = {path: each.number for path, each in zip(paths, report.media, strict=True)}
            lacking = [medium.number for store, medium in known.items() if store.location in report.replaced]
            holdings.renumber(found, media)
            for medium in known.values():
                history.save_medium(medium)
            if self.under and (header := present_media.header):
                report.warnings += holdings.never_seen(header, media.values())
            status.conclude(report, earlier, lacking, repaired=self.options.repair)
            details = {
                "summary": report.margin.summary if report.margin else None,
                "warnings": report.warnings,
                "failures": [
                    f"Cannot repair {locations.recorded(p.path)}: {p.reason}." for p in report.failures
                ],
                "lost_files": report.lost_files[:_NAMES_KEPT],
                "lost_count": len(report.lost_files),
                "away": {known[store].path: until for store, until in away.until.items()},
                **self._how(),
            }
            margin = (report.margin.headroom, report.margin.parity_used) if report.margin else None
            history.finish(self.number, report.status, margin, details)
        return report

    def _note_absent(
        self, history: History, present_media: PresentMedia, known: dict[Store, KnownMedium]
    ) -> Away:
        absent = present_media.absent
        self.absent = [present_media.report(store) for store in present_media.stores if store in absent]
        away = Away(absent, known, self.options.away, self._disks)
        for store in absent.keys() & known.keys():
            known[store].state = "away" if store in away.until else absent[store].state
            history.save_medium(known[store])
            if absent[store].state == "absent" and not absent[store].vacant:
                history.doubt(known[store])
        if not present_media.present() and away.warnings:
            advice = "If it is retired, scrub once with --accept." if self.under else ""
            raise NoMediumError(
                f"Nothing could be checked. {' '.join(away.warnings)} "
                f"Check the names, and that the disks are mounted. {advice}".rstrip(),
                self.archive_id,
                self.absent,
            )
        return away

    def _check(
        self, history: History, present_media: PresentMedia, known: dict[Store, KnownMedium], away: Away
    ) -> ScrubReport:
        report = ScrubReport(
            status="intact",
            archive_id=self.archive_id,
            frames=FrameCounts(),
            media=[],
            warnings=list(away.warnings),
            margin=None,
            coverage=[],
            away=[store.location for store in away.until],
        )
        present: dict[Store, MediumReport] = {}
        if (media := present_media.present()) and (header := present_media.header):
            if self.options.accept:
                for medium in media:
                    known[medium.store].number = None
            else:
                holdings.expect_volumes(media, known, Layout(header))
            present = self._check_present(history, Archive(media), known, away, report)
        report.media = [present.get(store) or present_media.report(store) for store in present_media.stores]
        report.coverage = [_coverage(store, known[store], self.number) for store in present_media.stores]
        return report

    def _check_present(
        self,
        history: History,
        archive: Archive,
        known: dict[Store, KnownMedium],
        away: Away,
        report: ScrubReport,
    ) -> dict[Store, MediumReport]:
        replaced = holdings.replaced(archive, known)
        rotation = Rotation(history, self.number, archive, known, away)
        found = self._examine(archive, rotation)
        away.make_up_for(archive, found)
        report.status, report.frames, report.advice = found.status, found.frames, found.advice
        report.lost_files, report.missing_volumes = found.lost_files, found.missing_volumes
        report.warnings += [*replaced.values(), *found.warnings]
        report.replaced = [store.location for store in replaced]
        report.margin = rotation.margin(found.margin)
        if isinstance(found, RepairReport):
            report.healed, report.failures = found.healed, found.failures
            report.bytes_written = found.bytes_written
        present = {medium.store: each for medium, each in zip(archive.media, found.media, strict=True)}
        for store, each in present.items():
            rotation.widen(store, each)
            medium, healed = known[store], store.location in report.healed
            if healed:
                rotation.note_healed(store)
            medium.state = "replaced" if store in replaced else "healed" if healed else each.state
            medium.restores_alone = rotation.restores_alone(store)
            medium.times_healed += healed
            if medium.state in ("damaged", "replaced"):
                history.doubt(medium)
            self._disks[medium.path] = own_disk(store, self._state)
        return present

    def _examine(self, archive: Archive, rotation: Rotation) -> VerifyReport:
        options = self.options
        groups, budgets = rotation.choose(options.share), stages(options.effort)
        with Workers(options.jobs) as workers:
            if options.repair:
                return heal(
                    archive, groups, workers, options.effort, watch=rotation.note, progress=options.progress
                )
            checked = examine(
                archive, groups, workers, budgets, watch=rotation.note, progress=options.progress
            )
            return checked.report(ArchiveStreams(archive, workers, budgets, None), None, options.effort)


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
