"""The files that scrub and report write beside the media."""

import errno
import os

import pytest

from jrc_archive.errors import JrcError
from jrc_archive.monitor.locations import write_atomically
from jrc_archive.system import files


def fail_with(number):
    def fail(*_, **__):
        raise OSError(number, f"fault {number}")

    return fail


def test_a_failed_write_keeps_the_old_text_and_no_draft(tmp_path, monkeypatch):
    write_atomically(tmp_path / "page", "old")
    monkeypatch.setattr(files, "sync", fail_with(errno.EIO))
    with pytest.raises(JrcError, match="Cannot write"):
        write_atomically(tmp_path / "page", "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"page": "old"}


def test_a_draft_that_cannot_be_removed_does_not_hide_the_cause(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(files, "sync", fail_with(errno.EIO))
        patch.setattr(os, "unlink", fail_with(errno.EROFS))
        with pytest.raises(JrcError, match=f"fault {errno.EIO}"):
            write_atomically(tmp_path / "page", "new")
