"""Finds the place of each stored name in the target, and keeps two names from landing on one place.

A target may ignore case, change names, or know a file by an 8.3 alias, and its inode numbers may mean nothing.
So when a name turns out to exist, the folder's listing says under which spelling.
"""

import contextlib
import errno
import os
import stat
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from jrc_archive.errors import cause
from jrc_archive.payload.unpack.cursor import Cursor, join
from jrc_archive.payload.unpack.names import Twins, changed_name, check_name, fold, is_draft
from jrc_archive.payload.unpack.outcome import RefusedError, UnfitNameError
from jrc_archive.system.folder import Folder
from jrc_archive.system.folder.flush import Flusher
from jrc_archive.system.names import name_text
from jrc_archive.system.sources import file_type, is_folder

T = TypeVar("T")
Place = tuple[Folder, bytes, os.stat_result | None]  # a folder, a name in it, and what has that name

_ABOUT_THE_NAME = (errno.EINVAL, errno.EILSEQ, errno.ENAMETOOLONG, errno.ENOENT)  # exFAT says the last


@dataclass(slots=True)
class _Level:
    """One of the folders from the root down to the current one."""

    name: bytes  # as stored
    path: bytes  # in the target
    key: int  # the same for all names that lead to this folder
    listing: dict[bytes, bytes] | None = None  # folded name -> its spellings, joined by slashes


