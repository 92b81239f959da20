"""The members that the discs so far have shown and what became of each, from which follows what is left to read."""

import contextlib
import os
import sqlite3
import zlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

from jrc_archive.errors import failing
from jrc_archive.payload.records import pax_reader, pax_writer
from jrc_archive.payload.records.member import Kind, Member
from jrc_archive.payload.unpack.delivery import Problem
from jrc_archive.ranges import ENDLESS, Range
from jrc_archive.system.files import real_path
from jrc_archive.system.folder import Folder
from jrc_archive.system.names import name_bytes

_ADVICE = "Mend that, or delete that folder to begin anew. What is restored so far is kept"
# An open member is still to be read. So is one that is cut, whose end has not been seen.
State = Literal["open", "cut", "unwanted", "taken"]


class Entry(NamedTuple):
    position: int  # of its header in the tar stream
    after: int  # that of the next header
    start: int  # Its records lie at start .. stop in the payload, and the first of them ends at `head`.
    head: int
    stop: int
    name: bytes = b""
    kind: Kind = "file"
    state: State = "unwanted"
    header: bytes = b""  # compressed; of anything but a file
    problem: Problem | None = None  # of a file or a hard link
    reason: bytes = b""
    size: int = 0  # From here on, of a file whose content is restored.
    linked: bool = False
    holder: bytes = b""  # its own name, or that of a hard link
    stamp: str = ""  # what the target said of the holder
    checksum: int = 0

    def member(self) -> Member:
        if self.kind == "file":
            return Member(self.name, "file", self.size, 0, 0, 0, 0, linked=self.linked)
        try:
            return pax_reader.parse(zlib.decompress(self.header), 0)[0]
        except (ValueError, zlib.error) as error:
            raise sqlite3.DataError("its list of files is damaged") from error


def header_of(member: Member) -> bytes:
    return b"" if member.kind == "file" else zlib.compress(pax_writer.header(member), 1)


_INTO = f"INTO entries VALUES ({', '.join('?' * len(Entry._fields))})"
_TABLES = f"""
    CREATE TABLE IF NOT EXISTS entries (position INTEGER PRIMARY KEY, {", ".join(Entry._fields[1:])});
    CREATE TABLE IF NOT EXISTS facts (name PRIMARY KEY, value);
"""
# Those that may leave something to read, found without a look at each in Python.
_UNSETTLED = """
    SELECT * FROM entries WHERE state NOT IN ('taken', 'unwanted') OR (:origins AND kind = 'file')
    OR (NOT :listed AND after NOT IN (SELECT position FROM entries))
"""


class Ledger:
    """A run that ends without `commit` leaves no trace in it.

    The `facts` hold the options of the restore, and the folders that it has `made`. `listed` says that every member
    has an entry, `end` is where the members end in the tar stream, and `size` is that of the payload.
    """

    def __init__(self, path: Path) -> None:
        self.ended = False  # It is needed no more.
        self.damaged = False  # There was one that could not be read, so this one starts afresh.
        try:
            self._open(path)
        except sqlite3.DatabaseError as error:
            if isinstance(error, sqlite3.OperationalError):  # The disk is at fault, not the file.
                raise
            path.unlink()
            self._open(path)
            self.damaged = True

    def _open(self, path: Path) -> None:
        # SQLite's own locks fail on some network filesystems.
        self._database = sqlite3.connect(f"file:{quote(os.fsencode(real_path(path)), '')}?nolock=1", uri=True)
        with contextlib.ExitStack() as on_error:
            on_error.callback(self.close)
            if self._database.execute("PRAGMA quick_check").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("it is damaged")
            self._database.executescript(_TABLES)
            self.facts: dict[str, Any] = dict(self._database.execute("SELECT * FROM facts"))
            on_error.pop_all()

    def __iter__(self) -> Iterator[Entry]:
        """In the order of the archive. Entries may be put meanwhile."""
        query, position = "SELECT * FROM entries WHERE position > ? ORDER BY position LIMIT 1000", -1
        while rows := self._database.execute(query, [position]).fetchall():
            yield from map(Entry._make, rows)
            position = rows[-1][0]

    def get(self, position: int) -> Entry | None:
        row = self._database.execute("SELECT * FROM entries WHERE position = ?", [position]).fetchone()
        return Entry._make(row) if row else None

    def put(self, entry: Entry) -> None:
        self._database.execute(f"REPLACE {_INTO}", entry)

    def complete(self, entries: Iterable[Entry]) -> None:
        """Add those of the file list whose members have not been seen whole."""
        self._database.execute("DELETE FROM entries WHERE state = 'cut'")
        self._database.executemany(f"INSERT OR IGNORE {_INTO}", entries)

    def to_read(self, origins: Collection[bytes]) -> Iterator[tuple[Entry | None, Range]]:
        """The records of each member that is open, cut or one of `origins`, and of each stretch of unknown ones."""
        listed = bool(self.facts.get("listed"))
        if not listed and (following := self._following(-1))[0]:
            yield None, (0, following[1])
        unsettled = self._database.execute(_UNSETTLED, {"origins": bool(origins), "listed": listed})
        for entry in map(Entry._make, unsettled):
            if entry.state == "cut":
                yield entry, (entry.start, self._following(entry.position)[1])
                continue
            if entry.state not in ("taken", "unwanted") or (entry.kind == "file" and entry.name in origins):
                yield entry, (entry.start, entry.stop)
            if not listed and (following := self._following(entry.position))[0] > entry.after:
                yield None, (entry.stop, following[1])

    def _following(self, position: int) -> tuple[int, int]:
        """The `position` and `head` of the next member that is known, or else of the end."""
        query = "SELECT position, head FROM entries WHERE position > ? ORDER BY position LIMIT 1"
        found: tuple[int, int] | None = self._database.execute(query, [position]).fetchone()
        return found or (self.facts.get("end", ENDLESS), self.facts.get("size", ENDLESS))

    def commit(self) -> None:
        self._database.executemany("REPLACE INTO facts VALUES (?, ?)", self.facts.items())
        self._database.commit()

    def close(self) -> None:
        self._database.close()


@contextlib.contextmanager
def open_ledger(root: Folder, place: Path) -> Iterator[tuple[Folder, Ledger]]:
    """The ledger in a locked folder of its own, at the top of the target. That goes once it has ended."""
    name = name_bytes(place.name)
    with failing(f"keep the unfinished files in {place}", _ADVICE, (OSError, OverflowError, sqlite3.Error)):
        with contextlib.suppress(FileExistsError):
            root.make_folder(name, unfinished=True)
        folder, ledger = root.enter(name), None
        try:
            if not folder.announce(alone=True):
                raise BlockingIOError("Another restore of this archive is writing there")
            with contextlib.closing(ledger := Ledger(place / "ledger")):
                yield folder, ledger
        finally:
            with contextlib.closing(folder):
                for leaf in sorted(folder.names()) if ledger and ledger.ended else ():  # The ledger is last.
                    folder.remove(leaf)
            if ledger and ledger.ended:
                root.remove_folder(name)
