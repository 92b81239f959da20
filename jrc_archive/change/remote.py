"""Changing a remote store. It has no locks, and a folder comes with its first file."""

from functools import partial

from jrc_archive.change.editor import Editor, NewFile
from jrc_archive.change.upload import DraftUpload, S3Upload, delete
from jrc_archive.read.find.contents import folder_of
from jrc_archive.storage.remote.refusals import RefusedError
from jrc_archive.storage.remote.store import RemoteStore
from jrc_archive.storage.store import Store


class RemoteEditor(Editor):
    def __init__(self, store: Store) -> None:
        super().__init__()
        assert isinstance(store, RemoteStore)
        self._store, self._link = store, store.link

    def create(self, name: str, *, replace: bool = False, draft: str | None = None) -> NewFile:
        """No server is asked to refuse a name that is taken, so only the door's listing guards that."""
        return (S3Upload if self._link.is_s3 else DraftUpload)(self._link, name, partial(self._sent, name))

    def _sent(self, name: str) -> None:
        self._store.changed(name)
        self.made.add(name)

    def replace(self, old: str, new: str) -> None:
        link = self._link

        def request() -> None:
            there = self._store.entries(folder_of(new)) or {}
            if old in there:
                link.backend.replace(link.path(old), link.path(new))
            elif new not in there:  # else only the answer to an earlier attempt was lost
                raise RefusedError(f"its {old} has vanished", "Check the store")

        self.made.discard(old)  # from here on it may be the only copy
        self._store.changed(old)
        try:
            link.change(request)
        finally:
            self._sent(new)

    def remove(self, name: str) -> None:
        self._store.changed(name)
        self._link.change(partial(delete, self._link, self._link.path(name)))
        self.made.discard(name)
