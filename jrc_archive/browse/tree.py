"""The file list as a tree, at about 60 bytes a name: compressed records, and arrays of their numbers."""

import marshal
import stat
import zlib
from array import array
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from jrc_archive.payload.records.rows import Row
from jrc_archive.results import Problem
from jrc_archive.system.names import name_text

ROOT = 1
_LONGEST_NAME = 1024  # FUSE fails the listing of a whole folder for a longer one
_TYPES = {"folder": stat.S_IFDIR, "symlink": stat.S_IFLNK, "fifo": stat.S_IFIFO}
_BLOCK = 64  # records that are compressed together

Record = tuple[Any, ...]  # the parent's number, the name, a hard link's origin, then a Node from `mode` on
_IMPLIED = (stat.S_IFDIR | 0o755, 0, 0, 0, 0, 0, 0, 0)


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
    stop: int


class _Unfit(Exception):
    """Why a name has no place in the tree."""


class _Records:
    """A list that only grows, and finds a record by its parent and name. Number 0 stands for none."""

    def __init__(self) -> None:
        self._blocks: list[bytes] = []
        self._tail: list[Record] = [()]
        self._block = lru_cache(256)(lambda number: marshal.loads(zlib.decompress(self._blocks[number])))
        self._hashes, self._table = (
            array("I", [0]),
            array("I", [0]) * 16,
        )  # open addressing, at most half full

    def __getitem__(self, number: int) -> Record:
        block, at = divmod(number, _BLOCK)
        records: list[Record] = self._block(block) if block < len(self._blocks) else self._tail
        return records[at]

    def find(self, parent: int, name: bytes) -> int:
        slot = code = hash((parent, name)) & 0xFFFFFFFF
        while number := self._table[slot % len(self._table)]:
            if self._hashes[number] == code and self[number][:2] == (parent, name):
                break
            slot += 1
        return number

    def append(self, record: Record) -> int:
        number = len(self._hashes)
        self._hashes.append(hash(record[:2]) & 0xFFFFFFFF)
        self._tail.append(record)
        if len(self._tail) == _BLOCK:
            self._blocks.append(zlib.compress(marshal.dumps(self._tail), 1))
            self._tail = []
        if grow := 2 * number > len(self._table):
            self._table = array("I", [0]) * (2 * len(self._table))
        table, size = self._table, len(self._table)
        for each in range(1 if grow else number, number + 1):
            slot = self._hashes[each]
            while table[slot % size]:
                slot += 1
            table[slot % size] = each
        return number


class Tree:
    """Names stand in the order of the archive, so that a copy of a folder reads the media straight through."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self.names = self.size = 0
        self.left_out: list[Problem] = []
        self._records = _Records()
        self._first_child, self._last_child, self._next, self._inode, self._links = (
            array("I", [0]) for _ in range(5)
        )
        self._implied: dict[int, Record | None] = {}  # folders that came before their rows, and those rows
        self._hard_links = array("I")
        self._folder = lru_cache(1024)(self._find_folder)
        self._insert((0, b"", None, *_IMPLIED))
        for row in rows:
            try:
                self._add(row)
            except _Unfit as reason:
                self.left_out.append(Problem(path=name_text(row.name), reason=str(reason)))
        for (
            number
        ) in self._hard_links:  # One whose file is not here keeps an empty range, and cannot be read.
            if (file := self.find(self._records[number][2])) and stat.S_ISREG(file.mode) and file.stop:
                self._inode[number] = file.inode
                self._links[file.inode] += 1

    def _insert(self, record: Record) -> int:
        number, parent = self._records.append(record), record[0]
        for column in self._first_child, self._last_child, self._next:
            column.append(0)
        self._inode.append(number)
        self._links.append(1)
        if last := self._last_child[parent]:
            self._next[last] = number
        else:
            self._first_child[parent] = number
        self._last_child[parent] = number
        return number

    def _add(self, row: Row) -> None:
        if row.kind == "void":
            raise _Unfit("it changed or could not be read while it was being archived")
        parts = row.name.split(b"/")
        if b"" in parts or b"." in parts or b".." in parts or 0 in row.name:
            raise _Unfit("its name is not a plain path")
        if len(row.name) > _LONGEST_NAME and max(map(len, parts)) > _LONGEST_NAME:
            raise _Unfit("its name is too long")
        parent = self._folder(row.name.rpartition(b"/")[0], True)
        mode = _TYPES.get(row.kind, stat.S_IFREG) | row.mode
        origin, place = (
            (row.origin.name, (0, 0, 0)) if row.origin else (None, (row.position, row.start, row.stop))
        )
        record = (parent, parts[-1], origin, mode, row.uid, row.gid, row.size, row.mtime_ns, *place)
        if taken := self._records.find(parent, parts[-1]):
            if row.kind != "folder" or self._implied.get(taken, record) is not None:
                raise _Unfit("an earlier entry has the same name")
            self._implied[taken] = record
        elif row.origin:
            self._hard_links.append(self._insert(record))
        else:
            self._insert(record)
        self.names += 1
        self.size += row.size if row.kind == "file" else 0

    def _find_folder(self, path: bytes, make: bool) -> int:
        """With `make`, folders that the list lacks are implied by what lies in them."""
        number = ROOT
        for name in path.split(b"/") if path else ():
            parent, number = number, self._records.find(number, name)
            if not number and make:
                number = self._insert((parent, name, None, *_IMPLIED))
                self._implied[number] = None
            if not number or not stat.S_ISDIR(self._records[number][3]):
                raise _Unfit(f"its path leads through {name_text(name)}, which is not a folder")
        return number

    def find(self, path: bytes) -> Node | None:
        """A path has no slash at either end, and is empty for the root."""
        folder, _, name = path.rpartition(b"/")
        try:
            inode = self._inode[self._records.find(self._folder(folder, False), name)] if path else ROOT
        except _Unfit:
            return None
        record = self._implied.get(inode) or self._records[inode]
        return Node(inode, self._links[inode], *record[3:]) if inode else None

    def children(self, folder: int, after: int) -> Iterator[tuple[int, bytes, int, int]]:
        """The (number, name, mode, inode) of a folder's entries, from behind the one with the number `after`."""
        number = self._next[after] if after > 0 else self._first_child[folder]
        while number:
            _, name, _, mode, *_ = self._records[number]
            yield number, name, mode, self._inode[number]
            number = self._next[number]
