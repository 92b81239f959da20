"""jrc scrub"""

import time
from pathlib import Path
from typing import Annotated

import typer

from jrc_archive.cli import options
from jrc_archive.cli.output import complain, print_json, say
from jrc_archive.cli.progress import working
from jrc_archive.cli.rendering import print_advice, print_details, warn
from jrc_archive.monitor.results import Coverage, NoMediumError, ScrubReport
from jrc_archive.wording import percent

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
    media: options.Media,
    state: State = None,
    share: Share = 10,
    repair: Repair = False,
    metrics: Metrics = None,
    on_problem: OnProblem = None,
    accept: Annotated[
        bool,
        typer.Option(
            "--accept", help="Take these media as the archive's set from now on, and forget others."
        ),
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print nothing if nothing is wrong.")] = False,
    effort: options.Effort = "normal",
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> int:
    """Check a share of the media, and keep a history. Made to run unattended."""
    from jrc_archive.monitor.scrub.run import scrub

    try:
        with working("Scrubbing") as progress:
            report = scrub(
                media,
                state=state,
                share=share,
                repair=repair,
                metrics=metrics,
                on_problem=on_problem,
                accept=accept,
                effort=effort,
                jobs=jobs,
                progress=progress,
            )
    except NoMediumError as error:
        complain(str(error))
        if json:
            print_json(error.result)
        return error.exit_code
    warn(report.warnings)
    for problem in report.failures:
        complain(f"Cannot repair {problem.path}: {problem.reason}.")
    if json:
        print_json(report)
    elif report.exit_code or not quiet:
        _print(report)
    return report.exit_code


def _print(report: ScrubReport) -> None:
    print_details(report)
    for coverage in report.coverage:
        say(_coverage_line(coverage))
    if report.margin:
        say(report.margin.summary)
    say(_verdict(report))
    for path in report.healed:
        say(f"Healed the damage found on {path}.")
    print_advice(report)


def _coverage_line(coverage: Coverage) -> str:
    line = f"Checked {percent(coverage.checked_now)} of {coverage.path} in this run"
    if coverage.never_checked or coverage.oldest_check is None:
        return f"{line}; {percent(coverage.never_checked)} was never checked."
    return f"{line}, and all of it since {time.strftime('%Y-%m-%d', time.localtime(coverage.oldest_check))}."


def _verdict(report: ScrubReport) -> str:
    partial = any(coverage.never_checked for coverage in report.coverage)
    if report.status == "lost":
        return "The media that are present cannot restore everything."
    if any(medium.state == "damaged" for medium in report.media):
        return f"Damage was found, and all data {'that was checked ' * partial}is recoverable."
    if report.status == "recoverable":
        return "Not all media are there. Nothing that was checked on the others is damaged."
    return (
        "No damage so far, but not everything is checked yet." if partial else "Intact: no damage is known."
    )
