"""Finding the media below some folders, and the archive of each."""

import contextlib
import os
import stat
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from jrc_archive.errors import cause, explain
from jrc_archive.format import names
from jrc_archive.format.header import Header
from jrc_archive.monitor.scrub.present_media import archives_in
from jrc_archive.read.find.choice import why_none
from jrc_archive.read.find.contents import named_place
from jrc_archive.read.inventory import Medium
from jrc_archive.storage.folder import FolderStore
from jrc_archive.system.files import long_path, real_path
from jrc_archive.system.sources import file_type

# Wastebaskets and snapshots hold media that are deleted or cannot be healed. The rest are closed to users.
_SKIPPED = (
    *("$recycle.bin", "#recycle", "@recycle", ".recycle", ".trash", ".trashes"),
    *("#snapshot", ".snapshot", ".snapshots", ".zfs"),
    *("lost+found", "system volume information", ".documentrevisions-v100", ".fseventsd", ".spotlight-v100"),
    ".temporaryitems",
)


class Search:
    """`places` are the folders with packet files, each once however many paths lead to it."""

    def __init__(self, roots: Sequence[str]) -> None:
        self.places: list[str] = []
        self.closed: dict[str, str] = {}  # folders that cannot be listed, with the cause
        self.warnings: list[str] = []
        self._seen: set[str] = set()
        self._links: list[str] = []
        for root in roots:
            self._walk(root)
        for link in self._links:
            if real_path(link) not in self._seen and _has_packets(link):
                self.warnings.append(f"{link} is a link, and is not followed. Name it with --under.")

    def _walk(self, root: str) -> None:
        waiting = [(root, real_path(root))]
        while waiting:
            folder, real = waiting.pop()
            if real in self._seen:
                continue
            self._seen.add(real)
            try:
                files, folders, links = _listing(folder)
            except OSError as error:
                self.closed[folder] = cause(error)
                continue
            if _is_medium(folder, files, folders):
                self.places.append(folder)
                folders = [name for name in folders if not names.is_volume_folder(name)]
            self._links += [os.path.join(folder, name) for name in links]
            waiting += [
                (os.path.join(folder, name), os.path.join(real, name))
                for name in sorted(folders, reverse=True)
                if name.lower() not in _SKIPPED and not name.lower().startswith(".trash-")
            ]


def _listing(folder: str) -> tuple[list[str], list[str], list[str]]:
    """The names of the files, the folders and the links. Most entries need no further call."""
    files, folders, links = list[str](), list[str](), list[str]()
    with os.scandir(long_path(folder)) as entries:
        for entry in entries:
            try:
                if entry.is_dir(follow_symlinks=False):
                    junction = file_type(entry.stat(follow_symlinks=False)) == stat.S_IFLNK
                    (links if junction else folders).append(entry.name)
                else:
                    (links if entry.is_symlink() and entry.is_dir() else files).append(entry.name)
            except OSError:  # listing it will tell the cause
                folders.append(entry.name)
    return files, folders, links


def _is_medium(folder: str, files: list[str], folders: list[str]) -> bool:
    """It has packet files, what is left when those are deleted, or only discs in its folders volNNNN."""
    left = {names.NOTE, names.SCRIPT} <= (plain := set(map(names.plain, files))) or names.UNFINISHED in plain
    if left or _volumes(files):
        return True
    discs = []
    for name in filter(names.is_volume_folder, folders):
        with contextlib.suppress(OSError):
            inside, deeper, _ = _listing(path := os.path.join(folder, name))
            if _is_medium(path, inside, deeper):  # disc N holds no volume below N, and no further discs
                discs.append(max(_volumes(inside), default=0) >= int(name[3:7]))
    return bool(discs) and all(discs)


def _volumes(files: list[str]) -> set[int]:
    return {place.volume for name in files if ".jrc" in name.lower() and (place := named_place(name))}


def _has_packets(folder: str) -> bool:
    try:
        return _is_medium(folder, *_listing(folder)[:2])
    except OSError:
        return False


class Pairing:
    """The places of each archive. `known` are the paths that the history has."""

    def __init__(self, places: Sequence[str], known: Collection[str]) -> None:
        self.headers: dict[str, Header] = {}
        self.places = defaultdict[str, list[str]](list)
        self.unknown: dict[str, str] = {}  # places whose archive cannot be told, with the reason
        self.warnings: list[str] = []
        headless = []
        for place in places:
            with self._reading(place):
                medium = Medium(store := FolderStore(place))
                if medium.absence and place in known:
                    continue
                if medium.marked and place not in known and store.is_being_written():
                    self.warnings.append(f"{place} is left out: it is being written.")
                elif not medium.finished and place not in known:
                    self.unknown[place] = why_none(medium)
                elif not self._add(place, archives_in(medium)):
                    headless.append(medium)
        for medium in headless:  # known by a header from the middle of its own files, or by that of another
            with self._reading(place := medium.store.location):
                medium.contents.search_deeply()
                if not self._add(place, archives_in(medium) or archives_in(medium, self.headers.values())):
                    self.unknown[place] = why_none(medium)

    @contextlib.contextmanager
    def _reading(self, place: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.unknown[place] = explain(error)[0]

    def _add(self, place: str, headers: list[Header]) -> bool:
        for header in headers:
            archive = header.archive_id.hex()
            self.places[archive].append(place)
            if header.sizes or archive not in self.headers:
                self.headers[archive] = header
        return bool(headers)
