"""A comparison in several runs, each of which sees one disc.

A run compares the members that its disc and the kept bytes hold whole, notes each verdict with the state of the
source file, and keeps the rest of the disc's payload. The notes are then held against the file list.
"""

import filecmp
import hashlib
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from jrc_archive.errors import failing
from jrc_archive.payload.compare import Comparison, Facts
from jrc_archive.payload.pack.sources import Found, Sources
from jrc_archive.payload.parse.catalog import Catalog
from jrc_archive.payload.parse.member_reader import Content, MemberReader
from jrc_archive.payload.parse.stream import Streams
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.records.rows import Row
from jrc_archive.payload.unpack.discs.kept import JoinedStreams
from jrc_archive.ranges import ENDLESS, Range, Ranges
from jrc_archive.system.files import long_path
from jrc_archive.system.folder import Folder
from jrc_archive.system.folder.flush import Flusher
from jrc_archive.system.names import name_bytes, name_text

_TABLES = """
    CREATE TABLE IF NOT EXISTS notes (position INTEGER PRIMARY KEY, stamp, verdict);
    CREATE TABLE IF NOT EXISTS given (start, stop);
"""


def compare_part(sources: Sources, disc: Streams, at_hand: Ranges, state: Path) -> tuple[Comparison, Ranges]:
    """The findings so far, and what is still needed of the payload. The notes in `state` go once nothing is."""
    place = state / f"compare-{hashlib.sha256(disc.archive_id + name_bytes(repr(sources))).hexdigest()[:16]}"
    with failing(f"keep notes in {place}", "Mend that, or delete it to begin anew", (OSError, sqlite3.Error)):
        place.mkdir(0o700, parents=True, exist_ok=True)
        with closing(Folder.at(place)) as folder, closing(sqlite3.connect(place / "notes")) as notes:
            notes.executescript(_TABLES)
            streams = JoinedStreams(disc, at_hand, folder, Flusher())
            found, catalog = _Noted(sources, notes), Catalog(streams)
            found.read(streams)
            if sum(1 for _ in catalog) and not catalog.gaps:
                found = _Noted(sources, notes)
                found.by_file_list(streams, quick=False)
                needed = Ranges(found.waiting) - streams.kept.ranges
            else:
                size = disc.payload_size
                needed = Ranges([(0, size or ENDLESS)]) - Ranges(notes.execute("SELECT * FROM given"))
                needed |= [(size, size + (disc.catalog_size or 1))] if size else []
        if not needed:
            shutil.rmtree(place)
    return found, needed


class _Noted(Comparison):
    """A note counts only while its source file is as it was."""

    def __init__(self, sources: Sources, notes: sqlite3.Connection) -> None:
        super().__init__(sources)
        self.waiting: list[Range] = []  # where the members without a note lie
        self._notes, self._same = notes, set[bytes]()

    def read(self, streams: JoinedStreams) -> None:
        """Afterwards the findings are those of this disc."""
        spans = streams.kept.ranges | streams.at_hand
        joined = Ranges(span for span in spans if streams.at_hand.overlaps(*span))
        reader, done, start, after = MemberReader(streams, joined), Ranges(), 0, 0
        with self:
            for member, content in reader:
                if member.position != after:  # Its first chunk also ends a member that is not whole yet.
                    start = reader.chunk.stop
                if not member.part:
                    self._take_member(member, content)
                after = reader.after if reader.finish(content) and not member.part else -1
                if after > 0 and start < reader.chunk.start:
                    done.set(start, reader.chunk.start)
        streams.keep(streams.at_hand - done)
        streams.kept.keep_only(streams.kept.ranges - done)
        self._notes.executemany("INSERT INTO given VALUES (?, ?)", streams.at_hand)
        self._notes.commit()
        self._new.clear()

    def _judge_member(self, member: Member, content: Content, found: Found) -> tuple[int, ...] | None:
        name, facts, before = found[2], self._facts(found), self.files
        identity = super()._judge_member(member, content, found)
        if facts and member.kind != "folder":
            differs = "rotted" if name in self.rotted else "different" if name in self.different else None
            if verdict := "same" if self.files > before else differs or self.unchecked.get(name):
                note = member.position, facts.stamp, verdict
                self._notes.execute("REPLACE INTO notes VALUES (?, ?, ?)", note)
        return identity

    def _lose(self, name: bytes) -> None:
        """Another disc may have the rest."""

    def _judge_unread(self, row: Row, facts: Facts) -> None:
        query, name = "SELECT verdict FROM notes WHERE position = ? AND stamp = ?", facts.name
        (verdict,) = self._notes.execute(query, (row.position, facts.stamp)).fetchone() or (None,)
        if not verdict and row.origin:
            verdict = self._verdict_on_link(name, row.origin.name)
        if verdict in ("same", "different", "rotted"):
            self._record(name, verdict == "same", row)
            {"same": self._same, "rotted": self.rotted}.get(verdict, self.different).add(name)
        else:
            self.unchecked[name] = verdict or "its disc has not given it yet"
            self.waiting += [] if verdict else [(row.start, row.stop)]

    def _verdict_on_link(self, name: bytes, origin: bytes) -> str:
        """Its file lies on another disc, so it is held against the source of that."""
        if origin in self._same:
            with suppress(OSError):
                paths = [long_path(self._sources.path(each)) for each in (name, origin)]
                same = os.path.samefile(*paths) or filecmp.cmp(paths[0], paths[1], shallow=False)
                return "same" if same else "different"
        return f"it is a hard link to {name_text(origin)}, which is not shown to be the same"
