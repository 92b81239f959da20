"""Under which names the sources are stored, and which parts of them a list of paths picks."""

import os
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from jrc_archive.errors import UsageError, failing
from jrc_archive.payload.pack.lists import EMPTY_LIST, trimmed
from jrc_archive.system.files import long_path, real_path
from jrc_archive.system.names import name_bytes, name_text, with_slashes
from jrc_archive.system.sources import file_type, own_name

Picks: TypeAlias = dict[bytes, "Picks | None"]  # by name in a folder; None takes all that lies below


class Top(NamedTuple):
    """A source, whose name starts the stored paths of all that it holds."""

    path: str  # as the user gave it
    place: bytes  # for the system


def name_sources(paths: Sequence[str]) -> dict[bytes, Top]:
    """Check that every source exists and has a name of its own."""
    tops: dict[bytes, Top] = {}
    for path in paths:
        if not path or "\0" in path:
            raise UsageError("A source is missing or has an empty name. Name files or folders.")
        top = _top(path, follow=with_slashes(path).endswith(("/", "/.")))
        with failing(f"read the source {path}", "Check the path"):
            os.lstat(top.place)
        if (name := os.fsencode(own_name(path))) in tops:
            raise _clash(tops[name].path, path, name)
        tops[name] = top
    return tops


def type_of(top: Top) -> int | None:
    try:
        return file_type(os.lstat(top.place))
    except OSError:
        return None


def is_stream(path: str) -> bool:
    """Whether it is a pipe or a device, or stands for a file that is open already."""
    try:
        kind = stat.S_IFMT(os.stat(path).st_mode)
    except (OSError, ValueError):
        return False
    is_open = kind == stat.S_IFREG and re.match(r"/dev/(stdin|fd/)|/proc/self/fd/", path) is not None
    return is_open or kind in (stat.S_IFIFO, stat.S_IFCHR, stat.S_IFBLK)


def is_folder(top: Top) -> bool:
    return type_of(top) == stat.S_IFDIR


def locate(tops: dict[bytes, Top], listed: Iterable[str]) -> list[bytes]:
    """The stored names of a list's paths, in the sources or else from the current folder. Adds their `tops`."""
    locator, names = _Locator(tops), []
    for line in listed:
        if not line or "\0" in line:
            raise UsageError(f"The list of files holds {line!r}, which is no path. Take it out.")
        for path, parts in locator.locate(line):
            known = tops.get(parts[0]) or tops.setdefault(parts[0], _top(path, follow=False))
            if known.path != path:
                raise _clash(known.path, path, parts[0])
            names.append(b"/".join(parts))
    if not names:
        raise UsageError(EMPTY_LIST)
    return names


def pick(tops: dict[bytes, Top], names: Iterable[bytes]) -> Picks:
    picks: Picks = {}
    for name in names:
        add_pick(picks, name.split(b"/"))
    for name, below in picks.items():
        if below is not None:  # A path that leads through a link means what lies there.
            tops[name] = _top(tops[name].path, follow=True)
    return picks


class _Locator:
    """Gives a listed path as the path of its top and the parts of its stored name."""

    def __init__(self, tops: dict[bytes, Top]) -> None:
        self._named = {name: top.path for name, top in tops.items()}
        places = {
            (find(path), name) for name, path in self._named.items() for find in (os.path.abspath, real_path)
        }
        self._places = sorted(places, reverse=True)  # A source inside another comes first.
        self._here = os.getcwd()

    def locate(self, line: str) -> list[tuple[str, list[bytes]]]:
        texts = list(dict.fromkeys((line, os.path.expanduser(trimmed(line)))))
        readings = [reading for text in texts for reading in self._readings(text)]
        if len(readings) > 1:
            readings = [reading for reading in readings if _exists(*reading)] or readings
        if len(texts) > 1 and not os.path.lexists(long_path(line)):
            line = texts[1] or line
        return readings[:1] or self._outside(line)

    def _readings(self, text: str) -> Iterator[tuple[str, list[bytes]]]:
        """As a stored path, then as a path on disk."""
        first, *rest = name_bytes(with_slashes(text)).split(b"/")
        if first in self._named and b".." not in rest:
            yield self._named[first], [first, *(part for part in rest if part not in (b"", b"."))]
        path = os.path.abspath(text)
        for place, name in self._places:
            if (below := _below(path, place)) is not None:
                yield self._named[name], [name, *below]
                break

    def _outside(self, text: str) -> list[tuple[str, list[bytes]]]:
        """Stored as spelled from the current folder, or else with its whole path."""
        folder, path = "", os.path.abspath(text)
        if (parts := _below(path, self._here)) is None:
            path = os.path.join(real_path(os.path.dirname(path)), os.path.basename(path))
            if (parts := _below(path, self._here)) is None:
                folder = Path(path).anchor
                parts = _below(path, folder)
        if not parts:
            return [(os.path.join(folder, leaf), [os.fsencode(leaf)]) for leaf in sorted(os.listdir(path))]
        return [(os.path.join(folder, name_text(parts[0])), parts)]


def _top(path: str, *, follow: bool) -> Top:
    followed = follow and os.path.isdir(long_path(path))
    return Top(path, os.fsencode(long_path(real_path(path) if followed else Path(path))))


def _below(path: str, folder: str) -> list[bytes] | None:
    """The parts of an absolute path below a folder, or None if it lies elsewhere."""
    folder = folder.rstrip(os.sep) + os.sep
    if os.path.normcase((path + os.sep)[: len(folder)]) != os.path.normcase(folder):
        return None
    return [name_bytes(part) for part in path[len(folder) :].split(os.sep) if part]


def _exists(top: str, parts: list[bytes]) -> bool:
    return os.path.lexists(long_path(os.path.join(real_path(top), *map(name_text, parts[1:]))))


def add_pick(picks: Picks, parts: list[bytes]) -> None:
    for part in parts[:-1]:
        if (below := picks.setdefault(part, {})) is None:
            return
        picks = below
    picks[parts[-1]] = None


def _clash(first: str, second: str, name: bytes) -> UsageError:
    return UsageError(
        f"The sources {first} and {second} would both be stored as {name_text(name)}. "
        "Archive a folder that holds both, or rename one."
    )
