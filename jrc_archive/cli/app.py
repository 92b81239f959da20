"""The list of commands, and the one place where errors become messages and exit codes."""

import gc
import os
import signal
import sys
from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any, NoReturn

import typer

from jrc_archive.cli import (
    create,
    damage,
    demo,
    list_files,
    manifest,
    plan,
    repair,
    report,
    restore,
    salvage,
    schedule,
    scrub,
    verify,
)
from jrc_archive.cli.output import complain, print_json
from jrc_archive.errors import JrcError, cause
from jrc_archive.results import FrameCounts

COMMANDS = {
    "create": create,
    "restore": restore,
    "list": list_files,
    "manifest": manifest,
    "verify": verify,
    "repair": repair,
    "scrub": scrub,
    "schedule": schedule,
    "report": report,
    "salvage": salvage,
    "plan": plan,
    "damage": damage,
    "demo": demo,
}
_REPORTING = ("restore", "verify", "repair", "scrub")
_BadUsage: Any = typer.BadParameter.__base__  # the parser's UsageError, which typer does not export

app = typer.Typer(
    add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]}
)
for _name, _module in COMMANDS.items():
    app.command(_name)(_module.command)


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


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit code."""
    command = typer.main.get_command(app)
    try:
        with command.make_context("jrc", list(arguments) or ["--help"]) as context:
            code = command.invoke(context)
        sys.stdout.flush()
        return int(code)
    except typer.Exit as stop:
        return stop.exit_code
    except _BadUsage as error:
        where = error.ctx.command_path if error.ctx else "jrc"
        message, code = f"{error.format_message()} See `{where} --help`.", 2
    except JrcError as error:
        message, code = str(error), error.exit_code
    except (KeyboardInterrupt, typer.Abort):
        message, code = "Interrupted. Run the same command again to finish the job.", 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # whoever read the output has left
        return 1
    except OSError as error:
        where = (
            f" at {os.fsdecode(error.filename)}"
            if isinstance(error.filename, str | bytes | os.PathLike)
            else ""
        )
        message, code = f"Stopped{where}: {cause(error)}. Mend that and run the command again.", 1
    except MemoryError:
        message, code = "Out of memory. Try fewer --jobs or a lower --effort.", 1
    except Exception as error:
        if os.environ.get("JRC_DEBUG"):
            raise
        message, code = (
            f"A bug in jrc stopped this: {error!r:.300}. Set JRC_DEBUG=1 for details to report.",
            1,
        )
    complain(message)
    if "--json" in arguments:
        empty = (
            {"frames": asdict(FrameCounts()), "media": [], "lost_files": []}
            if arguments[0] in _REPORTING
            else {}
        )
        print_json({"status": "error", **empty, "error": message, "exit_code": code})
    return int(code)


def main() -> NoReturn:
    gc.set_threshold(200_000)  # importing numba makes that many objects, and none is garbage
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy would start threads that nothing here uses
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as for Ctrl-C
    code = run(sys.argv[1:])
    gc.freeze()  # nor need they be collected at exit
    sys.exit(code)
