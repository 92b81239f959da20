"""What scrub, schedule and report return. `--json` prints these fields, and later versions may add more."""

from dataclasses import dataclass, field
from typing import Literal

from jrc_archive.errors import NoArchiveError
from jrc_archive.results import FrameCounts, MediumReport, Problem, Status, VerifyReport
from jrc_archive.system.timers import Timer

Every = Literal["hourly", "daily", "weekly", "monthly"]


@dataclass(kw_only=True)
class Coverage:
    """How much of one medium the history vouches for. Shares run from 0 to 1."""

    path: str
    checked_now: float
    never_checked: float  # or not since its files changed
    oldest_check: float | None  # seconds since 1970; None if nothing was ever checked


@dataclass(kw_only=True)
class ScrubReport(VerifyReport):
    """`status`, `media` and `margin` cover this run and the earlier ones, as found before any repair.

    They say nothing about what `coverage` gives as never checked. `frames` counts this run alone.
    """

    coverage: list[Coverage]  # in the order of `media`
    margin_falling: bool = False
    healed: list[str] = field(default_factory=list)
    failures: list[Problem] = field(default_factory=list)  # media that could not be healed
    bytes_written: int = 0
    exit_code: int = 0  # of `jrc scrub`; anything but 0 needs attention
    away: list[str] = field(default_factory=list)  # absent media that `away` covers
    replaced: list[str] = field(default_factory=list)  # places whose medium made way for a copy of another


@dataclass(kw_only=True)
class ScrubFailure:
    """A scrub that could not run, in the shape in which every command reports that."""

    status: Literal["error"] = "error"
    archive_id: str  # empty if it is not known
    frames: FrameCounts = field(default_factory=FrameCounts)
    media: list[MediumReport]  # those that are known to be away
    lost_files: list[str] = field(default_factory=list)
    error: str
    exit_code: int


@dataclass(kw_only=True)
class ShelfReport:
    """`status` and `exit_code` are the worst of all: lost, then error, then recoverable."""

    status: Status | Literal["error"] = "intact"
    under: list[str]
    archives: list[ScrubReport | ScrubFailure] = field(default_factory=list)
    new: list[str] = field(default_factory=list)  # ids of the archives that the history did not have
    vanished: list[str] = field(default_factory=list)  # ids of those of which no medium was found
    failures: list[Problem] = field(default_factory=list)  # places whose archive, if any, cannot be told
    warnings: list[str] = field(default_factory=list)  # besides those of each archive
    error: str | None = None  # what stopped the run as a whole
    exit_code: int = 0


class NoMediumError(NoArchiveError):
    """None of the media of a scrub is there. `--json` prints `result`, which names them."""

    def __init__(self, result: ScrubFailure) -> None:
        super().__init__(result.error)
        self.result = result


@dataclass(kw_only=True)
class Schedule:
    """A scrub that one of the system's timers runs."""

    name: str
    timer: Timer
    every: str
    command: str  # as the timer spells it
    files: dict[str, str]  # path, or "crontab" -> the text that belongs there
    active: bool  # installed and switched on
    warnings: list[str] = field(default_factory=list)
