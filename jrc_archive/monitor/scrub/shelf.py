"""Scrubbing every archive below some folders."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from jrc_archive.errors import JrcError, NoArchiveError, explain
from jrc_archive.format.layout import Layout
from jrc_archive.monitor import locations
from jrc_archive.monitor.history.records import History
from jrc_archive.monitor.results import NoMediumError, ShelfReport
from jrc_archive.monitor.scrub import alerts, holdings
from jrc_archive.monitor.scrub.run import Options, Run
from jrc_archive.monitor.scrub.search import Pairing, Search
from jrc_archive.monitor.verdict import SEVERITY
from jrc_archive.read.inventory import Medium
from jrc_archive.results import Effort, Problem, Progress, Status
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.location import Location, Locations, as_list
from jrc_archive.system.files import real_path

_STATUSES: dict[int, Status] = {0: "intact", 3: "recoverable", 4: "lost"}


def scrub_shelf(
    under: Locations,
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
) -> ShelfReport:
    """`scrub` each archive that has media below these folders, or had them in an earlier run.

    An archive that fails is reported, and stops no other. `metrics` and `on_problem` get one result for all.
    `accept` forgets the media that are gone, apart from those that `away` covers.
    """
    shelf = _Shelf(under, Options(state, share, repair, away, metrics, accept, effort, jobs, progress))
    return alerts.announced(shelf.perform, shelf.conclude, shelf.places, metrics, on_problem)


class _Shelf:
    def __init__(self, under: Locations, options: Options) -> None:
        self.report = ShelfReport(under=[])
        self.places: list[str] = []
        self._under, self._options = under, options
        self._done = self._current = 0  # bytes of the archives before, and of this one

    def perform(self) -> ShelfReport:
        report, options = self.report, self._options
        report.under = roots = locations.folders(as_list(self._under))
        search = Search(roots)
        self.places += search.places
        locations.check_limits(options.share, options.away, options.jobs)
        with options.history(search.places) as history:
            known = [(archive, path) for archive, path in history.places() if _below(path, roots)]
            spelling = {_key(path): path for _, path in known}
            places = {_key(path): path for path in search.places} | spelling
            pairing = Pairing(list(places.values()), set(spelling.values()))
            report.warnings += search.warnings + pairing.warnings
            self._note_failures(history, search, pairing, [path for _, path in known])
            report.new = sorted(pairing.places.keys() - set(history.archives()))
            sets = self._sets(history, pairing, known)
            # If runs are cut short, each still begins where the last one stopped.
            order = sorted(sets, key=lambda archive: (history.last_run(archive), sets[archive]))
        if not (sets or report.failures or known):
            raise NoArchiveError(
                f"There is no finished archive under {' or '.join(roots)}. "
                "Check the names, and that the disks are mounted."
            )
        for archive in order:
            self._scrub(archive, sets[archive], found=archive in pairing.places)
        report.archives.sort(key=lambda each: sets.get(each.archive_id, []))
        return self.conclude()

    def conclude(self, error: BaseException | None = None) -> ShelfReport:
        report = self.report
        codes = [each.exit_code for each in report.archives] + [int(bool(report.failures))]
        report.error, report.exit_code = explain(error) if error else (None, max(codes, key=SEVERITY.index))
        report.status = _STATUSES.get(report.exit_code) or "error"
        return report

    def _note_failures(self, history: History, search: Search, pairing: Pairing, known: list[str]) -> None:
        """Where the history knows media, their own archives raise the alarm."""
        report = self.report
        reasons = {path: why for path, why in pairing.unknown.items() if path not in known}
        for folder, reason in search.closed.items():
            text = f"Cannot search {folder}: {reason}."
            if folder not in report.under:
                report.warnings.append(f"{text} An archive that is new there goes unchecked.")
            elif not any(_below(path, [folder]) for path in known):
                reasons[folder] = f"{text} Check the name, and that its disk is mounted."
        for root in report.under:
            if root not in search.closed and not any(_below(path, [root]) for path in search.places + known):
                report.warnings.append(f"No medium lies under {root}. If one should, mount its disk.")
        report.failures = [Problem(path=path, reason=reason) for path, reason in sorted(reasons.items())]
        history.forget_failures(lambda path: _below(path, report.under))
        if reasons:
            run = history.begin("", list(reasons))
            history.finish(run, "error", None, {"error": " ".join(reasons.values())})

    def _sets(self, history: History, pairing: Pairing, known: list[tuple[str, str]]) -> dict[str, list[str]]:
        """For each archive, the places where it is and where it should be."""
        sets = defaultdict(list, {archive: list(places) for archive, places in pairing.places.items()})
        taken = {path for places in pairing.places.values() for path in places}
        for archive, path in known:
            if path in (places := sets[archive]):
                continue
            excused = path not in taken and history.media(archive)[path].excused_until(self._options.away)
            if _key(path) in map(_key, places):
                history.forget(archive, path)  # a second path to the same folder
            elif path in pairing.unknown:  # it is not gone
                places.append(path)
            elif new := self._moved_to(history, pairing, archive, path):
                history.move(archive, path, new)
                self.report.warnings.append(f"{new} takes the place of {path}, which is gone.")
            elif self._options.accept and not excused:
                history.forget(archive, path)
                self.report.warnings.append(f"Forgot the medium {path} of the archive {archive[:8]}.")
            else:
                places.append(path)
        return {archive: sorted(paths) for archive, paths in sets.items() if paths}

    @staticmethod
    def _moved_to(history: History, pairing: Pairing, archive: str, path: str) -> str | None:
        """A place new to the history with all that this one held, as when a disk gets another mount point."""
        if archive not in pairing.headers:
            return None
        media, layout = history.media(archive), Layout(pairing.headers[archive])
        for place in pairing.places[archive]:
            if place not in media and (before := holdings.held_before(media[path], layout)):
                with contextlib.suppress(JrcError):  # its own scrub will report that
                    if before <= holdings.held_now(Medium(FolderStore(place)), layout):
                        return place
        return None

    def _scrub(self, archive: str, places: Sequence[str], *, found: bool) -> None:
        options = replace(self._options, progress=self._options.progress and self._advance)
        run = Run(list(places), options, archive_id=archive, under=self.report.under)
        try:
            self.report.archives.append(run.perform())
        except Exception as error:
            self.report.archives.append(run.failure(error))
            if not found and isinstance(error, NoMediumError):
                self.report.vanished.append(archive)
        self._done, self._current = self._done + self._current, 0

    def _advance(self, done: int, _: int | None) -> None:
        self._current = done
        if self._options.progress:
            self._options.progress(self._done + done, None)


def _key(path: str) -> str:
    return os.path.normcase(real_path(path))


def _below(path: str, roots: Sequence[str]) -> bool:
    return os.path.isabs(path) and any(
        Path(path).is_relative_to(root) or Path(_key(path)).is_relative_to(_key(root)) for root in roots
    )
