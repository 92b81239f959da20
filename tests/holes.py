"""Physical holes in a filesystem image, whoever wrote the files.

    with filesystem("ext4", "disk") as disk:
        ...  # write the files
        keys = block_keys(disk / "medium")
    blocks = find_blocks("disk.img", keys)
    with hole("disk.img", blocks, 0.4, at=0.5), mounted("ext4", "disk.img", "disk") as disk:
        ...  # try to get the data back

Blocks are found by their contents, so this needs no help from the filesystem. A hole takes successive blocks of
the files and spares what lies between them, so the filesystem still mounts.
"""

import contextlib
import errno
import os
import tempfile
from pathlib import Path

import numpy as np

BLOCK = 4096
_STEP = 16 << 20
_FACTORS = np.random.default_rng(0).integers(1 << 63, size=BLOCK // 8, dtype=np.uint64) | np.uint64(1)


def _keys(data):
    return np.frombuffer(data + bytes(-len(data) % BLOCK), np.uint64).reshape(-1, BLOCK // 8) @ _FACTORS


def block_keys(*paths):
    """A hash of each block of some files, or of all files in some folders. Blocks of zeros are left out."""
    keys = []
    for path in (p for top in map(Path, paths) for p in (top, *top.rglob("*")) if p.is_file()):
        with path.open("rb") as file:
            while data := file.read(_STEP):
                keys.append(_keys(data))
    return np.setdiff1d(np.concatenate(keys), np.zeros(1, np.uint64))


def find_blocks(image, keys):
    """The offsets of those blocks in an image that is not mounted, ascending."""
    offsets, seen, at = [], np.zeros(len(keys), bool), 0
    with open(image, "rb", buffering=0) as file:
        while True:
            try:
                at = file.seek(at, os.SEEK_DATA) // BLOCK * BLOCK
            except OSError as error:
                assert error.errno == errno.ENXIO
                break
            found = _keys(os.pread(file.fileno(), _STEP, at))
            nearest = keys.searchsorted(found) % len(keys)
            offsets.append(at + BLOCK * np.flatnonzero(keys[nearest] == found))
            seen[nearest[keys[nearest] == found]] = True
            at += _STEP
    assert seen.mean() > 0.95, "the files do not lie in the image as they are"
    return np.concatenate(offsets)


@contextlib.contextmanager
def hole(image, blocks, share, at, fill=lambda offset, size: bytes(size)):
    """Overwrite a share of the blocks, and put them back afterwards. `at` runs from 0, the start, to 1, the end."""
    count = round(share * len(blocks))
    lost = blocks[round(at * (len(blocks) - count)) :][:count]
    cuts = np.flatnonzero((np.diff(lost) != BLOCK) | (lost[1:] % _STEP == 0)) + 1
    runs = [(int(run[0]), BLOCK * len(run)) for run in np.split(lost, cuts) if len(run)]
    with open(image, "r+b", buffering=0) as file, tempfile.TemporaryFile() as saved:
        for offset, size in runs:
            saved.write(os.pread(file.fileno(), size, offset))
            os.pwrite(file.fileno(), fill(offset, size), offset)
        try:
            yield
        finally:
            saved.seek(0)
            for offset, size in runs:
                os.pwrite(file.fileno(), saved.read(size), offset)
