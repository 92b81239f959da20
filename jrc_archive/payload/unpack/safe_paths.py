"""Reaches folders below a root one component at a time, so that no path leads out of it."""

import os
import stat
from pathlib import Path

from jrc_archive.payload.unpack.dispatch import RefusedError

_NOT_NAMES = (b"", b".", b"..")


class SafePaths:
    """Keeps the root and the folder last entered open."""

    def __init__(self, root: Path) -> None:
        self._root = os.open(root, os.O_RDONLY | os.O_DIRECTORY)
        self._folder = os.dup(self._root)
        self._path = b""
        self.made: set[bytes] = set()  # folders that had to be made on the way to something else

    def close(self) -> None:
        os.close(self._folder)
        os.close(self._root)

    def locate(self, name: bytes) -> tuple[int, bytes]:
        """The folder that holds a stored name, valid until the next call, and the last component."""
        path, slash, leaf = name.rpartition(b"/")
        if leaf in _NOT_NAMES or 0 in leaf or (slash and not path):
            raise _unsafe()
        if path != self._path:
            self._enter(path)
        return self._folder, leaf

    def _enter(self, path: bytes) -> None:
        components = path.split(b"/") if path else []
        if path:
            check_name(path)
        depth = self._path.count(b"/") + 1 if path.startswith(self._path + b"/") else 0
        folder = os.dup(self._folder if depth else self._root)
        try:
            for at in range(depth, len(components)):
                try:
                    below = _descend(folder, components[at])
                except FileNotFoundError:
                    os.mkdir(components[at], dir_fd=folder)
                    self.made.add(b"/".join(components[: at + 1]))
                    below = _descend(folder, components[at])
                folder, above = below, folder
                os.close(above)
            folder, self._folder, self._path = self._folder, folder, path
        finally:
            os.close(folder)


def check_name(name: bytes) -> None:
    """Refuse a name that is absolute, or has an empty, `.` or `..` component."""
    if 0 in name or any(component in _NOT_NAMES for component in name.split(b"/")):
        raise _unsafe()


def open_folder(folder: int, leaf: bytes) -> int:
    return os.open(leaf, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=folder)


def _descend(folder: int, leaf: bytes) -> int:
    try:
        return open_folder(folder, leaf)
    except OSError as error:
        mode = os.lstat(leaf, dir_fd=folder).st_mode
        if stat.S_ISDIR(mode):
            raise
        what = "a symlink" if stat.S_ISLNK(mode) else "not a folder"
        raise RefusedError(f"its path leads through {os.fsdecode(leaf)}, which is {what}") from error


def _unsafe() -> RefusedError:
    return RefusedError("its name is not a plain path inside the target")
