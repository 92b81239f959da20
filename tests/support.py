"""Sample files, and ways to compare and harm folders."""

from pathlib import Path

import numpy as np

import jrc_archive


def make_files(folder, size=300_000, count=3, seed=0):
    """A folder of `count` incompressible files with `size` bytes in all."""
    folder, rng = Path(folder), np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(count):
        (folder / f"file{number:03}").write_bytes(rng.bytes(size // count))
    return folder


def contents(folder):
    """The bytes of every file under a folder, by relative name."""
    return {
        p.relative_to(folder).as_posix(): p.read_bytes()
        for p in sorted(Path(folder).rglob("*"))
        if p.is_file()
    }


def damaged(medium, to, seed=0, **harm):
    """The path of a damaged copy."""
    return Path(jrc_archive.damage(medium, to, jrc_archive.Harm(**harm), seed=seed).path)


def overwrite(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)
