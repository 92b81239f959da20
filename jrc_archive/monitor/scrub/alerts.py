"""Telling someone who is not watching: the metrics file, and the command for problems."""

import json
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import TypeVar

from jrc_archive.errors import JrcError, UsageError, cause
from jrc_archive.monitor import locations
from jrc_archive.monitor.results import ScrubFailure, ScrubReport, ShelfReport
from jrc_archive.monitor.scrub.metrics import prometheus_text
from jrc_archive.storage.location import Location
from jrc_archive.system.shell import run_shell

_PATIENCE = 600  # seconds for the command, which must not hold up all later scrubs

Outcome = ScrubReport | ScrubFailure | ShelfReport
Report = TypeVar("Report", ScrubReport, ShelfReport)


def announced(
    perform: Callable[[], Report],
    failure: Callable[[BaseException], Outcome],
    media: Sequence[str],
    metrics: Location | None,
    command: str | None,
) -> Report:
    """Perform a scrub and tell of its outcome, also of an exception. `media` may still grow meanwhile."""
    try:
        report = perform()
    except (Exception, KeyboardInterrupt) as error:
        for trouble in _tell(failure(error), media, metrics, command):
            if isinstance(error, JrcError):
                error.args = (f"{error} {trouble}",)
            else:
                error.add_note(trouble)
        raise
    _tell(report, media, metrics, command)
    return report


def _tell(outcome: Outcome, media: Sequence[str], metrics: Location | None, command: str | None) -> list[str]:
    """Returns what went wrong with that. A report gets it as warnings, and an exit code other than 0."""
    troubles: list[str] = []
    warnings = [] if isinstance(outcome, ScrubFailure) else outcome.warnings
    warnings += locations.metrics_warnings(metrics)

    def note(trouble: str) -> None:
        troubles.append(trouble)
        warnings.append(trouble)
        outcome.exit_code = outcome.exit_code or 1

    if metrics is not None:
        try:
            locations.keep_off(media, metrics)
            locations.write_atomically(metrics, prometheus_text(outcome, locations.absolute(metrics)))
        except UsageError:
            pass  # which is the failure being announced
        except JrcError as error:
            note(str(error))
    if command and outcome.exit_code and (failure := _run(command, json.dumps(asdict(outcome)) + "\n")):
        note(f"The --on-problem command {failure}, so nobody may have been told. Try it by hand.")
    return troubles


def _run(command: str, text: str) -> str | None:
    try:
        code = run_shell(command, text.encode(), _PATIENCE)
    except subprocess.TimeoutExpired:
        return f"did not end within {_PATIENCE} seconds"
    except OSError as error:
        return f"could not start: {cause(error)}"
    return f"ended with exit code {code}" if code else None
