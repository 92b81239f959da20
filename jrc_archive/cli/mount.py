"""jrc mount"""

import contextlib
from typing import Annotated

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.calling import call
from jrc_archive.cli.output import complain, plural, print_json
from jrc_archive.cli.progress import working
from jrc_archive.cli.rendering import warn
from jrc_archive.system.fuse import return_freed_memory


def command(
    context: typer.Context,
    media: options.Media,
    at: Annotated[str, typer.Option(metavar="DIR", help="An empty or new folder to show the files in.")],
    effort: options.Effort = "normal",
    passphrase_file: options.PassphraseFile = None,
    jobs: options.Jobs = None,
    show_progress: options.ShowProgress = False,
    json: options.Json = False,
) -> int:
    """Show the files as a read-only folder, until Ctrl-C. Needs the extra [mount]."""
    return_freed_memory()
    passphrase, shown = options.passphrase(passphrase_file), list[str]()

    def on_mount(report: "jrc_archive.MountReport") -> None:
        preparing.close()
        shown.extend(report.warnings)
        warn(shown)
        warn(f"{problem.path} is not shown: {problem.reason}." for problem in report.left_out)
        if not report.complete:
            complain("The file list is incomplete, so some files are not shown.")
        complain(f"Mounted {plural(report.names, 'name')} at {at}. Press Ctrl-C to unmount.")

    with contextlib.ExitStack() as preparing:
        report = call(
            jrc_archive.mount,
            context,
            passphrase=passphrase,
            progress=preparing.enter_context(working("Listing", show_progress)),
            on_mount=on_mount,
            on_error=lambda problem: complain(f"Cannot read {problem.path}: {problem.reason}."),
        )
    warn(report.warnings[len(shown) :] + ([report.advice] if report.advice else []))
    if json:
        print_json(report)
    return 4 if report.lost_files or report.left_out or not report.complete else 1 if report.failures else 0
