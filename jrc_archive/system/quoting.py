"""Commands for a person to paste into a shell."""

import re
import shlex
import sys
from collections.abc import Iterable


def command_line(words: Iterable[str]) -> str:
    """On Windows with double quotes, which cmd.exe and PowerShell both take."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(map(_windows_word, words))


def _windows_word(word: str) -> str:
    if re.fullmatch(r"[\w.:/\\-]+", word):
        return word
    return '"' + re.sub(r'(\\*)("|\Z)', lambda end: 2 * end[1] + "\\" * len(end[2]) + end[2], word) + '"'
