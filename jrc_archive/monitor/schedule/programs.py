"""Running systemctl, crontab, launchctl and schtasks."""

import os
import subprocess
import sys
from tempfile import TemporaryFile
from typing import IO, NamedTuple

from jrc_archive.errors import JrcError, cause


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


def _text(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode(sys.getfilesystemencoding(), "surrogateescape")
