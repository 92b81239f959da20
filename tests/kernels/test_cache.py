"""Compiled kernels never stand between people and their data."""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

import jrc_archive
from jrc_archive.errors import JrcError
from jrc_archive.kernels import cache, kernel

SCRIPT = """
from pathlib import Path
from jrc_archive.kernels import on_compile
from jrc_archive.outer import answer
on_compile.append(lambda: print("compiling"))
{}
print(answer(1))
"""
OUTER = """
from jrc_archive.kernels import kernel
from .part import part

@kernel
def answer(number):
    return part(number)
"""
PART = """
from jrc_archive.constants import ADDEND
from jrc_archive.kernels import inner

@inner
def part(number):
    return number + ADDEND
"""


def double(number):
    return 2 * number


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """An empty cache, and an item for each time that a kernel is not found in it."""
    noted = []
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "on_compile", [lambda: noted.append(True)])
    return noted


def test_a_kernel_is_compiled_once_and_again_when_a_source_changes(tmp_path):
    package, real = tmp_path / "jrc_archive", Path(jrc_archive.__file__).parent
    shutil.copytree(real / "kernels", package / "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(real / "errors.py", package)
    for name, text in ("__init__", ""), ("outer", OUTER), ("part", PART), ("constants", "ADDEND = 1"):
        (package / f"{name}.py").write_text(text)

    def run(meanwhile=""):
        script = f"import sys; sys.path.insert(0, {str(tmp_path)!r}){SCRIPT.format(meanwhile)}"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-Bc", script]
        return subprocess.check_output(command, env=environment, cwd=tmp_path, text=True).split()

    assert run() == ["compiling", "2"]
    assert run() == ["2"]
    upgrade = "Path('jrc_archive/constants.py').write_text('ADDEND = 2')"
    assert run(upgrade) == ["compiling", "2"]
    assert run() == ["compiling", "3"]


def test_threads_compile_a_kernel_once_and_numba_loads_it_from_the_entry(compiles):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(kernel(double), range(4))) == [0, 2, 4, 6]
    assert cache.compiled(double, (1,)).stats.cache_hits and len(compiles) == 1


def test_each_kind_of_arguments_gets_its_own_code(compiles):
    last, numbers = kernel(lambda values: values[-1]), np.arange(4)
    given = numbers, numbers[::2], numbers / 2, np.frombuffer(b"ab", np.uint8), (-1,), (0.5,)
    assert list(map(last, given)) == [3, 2, 1.5, 98, -1, 0.5]
    assert list(map(kernel(lambda number: number), (2**64 - 1, -1))) == [2**64 - 1, -1]


def test_arrays_that_numba_takes_alike_load_a_kernel_once(monkeypatch):
    loaded = []
    monkeypatch.setattr("jrc_archive.kernels.compiled", lambda *_, **__: loaded.append(True) or len)
    rows, table = kernel(double), np.zeros((2, 3))
    assert (rows(table), rows(table[:1]), len(loaded)) == (2, 1, 1)
    assert (rows(table.T), rows(table[:, ::2]), len(loaded)) == (3, 2, 3)


def test_numba_keeps_its_cache_folder_and_nothing_is_left_behind(compiles, tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    numba.config.reload_config()  # or numba would do that itself, since the environment has changed
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "host"))
    assert kernel(double)(1.5) == 3
    assert str(tmp_path / "host") == numba.config.CACHE_DIR
    assert not list(temporary.iterdir()) and not list(tmp_path.rglob("*.nb[ic]"))


def test_kernels_run_without_a_temporary_folder(compiles, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    assert kernel(double)(2) == 4 and compiles


def test_the_switch_that_stops_numba_compiling_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(JrcError, match="NUMBA_DISABLE_JIT"):
        kernel(double)(1)


@pytest.mark.parametrize("harm", [lambda data: b"", lambda data: data[:-1], lambda data: data[:-1] + b"?"])
def test_a_damaged_entry_is_not_used_and_is_replaced(tmp_path, monkeypatch, harm):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    cache.save("key", b"code")
    (entry,) = tmp_path.rglob("*.kernel")
    entry.write_bytes(harm(entry.read_bytes()))
    assert cache.load("key") is None
    cache.save("key", b"code")
    assert (cache.load("key"), cache.load("other")) == (b"code", None)


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    cache.save("key", b"code")
    assert cache.load("key") is None


def test_a_full_disk_leaves_no_half_entry(tmp_path, monkeypatch):
    def write_bytes(path, data):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    cache.save("key", b"code")
    assert not list(tmp_path.rglob("*.kernel"))
