"""Keeping compiled kernels between runs. The cache only saves time: whatever goes wrong with it means compiling.

An entry is named after all sources that its kernel could draw on, and carries a hash of its contents.
"""

import contextlib
import hashlib
import os
import re
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_TOP = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^ *from (jrc_archive[\w.]*|\.[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_STALE_SECONDS = 30 * 86400


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """The hash of a module's source, and the modules of this package that it may import."""
    try:
        source = _TOP.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:  # a package, or a name within a module
        return b"", []
    imported = []
    for origin, names in _IMPORT.findall(source):
        base = re.sub(r"^\.", module.rpartition(".")[0] + ".", origin.decode()).rstrip(".")
        is_package = _TOP.joinpath(*base.split(".")).is_dir()
        imported += (
            [f"{base}.{name}" for name in re.findall(r"\w+", names.decode())] if is_package else [base]
        )
    return hashlib.sha256(source).digest(), imported


@cache
def sources_of(module: str) -> str:
    """A hash of a module and of all that it imports from this package, directly or not."""
    found, waiting = dict[str, bytes](), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "jrc-archive")
        return
    yield Path(__file__).with_name("__pycache__")
    import platformdirs

    yield platformdirs.user_cache_path("jrc-archive", appauthor=False)


def name_of(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:32]


def _seal(key: str, data: bytes) -> bytes:
    return hashlib.sha256(key.encode() + data).digest()


def load(key: str) -> bytes | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            held = (folder / f"{name_of(key)}.kernel").read_bytes()
            if held[:32] == _seal(key, held[32:]):
                return held[32:]
    return None


def save(key: str, data: bytes) -> None:
    for folder in _folders():
        draft = folder / f"{os.urandom(8).hex()}.kernel"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_seal(key, data) + data)
            draft.replace(folder / f"{name_of(key)}.kernel")
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
            continue
        with contextlib.suppress(OSError):  # those of earlier versions
            for path in folder.glob("*.kernel"):
                if path.stat().st_mtime < time.time() - _STALE_SECONDS:
                    path.unlink()
        return
