"""Telling someone who is not watching: the metrics file, and the command for problems."""

import json
import subprocess
from collections.abc import Sequence
from dataclasses import asdict

from jrc_archive.errors import JrcError, UsageError, cause
from jrc_archive.monitor import locations
from jrc_archive.monitor.results import ScrubFailure, ScrubReport, ShelfReport
from jrc_archive.monitor.scrub.metrics import prometheus_text
from jrc_archive.storage.location import Location
from jrc_archive.system.shell import run_shell

_PATIENCE = 600  # seconds for the command, which must not hold up all later scrubs


def announce(
    result: ScrubReport | ScrubFailure | ShelfReport,
    media: Sequence[str],
    metrics: Location | None,
    command: str | None,
) -> list[str]:
    """Returns what went wrong with that. A report gets it as warnings, and an exit code other than 0."""
    troubles: list[str] = []

    def note(trouble: str) -> None:
        troubles.append(trouble)
        if not isinstance(result, ScrubFailure):
            result.warnings.append(trouble)
            result.exit_code = result.exit_code or 1

    if not isinstance(result, ScrubFailure):
        result.warnings += locations.metrics_warnings(metrics)
    if metrics is not None:
        try:
            locations.keep_off(media, metrics)
            locations.write_atomically(metrics, prometheus_text(result, locations.absolute(metrics)))
        except UsageError:
            pass  # which is the failure being announced
        except JrcError as error:
            note(str(error))
    if command and result.exit_code and (failure := _run(command, json.dumps(asdict(result)) + "\n")):
        note(f"The --on-problem command {failure}, so nobody may have been told. Try it by hand.")
    return troubles


def add_to(error: BaseException, troubles: Sequence[str]) -> None:
    for trouble in troubles:
        if isinstance(error, JrcError):
            error.args = (f"{error} {trouble}",)
        else:
            error.add_note(trouble)


def _run(command: str, text: str) -> str | None:
    try:
        code = run_shell(command, text.encode(), _PATIENCE)
    except subprocess.TimeoutExpired:
        return f"did not end within {_PATIENCE} seconds"
    except OSError as error:
        return f"could not start: {cause(error)}"
    return f"ended with exit code {code}" if code else None
