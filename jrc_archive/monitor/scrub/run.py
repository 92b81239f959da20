"""The unattended check: a share of the archive in each run, with a history that adds the runs up."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from jrc_archive.check.archive import examine
from jrc_archive.commands.repair import heal
from jrc_archive.errors import JrcError, UnreachableError, explain, failing
from jrc_archive.format.layout import Layout
from jrc_archive.monitor import locations
from jrc_archive.monitor.history.database import connect
from jrc_archive.monitor.history.records import History, KnownMedium
from jrc_archive.monitor.results import Coverage, NoMediumError, ScrubFailure, ScrubReport
from jrc_archive.monitor.scrub import alerts, holdings, status
from jrc_archive.monitor.scrub.away import Away, own_disk
from jrc_archive.monitor.scrub.present_media import PresentMedia
from jrc_archive.monitor.scrub.rotation import Rotation
from jrc_archive.monitor.verdict import states_after
from jrc_archive.read.open import Archive
from jrc_archive.results import Effort, FrameCounts, MediumReport, Progress, Report, VerifyReport
from jrc_archive.storage.location import Location, Locations, as_list, open_stores
from jrc_archive.storage.store import Store
from jrc_archive.system.locks import locked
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
    run = Run(as_list(media), Options(state, share, repair, away, metrics, accept, effort, jobs, progress))
    return alerts.announced(run.perform, run.failure, run.named, metrics, on_problem)


@dataclass
class Options:
    state: Location | None
    share: float
    repair: bool
    away: float | None
    metrics: Location | None
    accept: bool
    effort: Effort
    jobs: int | None
    progress: Progress | None

    @property
    def history_file(self) -> Path:
        return locations.state_file(self.state)

    @contextlib.contextmanager
    def history(self, media: Sequence[str]) -> Iterator[History]:
        """Open it, unless it or the metrics would lie on one of these media."""
        locations.keep_off(media, self.history_file, self.metrics)
        with connect(self.history_file, create=True) as database:
            yield History(database)


class Run:
    """The scrub of one archive. On a shelf, `under` are its folders and the archive is settled beforehand."""

    _history: History
    _media: PresentMedia
    _known: dict[Store, KnownMedium]
    _away: Away

    def __init__(
        self, named: list[str], options: Options, archive_id: str = "", under: Sequence[str] = ()
    ) -> None:
        self.named, self._options, self._archive_id, self._under = named, options, archive_id, under
        self._number = 0  # in the history
        self._absent: list[MediumReport] = []
        self._disks: dict[str, str | None] = {}  # where each medium's disk was mounted

    def failure(self, error: BaseException) -> ScrubFailure:
        message, code = explain(error)
        return ScrubFailure(archive_id=self._archive_id, media=self._absent, error=message, exit_code=code)

    def perform(self) -> ScrubReport:
        with self._options.history(self.named) as history:
            self._history = history
            paths = history.spelled(locations.recorded(place) for place in self.named if place)
            last_at = {path: archive for archive, path in history.places()}
            expected = [self._archive_id] if self._under else [last_at[p] for p in paths if p in last_at]
            self._archive_id = next(iter(expected), "")
            for run in history.runs(self._archive_id):
                self._disks |= run.details.get("disks", {})
            try:
                return self._scrub(paths, expected)
            except (Exception, KeyboardInterrupt) as error:
                number = self._number or history.begin(self._archive_id, paths)
                history.finish(number, "error", None, {"error": explain(error)[0], **self._how()})
                raise

    def _how(self) -> dict[str, object]:
        """For later runs, and for the commands that the HTML report suggests."""
        return {"under": self._under, "away_days": self._options.away, "disks": self._disks}

    def _record(self, report: ScrubReport) -> None:
        details = {
            "summary": report.margin.summary if report.margin else None,
            "warnings": report.warnings,
            "failures": [f"Cannot repair {locations.recorded(p.path)}: {p.reason}." for p in report.failures],
            "lost_files": report.lost_files[:_NAMES_KEPT],
            "lost_count": len(report.lost_files),
            "away": {self._known[store].path: until for store, until in self._away.until.items()},
        }
        margin = (report.margin.headroom, report.margin.parity_used) if report.margin else None
        self._history.finish(self._number, report.status, margin, details | self._how())

    def _scrub(self, paths: list[str], expected: list[str]) -> ScrubReport:
        options, history = self._options, self._history
        locations.check_limits(options.share, options.away, options.jobs)
        stores, new_set = open_stores(self.named), options.accept and not self._under
        self._media = PresentMedia(stores, [] if new_set else expected)
        self._archive_id = archive_id = self._media.archive_id or self._archive_id
        with _turn(options.history_file, archive_id):
            if new_set and self._media.archive_id:
                history.accept(archive_id, paths)
            earlier = [run for run in history.runs(archive_id) if run.places == sorted(paths)]
            self._number = history.begin(archive_id, paths)
            media = history.media(archive_id)
            places = zip(stores, paths, strict=True)
            self._known = {store: media[path] for store, path in places if path in media}
            while True:
                self._note_absent()
                try:
                    report = self._check()
                    break
                except UnreachableError as error:
                    self._media.drop_unreachable(error)
            lacking = [m.number for store, m in self._known.items() if store.location in report.replaced]
            numbers = {path: each.number for path, each in zip(paths, report.media, strict=True)}
            holdings.renumber(numbers, media)
            for medium in self._known.values():
                history.save_medium(medium)
            if self._under and (header := self._media.header):
                report.warnings += holdings.never_seen(header, media.values())
            status.conclude(report, earlier, lacking, repaired=options.repair)
            self._record(report)
        return report

    def _note_absent(self) -> None:
        absent, known = self._media.absent, self._known
        self._absent = [self._media.report(store) for store in self._media.stores if store in absent]
        self._away = away = Away(absent, known, self._options.away, self._disks)
        for store in absent.keys() & known.keys():
            known[store].state = "away" if store in away.until else absent[store].state
            self._history.save_medium(known[store])
            if absent[store].state == "absent" and not absent[store].vacant:
                self._history.doubt(known[store])
        if not self._media.present() and away.warnings:
            advice = ["Check the names, and that the disks are mounted."]
            advice += ["If it is retired, scrub once with --accept."] if self._under else []
            error = JrcError(" ".join(["Nothing could be checked.", *away.warnings, *advice]))
            raise NoMediumError(self.failure(error))

    def _check(self) -> ScrubReport:
        if (media := self._media.present()) and (header := self._media.header):
            if self._options.accept:
                for medium in media:
                    self._known[medium.store].number = None
            else:
                holdings.expect_volumes(media, self._known, Layout(header))
            report = self._check_present(Archive(media))
        else:
            nothing = Report(status="intact", archive_id=self._archive_id, frames=FrameCounts(), media=[])
            report = ScrubReport(**vars(nothing), margin=None, coverage=[])
        report.warnings[:0] = self._away.warnings
        report.away = [store.location for store in self._away.until]
        present = dict(zip((medium.store for medium in media), report.media, strict=True))
        report.media = [present.get(store) or self._media.report(store) for store in self._media.stores]
        report.coverage = [_coverage(store, self._known[store], self._number) for store in self._media.stores]
        return report

    def _check_present(self, archive: Archive) -> ScrubReport:
        replaced = holdings.replaced(archive, self._known)
        rotation = Rotation(self._history, self._number, archive, self._known, self._away)
        found = self._examine(archive, rotation)
        self._away.make_up_for(archive, found)
        facts = {name: value for name, value in vars(found).items() if name != "written"}  # of a repair
        report = ScrubReport(**facts, coverage=[], replaced=[store.location for store in replaced])
        report.warnings[:0], report.margin = replaced.values(), rotation.margin(found.margin)
        for store, each in zip((medium.store for medium in archive.media), found.media, strict=True):
            rotation.widen(store, each)
            medium = self._known[store]
            if store.location in report.healed:
                rotation.note_healed(store)
                medium.times_healed += 1
            medium.state = states_after(report)[store.location]
            medium.restores_alone = rotation.restores_alone(store)
            if medium.state in ("damaged", "replaced"):
                self._history.doubt(medium)
            self._disks[medium.path] = own_disk(store, self._options.history_file)
        return report

    def _examine(self, archive: Archive, rotation: Rotation) -> VerifyReport:
        options, groups = self._options, rotation.choose(self._options.share)
        with Workers(options.jobs, options.effort, options.progress) as workers:
            if options.repair:
                return heal(archive, groups, workers, watch=rotation.note)
            return examine(archive, groups, workers, watch=rotation.note).report()


def _coverage(store: Store, medium: KnownMedium, run: int) -> Coverage:
    return Coverage(
        path=store.location,
        checked_now=medium.share(check for check in medium.checks.values() if check.run == run),
        never_checked=medium.never_checked,
        oldest_check=medium.oldest_check,
    )


def _turn(state: Path, archive_id: str) -> contextlib.AbstractContextManager[object]:
    """One scrub of an archive at a time. A second does not wait, or a hung disk would go unreported."""
    path = f"{state.resolve()}-{archive_id[:8] or 'none'}.lock"
    busy = JrcError(
        f"Another scrub of the archive {archive_id[:8]} is still running with the history {state}. "
        "Wait for it, and if this recurs, scrub less often or with a smaller --share."
    )
    with failing(f"lock {path}", "Keep the history on a local disk"):
        return locked(path, busy, create=True)
