"""Compiled kernels never stand between people and their data."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.kernels import cache

SCRIPT = """
import sys
from jrc_archive.kernels.outer import answer
print(answer(1), "numba" in sys.modules)
"""
OUTER = """
from . import kernel
from .part import part

@kernel
def answer(number):
    return part(number)
"""
PART = "from . import inner\n\n@inner\ndef part(number):\n    return number + {}\n"


def test_a_kernel_is_compiled_once_and_again_when_a_source_that_it_calls_changes(tmp_path):
    package = tmp_path / "jrc_archive/kernels"
    package.mkdir(parents=True)
    for name in "cache", "__init__", "compiler":
        shutil.copyfile(Path(jrc_archive.__file__).parent / f"kernels/{name}.py", package / f"{name}.py")
    (package.parent / "__init__.py").touch()
    (package / "outer.py").write_text(OUTER)

    def run(addend):
        (package / "part.py").write_text(PART.format(addend))
        command = [sys.executable, "-Bc", f"import sys; sys.path.insert(0, {str(tmp_path)!r}){SCRIPT}"]
        return subprocess.check_output(
            command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, text=True
        ).split()

    assert [run(1), run(1), run(2)] == [["2", "True"], ["2", "False"], ["3", "True"]]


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
