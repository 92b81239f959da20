"""Names the sources and walks them, without ever following a symlink."""

import contextlib
import os
import stat
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from jrc_archive.errors import JrcError, UsageError, cause
from jrc_archive.payload.globs import Globs
from jrc_archive.payload.records.member import MAX_NAME


class Source(NamedTuple):
    path: bytes
    name: bytes  # in the archive


# The open folder (None for a source itself), the name in it, the name in the archive, and whether
# the folder lists it as a regular file.
Found = tuple[int | None, bytes, bytes, bool]


def name_sources(paths: Sequence[Path]) -> list[Source]:
    """Check that every source exists and has a name of its own."""
    if os.open not in os.supports_dir_fd:
        raise JrcError("This system cannot open files relative to a folder. Use Linux, macOS or WSL.")
    if not paths:
        raise UsageError("There is nothing to archive. Name at least one file or folder.")
    named: dict[str, Path] = {}
    for path in paths:
        try:
            os.lstat(path)
            name = path.name if path.name not in ("", "..") else path.resolve().name or "root"
        except OSError as error:
            raise JrcError(f"Cannot read the source {path}: {cause(error)}. Check the path.") from error
        if name in named:
            raise UsageError(
                f"The sources {named[name]} and {path} would both be stored as {name}. "
                "Archive a folder that holds both, or rename one."
            )
        named[name] = path
    return [Source(os.fsencode(path), os.fsencode(name)) for name, path in named.items()]


def walk(source: Source, exclude: Sequence[str], problem: Callable[[bytes, str], None]) -> Iterator[Found]:
    """Everything in a source, depth first and sorted. Folders that cannot be listed go to `problem`."""
    excluded = Globs(exclude).matches if exclude else None
    stack: list[tuple[int, bytes, Iterator[bytes], dict[bytes, bool]]] = []

    def descend(parent: int | None, leaf: bytes, name: bytes) -> None:
        try:
            if len(name) > MAX_NAME - 1024:
                problem(name, "it lies too deep for its contents to be archived")
            else:
                folder, leaves, special = _list(parent, leaf)
                stack.append((folder, name + b"/", iter(leaves), special))
        except OSError as error:
            problem(name, f"its contents cannot be listed: {cause(error)}")

    if excluded and excluded(source.name):
        return
    try:
        yield None, source.path, source.name, False
        if os.path.isdir(source.path) and not os.path.islink(source.path):
            descend(None, source.path, source.name)
        while stack:
            folder, prefix, leaves, special = stack[-1]
            for leaf in leaves:
                name = prefix + leaf
                if excluded and excluded(name):
                    continue
                is_folder = special.get(leaf)
                yield folder, leaf, name, is_folder is None
                if is_folder:
                    descend(folder, leaf, name)
                    break
            else:
                os.close(stack.pop()[0])
    finally:
        for folder, *_ in stack:
            os.close(folder)


def _list(parent: int | None, leaf: bytes) -> tuple[int, list[bytes], dict[bytes, bool]]:
    """Open a folder. Gives its sorted names and, for all but regular files, whether each is a folder."""
    folder = os.open(leaf, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=parent)
    try:
        leaves, special = [], {}
        with os.scandir(folder) as entries:
            for entry in entries:
                leaves.append(os.fsencode(entry.name))
                if not entry.is_file(follow_symlinks=False):
                    special[leaves[-1]] = entry.is_dir(follow_symlinks=False)
    except BaseException:
        os.close(folder)
        raise
    leaves.sort()
    return folder, leaves, special


def measure(sources: Sequence[Path], exclude: Sequence[str]) -> int:
    """The content bytes that packing these sources will report as progress."""
    total = 0
    linked: set[tuple[int, int]] = set()
    for source in name_sources(sources):
        for folder, leaf, _, _ in walk(source, exclude, lambda name, reason: None):
            with contextlib.suppress(OSError):  # Packing names what cannot be read.
                status = os.lstat(leaf, dir_fd=folder)
                if stat.S_ISREG(status.st_mode) and (status.st_dev, status.st_ino) not in linked:
                    total += status.st_size
                    if status.st_nlink > 1:
                        linked.add((status.st_dev, status.st_ino))
    return total
