"""The file list as a tree. It lies in an SQLite database in memory, at about 150 bytes a name."""

import sqlite3
import stat
import struct
import threading
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from jrc_archive.payload.records.rows import Row
from jrc_archive.results import Problem
from jrc_archive.system.names import name_text

ROOT = 1
_LONGEST_NAME = 1024  # FUSE fails the listing of a whole folder for a longer one
_TYPES = {"folder": stat.S_IFDIR, "symlink": stat.S_IFLNK, "fifo": stat.S_IFIFO}
_FACTS = struct.Struct("<IIQqIQQQ")
_SCHEMA = """
PRAGMA temp_store = MEMORY;  -- the names of an encrypted archive must not reach a disk
PRAGMA journal_mode = OFF;
CREATE TABLE nodes (
    id INTEGER PRIMARY KEY, parent, name, mode, facts, inode, links DEFAULT 1, UNIQUE (parent, name)
);
CREATE INDEX children ON nodes (parent);
CREATE TABLE hard_links (id INTEGER PRIMARY KEY, origin);
"""


class Node(NamedTuple):
    inode: int
    mode: int  # with the bits of its type
    links: int
    uid: int
    gid: int
    size: int
    seconds: int
    nanoseconds: int
    position: int  # of its header in the tar stream
    start: int  # The records that hold it lie at start .. stop in the payload stream.
    stop: int


class _Unfit(Exception):
    """Why a name has no place in the tree."""


class Tree:
    """Names stand in the order of the archive, so that a copy of a folder reads the media straight through."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self.names = self.size = 0
        self.left_out: list[Problem] = []
        self._database = sqlite3.connect(":memory:", check_same_thread=False)
        self._database.executescript(_SCHEMA)
        self._lock = threading.Lock()
        self._folder_id = lru_cache(1024)(self._find_folder)
        self._insert(0, b"", stat.S_IFDIR | 0o755, None)
        for row in rows:
            try:
                self._add(row)
            except _Unfit as reason:
                self.left_out.append(Problem(path=name_text(row.name), reason=str(reason)))
        self._join_hard_links()
        self._database.commit()

    def _insert(self, parent: int, name: bytes, mode: int, facts: bytes | None) -> int | None:
        """The new id, or None if the name is taken."""
        cursor = self._database.execute(
            "INSERT OR IGNORE INTO nodes (parent, name, mode, facts) VALUES (?, ?, ?, ?)",
            (parent, name, mode, facts),
        )
        return cursor.lastrowid if cursor.rowcount else None

    def _add(self, row: Row) -> None:
        if row.kind == "void":
            raise _Unfit("it changed or could not be read while it was being archived")
        parts = row.name.split(b"/")
        if b"" in parts or b"." in parts or b".." in parts or 0 in row.name:
            raise _Unfit("its name is not a plain path")
        if len(row.name) > _LONGEST_NAME and max(map(len, parts)) > _LONGEST_NAME:
            raise _Unfit("its name is too long")
        parent = self._folder_id(row.name.rpartition(b"/")[0], True)
        mode = _TYPES.get(row.kind, stat.S_IFREG) | row.mode
        seconds, nanoseconds = divmod(row.mtime_ns, 10**9)
        place = (0, 0, 0) if row.origin else (row.position, row.start, row.stop)  # a link takes its file's
        try:
            facts = _FACTS.pack(row.uid, row.gid, row.size, seconds, nanoseconds, *place)
        except struct.error:
            raise _Unfit("its owner or its time is out of range") from None
        number = self._insert(parent, parts[-1], mode, facts)
        if number is None:
            implied = "UPDATE nodes SET mode = ?, facts = ? WHERE parent = ? AND name = ? AND facts IS NULL"
            if (
                row.kind != "folder"
                or not self._database.execute(implied, (mode, facts, parent, parts[-1])).rowcount
            ):
                raise _Unfit("an earlier entry has the same name")
        elif row.origin:
            self._database.execute("INSERT INTO hard_links VALUES (?, ?)", (number, row.origin.name))
        self.names += 1
        self.size += row.size if row.kind == "file" else 0

    def _find_folder(self, path: bytes, make: bool) -> int:
        """With `make`, folders that the list lacks are implied by what lies in them."""
        number = ROOT
        for name in path.split(b"/") if path else ():
            query = "SELECT id, mode FROM nodes WHERE parent = ? AND name = ?"
            found = self._database.execute(query, (number, name)).fetchone()
            if found is None and make:
                found = self._insert(number, name, stat.S_IFDIR | 0o755, None), stat.S_IFDIR
            if found is None or not stat.S_ISDIR(found[1]):
                raise _Unfit(f"its path leads through {name_text(name)}, which is not a folder")
            number = found[0]
        return number

    def _join_hard_links(self) -> None:
        """One whose file is not in the tree keeps an empty range, and cannot be read."""
        execute = self._database.execute
        for number, origin in execute("SELECT id, origin FROM hard_links"):
            if (file := self.find(origin)) and stat.S_ISREG(file.mode) and file.stop:
                execute("UPDATE nodes SET inode = ? WHERE id = ?", (file.inode, number))
                execute("UPDATE nodes SET links = links + 1 WHERE id = ?", (file.inode,))
        execute("DELETE FROM hard_links")

    def find(self, path: bytes) -> Node | None:
        """A path has no slash at either end, and is empty for the root."""
        folder, _, name = path.rpartition(b"/")
        query = """SELECT id, mode, links, facts FROM nodes
            WHERE id = (SELECT coalesce(inode, id) FROM nodes WHERE parent = ? AND name = ?)"""
        with self._lock:
            try:
                found = self._database.execute(
                    query, (self._folder_id(folder, False) if path else 0, name)
                ).fetchone()
            except _Unfit:
                return None
        return found and Node(*found[:3], *_FACTS.unpack(found[3] or bytes(_FACTS.size)))

    def children(self, folder: int, after: int) -> Iterator[tuple[int, bytes, int, int]]:
        """The (id, name, mode, inode) of a folder's entries, from behind the one with the id `after`."""
        query = """SELECT id, name, mode, coalesce(inode, id) FROM nodes
            WHERE parent = ? AND id > ? ORDER BY id LIMIT 128"""
        while True:
            with self._lock:
                batch = self._database.execute(query, (folder, after)).fetchall()
            if not batch:
                return
            yield from batch
            after = batch[-1][0]
