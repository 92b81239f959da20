"""The file list as a tree, in a temporary database that moves to the disk once it is large."""

import sqlite3
import stat
import threading
import weakref
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from jrc_archive.errors import JrcError
from jrc_archive.payload.records.member import FILE_TYPES
from jrc_archive.payload.records.rows import Row
from jrc_archive.payload.unpack.names import check_name
from jrc_archive.payload.unpack.outcome import RefusedError
from jrc_archive.results import Problem
from jrc_archive.system.names import name_text

ROOT = 1
_LONGEST_NAME = 1024  # FUSE fails the listing of a whole folder for a longer one

# A hard link has the number of its `file`. All else is its own inode, and has the facts.
_FACTS = "mode, uid, gid, size, seconds, nanoseconds, position, start, stop"
_TABLES = f"""
    PRAGMA page_size = 16384;
    PRAGMA cache_size = -32000;  -- KiB
    CREATE TABLE names (number INTEGER PRIMARY KEY, parent, name, file, links, {_FACTS}, UNIQUE (parent, name));
    CREATE INDEX listing ON names (parent);
"""
_INSERT = "INSERT INTO names VALUES (NULL, ?, ?, ?, 1, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_IMPLIED = (stat.S_IFDIR | 0o755, 0, 0, 0, 0, 0, 0, 0, 0)


class Node(NamedTuple):
    inode: int
    links: int
    mode: int  # with the bits of its type
    uid: int
    gid: int
    size: int
    mtime_ns: int
    position: int  # of its header in the tar stream
    start: int  # The records that hold it lie at start .. stop in the payload stream.
    stop: int  # 0 if nothing of it may be read


class Tree:
    """Names stand in the order of the archive, so that a copy of a folder reads the media straight through."""

    def __init__(self, rows: Iterable[Row], *, secret: bool = False) -> None:
        """Names that are `secret` stay in memory, at about 160 bytes each."""
        self.names = self.size = 0
        self.left_out: list[Problem] = []
        self._database = sqlite3.connect(":memory:" if secret else "", check_same_thread=False)
        self._lock = threading.Lock()
        weakref.finalize(self, self._database.close)
        self._database.executescript(_TABLES)
        self._database.execute(_INSERT, (0, b"", None, *_IMPLIED))
        self._folder = lru_cache(1024)(self._find_folder)
        early = []  # hard links that come before their files
        for row in rows:
            if row.origin and not self.find(row.origin.name):
                early.append(row)
            else:
                self._take(row)
        for row in early:
            self._take(row)

    def find(self, path: bytes) -> Node | None:
        """A path has no slash at either end, and is empty for the root."""
        folder, _, name = path.rpartition(b"/")
        try:
            return self._child(self._folder(folder, False) if path else 0, name)
        except RefusedError:
            return None

    def children(self, folder: int, after: int) -> Iterator[tuple[int, bytes, int, int]]:
        """The (number, name, mode, inode) of a folder's entries, from behind the one with the number `after`."""
        query = """SELECT number, name, mode, coalesce(file, number) FROM names
            WHERE parent = ? AND number > ? ORDER BY number LIMIT 100"""
        while entries := self._ask(query, folder, after):
            yield from entries
            after = entries[-1][0]

    def room(self, node: Node) -> int | None:
        """The bytes of the tar stream from a header up to a later one. None for the last."""
        query = "SELECT position FROM names WHERE number > ? AND position > ? ORDER BY number LIMIT 1"
        return next((later - node.position for (later,) in self._ask(query, node.inode, node.position)), None)

    def _ask(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(query, values).fetchall()

    def _child(self, parent: int, name: bytes) -> Node | None:
        query = f"""SELECT number, links, {_FACTS} FROM names
            WHERE number = (SELECT coalesce(file, number) FROM names WHERE parent = ? AND name = ?)"""
        for *facts, seconds, nanoseconds, position, start, stop in self._ask(query, parent, name):
            return Node._make([*facts, seconds * 10**9 + nanoseconds, position, start, stop])
        return None

    def _take(self, row: Row) -> None:
        try:
            self._add(row)
        except sqlite3.OperationalError as error:
            raise JrcError(
                f"Cannot keep the file list in a temporary folder: {error}. Free some space, or set TMPDIR."
            ) from error
        except (RefusedError, OverflowError) as error:
            reason = str(error) if isinstance(error, RefusedError) else "one of its numbers is too large"
            self.left_out.append(Problem(path=name_text(row.name), reason=reason))
        else:
            self.names += 1
            self.size += row.size if row.kind == "file" else 0

    def _add(self, row: Row) -> None:
        if row.kind == "void":
            raise RefusedError("it changed or could not be read while it was being archived")
        check_name(row.name)
        if len(row.name) > _LONGEST_NAME and max(map(len, row.name.split(b"/"))) > _LONGEST_NAME:
            raise RefusedError("its name is too long")
        file = self.find(row.origin.name) if row.origin else None
        if row.origin and not (file and stat.S_ISREG(file.mode)):  # Its own header says that it is empty.
            raise RefusedError("it is a hard link to a file that is lost")
        folder, _, name = row.name.rpartition(b"/")
        parent, mode = self._folder(folder, True), FILE_TYPES[row.kind] | row.mode
        place = row.position, row.start, 0 if row.doubtful else row.stop
        facts = mode, row.uid, row.gid, row.size, *divmod(row.mtime_ns, 10**9), *place
        try:
            self._database.execute(_INSERT, (parent, name, file and file.inode, *facts))
        except sqlite3.IntegrityError:
            taken = self._child(parent, name)
            if not (taken and row.kind == "folder" and stat.S_ISDIR(taken.mode) and not taken.stop):
                raise RefusedError("an earlier entry has the same name") from None
            update = f"UPDATE names SET ({_FACTS}) = (?, ?, ?, ?, ?, ?, ?, ?, ?) WHERE number = ?"
            self._ask(update, *facts, taken.inode)
        if file:
            self._ask("UPDATE names SET links = links + 1 WHERE number = ?", file.inode)

    def _find_folder(self, path: bytes, make: bool) -> int:
        """With `make`, folders that the list lacks are implied by what lies in them, until their rows come."""
        number = ROOT
        for name in path.split(b"/") if path else ():
            if make:
                self._ask(_INSERT.replace("INSERT", "INSERT OR IGNORE"), number, name, None, *_IMPLIED)
            if not (node := self._child(number, name)) or not stat.S_ISDIR(node.mode):
                raise RefusedError(f"its path leads through {name_text(name)}, which is not a folder")
            number = node.inode
        return number
