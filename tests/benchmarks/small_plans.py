"""How often a small archive on one medium fails at the loss of sectors that `jrc plan` promises.

python -m tests.benchmarks.small_plans --folder /dev/shm
"""

import argparse
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import jrc_archive
from tests.commands.test_plan import restores
from tests.support import make_files

SIZES = 1000, 100_000, 300_000, 1_000_000, 2_000_000, 8_000_000
TRIES = 20  # for each archive


def failures(root, size, packets, seed, sector_size):
    promise, rng = jrc_archive.plan(size, media=1, packets=packets).survives[0], np.random.default_rng(seed)
    with mock.patch("jrc_archive.commands.create.new_archive_id", lambda: rng.bytes(16)):
        jrc_archive.create(make_files(root / "source", size, 1), root / "A", packets=packets)
    return sum(
        not restores([root / "A"], 1, "sectors", promise.sectors, rng, sector_size) for _ in range(TRIES)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", type=int, action="append", help="in bytes")
    parser.add_argument("--archives", type=int, default=10)
    parser.add_argument("--sector-size", type=int, default=32768)
    parser.add_argument("--folder", help="where to work; best a RAM-backed one")
    options = parser.parse_args()
    for size in options.size or SIZES:
        for packets in 8, 9, 10, 12, 16:
            failed = 0
            for seed in range(options.archives):
                with tempfile.TemporaryDirectory(dir=options.folder) as name:
                    failed += failures(Path(name), size, packets, seed, options.sector_size)
            print(
                f"{size:>9,} bytes, {packets:>2} packets: {failed} of {TRIES * options.archives} fail",
                flush=True,
            )


if __name__ == "__main__":
    main()
