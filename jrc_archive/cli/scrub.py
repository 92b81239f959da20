"""jrc scrub"""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.calling import call
from jrc_archive.cli.output import plural, print_json, say
from jrc_archive.cli.progress import working
from jrc_archive.cli.rendering import medium_line, print_advice, print_details, warn
from jrc_archive.errors import UsageError
from jrc_archive.monitor.results import Coverage, ScrubFailure, ScrubReport, ShelfReport
from jrc_archive.monitor.verdict import SEVERITY, verdict, verdict_on
from jrc_archive.system.process import expand_wildcards
from jrc_archive.wording import archive_name, day, percent

_NAMES_SHOWN = 10  # of the lost files of each archive on a shelf


Media = Annotated[
    list[str] | None,
    typer.Argument(metavar="MEDIUM", help="The media of one archive.", callback=expand_wildcards),
]
Under = Annotated[
    list[str] | None,
    typer.Option(
        metavar="DIR", help="Take every archive below this folder. Repeatable.", callback=expand_wildcards
    ),
]
Away = Annotated[
    float | None,
    typer.Option(metavar="DAYS", help="Let a medium be absent until its last check is this old."),
]
State = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The history.  [default: history.sqlite in the user's state folder]"),
]
Share = Annotated[float, options.percent("How much to check in a run, besides known damage.  [default: 10]")]
Repair = Annotated[bool, typer.Option("--repair", help="Heal the damage that is found.")]
Metrics = Annotated[Path | None, typer.Option(metavar="FILE", help="Write a Prometheus text file.")]
OnProblem = Annotated[
    str | None,
    typer.Option(
        metavar="COMMAND", help="If anything is wrong, run this shell command with the JSON as input."
    ),
]


def command(
    context: typer.Context,
    media: Media = None,
    under: Under = None,
    state: State = None,
    share: Share = 10,
    repair: Repair = False,
    away: Away = None,
    metrics: Metrics = None,
    on_problem: OnProblem = None,
    accept: Annotated[
        bool,
        typer.Option(
            "--accept", help="Take the media as they are from now on, and forget those that are gone."
        ),
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print nothing if nothing is wrong.")] = False,
    effort: options.Effort = "normal",
    jobs: options.Jobs = None,
    show_progress: options.ShowProgress = False,
    json: options.Json = False,
) -> int:
    """Check a share of the media, and keep a history. Made to run unattended."""
    if bool(media) == bool(under):
        raise UsageError("Name either the media of one archive, or with --under a folder to search.")
    with working("Scrubbing", show_progress) as progress:
        scrub: Any = jrc_archive.scrub_shelf if under else jrc_archive.scrub
        report: ScrubReport | ShelfReport = call(scrub, context, progress=progress)
    if speak := report.exit_code or not quiet:
        warn(report.warnings)
        warn([p.reason for p in report.failures] if isinstance(report, ShelfReport) else _failures(report))
    if json:
        print_json(report)
    elif speak:
        _print_shelf(report, quiet) if isinstance(report, ShelfReport) else _print(report)
    return report.exit_code


def _failures(report: ScrubReport) -> list[str]:
    return [f"Cannot repair {problem.path}: {problem.reason}." for problem in report.failures]


def _print_shelf(shelf: ShelfReport, quiet: bool) -> None:
    """The worst comes last, beside the summary, where it stays on the screen."""
    counts = Counter[str]()
    for each in sorted(shelf.archives, key=lambda each: SEVERITY.index(each.exit_code)):
        word, notes = _word(each, shelf), ["new"] * (each.archive_id in shelf.new)
        counts[word] += 1
        if quiet and not each.exit_code:
            continue
        if isinstance(each, ScrubReport):
            notes.append(plural(len(each.media), "medium", "media"))
            notes += [f"{len(each.away)} away"] * bool(each.away)
            unchecked = max(coverage.never_checked for coverage in each.coverage)
            notes += [f"{percent(unchecked)} never checked"] * bool(unchecked)
        name = archive_name(medium.path for medium in each.media)
        say(f"{each.archive_id[:8]}  {name}: {', '.join([word, *notes])}.")
        for line in _shelf_details(each) if isinstance(each, ScrubReport) else [each.error]:
            say(f"    {line}")
    summary = ", ".join(f"{count:,} {word}" for word, count in counts.items())
    unknown = f" {plural(len(shelf.failures), 'folder')} could not be checked." * bool(shelf.failures)
    say(f"{plural(len(shelf.archives), 'archive')}{': ' * bool(summary)}{summary}.{unknown}")


def _word(report: ScrubReport | ScrubFailure, shelf: ShelfReport) -> str:
    if isinstance(report, ScrubFailure):
        return verdict(["vanished" if report.archive_id in shelf.vanished else "error"]).word
    return verdict_on(report).word


def _shelf_details(report: ScrubReport) -> list[str]:
    lines = [medium_line(medium) for medium in report.media if medium.state == "damaged"]
    lines += [f"Healed the damage found on {path}." for path in report.healed]
    lines += [f"Lost: {name}" for name in report.lost_files[:_NAMES_SHOWN]]
    if (more := len(report.lost_files) - _NAMES_SHOWN) > 0:
        lines.append(f"And {more:,} more, which --json names.")
    return lines + report.warnings + _failures(report) + (report.advice.split("\n") if report.advice else [])


def _print(report: ScrubReport) -> None:
    print_details(report)
    for coverage in report.coverage:
        away = coverage.path in report.away
        say(f"{coverage.path} is away, as --away allows." if away else _coverage_line(coverage))
    if report.margin:
        say(report.margin.summary)
    say(f"{verdict_on(report).sentence}.")
    for path in report.healed:
        say(f"Healed the damage found on {path}.")
    print_advice(report)


def _coverage_line(coverage: Coverage) -> str:
    line = f"Checked {percent(coverage.checked_now)} of {coverage.path} in this run"
    if coverage.never_checked or coverage.oldest_check is None:
        return f"{line}; {percent(coverage.never_checked)} was never checked."
    return f"{line}, and all of it since {day(coverage.oldest_check)}."
