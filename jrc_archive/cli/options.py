"""The arguments and options that several commands share."""

import getpass
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from jrc_archive.errors import PassphraseError, UsageError, failing
from jrc_archive.results import Effort as EffortName
from jrc_archive.system.process import expand_wildcards, is_terminal

Many = list[str] | None  # a repeatable option
Media = Annotated[
    list[str],
    typer.Argument(
        metavar="MEDIUM", help="Media or volumes of one archive, in any order.", callback=expand_wildcards
    ),
]
Exclude = Annotated[Many, typer.Option(metavar="GLOB", help="Leave these out. Repeatable.")]
ExcludeFrom = Annotated[
    Many, typer.Option(metavar="FILE", help="Leave out what the globs in this list match.")
]
FilesFrom = Annotated[
    Many,
    typer.Option(
        metavar="FILE",
        help="Take only the paths in this list, as from `compare --save-list`. - is standard input.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Parity = Annotated[int, typer.Option(metavar="PERCENT", help="Spare frames that replace lost ones.")]
Space = Annotated[
    float | None,
    typer.Option(
        metavar="TIMES", help="Choose packets and parity for media of at most this many times the data."
    ),
]
AnyOf = Annotated[
    int | None, typer.Option("--any", metavar="K", help="Choose packets so that any K of the media restore.")
]
VolumeSize = Annotated[
    str | None, typer.Option(metavar="SIZE", help="Cut each medium into volumes: 25GB, 700MiB, dvd, bd, ...")
]
DiscByDisc = Annotated[
    bool, typer.Option("--disc-by-disc", help="Take one disc in each run, and say which are still needed.")
]
Include = Annotated[Many, typer.Option(metavar="GLOB", help="Take only these. Repeatable.")]
StartOver = Annotated[
    bool, typer.Option("--start-over", help="Discard what an unfinished job left in the target.")
]
ShowProgress = Annotated[bool, typer.Option("--progress", help="Print a line of progress now and then.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Threads to use.  [default: one for each core]")]
Effort = Annotated[
    EffortName,
    typer.Option(help="How long to search a damaged frame. It takes up to 50 MB, 200 MB or 1.4 GB a job."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Correct errors on this Dask cluster. Needs the extra [cluster]."),
]
PassphraseFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Read the passphrase from a file, not JRC_PASSPHRASE or a prompt."),
]


def selection(
    files_from: Many, exclude: Many = None, exclude_from: Many = None, piped: bool = False
) -> dict[str, Many]:
    """The `files` of a list, if there is one, and all patterns to `exclude`. `piped` takes standard input."""
    if piped + [*(files_from or ()), *(exclude_from or ())].count("-") > 1:
        raise UsageError(
            "Standard input (-) is named twice, and can be read only once. Put a list in a file."
        )
    files = [line for path in files_from for line in _read_list(path, trim=False)] if files_from else None
    patterns = (line for path in exclude_from or () for line in _read_list(path, trim=True))
    return {"files": files, "exclude": [*(exclude or ()), *patterns]}


def _read_list(path: str, *, trim: bool) -> list[str]:
    from jrc_archive.payload.pack.lists import parse_list

    with failing(f"read the list {path}", "Check the path"):
        data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    return parse_list(data, path, trim=trim)


def stored_passphrase(file: Path | None) -> str | None:
    """The passphrase from the file, or else from the environment."""
    if file is None:
        return os.environ.get("JRC_PASSPHRASE") or None
    from jrc_archive.payload.records.keys import read_passphrase_file

    return read_passphrase_file(file)


def passphrase(file: Path | None) -> str | Callable[[], str | None]:
    """The stored passphrase, or a way to ask for one if it turns out to be needed."""
    return stored_passphrase(file) or (lambda: _ask("Passphrase: "))


def new_passphrase(file: Path | None) -> str:
    if stored := stored_passphrase(file):
        return stored
    if (typed := _ask("New passphrase: ")) is None:
        raise UsageError(
            "--encrypt needs a passphrase. Type one, or give --passphrase-file or JRC_PASSPHRASE."
        )
    if typed != _ask("The same again: "):
        raise PassphraseError("The two passphrases differ. Nothing was written; run the command again.")
    return typed


def _ask(prompt: str) -> str | None:
    if not is_terminal(sys.stderr):
        return None
    try:
        return getpass.getpass(prompt) or None
    except EOFError:
        return None


def percent(text: str) -> Any:
    """An option for which 3 and 3% are both three percent."""
    return typer.Option(
        metavar="PERCENT",
        help=text,
        parser=lambda value: float(str(value).removesuffix("%")),
        show_default=False,
    )
