"""Scrubbing every archive below some folders."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from jrc_archive.errors import JrcError, NoArchiveError
from jrc_archive.format.layout import Layout
from jrc_archive.monitor import locations
from jrc_archive.monitor.history.database import connect
from jrc_archive.monitor.history.records import History
from jrc_archive.monitor.results import NoMediumError, ShelfReport
from jrc_archive.monitor.scrub import alerts, holdings, status
from jrc_archive.monitor.scrub.run import Options, Run
from jrc_archive.monitor.scrub.search import Pairing, Search
from jrc_archive.read.inventory import Medium
from jrc_archive.results import Effort, Problem, Progress
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.location import Location, Locations, as_list
from jrc_archive.system.files import real_path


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
    options = Options(share, repair, away, accept, effort, jobs, progress)
    shelf = _Shelf(options, locations.state_file(state))
    try:
        shelf.perform(as_list(under), metrics)
    except (Exception, KeyboardInterrupt) as error:
        status.conclude_shelf(shelf.report, error)
        alerts.add_to(error, alerts.announce(shelf.report, shelf.places, metrics, on_problem))
        raise
    status.conclude_shelf(shelf.report)
    alerts.announce(shelf.report, shelf.places, metrics, on_problem)
    return shelf.report


class _Shelf:
    def __init__(self, options: Options, state: Path) -> None:
        self.report = ShelfReport(under=[])
        self.places: list[str] = []
        self._options, self._state = options, state
        self._done = self._current = 0  # bytes of the archives before, and of this one

    def perform(self, under: list[str], metrics: Location | None) -> None:
        report = self.report
        report.under = roots = locations.folders(under)
        search = Search(roots)
        self.places = search.places
        for file in filter(None, (self._state, metrics)):
            locations.keep_off(search.places, file)
        self._options.check()
        with connect(self._state, create=True) as database:
            history = History(database)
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
        sets = {archive: list(places) for archive, places in pairing.places.items()}
        gone = defaultdict[str, list[str]](list)
        taken = {path for places in pairing.places.values() for path in places}
        for archive, path in known:
            if path not in sets.get(archive, ()):
                gone[archive].append(path)
        for archive, paths in gone.items():
            media = history.media(archive)
            for path in paths:
                excused = path not in taken and media[path].excused_until(self._options.away)
                if any(_key(path) == _key(other) for other in sets.get(archive, ())):
                    history.forget(archive, path)  # a second path to the same folder
                elif path in pairing.unknown:  # it is not gone
                    sets.setdefault(archive, []).append(path)
                elif new := self._moved_to(history, pairing, archive, path):
                    history.move(archive, path, new)
                    self.report.warnings.append(f"{new} takes the place of {path}, which is gone.")
                elif self._options.accept and not excused:
                    history.forget(archive, path)
                    self.report.warnings.append(f"Forgot the medium {path} of the archive {archive[:8]}.")
                else:
                    sets.setdefault(archive, []).append(path)
        return {archive: sorted(paths) for archive, paths in sets.items()}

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
            self.report.archives.append(run.perform(self._state))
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