class SafePaths:
    def __init__(self, root: Folder, flusher: Flusher, twins: Twins, *, change_names: bool) -> None:
        self.made: set[bytes] = set()  # folders that had to be made on the way to something else
        self.renamed: dict[bytes, bytes] = {}
        self.passes_on_access = False  # of the current folder
        self._cursor, self._flusher = Cursor(root), flusher
        self.twins, self.change_names = twins, change_names
        self._levels = [_Level(b"", b"", 0)]
        self._current: bytes | None = None
        self._reserved: bytes | None = None
        self._changed: set[bytes] = set()
        # These go by keys, which are hashes of a folder's key and a folded name in it.
        self._claimed: set[int] = set()
        self._folders: dict[int, bytes] = {}  # the first name by which each was reached
        self._respelled: set[int] = set()  # folders that are spelled otherwise in the target
        self._unswept = {0}

    def close(self) -> None:
        self._cursor.close()

    def locate(self, name: bytes, *, folder: bool = False, ours: bool = False) -> Place:
        """The folder is valid until the next call, and `claim` and the others refer to it.

        A name that is `ours` was given by this restore, so its spelling needs no check.
        """
        check_name(name)
        path, _, leaf = name.rpartition(b"/")
        if path != self._current:
            self._enter(path)
            self._prepare(path)
        return self._place(name, leaf, folder, ours)

    def claim(self, name: bytes, leaf: bytes, new: bool) -> None:
        """Nothing else in this run may take or replace what has this name."""
        self._claimed.add(self._key(leaf))
        self._note(name, leaf, new)

    def resume(self, made: set[bytes], reserved: bytes, twins: Twins) -> None:
        """Go on from earlier runs of one restore, which keeps its own files under the top name `reserved`.

        Folders may then come after what lies in them.
        """
        self.made, self._reserved, self.twins = made, reserved, twins

    def actual(self, name: bytes) -> bytes:
        """The path in the target of something that was located before."""
        if not self._changed:
            return name
        stored = path = b""
        for leaf in name.split(b"/"):
            stored = join(stored, leaf)
            path = join(path, changed_name(leaf) if stored in self._changed else leaf)
        return path

    def check_replaceable(self, name: bytes, leaf: bytes) -> None:
        """What is spelled otherwise may be another file of the archive, which an earlier run restored."""
        spellings = self._spellings(leaf)
        respelled = leaf not in spellings or any(level.key in self._respelled for level in self._levels)
        if respelled and self.twins.may_have(name):
            raise _clash(name, spellings)

    def change(self, error: UnfitNameError) -> None:
        """Give up a name for its stand-in, or raise the error."""
        if not self.change_names or error.name in self._changed:
            raise error
        self._changed.add(error.name)

    def changing_names(self, attempt: Callable[[], T]) -> T:
        """Try once more under a changed name, if that is allowed and may help."""
        while True:
            try:
                return attempt()
            except UnfitNameError as error:
                self.change(error)

    def make_folder(self, name: bytes, leaf: bytes, *, unfinished: bool) -> None:
        try:
            self._cursor.folder.make_folder(leaf, unfinished=unfinished)
        except FileExistsError:  # Another process has just made it.
            self._levels[-1].listing = None
        except OSError as error:
            raise unfit(name, error) from error
        self._folders.setdefault(self._key(leaf), leaf)
        self._note(name, leaf, True)

    def adopt_folder(self, name: bytes, leaf: bytes) -> tuple[int, bytes | None]:
        """The key of a folder that exists, and the other name of the archive that leads to it, if one does."""
        key = self._key(leaf)
        first = self._folders.get(key)
        if first != leaf:
            spellings = self._spellings(leaf)
            if first is not None and leaf in spellings and len(spellings) > 1:
                key = hash((self._levels[-1].key, leaf, None))
                first = self._folders.get(key)
            if first is None:
                self._folders[key] = first = leaf
                self._unswept.add(key)
            if leaf not in spellings:
                self._respelled.add(key)
        if first != leaf and self.change_names:
            raise _clash(name, [first])
        self._note(name, leaf, False)
        return key, None if first == leaf else first

    def _key(self, leaf: bytes) -> int:
        return hash((self._levels[-1].key, fold(leaf)))

    def _place(self, name: bytes, leaf: bytes, as_folder: bool, ours: bool = False) -> Place:
        folder = self._cursor.folder
        if name in self._changed or (self.change_names and self._was_changed(leaf)):
            self._changed.add(name)
            leaf = changed_name(leaf)
        try:
            status = folder.status(leaf)
        except OSError as error:
            raise unfit(name, error) from error
        if status is not None and not ours:
            if len(self._levels) == 1 and fold(leaf) == self._reserved:
                raise RefusedError("this restore keeps its own files under that name")
            key = self._key(leaf)
            enters = as_folder and is_folder(status)
            if not (enters and self._folders.get(key) == leaf):
                spellings = self._spellings(leaf)
                taken = not enters and (key in self._claimed or key in self._folders)
                if not spellings or (taken and (len(spellings) == 1 or leaf not in spellings)):
                    raise _clash(name, spellings)
        return folder, leaf, status

    def _was_changed(self, leaf: bytes) -> bool:
        """Whether an earlier run has used the stand-in."""
        other = changed_name(leaf)
        if self._cursor.folder.status(other) is None:
            return False
        key = self._key(other)
        return key not in self._claimed and key not in self._folders

    def _note(self, name: bytes, leaf: bytes, new: bool) -> None:
        level = self._levels[-1]
        if new and level.listing is not None:
            _list(level.listing, leaf)
        if name in self._changed:
            self.renamed[name] = join(level.path, leaf)

    def _spellings(self, leaf: bytes) -> list[bytes]:
        """The entries that a name which exists may stand for. None, if it is an alias."""
        level, folded = self._levels[-1], fold(leaf)
        if level.listing is None or folded not in level.listing:
            level.listing = {}
            for entry in self._cursor.folder.names():
                _list(level.listing, entry)
        return level.listing[folded].split(b"/") if folded in level.listing else []

    def _enter(self, path: bytes) -> None:
        levels, self._current = self._levels, None
        while len(levels) > 1 and not (path + b"/").startswith(levels[-1].name + b"/"):
            levels.pop()
        self._cursor.go(levels[-1].path)
        for leaf in path.split(b"/")[len(levels) - 1 :] if path else ():
            name = join(levels[-1].name, leaf)
            try:
                level = self.changing_names(partial(self._step, name, leaf))
            except UnfitNameError as error:
                raise UnfitNameError(name, f"it lies in {name_text(name)}, and {error}") from error
            self._cursor.go(level.path)
            levels.append(level)

    def _step(self, name: bytes, stored: bytes) -> _Level:
        _, leaf, status = self._place(name, stored, True)
        if status is None:
            self.make_folder(name, leaf, unfinished=self._reserved is not None)
            self.made.add(name)
        elif not is_folder(status):
            raise _leads_through(leaf, status)
        return _Level(name, join(self._levels[-1].path, leaf), self.adopt_folder(name, leaf)[0])

    def _prepare(self, path: bytes) -> None:
        """Drafts in a folder that nobody else is writing were left by a run that was killed."""
        folder, key = self._cursor.folder, self._levels[-1].key
        self._flusher.note(folder)
        if key in self._unswept and folder.announce(alone=True):
            for leaf in list(filter(is_draft, folder.names())):
                if hash((key, leaf)) not in self._claimed:
                    with contextlib.suppress(OSError):
                        folder.remove(leaf)
        self._unswept.discard(key)
        folder.announce()
        self.passes_on_access, self._current = folder.passes_on_access(), path


def unfit(name: bytes, error: OSError) -> Exception:
    """An error from looking for a name or giving it, as one about the name if it is that."""
    if error.errno not in _ABOUT_THE_NAME:
        return error
    plain = error.strerror == os.strerror(error.errno) and error.errno != errno.ENAMETOOLONG
    why = "" if plain else f" ({cause(error).replace('windows', 'Windows')})"
    return UnfitNameError(name, f"the target cannot hold that name{why}")


def _clash(name: bytes, spellings: list[bytes]) -> UnfitNameError:
    other = name_text(spellings[0]) if spellings else "another file"
    return UnfitNameError(name, f"the target does not tell that name from the name of {other}")


def _leads_through(leaf: bytes, status: os.stat_result) -> RefusedError:
    what = "a symlink" if file_type(status) == stat.S_IFLNK else "not a folder"
    return RefusedError(f"its path leads through {name_text(leaf)}, which is {what}")


def _list(listing: dict[bytes, bytes], leaf: bytes) -> None:
    folded = fold(leaf)
    if leaf not in listing.setdefault(folded, leaf).split(b"/"):
        listing[folded] += b"/" + leaf
