"""Telling someone who is not watching: the metrics file, and the command for problems."""

import json
import os
import subprocess
from collections.abc import Sequence
from dataclasses import asdict

from jrc_archive.errors import JrcError, UsageError, cause
from jrc_archive.health import places
from jrc_archive.health.metrics import prometheus_text
from jrc_archive.health.outcomes import ScrubFailure, ScrubReport

_PATIENCE = 600  # seconds for the command, which must not hold up all later scrubs


def describe(error: BaseException) -> tuple[str, int]:
    """The message and exit code of whatever stopped a scrub."""
    if isinstance(error, JrcError):
        return str(error), error.exit_code
    if isinstance(error, KeyboardInterrupt):
        return "The scrub was interrupted. The next one goes on from there.", 130
    if isinstance(error, OSError):
        where = f" at {os.fsdecode(error.filename)}" if isinstance(error.filename, str | bytes) else ""
        return f"The scrub stopped{where}: {cause(error)}. Mend that and run it again.", 1
    return f"The scrub stopped: {error!r}. Run it by hand for details.", 1


def announce(
    result: ScrubReport | ScrubFailure,
    media: Sequence[str],
    metrics: places.Place | None,
    command: str | None,
) -> list[str]:
    """Returns what went wrong with that. A report gets it as warnings, and then no longer exits with 0."""
    troubles: list[str] = []

    def note(trouble: str) -> None:
        troubles.append(trouble)
        if isinstance(result, ScrubReport):
            result.warnings.append(trouble)
            result.exit_code = result.exit_code or 1

    if metrics is not None:
        try:
            places.keep_off(media, metrics)
            places.write_atomically(metrics, prometheus_text(result))
        except UsageError:
            pass  # which is the failure being announced
        except JrcError as error:
            note(str(error))
    if command and result.exit_code and (failure := _run(command, json.dumps(asdict(result)) + "\n")):
        note(f"The --on-problem command {failure}, so nobody may have been told. Try it by hand.")
    return troubles


def _run(command: str, text: str) -> str | None:
    try:  # its output joins standard error, to leave standard output to the result
        code = subprocess.run(
            command, shell=True, input=text.encode(), stdout=2, timeout=_PATIENCE
        ).returncode
    except subprocess.TimeoutExpired:
        return f"did not end within {_PATIENCE} seconds"
    except OSError as error:
        return f"could not start: {cause(error)}"
    return f"ended with exit code {code}" if code else None
