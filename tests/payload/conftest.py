"""Spares the tests what takes long and is not their subject. A module that tests it overrides the fixture."""

import pytest

from jrc_archive.system.folder.flush import Flusher


@pytest.fixture(autouse=True)
def no_sync(monkeypatch):
    """A sync waits for the files of all other tests too. A process that dies loses nothing in the cache."""
    monkeypatch.setattr(Flusher, "flush", lambda _: None)
