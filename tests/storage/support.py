"""Writing to a store without the door, and what must hold on every kind of store."""

import pytest

from jrc_archive.change.door import _editor_for as editor
from jrc_archive.errors import UnreachableError
from jrc_archive.storage.remote import link
from jrc_archive.storage.remote.store import RemoteStore


def put(store, name, data):
    editor(store).put(name, data, replace=True)


def check_replace(store):
    put(store, "vol0001/a", b"1")
    put(store, "vol0001/b", b"22")
    editor(store).replace("vol0001/b", "vol0001/a")
    assert store.read_bytes("vol0001/a", 0, 2) == b"22" and store.files() == {"vol0001/a": 2}


def refusal(url, request=RemoteStore.files):
    """Why a request is refused. A second attempt would have to pause first, which fails here."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises((UnreachableError, OSError)) as caught:
        patch.setattr(link, "PAUSES", [None])
        request(RemoteStore(url))
    return str(caught.value)
