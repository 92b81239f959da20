"""The one rule behind --include and --exclude."""

import fnmatch
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Self

from jrc_archive.errors import UsageError
from jrc_archive.payload.pack.lists import EMPTY_LIST, trimmed
from jrc_archive.system.files import real_path
from jrc_archive.system.names import composed, name_text, with_slashes

_WILD = re.compile(r"[*?[]").search
_ONE_PATH = re.compile(r"[^*?]*/[^*?]*").fullmatch
_ROOTED = re.compile(r"/|[A-Za-z]:/").match


class Exact(str):
    """A path from a list, in which no character is special."""


def selected(include: Sequence[str], files: Iterable[str] | None) -> list[str]:
    """The patterns of `include`, and the paths of `files`."""
    listed = [Exact(path) for path in files or ()]
    if files is not None and not listed:
        raise UsageError(EMPTY_LIST)
    return [*([include] if isinstance(include, str) else include), *listed]


class Globs:
    """Shell patterns that match a whole stored path or a folder above it, in any Unicode form.

    `**/` also stands for no folder. A pattern without a slash also matches any single component. A
    pattern always matches its own spelling, so a name such as `photos [2020]` needs no escaping. `respell` gives
    the stored paths that a pattern may also mean.
    """

    def __init__(
        self, patterns: Iterable[str], respell: Callable[[str], Iterable[str]] = lambda _: ()
    ) -> None:
        self._unmatched = dict.fromkeys(patterns)
        self._patterns = list(self._unmatched)
        self._paths, self._components = _Choices(), _Choices()
        for pattern in self._unmatched:
            typed = with_slashes(trimmed(pattern) if isinstance(pattern, Exact) else pattern)
            for spelling in {pattern, typed, *(respell(typed) if "/" in typed.rstrip("/") else ())}:
                self._paths.add("/".join(_parts(spelling)), pattern)
            if "/" not in typed.rstrip("/") and not isinstance(pattern, Exact):
                self._components.add(composed(typed.rstrip("/")), pattern)
        self._paths.compile()
        self._components.compile()
        self._latest = "", False  # a folder and its verdict, in one piece for the sake of threads

    @classmethod
    def in_sources(cls, patterns: Iterable[str], sources: Mapping[bytes, str]) -> Self:
        """Also takes paths on disk, absolute or relative. `sources` has the path of each stored top name."""
        places = {
            (name_text(name), tuple(_parts(with_slashes(resolve(path)))))
            for name, path in sources.items()
            for resolve in (os.path.abspath, real_path)
        }

        def respell(pattern: str) -> Iterator[str]:
            above, last = os.path.split(os.path.abspath(os.path.expanduser(pattern)))
            same = _fits if _ROOTED(pattern) else str.__eq__  # `*/*/x` must not turn into `top/x`
            for folder in {above, real_path(above)}:
                parts = _parts(with_slashes(os.path.join(folder, last)))
                for top, place in places:
                    pairs = zip(map(os.path.normcase, place), map(os.path.normcase, parts), strict=False)
                    if len(parts) >= len(place) and all(same(*pair) for pair in pairs):
                        yield "/".join([_literal(top, pattern), *parts[len(place) :]])
            yield from _below_tops(pattern, {top for top, _ in places})

        return cls(patterns, respell)

    @classmethod
    def in_archive(cls, patterns: Iterable[str], names: Iterable[bytes]) -> Self:
        """Also takes the paths that files had on disk. Reads only as many stored `names` as that needs."""
        patterns = list(patterns)
        spelled = (trimmed(pattern) if isinstance(pattern, Exact) else pattern for pattern in patterns)
        paths = [typed for typed in map(with_slashes, spelled) if "/" in typed.rstrip("/")]
        doubtful = {path for path in paths if _parts(path) and path[0] != "*"}
        tops: set[str] = set()
        for name in names if doubtful else ():
            if (top := composed(name_text(name.partition(b"/")[0]))) not in tops:
                tops.add(top)
                doubtful = {path for path in doubtful if _ROOTED(path) or not _fits(top, _parts(path)[0])}
                if not doubtful:
                    break

        def respell(pattern: str) -> Iterator[str]:
            if pattern in doubtful:
                parts = _parts(pattern)
                yield from ("/".join(parts[at:]) for at, part in enumerate(parts) if part in tops)
                yield from _below_tops(pattern, tops)

        return cls(patterns, respell)

    @property
    def unmatched(self) -> list[str]:
        """The patterns, as given, that no name passed to `matches` has matched."""
        return list(self._unmatched)

    def are_only(self, files: Iterable[bytes]) -> bool:
        """Whether each pattern spells one of these files, so that the rest of an archive cannot matter."""
        spelled = {p for name in files for p in self._paths.plain.get(composed(name_text(name)), ())}
        return all(
            p in spelled and (isinstance(p, Exact) or _ONE_PATH(with_slashes(p))) for p in self._patterns
        )

    def matches(self, name: bytes) -> bool:
        path = name.decode() if name.isascii() else composed(name_text(name))
        folder, _, last = path.rpartition("/")
        known, inherited = self._latest
        if folder != known:
            above, inherited = folder, False
            while above:
                inherited |= self._match(above, above.rpartition("/")[2])
                above = above.rpartition("/")[0]
            self._latest = folder, inherited
        return self._match(path, last) or inherited

    def _match(self, path: str, last: str) -> bool:
        return self._paths.match(path, self._unmatched) | self._components.match(last, self._unmatched)


class _Choices:
    """Spellings, each of some pattern. Plain ones are looked up, so that a long list costs no time."""

    def __init__(self) -> None:
        self.plain: dict[str, list[str]] = {}
        self._wild: list[tuple[re.Pattern[str], str]] = []  # after `compile`, only those not yet matched

    def add(self, spelling: str, pattern: str) -> None:
        self.plain.setdefault(spelling, []).append(pattern)
        if _WILD(spelling) and not isinstance(pattern, Exact):
            self._wild.append((re.compile(fnmatch.translate(spelling)), pattern))
            for stars in re.finditer(r"(?<![^/])\*\*/", spelling):
                shorter = spelling[: stars.start()] + spelling[stars.end() :]
                if pattern not in self.plain.get(shorter, ()):
                    self.add(shorter, pattern)

    def compile(self) -> None:
        self._any = re.compile("|".join(wild.pattern for wild, _ in self._wild) or "(?!)").match

    def match(self, text: str, unmatched: dict[str, None]) -> bool:
        if text not in self.plain and not self._any(text):
            return False
        if unmatched:
            for pattern in self.plain.get(text, []) + [p for wild, p in self._wild if wild.match(text)]:
                unmatched.pop(pattern, None)
            self._wild = [(wild, pattern) for wild, pattern in self._wild if pattern in unmatched]
        return True


def _parts(path: str) -> list[str]:
    return [part for part in composed(path).split("/") if part not in ("", ".")]


def _fits(name: str, pattern: str) -> bool:
    return name == pattern or fnmatch.fnmatchcase(name, pattern)


def _literal(top: str, pattern: str) -> str:
    """A top name as part of a pattern, in which `[2020]` must stand for itself."""
    return re.sub(r"([*?[])", r"[\1]", top) if "*" in pattern or "?" in pattern else top


def _below_tops(pattern: str, tops: set[str]) -> list[str]:
    """`./private` means `photos/private`, unless it starts with a top name itself."""
    parts = _parts(pattern)
    if not pattern.startswith("./") or not parts or any(_fits(composed(top), parts[0]) for top in tops):
        return []
    return [f"{_literal(top, pattern)}/{pattern}" for top in tops]
