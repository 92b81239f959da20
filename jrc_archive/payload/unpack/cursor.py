"""Reaches folders below a root one component at a time, so that no path leads out of it."""

from jrc_archive.system.folder import Folder


class Cursor:
    """Keeps only the folder last entered open, however deep that lies."""

    def __init__(self, root: Folder) -> None:
        self.folder = root.again()
        self._root = root
        self._path = b""

    def close(self) -> None:
        self.folder.close()

    def go(self, path: bytes) -> Folder:
        """The folder at a checked path. It is valid until the next call."""
        if path != self._path:
            if not path.startswith(self._path + b"/"):
                self._move(self._root.again(), b"")
            for leaf in path[len(self._path) :].split(b"/"):
                if leaf:
                    self._move(self.folder.enter(leaf), join(self._path, leaf))
        return self.folder

    def locate(self, path: bytes) -> tuple[Folder, bytes]:
        above, _, leaf = path.rpartition(b"/")
        return self.go(above), leaf

    def _move(self, folder: Folder, path: bytes) -> None:
        left, self.folder, self._path = self.folder, folder, path
        left.close()


def join(path: bytes, leaf: bytes) -> bytes:
    return path + b"/" + leaf if path else leaf
