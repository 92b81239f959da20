"""jrc list"""

import json as jsonlib
import stat
from datetime import datetime

import typer

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.calling import call
from jrc_archive.cli.output import complain, print_json_list, say
from jrc_archive.cli.progress import working
from jrc_archive.results import Entry

_LETTERS = {"file": "-", "folder": "d", "symlink": "l", "hardlink": "h", "fifo": "p"}


def command(
    context: typer.Context,
    media: options.Media,
    include: options.Include = None,
    files_from: options.FilesFrom = None,
    effort: options.Effort = "normal",
    passphrase_file: options.PassphraseFile = None,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> int:
    """List the files, and the volumes that hold each."""
    wanted, passphrase = options.selection(files_from), options.passphrase(passphrase_file)
    with working():
        entries = call(
            jrc_archive.list_files, context, passphrase=passphrase, on_unmatched=_unmatched, **wanted
        )
        if json:
            return print_json_list("files", entries, lambda entry: jsonlib.dumps(vars(entry)))
        for entry in entries:
            say(_line(entry))
    return 0


def _unmatched(pattern: str) -> None:
    complain(f"Nothing in the archive matches '{pattern}'.")


def _line(entry: Entry) -> str:
    try:
        time = f"{datetime.fromtimestamp(entry.mtime_ns // 10**9):%Y-%m-%d %H:%M}"
    except (OverflowError, ValueError, OSError):
        time = "?"
    volumes = "-".join(dict.fromkeys(map(str, entry.volumes[:1] + entry.volumes[-1:])))
    mode = _LETTERS[entry.kind] + stat.filemode(entry.mode)[1:]
    return f"{mode} {entry.size:>13} {time:16}  vol {volumes:<4} {entry.name}"
