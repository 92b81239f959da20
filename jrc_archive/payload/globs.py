"""The one rule behind --include and --exclude."""

import fnmatch
import os
import re
from collections.abc import Iterable


class Globs:
    """Shell patterns that match a whole stored path or a folder above it.

    A pattern without a slash also matches any single component. A pattern always matches its own
    spelling, so a name such as `photos [2020]` needs no escaping.
    """

    def __init__(self, patterns: Iterable[str]) -> None:
        patterns = list(patterns)
        self._path = _compile(patterns)
        self._component = _compile([pattern for pattern in patterns if "/" not in pattern.rstrip("/")])
        self._folder = ""
        self._folder_matches = False

    def matches(self, name: bytes) -> bool:
        path = os.fsdecode(name)
        folder, _, last = path.rpartition("/")
        if folder != self._folder:
            self._folder, self._folder_matches = folder, self._matches_above(folder)
        return self._folder_matches or bool(self._path.match(path) or self._component.match(last))

    def _matches_above(self, folder: str) -> bool:
        while folder:
            above, _, last = folder.rpartition("/")
            if self._path.match(folder) or self._component.match(last):
                return True
            folder = above
        return False


def _compile(patterns: list[str]) -> re.Pattern[str]:
    tidy = ["/".join(part for part in pattern.split("/") if part not in ("", ".")) for pattern in patterns]
    choices = [rf"{fnmatch.translate(pattern)}|{re.escape(pattern)}\Z" for pattern in tidy]
    return re.compile("|".join(choices) or "(?!)")
