"""The list of commands, and the one place where errors become messages and exit codes."""

import contextlib
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from jrc_archive.cli.output import complain, print_json
from jrc_archive.errors import JrcError, explain
from jrc_archive.monitor.results import NoMediumError
from jrc_archive.results import FrameCounts
from jrc_archive.system import process

# In the order of the help. Each is the function `command` in the file of its name.
COMMANDS = [
    *("create", "compare", "restore", "list", "mount", "manifest", "verify", "repair"),
    *("scrub", "schedule", "report", "salvage", "plan", "damage", "demo"),
]
_REPORTING = ("compare", "restore", "verify", "repair", "scrub")
_BadUsage: Any = typer.BadParameter.__base__  # the parser's UsageError, which typer does not export

app = typer.Typer(
    add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]}
)
for _name in COMMANDS:
    app.command(_name)(import_module(f"jrc_archive.cli.{_name}").command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"jrc-archive {version('jrc-archive')}")
        raise typer.Exit


@app.callback()
def _overview(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Archive files across several media, and get them back even from badly damaged ones.

    A MEDIUM is a folder, usually on a mounted disk. `jrc demo` shows the whole thing in a temporary folder.

    Exit codes: 0 done, 1 could not run, 2 wrong usage, 3 damage found but all data is recoverable, 4 data is
    missing, 130 interrupted.
    """


_PARSER = typer.main.get_command(app)


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit code."""
    result = None
    try:
        with _PARSER.make_context("jrc", list(arguments) or ["--help"]) as context:
            code = _PARSER.invoke(context)
        sys.stdout.flush()
        return int(code)
    except typer.Exit as stop:
        return stop.exit_code
    except _BadUsage as error:
        where = error.ctx.command_path if error.ctx else "jrc"
        message, code = f"{error.format_message()} See `{where} --help`.", 2
    except (Exception, KeyboardInterrupt) as error:
        if process.reader_left(error):
            return 1
        if os.environ.get("JRC_DEBUG") and not isinstance(error, JrcError | typer.Abort | KeyboardInterrupt):
            raise
        message, code = explain(KeyboardInterrupt() if isinstance(error, typer.Abort) else error)
        result = error.result if isinstance(error, NoMediumError) else None
    complain(message)
    if "--json" in arguments:
        empty = {"frames": FrameCounts(), "media": [], "lost_files": []} if arguments[0] in _REPORTING else {}
        with contextlib.suppress(OSError):
            print_json(result or {"status": "error", **empty, "error": message, "exit_code": code})
    return int(code)


def main() -> NoReturn:
    gc.set_threshold(200_000)  # imports make many objects, and none is garbage
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy would start threads that nothing here uses
    process.prepare_streams()
    process.interrupt_on_termination()
    process.allow_open_files()
    code = run(sys.argv[1:])
    process.flush_or_drop(sys.stdout)
    process.flush_or_drop(sys.stderr)
    gc.freeze()  # nor need they be collected at exit
    sys.exit(code)
