"""What the scrubs have found: the records of the history, and the changes that a run makes to them."""

import json
import os
import sqlite3
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from jrc_archive.monitor.history.database import transaction

RECENT_RUNS = 200  # of each set of media; of older runs only the worst of each day is kept
_DAY = 86400


@dataclass(slots=True)
class Check:
    """The last check of one group on one medium. The schema explains the fields."""

    number: int
    frames: int
    stamp: str
    due: bool = False
    run: int | None = None
    checked: float | None = None
    sectors: int = 0
    missing: int = 0
    wrong_bits: float = 0
    alone: bool | None = None
    lost: bool = False
    map: bytes | None = None

    @property
    def clean(self) -> bool:
        return self.run is not None and not self.due


@dataclass
class KnownMedium:
    id: int
    archive: str
    path: str
    number: int | None
    state: str  # that of a MediumReport, or healed, away or replaced
    seen: float | None
    restores_alone: int | None  # 1 or 0
    times_healed: int
    checks: dict[int, Check]  # by group

    def share(self, checks: Iterable[Check]) -> float:
        return sum(check.frames for check in checks) / max(1, sum(c.frames for c in self.checks.values()))

    @property
    def never_checked(self) -> float:
        return self.share(c for c in self.checks.values() if c.run is None) if self.checks else 1.0

    @property
    def oldest_check(self) -> float | None:
        return min((c.checked for c in self.checks.values() if c.checked is not None), default=None)

    @property
    def last_check(self) -> float | None:
        return max((c.checked for c in self.checks.values() if c.checked is not None), default=None)

    @property
    def in_doubt(self) -> bool:
        return any(check.due for check in self.checks.values())

    def excused_until(self, days: float | None) -> float | None:
        """The end of the time for which it may be away, if it may be away at present."""
        if days is None or self.last_check is None or self.in_doubt:
            return None
        return until if (until := self.last_check + days * _DAY) > time.time() else None

    @property
    def missing_share(self) -> float:
        checks = self.checks.values()
        return sum(c.missing for c in checks) / max(1, sum(c.sectors for c in checks))

    @property
    def bit_error_rate(self) -> float:
        checks = self.checks.values()
        return sum(c.wrong_bits for c in checks) / max(1, 4096 * sum(c.sectors - c.missing for c in checks))


@dataclass
class Run:
    id: int
    archive: str
    places: list[str]
    started: float
    finished: float | None
    status: str | None
    headroom: float | None
    parity_used: float | None
    details: dict[str, Any]


_COLUMNS = [field.name for field in fields(Check)]
_LOAD = f"SELECT {', '.join(_COLUMNS)} FROM checks WHERE medium = ? ORDER BY number"
_SAVE = f"REPLACE INTO checks (medium, {', '.join(_COLUMNS)}) VALUES (?{', ?' * len(_COLUMNS)})"
_ORPHANS = "DELETE FROM runs WHERE archive != '' AND archive NOT IN (SELECT archive FROM media)"


