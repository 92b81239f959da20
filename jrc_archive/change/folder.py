"""Changing a local folder."""

import contextlib
import errno
import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import cast

from jrc_archive.change.drafts import Draft, commit_all
from jrc_archive.change.editor import Editor, NewFile, Pieces
from jrc_archive.change.target import busy
from jrc_archive.storage.folder import FolderStore
from jrc_archive.system import files, locks, space


class FolderEditor(Editor):
    def __init__(self, store: FolderStore) -> None:
        super().__init__()
        self._store = store
        self._locked: os.stat_result | None = None

    @contextlib.contextmanager
    def locked(self, *, make: bool = False) -> Iterator[None]:
        """The lock is on the folder itself: it leaves no file, and ends with its process."""
        root = self._store.root
        if make:
            for folder in reversed([path for path in (root, *root.parents) if not path.exists()]):
                folder.mkdir(exist_ok=True)
                files.sync_folder(folder.parent)
        os.scandir(root).close()  # it must be a folder
        with locks.locked(root, busy(self._store)):
            self._locked = root.stat()
            yield

    def _path(self, name: str) -> Path:
        if self._locked and not os.path.samestat(self._locked, self._store.root.stat()):
            raise OSError(errno.ENODEV, "Its disk is no longer mounted")  # leave the bare mount point alone
        return self._store.root / name

    def _free(self, name: str) -> Path:
        if os.path.lexists(path := self._path(name)):
            raise FileExistsError(errno.EEXIST, f"Something else has the name {name}")
        return path

    def create(self, name: str, *, replace: bool = False, draft: str | None = None) -> Draft:
        """Filesystems set folders apart on the disk, so a volume folder is made only at the commit."""
        path = self._path(name) if replace else self._free(name)
        if not path.parent.is_dir():
            path = self._path(path.name)
        return Draft(path, partial(self._name, name, replace), self._path(draft) if draft else None)

    def _name(self, name: str, replace: bool, file: Path) -> Path:
        """Give a file its name. Returns the folder that has to be synced."""
        path = self._path(name)
        if "/" in name and not path.parent.exists():
            path.parent.mkdir()
            files.sync_folder(self._store.root)
        self._store.changed(name)
        if file != path:
            files.replace(file, path if replace else self._free(name))
        self.made.add(name)
        return path.parent

    def commit(self, files: Sequence[NewFile]) -> None:
        commit_all(cast(Sequence[Draft], files))

    def replace(self, old: str, new: str) -> None:
        self.take(self, old, new)

    def take(self, other: "FolderEditor", old: str, new: str) -> None:
        """Move a file here from another folder of the same filesystem, in place of any that has the new name."""
        files.sync_folder(self._name(new, True, other._path(old)))
        other._left(old)

    def remove(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)
        self._left(name)

    def _left(self, name: str) -> None:
        self.made.discard(name)
        self._store.changed(name)
        files.sync_folder(folder := self._path(name).parent)
        if "/" in name:
            with contextlib.suppress(OSError):  # it goes with its last file
                folder.rmdir()

    def remove_folder(self) -> None:
        """If it holds no file."""
        with contextlib.suppress(OSError):
            for folder in (*self._path("").iterdir(), self._store.root):
                folder.rmdir()

    def _in_place(self, name: str) -> contextlib.AbstractContextManager[int]:
        """Open a file for writing, but never something else that has its name, nor what that leads to."""
        if (path := self._path(name)).is_symlink() or not path.is_file():
            raise PermissionError(errno.EACCES, f"Its {name} is not a plain file")
        return files.opened(path, os.O_WRONLY, follow=False)

    def patch(self, name: str, pieces: Pieces) -> None:
        with self._in_place(name) as file:
            for offset, data in pieces:
                files.write_at(file, offset, data)
                self._store.written(name, offset, offset + len(data))

    def settle(self, name: str, size: int | None) -> None:
        with self._in_place(name) as file:
            if size is not None:
                space.set_size(file, size)
            files.sync(file)
