"""What a timer has to provide, and the steps that all four share: keeping files and running their programs."""

import contextlib
import os
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple, Protocol

from jrc_archive.errors import JrcError, UsageError, cause, failing
from jrc_archive.monitor.locations import write_atomically

PREFIX = "jrc-scrub-"

Files = dict[str, str]  # as in a Schedule


class Backend(Protocol):
    """A module that serves one timer. Its files are the only record of a schedule."""

    def define(self, name: str, every: str, command: Sequence[str]) -> Files: ...
    def describe(self, text: str) -> tuple[str, str]: ...  # from the files: how often, and which command
    def quote(self, word: str) -> str: ...
    def install(self, name: str, files: Files) -> None: ...
    def remove(self, name: str) -> None: ...
    def installed(self) -> Iterable[tuple[str, Files, bool]]: ...  # with the name, and whether it is active


def names_like(pattern: Path) -> list[str]:
    """Of the schedules that have such a file, with * for the name."""
    return [path.stem.removeprefix(PREFIX) for path in sorted(pattern.parent.glob(pattern.name))]


def read(*paths: Path) -> Files:
    return {str(path): path.read_bytes().decode(errors="replace") for path in paths if path.is_file()}


@contextlib.contextmanager
def written(files: Files) -> Iterator[None]:
    """If the timer then refuses them, the files are put back as they were."""
    before = {Path(path): Path(path).read_bytes() if os.path.isfile(path) else None for path in files}
    try:
        for name, text in files.items():
            make_folder(Path(name).parent)
            write_atomically(name, text, 0o600)  # the command for problems may hold a token
        yield
    except JrcError:
        for path, old in before.items():
            with contextlib.suppress(OSError):
                path.unlink() if old is None else path.write_bytes(old)
        raise


def make_folder(folder: Path) -> None:
    with failing(f"make {folder}", "Mend that, and install again"):
        folder.mkdir(parents=True, exist_ok=True)


def delete(*paths: Path) -> None:
    for path in paths:
        with failing(f"remove {path}", "Delete it by hand"):
            path.unlink(missing_ok=True)


def check_for_xml(command: Sequence[str], also: str = "") -> None:
    """Refuse what XML cannot hold or a parser would change, and the characters in `also`."""
    for word in command:
        if found := re.search(f"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff{also}]", word):
            raise UsageError(f"This timer cannot pass on the {found[0]!a} in {word!r}. Avoid that character.")


class Reply(NamedTuple):
    code: int
    out: str
    complaint: str


def call(*command: str, text: str = "") -> Reply:
    """Bytes that are not text pass through unchanged, and messages are in English where that can be asked for."""
    try:  # a pipe would stay open in any service that the program starts
        with TemporaryFile() as output, TemporaryFile() as errors:
            code = subprocess.run(
                command,
                input=os.fsencode(text),
                stdout=output,
                stderr=errors,
                timeout=60,
                env={**os.environ, "LC_ALL": "C"},
            ).returncode
            out, err = _text(output), _text(errors)
    except subprocess.TimeoutExpired:
        raise JrcError(f"{command[0]} did not answer within a minute. Try it by hand.") from None
    except OSError as error:
        return Reply(127, "", cause(error))
    return Reply(code, out, " ".join(err.split()).rstrip(".") or f"exit code {code}")


def require(aim: str, advice: str, *command: str, text: str = "") -> None:
    """A call that must succeed."""
    if (reply := call(*command, text=text)).code:
        raise JrcError(f"Cannot {aim}: {command[0]} says: {reply.complaint}. {advice}.")


def _text(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode(sys.getfilesystemencoding(), "surrogateescape")