class History:
    """Each change is one short transaction, so that scrubs of other archives can share the file."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database, self._sql = database, database.execute

    def archives(self) -> list[str]:
        return [row[0] for row in self._sql("SELECT DISTINCT archive FROM runs ORDER BY archive")]

    def places(self) -> list[tuple[str, str]]:
        """Each archive with each path at which it was found, the latest last."""
        rows = self._sql("SELECT archive, path FROM media WHERE seen NOT NULL ORDER BY seen")
        return [(archive, os.fsdecode(path)) for archive, path in rows]

    def spelled(self, paths: Iterable[str]) -> list[str]:
        """As the history has them, where letter case means nothing to the system."""
        known = {os.path.normcase(path): path for _, path in self.places() if os.path.isabs(path)}
        return [known.get(os.path.normcase(path), path) for path in paths]

    def last_run(self, archive: str) -> int:
        return int(self._sql("SELECT max(id) FROM runs WHERE archive = ?", [archive]).fetchone()[0] or 0)

    def media(self, archive: str) -> dict[str, KnownMedium]:
        found = {}
        rows = self._sql("SELECT * FROM media WHERE archive = ? ORDER BY number, path", [archive])
        for row in map(dict, rows.fetchall()):
            row["path"] = os.fsdecode(row["path"])
            checks = {check["number"]: Check(*check) for check in self._sql(_LOAD, [row["id"]])}
            found[row["path"]] = KnownMedium(**row, checks=checks)
        return found

    def runs(self, archive: str) -> list[Run]:
        """In the order in which they began, whatever the clock said."""
        rows = self._sql("SELECT * FROM runs WHERE archive = ? ORDER BY id", [archive])
        return [
            Run(**dict(r, places=json.loads(r["places"]), details=json.loads(r["details"]))) for r in rows
        ]

    def begin(self, archive: str, paths: Sequence[str]) -> int:
        """Note a run before it reads anything, so that one which is killed leaves a trace."""
        places = json.dumps(sorted(paths))
        with transaction(self._database):
            if archive:
                self._sql("DELETE FROM runs WHERE archive = '' AND places = ?", [places])
                media = [(archive, os.fsencode(path)) for path in paths]
                self._database.executemany("INSERT OR IGNORE INTO media (archive, path) VALUES (?, ?)", media)
            insert = "INSERT INTO runs (archive, places, started) VALUES (?, ?, ?)"
            new = self._sql(insert, [archive, places, time.time()])
            self._thin(archive, places)
        return int(new.lastrowid or 0)

    def _thin(self, archive: str, places: str) -> None:
        self._sql(
            f"""DELETE FROM runs WHERE id IN (SELECT id FROM (
                SELECT id, row_number() OVER (
                    PARTITION BY CAST(started / {_DAY} AS INTEGER) ORDER BY headroom IS NULL, headroom, id
                ) AS rank FROM (
                    SELECT * FROM runs WHERE archive = ? AND places = ? ORDER BY id DESC LIMIT -1 OFFSET ?
                )) WHERE rank > 1)""",
            [archive, places, RECENT_RUNS],
        )

    def finish(
        self, run: int, status: str, margin: tuple[float, float] | None, details: Mapping[str, object]
    ) -> None:
        """`margin` is the headroom and the parity in use."""
        with transaction(self._database):
            self._sql(
                "UPDATE runs SET details = '{}' WHERE details != '{}' AND id < :run "
                "AND (archive, places) = (SELECT archive, places FROM runs WHERE id = :run)",
                {"run": run},
            )
            self._sql(
                "UPDATE runs SET finished = ?, status = ?, headroom = ?, parity_used = ?, details = ? WHERE id = ?",
                [time.time(), status, *(margin or (None, None)), json.dumps(details), run],
            )

    def save_checks(self, checks: Iterable[tuple[KnownMedium, Check]]) -> None:
        with transaction(self._database):
            for medium, check in checks:
                medium.checks[check.number] = check
                self._sql(_SAVE, [medium.id, *(getattr(check, name) for name in _COLUMNS)])

    def doubt(self, medium: KnownMedium) -> None:
        """Whatever its checks say, it has something to mend until a run has found it sound again."""
        if medium.checks and not medium.in_doubt:
            self.save_checks([(medium, replace(medium.checks[min(medium.checks)], due=True))])

    def drop_checks(self, medium: KnownMedium, numbers: Iterable[int]) -> None:
        with transaction(self._database):
            for number in numbers:
                del medium.checks[number]
                self._sql("DELETE FROM checks WHERE medium = ? AND number = ?", [medium.id, number])

    def save_medium(self, medium: KnownMedium) -> None:
        self._sql(
            "UPDATE media SET number = :number, state = :state, seen = :seen, restores_alone = :restores_alone, "
            "times_healed = :times_healed WHERE id = :id",
            vars(medium),
        )

    def move(self, archive: str, path: str, new: str) -> None:
        """The checks go along, and hold if the files are still the same."""
        update = "UPDATE media SET path = ?, times_healed = 0 WHERE archive = ? AND path = ?"
        self._sql(update, [os.fsencode(new), archive, os.fsencode(path)])

    def forget(self, archive: str, path: str) -> None:
        """A medium, and with the last one its archive."""
        with transaction(self._database):
            self._sql("DELETE FROM media WHERE archive = ? AND path = ?", [archive, os.fsencode(path)])
            self._sql(_ORPHANS)

    def forget_failures(self, at: Callable[[str], bool]) -> None:
        """The runs that found no archive at some path."""
        for row in self._sql("SELECT id, places FROM runs WHERE archive = ''").fetchall():
            if any(map(at, json.loads(row["places"]))):
                self._sql("DELETE FROM runs WHERE id = ?", [row["id"]])

    def accept(self, archive: str, paths: Sequence[str]) -> None:
        """Forget the archive's media at other paths, and other archives' media at these."""
        with transaction(self._database):
            for row in self._sql("SELECT id, archive, path FROM media").fetchall():
                if (row["archive"] == archive) != (os.fsdecode(row["path"]) in paths):
                    self._sql("DELETE FROM media WHERE id = ?", [row["id"]])
            self.forget_failures(lambda path: path in paths)
            self._sql(_ORPHANS)
