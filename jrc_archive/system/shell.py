"""Shell commands, to run for a user or for a user to paste: sh, or on Windows cmd.exe."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
import threading
from collections.abc import Iterable
from typing import IO

_GRACE = 120  # seconds for what a command leaves running in a service


def run_shell(command: str, given: bytes, patience: float) -> int:
    """Returns its exit code, or raises OSError or TimeoutExpired. Its output joins standard error.

    systemd kills all processes of a service when the first one ends, and a mailer delivers from a process
    that outlives it. So in a service those are waited for too.
    """
    in_service = sys.platform == "linux" and "INVOCATION_ID" in os.environ and not os.isatty(2)
    out = subprocess.DEVNULL if sys.__stderr__ is None else 2
    process = subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, command] if in_service else command,
        shell=not in_service,
        stdin=subprocess.PIPE,
        stdout=out,
        stderr=out,
    )
    # On Windows, `communicate` would wait without limit for a command that does not read.
    threading.Thread(target=_feed, args=(process.stdin, given), daemon=True).start()
    try:
        return process.wait(patience)
    finally:
        process.kill()
        process.wait()


def _feed(pipe: IO[bytes], given: bytes) -> None:
    with contextlib.suppress(OSError), pipe:
        pipe.write(given)


if sys.platform == "linux" and __name__ == "__main__":
    import ctypes
    import signal

    ctypes.CDLL(None).prctl(36, *map(ctypes.c_ulong, (1, 0, 0, 0)))  # PR_SET_CHILD_SUBREAPER: adopt orphans
    code = subprocess.call(sys.argv[1], shell=True)
    signal.signal(signal.SIGALRM, lambda *_: sys.exit(code))
    signal.alarm(_GRACE)
    with contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    sys.exit(code)


def command_line(words: Iterable[str]) -> str:
    """On Windows with double quotes, which cmd.exe and PowerShell both take."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(map(_windows_word, words))


def _windows_word(word: str) -> str:
    if re.fullmatch(r"[\w.:/\\-]+", word):
        return word
    return '"' + re.sub(r'(\\*)("|\Z)', lambda end: 2 * end[1] + "\\" * len(end[2]) + end[2], word) + '"'
