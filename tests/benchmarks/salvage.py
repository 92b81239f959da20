"""How much salvage finds in damaged images, and how fast beside a clean one.

python -m tests.benchmarks.salvage
"""

import contextlib
import shutil
import tempfile
import time

import numpy as np

import jrc_archive
from tests.raw.support import flipped, image, joined, make_media, shuffled


def images(clean, fragmented):
    yield "clean", clean
    yield "among ten times as many random bytes", clean + np.random.default_rng(0).bytes(10 * len(clean))
    yield "among ten times as many zeros", clean + bytes(10 * len(clean))
    for percent in (5, 20, 25):
        yield f"{percent}% of bits flipped", flipped(clean, percent / 100)
    for percent in (0, 5, 15, 20):
        yield f"shuffled, {percent}% of bits flipped", flipped(fragmented, percent / 100)


def measure(data):
    """The share of packets found, and bytes of image for each second of processor time."""
    name, start = image(data), time.process_time()
    (medium,) = jrc_archive.salvage(name, "found").media
    seconds = time.process_time() - start
    shutil.rmtree("found")
    return medium.intact_share + medium.noisy_share, len(data) / seconds


def main():
    files = make_media("A", size=8_000_000).values()
    clean, fragmented = joined("A", gap=1000), shuffled(files, 4096)
    measure(flipped(clean, 0.05))  # compiles
    clean_rate = None
    for name, data in images(clean, fragmented):
        share, rate = measure(data)
        clean_rate = clean_rate or rate
        print(f"{name:40} {share:8.2%} {rate / 1e6:5.0f} MB/s {rate / clean_rate:5.2f} of clean", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
