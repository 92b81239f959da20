"""jrc compare"""

import sys
from typing import Annotated, TextIO

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.calling import perform
from jrc_archive.cli.output import plural, print_json, say, size
from jrc_archive.cli.rendering import medium_line, warn
from jrc_archive.errors import UsageError
from jrc_archive.results import CompareReport
from jrc_archive.system.process import expand_wildcards


def command(
    context: typer.Context,
    media: options.Media,
    sources: Annotated[
        list[str] | None,
        typer.Option("--with", metavar="SOURCE", help="A file or folder, as named to `create`. Repeatable."),
    ] = None,
    exclude: options.Exclude = None,
    exclude_from: options.ExcludeFrom = None,
    files_from: options.FilesFrom = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Go by sizes and times, and read no contents.")
    ] = False,
    disc_by_disc: options.DiscByDisc = False,
    save_list: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Save what is new, different or unchecked, for --files-from. - prints it."
        ),
    ] = None,
    effort: options.Effort = "normal",
    passphrase_file: options.PassphraseFile = None,
    jobs: options.Jobs = None,
    show_progress: options.ShowProgress = False,
    json: options.Json = False,
) -> int:
    """Check that an archive holds all of its sources, byte for byte."""
    if not sources and not files_from:
        raise UsageError("There is nothing to compare with. Name the files or folders with --with.")
    if save_list == "-" and json:
        raise UsageError("--save-list - and --json both write to standard output. Save the list in a file.")
    wanted = options.selection(files_from, exclude, exclude_from) | {"sources": expand_wildcards(sources)}
    passphrase = options.passphrase(passphrase_file)
    report = perform("Comparing", jrc_archive.compare, context, passphrase=passphrase, **wanted)
    if not json:
        _print(report, sys.stderr if save_list == "-" else sys.stdout)
    if save_list is not None:
        _save(report.to_archive, save_list)
    if json:
        print_json(report)
    warn([report.advice] if report.advice else [])
    return 0 if report.same else 4


def _print(report: CompareReport, file: TextIO) -> None:
    findings = {
        "only in the archive": report.only_in_archive,
        "different": sorted({*report.different} - {*report.rotted}),
        "different with the same size and time": report.rotted,
        "only in the source": report.only_in_source,
        "not checked": [f"{problem.path}: {problem.reason}." for problem in report.unchecked],
    }
    if report.discs_needed:
        del findings["not checked"]
    for label, names in findings.items():
        for name in names:
            say(f"{label.capitalize()}: {name}", file)
    for medium in report.media:
        if medium.state != "intact":
            say(medium_line(medium), file)
    counts = "".join(f"; {len(names):,} {label}" for label, names in findings.items() if names)
    say(f"The same: {plural(report.files, 'file')}, {size(report.size)}{counts}.", file)
    if not report.same:
        say("Keep the originals: the archive is not shown to hold all of them.", file)
    elif report.quick:
        say("Names, sizes and times agree. Before you delete originals, compare without --quick.", file)
    else:
        say("Everything in the sources is in the archive, byte for byte.", file)


def _save(names: list[str], path: str) -> None:
    from jrc_archive.payload.pack.lists import format_list

    if path == "-":
        sys.stdout.buffer.write(format_list(names))
    else:
        with open(path, "wb") as file:
            file.write(format_list(names))
