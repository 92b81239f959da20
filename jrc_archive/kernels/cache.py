"""Keeping compiled kernels between runs. The cache only saves time: whatever goes wrong with it means compiling.

numba's own cache overlooks changes in other modules, runs damaged code, fails on a full disk, and can mix up what two
processes write at once. So numba gets a private folder while it loads or compiles a kernel. Between runs, that folder's
files are one entry, which is named after all sources of this package and carries a hash of its contents.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite.binding import get_host_cpu_name

from jrc_archive.errors import JrcError

on_compile: list[Callable[[], None]] = []

_SOURCES = sorted(Path(__file__).parents[1].rglob("[!.]*.py"))
_AT_IMPORT = b"".join(map(Path.read_bytes, _SOURCES))
_VERSION = hashlib.sha256(_AT_IMPORT).digest()
_STALE_SECONDS = 30 * 86400


def compiled(function: Callable[..., Any], arguments: tuple[Any, ...], **options: Any) -> Any:
    """The function as machine code for arguments like these. One thread at a time may call this."""
    if numba.config.DISABLE_JIT:
        raise JrcError("NUMBA_DISABLE_JIT is set, and jrc cannot work without compiling. Unset it.")
    signature = tuple(map(numba.typeof, arguments))
    with contextlib.suppress(Exception):  # an error in the kernel itself comes again below
        return _through_cache(function, signature, options)
    _announce()
    return numba.njit(signature, **options)(function)


def _through_cache(function: Callable[..., Any], signature: tuple[Any, ...], options: dict[str, Any]) -> Any:
    machine = numba.__version__, sys.version, get_host_cpu_name(), numba.config.CPU_NAME
    key = repr((function.__module__, function.__qualname__, signature, machine, _VERSION))
    if b"".join(map(Path.read_bytes, _SOURCES)) != _AT_IMPORT:
        raise RuntimeError("after an upgrade, there is no telling which version this process runs")
    with tempfile.TemporaryDirectory(prefix="jrc-kernel-", ignore_cleanup_errors=True) as private:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, private
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = usual
        if not (folder := Path(dispatcher.stats.cache_path)).is_relative_to(private):
            raise RuntimeError("numba has chosen a folder whose contents nothing checks")
        if (entry := load(key)) is None:
            _announce()
        for name, data in pickle.loads(entry) if entry else ():
            (folder / name).write_bytes(data)
        dispatcher.compile(signature)
        dispatcher.disable_compile()
        if dispatcher.stats.cache_misses:
            save(key, pickle.dumps([(path.name, path.read_bytes()) for path in folder.iterdir()]))
    return dispatcher


def _announce() -> None:
    for notify in on_compile:
        notify()


def _paths(key: str) -> list[Path]:
    name = f"{_seal(key, b'').hex()[:32]}.kernel"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "jrc-archive", name)]
    own = platformdirs.user_cache_path("jrc-archive", appauthor=False)
    return [Path(__file__).with_name("__pycache__") / name, own / name]


def _seal(key: str, data: bytes) -> bytes:
    return hashlib.sha256(key.encode() + data).digest()


def load(key: str) -> bytes | None:
    for path in _paths(key):
        with contextlib.suppress(OSError):
            held = path.read_bytes()
            if held[:32] == _seal(key, held[32:]):
                return held[32:]
    return None


def save(key: str, data: bytes) -> None:
    for path in _paths(key):
        draft = path.with_stem(os.urandom(8).hex())
        with contextlib.suppress(OSError):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_seal(key, data) + data)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
            for other in path.parent.glob("*.kernel"):  # those of earlier versions
                if other.stat().st_mtime < time.time() - _STALE_SECONDS:
                    other.unlink()
            return
