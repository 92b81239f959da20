"""The history's SQLite file: its schema, and opening it.

Every later release must open a file of this version, so a change of the schema needs a new version and a step
that leads to it. Paths are blobs, and times are seconds since 1970.
"""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from jrc_archive.errors import JrcError, failing

APPLICATION_ID = int.from_bytes(b"JRCH")
VERSION = 1
_UNUSABLE = (
    "Check its disk and permissions, or move it away to start a new one; the archive does not depend on it"
)

# Another run may be making the same file.
_SCHEMA = f"""BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    archive TEXT NOT NULL,      -- its id, or '' if none was found
    places TEXT NOT NULL,       -- the sorted paths of the media named, as JSON
    started REAL NOT NULL,
    finished REAL,              -- NULL while it runs, and if it was killed
    status TEXT,                -- intact, recoverable, lost or error
    headroom REAL,
    parity_used REAL,
    details TEXT NOT NULL DEFAULT '{{}}'  -- JSON, kept for the last run on these places
);
CREATE INDEX IF NOT EXISTS runs_by_archive ON runs (archive, places);
CREATE TABLE IF NOT EXISTS media (
    id INTEGER PRIMARY KEY,
    archive TEXT NOT NULL,
    path BLOB NOT NULL,
    number INTEGER,
    state TEXT NOT NULL DEFAULT 'unread',  -- as a run left it: a medium's state, or healed
    seen REAL,                  -- when the archive was last found there; NULL if never
    restores_alone INTEGER,
    times_healed INTEGER NOT NULL DEFAULT 0,
    UNIQUE (archive, path)
);
CREATE TABLE IF NOT EXISTS checks (  -- the last check of each group on each medium
    medium INTEGER NOT NULL REFERENCES media ON DELETE CASCADE,
    number INTEGER NOT NULL,    -- of the group
    frames INTEGER NOT NULL,    -- its data frames
    stamp TEXT NOT NULL,        -- a hash of the names, sizes and times of its packet files
    due INTEGER NOT NULL DEFAULT 0,  -- damaged or changed, so the next run must check it
    run INTEGER,                -- NULL if it was never checked with this stamp
    checked REAL,
    sectors INTEGER NOT NULL DEFAULT 0,
    missing INTEGER NOT NULL DEFAULT 0,
    wrong_bits REAL NOT NULL DEFAULT 0,
    alone INTEGER,              -- whether this medium is enough for it; NULL if not tried
    lost INTEGER NOT NULL DEFAULT 0,
    map BLOB,                   -- 16 bytes for each packet file, 255 = all damaged; stays once healed
    PRIMARY KEY (medium, number)
) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT"""


@contextlib.contextmanager
def connect(path: Path, *, create: bool) -> Iterator[sqlite3.Connection]:
    """SQLite's errors become sentences, also those of the caller."""
    with failing(f"open the history {path}", "Name another with --state"):
        if create:
            path.parent.mkdir(parents=True, exist_ok=True)
        elif not path.is_file():
            raise JrcError(f"There is no history at {path}. Run `jrc scrub` first, or name one with --state.")
    with failing(f"use the history {path}", _UNUSABLE, (sqlite3.Error,)):
        database = sqlite3.connect(path, timeout=60, isolation_level=None)
        with contextlib.closing(database):
            database.row_factory = sqlite3.Row
            database.execute("PRAGMA foreign_keys = ON")
            if not _version(database, path):
                database.executescript(_SCHEMA)
            yield database


@contextlib.contextmanager
def transaction(database: sqlite3.Connection, mode: str = "IMMEDIATE") -> Iterator[None]:
    database.execute(f"BEGIN {mode}")
    with database:
        yield


def _version(database: sqlite3.Connection, path: Path) -> int:
    owner, version, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if owner != APPLICATION_ID and (owner or version or tables):
        raise JrcError(f"{path} is the database of another program. Name another file with --state.")
    if version > VERSION:
        raise JrcError(
            f"The history {path} has schema version {version}, and this jrc knows versions up to {VERSION}. "
            "Upgrade jrc-archive, or name another file with --state."
        )
    return int(version)
