"""The reports of restore, verify, repair and scrub as text."""

from collections.abc import Iterable
from typing import TextIO

from jrc_archive.cli.output import complain, plural, say
from jrc_archive.errors import exit_code
from jrc_archive.results import FrameCounts, MediumReport, Report, VerifyReport
from jrc_archive.wording import percent

_VERDICTS = {
    "intact": "Intact: nothing that was checked is damaged.",
    "recoverable": "Damaged, but all data is recoverable.",
    "unseen": "Part of the media could not be seen, and nothing else is wrong.",
    "lost": "Data is lost: these media cannot restore everything.",
}


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        complain(warning)


def frames_line(frames: FrameCounts) -> str:
    counts = [f"{count:,} {level.replace('_', ' ')}" for level, count in vars(frames).items() if count]
    return f"Frames: {', '.join(counts) or 'none'}."


def medium_line(medium: MediumReport) -> str:
    parts: list[str] = ["not read" if medium.state == "unread" else medium.state]
    if medium.state == "damaged":
        if medium.bit_error_rate:
            parts.append(f"{100 * medium.bit_error_rate:.3g}% of bits flipped")
        if medium.missing_share > medium.bit_error_rate / 100:  # less may be very noisy packets, misjudged
            parts.append(f"{100 * medium.missing_share:.3g}% missing")
        if files := medium.damaged_files:
            parts.append(f"in {' '.join(files) if len(files) <= 3 else plural(len(files), 'file')}")
    if medium.restores_alone is not None and medium.state in ("intact", "damaged"):
        parts.append("restores alone" if medium.restores_alone else "does not restore alone")
    if medium.largest_hole is not None:
        whole = "" if medium.state == "intact" else " once healed"
        parts.append(f"survives one hole of {percent(medium.largest_hole)}{whole}")
    number = f" (medium {medium.number})" if medium.number else ""
    return f"{medium.path}{number}: {', '.join(parts)}."


def print_details(report: Report, file: TextIO | None = None) -> None:
    """The media, the frames, and the lost files."""
    for medium in report.media:
        say(medium_line(medium), file)
    say(frames_line(report.frames), file)
    for name in report.lost_files:
        say(f"Lost: {name}", file)


def print_advice(report: Report, file: TextIO | None = None) -> None:
    for line in report.advice.split("\n") if report.advice else ():
        say(line, file)


def print_check(report: VerifyReport, *, alone: bool = False) -> None:
    """All that a check found, without the advice."""
    print_details(report)
    if report.margin:
        margin = report.margin
        pareto = "" if margin.pareto is None else f", Pareto coefficient {margin.pareto:.2f}"
        say(margin.summary)
        say(f"Weakest frame: sum of R_c {margin.rate_sum:.1f} against N = {margin.needed}{pareto}.")
    if alone and report.missing_volumes:
        others = plural(len(report.missing_volumes), "other volume")
        say(f"Only what is at hand was judged, without the {others}.")
    unseen = exit_code(report.status, [medium.state for medium in report.media]) == 1
    say(_VERDICTS["unseen" if unseen else report.status])
