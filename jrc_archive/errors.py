"""The errors raised on purpose. Each class owns its exit code, and `explain` gives that of any other."""

import contextlib
import os
from collections.abc import Collection, Iterator


class JrcError(Exception):
    """The job could not run. The message names the path, the cause and what to do next."""

    exit_code = 1


class UsageError(JrcError):
    """The arguments make no sense, whatever is on the disks."""

    exit_code = 2


class NoArchiveError(JrcError):
    """No finished archive that this version can read was found."""


class PassphraseError(JrcError):
    """The archive is encrypted and the passphrase is missing or wrong."""


class UnreachableError(JrcError):
    """A medium could not be seen, or a cluster did not answer. That says nothing about the state of the data."""


class DataLostError(JrcError):
    """Part of what was asked for is beyond recovery from these media."""

    exit_code = 4


def cause(error: Exception) -> str:
    """The reason for an error, worded to stand inside a sentence."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text[0].lower() + text[1:]


@contextlib.contextmanager
def failing(aim: str, advice: str, kinds: tuple[type[Exception], ...] = (OSError,)) -> Iterator[None]:
    """Turn some kinds of error in the block into one that says what failed, why, and what to do."""
    try:
        yield
    except kinds as error:
        raise JrcError(f"Cannot {aim}: {cause(error)}. {advice}.") from error


def missing_extra(what: str, extra: str) -> JrcError:
    return JrcError(
        f'{what} needs an extra. Install it with: pip install "jrc-archive[{extra}]" '
        f'(in a checkout: pip install ".[{extra}]")'
    )


def exit_code(status: str, states: Collection[str]) -> int:
    """Of a check, by the states of its media. If some are only out of reach, nothing is known to be wrong."""
    if "unreachable" in states and {"absent", "damaged", "replaced"}.isdisjoint(states):
        return 1
    return {"intact": 0, "recoverable": 3, "lost": 4}[status]


def explain(error: BaseException) -> tuple[str, int]:
    """The message and the exit code of whatever stopped a job."""
    if isinstance(error, JrcError):
        return str(error), error.exit_code
    if isinstance(error, KeyboardInterrupt):
        notes = getattr(error, "__notes__", [])
        return " ".join(["Interrupted. Run the same command again to finish the job.", *notes]), 130
    if isinstance(error, OSError):
        named = isinstance(error.filename, str | bytes | os.PathLike)
        where = f" at {os.fsdecode(error.filename)}" if named else ""
        return f"Stopped{where}: {cause(error)}. Mend that and run the command again.", 1
    if isinstance(error, MemoryError):
        return "Out of memory. Try fewer --jobs or a lower --effort.", 1
    return f"A bug in jrc stopped this: {error!r:.300}. Set JRC_DEBUG=1 for details to report.", 1
