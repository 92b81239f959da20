"""Fixtures for all tests."""

import compileall
import gc
import itertools
import json
import os
import platform
import sys
import zlib
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jrc_archive
from jrc_archive.cli.app import run
from jrc_archive.payload.records import keys
from jrc_archive.read.decode.prepare import compile_searches
from jrc_archive.system import disks
from jrc_archive.system.libc import libc
from tests.support import damaged, make_files

if sys.platform == "win32":  # Wine 8 aborts in this call, and shutil does without it
    vars(sys.modules["_winapi"]).pop("CopyFile2", None)
derive_once = cache(keys._derive)


def pytest_configure(config):
    """As pip does for a real installation. Many tests start jrc anew, and may not be allowed to keep its bytecode."""
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(Path(jrc_archive.__file__).parent, quiet=2)


def pytest_collection_finish():
    """Imports make many objects, and none is garbage. Freed memory is kept, since the next command needs it again."""
    gc.freeze()
    gc.set_threshold(50_000)
    if platform.libc_ver()[0] == "glibc":
        libc().mallopt(-1, 1 << 30)  # M_TRIM_THRESHOLD
        libc().mallopt(-3, 32 << 20)  # M_MMAP_THRESHOLD


@pytest.fixture(scope="session", autouse=True)
def shared_compiling(worker_id, tmp_path_factory):
    """One worker starts with the searches, while another meets the other kernels. Else each would compile all."""
    if worker_id == "gw0":
        compile_searches()
        folder = tmp_path_factory.mktemp("compiling")
        jrc_archive.create(make_files(folder / "src"), folder / "A")
        jrc_archive.restore(damaged(folder / "A", folder / "worn", flips=7), folder / "out")  # in step


@pytest.fixture(autouse=True)
def no_needless_waiting(monkeypatch, tmp_path):
    """Keys are derived cheaply, and once. The disk itself is written and read only where a test has mounted it.

    A test of these things overrides the fixture with a parameter.
    """
    plain = tmp_path.stat().st_dev

    def unless_plain(call, file, *more):
        return 0 if os.path.exists(file) and os.stat(file).st_dev == plain else call(file, *more)

    monkeypatch.setattr(os, "fsync", partial(unless_plain, os.fsync))
    monkeypatch.setattr(disks, "drop_cache", partial(unless_plain, disks.drop_cache))
    for name in ("syncfs", "sync_file_range") if sys.platform == "linux" else ():
        monkeypatch.setattr(libc(), name, partial(unless_plain, getattr(libc(), name)))
    monkeypatch.setattr(keys, "_DEFAULT_COST", (4, 8, 1))
    monkeypatch.setattr(keys, "_derive", derive_once)


@pytest.fixture(autouse=True)
def seeded_archive_ids(request, monkeypatch):
    """An archive's id keys its whole layout, so it is seeded like any other random choice."""
    count, seed = itertools.count(), zlib.crc32(request.node.nodeid.encode())
    monkeypatch.setattr(
        "jrc_archive.commands.create.new_archive_id",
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


@pytest.fixture
def archive(here):
    """The folder `src` with 300 kB, archived on the media A to D."""
    return jrc_archive.create(make_files("src"), list("ABCD"))


@pytest.fixture
def small_groups(monkeypatch):
    """Groups of 200 data frames, so that a small archive has several."""
    for module in ("format.layout", "write.groups"):
        monkeypatch.setattr(f"jrc_archive.{module}.GROUP_FRAMES", 200)


@pytest.fixture
def impatient(monkeypatch):
    """Pages that read-ahead does not bring are soon asked for by themselves."""
    monkeypatch.setattr("jrc_archive.storage.sectors._PATIENCE", 0.01)


@pytest.fixture(autouse=True)
def sealed_off(monkeypatch, tmp_path):
    """Keeps the tests on the loopback interface and away from the user's own settings."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "FSSPEC_", "DASK_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG", "FSSPEC_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    if config := sys.modules.get("fsspec.config"):
        monkeypatch.setattr(config, "conf", {})
    monkeypatch.setattr("jrc_archive.storage.remote.link.PAUSES", (0.01, 0.01, 0.01))
