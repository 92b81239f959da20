"""Fixtures for all tests."""

import itertools
import json
import zlib
from types import SimpleNamespace

import numpy as np
import pytest

from jrc_archive.cli.app import run


@pytest.fixture(autouse=True)
def seeded_archive_ids(request, monkeypatch):
    """An archive's id keys its whole layout, so it is seeded like any other random choice."""
    count, seed = itertools.count(), zlib.crc32(request.node.nodeid.encode())
    monkeypatch.setattr(
        "jrc_archive.archive.create.new_archive_id",
        lambda: np.random.default_rng([seed, next(count)]).bytes(16),
    )


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder, without the user's passphrase or state."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("JRC_PASSPHRASE", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return tmp_path


@pytest.fixture
def jrc(here, capsys):
    """Run the command line in this process. The result has code, out, err and, with --json, json."""

    def call(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert "A bug in jrc" not in err
        return SimpleNamespace(
            code=code, out=out, err=err, json=json.loads(out) if "--json" in arguments else None
        )

    return call
