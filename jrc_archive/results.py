"""What the commands and the public functions return. `--json` prints these fields.

Later versions may add fields. Names are the file system's: bytes that are not UTF-8 are surrogates.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

Status = Literal["intact", "recoverable", "lost"]
MediumState = Literal["intact", "damaged", "absent", "unreachable", "unread"]
Effort = Literal["normal", "high", "max"]
Progress = Callable[[int, int | None], None]  # bytes done, and bytes in all if that is known


@dataclass(kw_only=True)
class FrameCounts:
    """How many data frames came back at each level."""

    straightforward: int = 0
    single_medium: int = 0
    joint: int = 0
    parity: int = 0
    lost: int = 0


@dataclass(kw_only=True)
class Problem:
    """A file or medium that was left out, and why."""

    path: str
    reason: str


@dataclass(kw_only=True)
class MediumReport:
    """One medium as named by the user. A restore knows only about the part that it read."""

    path: str
    state: MediumState
    number: int | None = None  # in the set, from 1
    bit_error_rate: float = 0.0  # in the sectors that are not missing
    missing_share: float = 0.0  # sectors that are gone, blank, unreadable or garbage
    bytes_read: int = 0
    restores_alone: bool | None = None  # None where that was not tried
    damaged_files: list[str] = field(default_factory=list)
    largest_hole: float | None = None  # share of it that one hole in its disk may take; None if not known


@dataclass(kw_only=True)
class Margin:
    """What is left in the worst place, counted in intact packets for each frame."""

    rate_sum: float  # the sum of R_c over the packets of the weakest frame
    needed: int = 8  # N
    c: float  # at which R_c is taken: what the default effort decodes reliably
    pareto: float | None  # of the weakest frame; None if 8 of its packets are intact
    parity_used: float  # share of the parity that is lost or spent, in the worst group
    headroom: float  # by what share the need could rise with parity still making up for the weakest frames
    summary: str


@dataclass(kw_only=True)
class Report:
    """The fields that restore, verify, repair and scrub share."""

    status: Status
    archive_id: str
    frames: FrameCounts
    media: list[MediumReport]
    lost_files: list[str] = field(default_factory=list)
    missing_volumes: list[int] = field(default_factory=list)  # on none of the media given
    warnings: list[str] = field(default_factory=list)
    advice: str | None = None  # what to do next


@dataclass(kw_only=True)
class RestoreReport(Report):
    files: int
    size: int
    conflicts: list[str]  # other files of that name exist, and were left alone
    failures: list[Problem]  # unsafe, or could not be written
    renamed: dict[str, str] = field(default_factory=dict)  # stored path -> path in the target
    discs_needed: list[int] = field(default_factory=list)  # disc by disc; it counts as lost until then


@dataclass(kw_only=True)
class VerifyReport(Report):
    margin: Margin | None  # None if volumes are missing, or nothing was checked


@dataclass(kw_only=True)
class CompareReport(Report):
    """`status` is that of the part of the media that was read. The lists hold sorted stored paths."""

    same: bool  # everything in the sources is in the archive, and the same
    quick: bool  # by sizes and times only
    files: int  # found to be the same
    size: int
    different: list[str]
    only_in_source: list[str]  # a folder is named only if nothing in it is
    only_in_archive: list[str]  # likewise
    unchecked: list[Problem]  # lost in the archive, or unreadable in the source
    rotted: list[str] = field(default_factory=list)  # those of `different` whose size and time are the same
    discs_needed: list[int] = field(default_factory=list)  # by a compare disc by disc

    @property
    def to_archive(self) -> list[str]:
        """All of which the archive has no proven copy, as `create(files=...)` takes it."""
        return sorted([*self.different, *self.only_in_source, *(problem.path for problem in self.unchecked)])


@dataclass(kw_only=True)
class RepairReport(VerifyReport):
    """`status`, `media` and `margin` describe what was found before the repair."""

    healed: list[str]  # media that were damaged and now read back as on their first day
    written: list[MediumReport]  # new media
    failures: list[Problem]  # media that could not be healed or written
    bytes_written: int


@dataclass(kw_only=True)
class CreateReport:
    archive_id: str
    files: int
    size: int  # of their contents
    payload_size: int  # after compression
    medium_size: int
    volumes: int
    media: list[str]  # those that are finished
    media_needed: int  # any that many restore, if they are intact
    failed_media: list[Problem]
    unread_sources: list[Problem]
    warnings: list[str]
    discs: int = 1  # the folders of a medium that is cut to a volume size; a large disc holds several volumes
    complete: bool = True  # False while discs remain; the figures are then those so far


@dataclass(kw_only=True)
class Entry:
    """One name in an archive."""

    name: str
    kind: Literal["file", "folder", "symlink", "hardlink", "fifo"]
    size: int
    mode: int
    mtime_ns: int
    volumes: list[int]  # those that restoring it needs


@dataclass(kw_only=True)
class DamageReport:
    path: str  # of the copy
    seed: int
    size: int  # of the original
    changed_bytes: int  # in place: deleted files and slips are not counted
    deleted_files: list[str]


@dataclass(kw_only=True)
class Survival:
    """The damage on each of some media from which they still restore together: one of the three."""

    media: int
    flips: float  # percent of the bits
    sectors: float  # percent, lost at random
    hole: float = 0.0  # percent, lost in one piece of a medium whose files each lie in one piece


@dataclass(kw_only=True)
class Plan:
    size: int
    media: int
    packets: int
    parity: int
    medium_size: int
    volumes: int
    media_needed: int  # any that many restore, if they are intact
    survives: list[Survival]
    discs: int = 1  # of the size given, each with one volume or several
    space: float | None = None  # the price for which packets and parity were chosen
    prices: list["Plan"] = field(default_factory=list)  # other choices, if none was asked for


@dataclass(kw_only=True)
class SalvagedMedium:
    """The shares are of the packets of the volumes that were found."""

    path: str
    archive_id: str
    number: int  # in the set, from 1
    volumes: list[int]
    missing_volumes: list[int]
    intact_share: float
    noisy_share: float  # damaged, and copied as they are
    restores_alone: bool | None  # all of the archive; None where only `verify` can tell
    summary: str


@dataclass(kw_only=True)
class SalvageReport:
    media: list[SalvagedMedium]
    size: int  # of the images
    warnings: list[str]
    next_steps: list[str]  # command lines
