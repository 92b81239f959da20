"""Media and raw images of them."""

from pathlib import Path

import numpy as np

import jrc_archive
from tests.support import contents, make_files


def make_media(*names, size=300_000, seed=0, **options):
    """Archive a folder `data` onto new media, and return the contents of the first."""
    jrc_archive.create(make_files("data", size, seed=seed), names, **options)
    return contents(names[0])


def joined(*media, gap=0, seed=0):
    """The files of some media in one piece, each after up to `gap` bytes of garbage."""
    rng = np.random.default_rng(seed)
    files = [data for medium in media for data in contents(medium).values()]
    return b"".join(rng.bytes(int(rng.integers(gap + 1))) + data for data in files)


def shuffled(files, cluster, seed=0):
    """The clusters of some files in random order, with each file's last one filled up with zeros."""
    pieces = [data[at : at + cluster] for data in files for at in range(0, len(data), cluster)]
    order = np.random.default_rng(seed).permutation(len(pieces))
    return b"".join(pieces[i].ljust(cluster, b"\0") for i in order)


def flipped(data, share, seed=0):
    flips = np.random.default_rng(seed).integers(1000, size=8 * len(data), dtype=np.uint16) < 1000 * share
    return (np.frombuffer(data, np.uint8) ^ np.packbits(flips)).tobytes()


def image(data, name="image"):
    Path(name).write_bytes(data)
    return name


def restores(*media):
    jrc_archive.restore(media, "out")
    return contents("out/data") == contents("data")
