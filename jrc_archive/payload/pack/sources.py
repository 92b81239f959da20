"""Walks the sources, without ever following a link in them. Create and compare see the same through it."""

import contextlib
import os
import re
import stat
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from jrc_archive.errors import JrcError, UsageError, cause
from jrc_archive.format import names
from jrc_archive.payload.globs import Globs
from jrc_archive.payload.pack import naming
from jrc_archive.payload.pack.naming import Picks
from jrc_archive.payload.records.member import MAX_NAME
from jrc_archive.system.files import long_path, real_path
from jrc_archive.system.names import name_text
from jrc_archive.system.process import allow_open_files
from jrc_archive.system.sources import Folder, close_folder, loose_name, open_folder, status_of, system_leaves

# The open folder (None for a source itself), the name in it, the stored name, and whether the folder lists
# it as a folder. That is None for a regular file.
Found = tuple[Folder, bytes, bytes, bool | None]
Complain = Callable[[bytes, str], None]  # takes a stored name, and why it is left out

_ABSENT = "it is listed, but does not exist"
_BLOCKED = "it is listed, but its path leads through a link or a file"


def ignore(name: bytes, reason: str) -> None:
    """For a walk ahead of the one that reports."""


class Sources:
    """What the user has asked for. `files` picks from the `paths`, and the files of local `media` stay out."""

    def __init__(
        self,
        paths: Sequence[str],
        exclude: Iterable[str] = (),
        files: Iterable[str] | None = None,
        media: Iterable[str] = (),
    ) -> None:
        if not paths and files is None:
            raise UsageError("A source is missing. Name at least one file or folder.")
        allow_open_files()
        self.tops = naming.name_sources(paths)
        self._has_list = files is not None
        self._since: list[int | bytes] = []  # the place in a walk before which all is passed over
        self._matched: set[str] = set()  # patterns, in an earlier run
        named, listed = list(self.tops), [] if files is None else naming.locate(self.tops, files)
        self._picks: Picks = dict.fromkeys(self.tops) if files is None else naming.pick(self.tops, listed)
        if added := named if self._picks.keys().isdisjoint(named) else []:
            self._picks = dict.fromkeys(added) | self._picks
        self._partial: dict[bytes, Picks] = {}  # the folders met so far of which only a part is picked
        self._respelling = threading.Lock()  # Walks may run side by side.
        self._exclude = exclude = [exclude] if isinstance(exclude, str) else list(exclude)
        places = {name: top.path for name, top in self.tops.items()}
        self._globs = Globs.in_sources(exclude, places) if exclude else None
        self._media = {real_path(medium): medium for medium in media}
        self._media_leaves = {loose_name(os.path.basename(place)) for place in self._media}
        self._warnings = {
            f"Nothing in {top.path} is listed, so it is left out.": None
            for name, top in self.tops.items()
            if name not in self._picks
        }
        if files is not None:
            self._require_one()
            self._say_what_differs(listed, added)

    def __repr__(self) -> str:
        """The same for the same request, from whichever folder it is made."""
        places = [(name, os.path.abspath(top.place)) for name, top in self.tops.items()]
        return repr((places, self._picks, self._exclude))

    def narrow(self, names: Iterable[bytes]) -> None:
        """Take only these stored names from now on, and the folders above them."""
        self._picks = {name: {} for name in self._picks if naming.is_folder(self.tops[name])}
        self._has_list, self._partial = True, {}
        for name in names:
            naming.add_pick(self._picks, name.split(b"/"))

    def go_on(self, name: bytes | None, unmatched: list[str]) -> None:
        """Let all walks begin at a stored name, or give nothing. `unmatched` patterns were so until then."""
        self._since = [len(self.tops)] if name is None else self._place_of(name)
        self._matched = set(self._exclude).difference(unmatched)
        if name and b"/" in name and not os.listdir((top := self.tops[name.partition(b"/")[0]]).place):
            raise JrcError(f"The source {top.path} is empty now. Mount its disk, and run this again.")

    def _place_of(self, name: bytes) -> list[int | bytes]:
        top, *below = name.split(b"/")
        return [list(self.tops).index(top), *below]

    @property
    def unmatched(self) -> list[str]:
        return [p for p in self._globs.unmatched if p not in self._matched] if self._globs else []

    def warnings(self) -> list[str]:
        """Complete once everything has been walked."""
        if not (unmatched := self.unmatched):
            return list(self._warnings)
        quoted = ", ".join(f"'{pattern}'" for pattern in unmatched)
        return [
            *self._warnings,
            f"Nothing was excluded by {quoted}. Check the spelling and the case: "
            f"stored paths look like {name_text(next(iter(self.tops)))}/NAME{_code_page(quoted)}.",
        ]

    def path(self, name: bytes) -> str:
        """Where a stored name lies on disk."""
        top, *below = name.split(b"/")
        path = str(Path(self.tops[top].path))
        return os.sep.join([path.rstrip(os.sep), *map(name_text, below)]) if below else path

    def covers(self, name: bytes) -> bool:
        """Whether a stored name is neither excluded nor passed over by the list."""
        picks: Picks | None = self._picks
        for part in name.split(b"/") if self._has_list else ():
            if picks is None:
                break
            if part not in picks:
                return False
            picks = picks[part]
        return not (self._globs and self._globs.matches(name))

    def roots(self, complain: Complain) -> Iterator[Found]:
        """The sources themselves."""
        for name, top in self.tops.items():
            if not self.covers(name):
                continue
            below, kind = self._picks[name], naming.type_of(top)
            if self._has_list and (kind is None or (below is not None and kind != stat.S_IFDIR)):
                for listed in _listed(name, below):
                    complain(listed, _ABSENT + _code_page(name_text(listed)))
                continue
            if kind != stat.S_IFIFO and not self._has_list and naming.is_stream(top.path):
                complain(name, "it is a device or a pipe, whose bytes only a create of nothing else takes")
                continue
            if below is not None:
                self._partial[name] = below
            if kind == stat.S_IFLNK:
                target = "add a final slash" if os.path.isdir(top.place) else f"name {real_path(top.place)}"
                self._warn(
                    f"{top.path} is a symlink, so only the link is taken. For what it points to, {target}."
                )
            yield None, top.place, name, kind == stat.S_IFDIR

    def walk(self, complain: Complain, start: Iterable[Found] | None = None) -> Iterator[Found]:
        """Everything, or everything in `start`, depth first and sorted."""
        first, since = self.roots(complain) if start is None else iter(start), self._since
        stack: list[tuple[Folder, Iterator[Found]]] = [(None, first)]
        try:
            while stack:
                for found in stack[-1][1]:
                    if not since or (place := self._place_of(found[2])) >= since:
                        since = []
                        yield found
                    elif place != since[: len(place)]:  # or else the folder leads there
                        continue
                    if found[3] and (opened := self.enter(found, complain)):
                        stack.append(opened)
                        break
                else:
                    close_folder(stack.pop()[0])
        finally:
            for folder, _ in stack:
                close_folder(folder)

    def enter(self, found: Found, complain: Complain) -> tuple[Folder, Iterator[Found]] | None:
        """Open a folder, which the caller closes, and give what is wanted in it."""
        parent, leaf, name, _ = found
        if len(name) > MAX_NAME - 1024:
            complain(name, "it lies too deep for its contents to be archived")
            return None
        try:
            folder, leaves, special = open_folder(parent, leaf)
        except OSError as error:
            complain(name, f"its contents cannot be listed: {cause(error)}")
            return None
        if parent is None and not leaves:
            self._warn(f"The source {self.path(name)} is empty. Check that its disk is mounted.")
        if (picks := self._partial.get(name)) is not None:
            with self._respelling:
                leaves = self._picked(name, picks, leaves, special, complain)
        if unwanted := self._unwanted(found, folder, leaves, special):
            leaves = [leaf for leaf in leaves if leaf not in unwanted]
        leaves.sort()
        prefix, kind = name + b"/", special.get
        entries = ((folder, leaf, prefix + leaf, kind(leaf)) for leaf in leaves)
        if globs := self._globs:
            return folder, (entry for entry in entries if not globs.matches(entry[2]))
        return folder, entries

    def _warn(self, warning: str) -> None:
        self._warnings[warning] = None  # once, however many walks there are

    def _picked(
        self, name: bytes, picks: Picks, leaves: list[bytes], special: dict[bytes, bool], complain: Complain
    ) -> list[bytes]:
        present = set(leaves)
        if absent := [leaf for leaf in picks if leaf not in present]:
            spellings = {loose_name(name_text(leaf)): leaf for leaf in leaves}
            for leaf in absent:
                if (spelling := spellings.get(loose_name(name_text(leaf)))) is not None:
                    picks[spelling] = _merged(picks.pop(leaf), picks.get(spelling, {}))
        picked = []
        for leaf, below in picks.items():
            inner = name + b"/" + leaf
            if leaf in present and (below is None or special.get(leaf)):
                picked.append(leaf)
                if below is not None:
                    self._partial[inner] = below
                continue
            reason = _BLOCKED if leaf in present else _ABSENT
            for listed in _listed(inner, below):
                if self.covers(listed):
                    complain(listed, reason + _code_page(name_text(listed)))
        return picked

    def _unwanted(
        self, found: Found, folder: Folder, leaves: list[bytes], special: dict[bytes, bool]
    ) -> set[bytes]:
        """What belongs to the system or to a medium. A folder that holds only a medium goes with it."""
        unwanted = set(system_leaves(folder, leaves))
        for leaf in unwanted:
            self._warn(f"Skipped {self.path(found[2] + b'/' + leaf)}: it belongs to Windows.")
        if place := self._medium_at(found[0], found[1]):
            unwanted.update(leaf for leaf in leaves if _of_a_medium(place, name_text(leaf)))
        for leaf in filter(special.get, special):
            if (place := self._medium_at(folder, leaf)) and _holds_only_a_medium(place):
                unwanted.add(leaf)
        return unwanted

    def _medium_at(self, folder: Folder, leaf: bytes) -> str | None:
        if self._media and (folder is None or loose_name(name_text(leaf)) in self._media_leaves):
            for place, medium in self._media.items():
                with contextlib.suppress(OSError):
                    status = status_of(folder, leaf)
                    if status.st_ino and os.path.samestat(status, os.stat(long_path(place))):
                        self._warn(f"The medium {medium} lies inside a source, and is left out of it.")
                        return place
        return None

    def _say_what_differs(self, listed: list[bytes], added: list[bytes]) -> None:
        """Nothing is added to a list or dropped from it without a word."""
        for name in added:
            self._warn(f"Nothing in {self.path(name)} is listed, so all of it is taken, besides the list.")
        if dropped := [name for name in listed if not self.covers(name)]:
            self._warn(f"Listed but excluded: {len(dropped):,}, such as {self.path(dropped[0])}.")
        known = {*listed, *(above := {name.rpartition(b"/")[0] for name in listed})}
        for folder in sorted(above.intersection(listed)):
            with contextlib.suppress(OSError):
                leaves = os.listdir(os.fsencode(long_path(self.path(folder))))
                inside = (folder + b"/" + leaf for leaf in leaves)
                if extra := [name for name in inside if name not in known and self.covers(name)]:
                    return self._warn(
                        f"A listed folder is taken with all that it holds, also what is not listed, such as "
                        f"{self.path(min(extra))}. To avoid that, list no folders: find ... ! -type d"
                    )

    def _require_one(self) -> None:
        """A list of which nothing exists was most likely made in another folder."""
        missing: list[bytes] = []
        walk = self.walk(lambda name, reason: missing.append(name))
        if all(name in self._partial for _, _, name, _ in walk) and missing:
            raise JrcError(
                f"None of the listed paths can be read, such as {self.path(missing[0])}. Name the folder that they "
                "start with as a source, or run this in the folder above it. The list should be UTF-8 or UTF-16."
            )


def _code_page(text: str) -> str:
    """Which code page a list was saved in cannot be known, and its bytes may be a real name."""
    return "; a list must be saved as UTF-8 or UTF-16" if re.search("[\udc80-\udcff]", text) else ""


def _listed(name: bytes, picks: Picks | None) -> Iterator[bytes]:
    if picks is None:
        yield name
    for leaf, below in (picks or {}).items():
        yield from _listed(name + b"/" + leaf, below)


def _merged(first: Picks | None, second: Picks | None) -> Picks | None:
    if first is None or second is None:
        return None
    return first | {
        leaf: _merged(first[leaf], below) if leaf in first else below for leaf, below in second.items()
    }


def _of_a_medium(place: str, leaf: str) -> bool:
    if names.is_volume_folder(leaf):
        return _holds_only_a_medium(os.path.join(place, leaf))
    return names.is_ours(leaf) or names.is_draft(leaf)


def _holds_only_a_medium(place: str) -> bool:
    try:
        return all(_of_a_medium(place, leaf) for leaf in os.listdir(long_path(place)))
    except OSError:
        return False
