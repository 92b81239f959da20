"""Running systemctl, crontab, launchctl and schtasks."""

import os
import subprocess
import sys
from typing import NamedTuple

from jrc_archive.errors import JrcError, cause


class Reply(NamedTuple):
    code: int
    out: str
    complaint: str


def call(*command: str, text: str = "") -> Reply:
    """Bytes that are not text pass through unchanged, and messages are in English where that can be asked for."""
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(text),
            capture_output=True,
            timeout=60,
            env={**os.environ, "LC_ALL": "C"},
        )
    except subprocess.TimeoutExpired:
        raise JrcError(f"{command[0]} did not answer within a minute. Try it by hand.") from None
    except OSError as error:
        return Reply(127, "", cause(error))
    out, err = (
        data.decode(sys.getfilesystemencoding(), "surrogateescape") for data in (done.stdout, done.stderr)
    )
    return Reply(done.returncode, out, " ".join(err.split()).rstrip(".") or f"exit code {done.returncode}")
