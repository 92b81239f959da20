"""How often each row of the damage table restores.

python -m tests.benchmarks.promised --size 4MiB --seeds 20
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import jrc_archive
from jrc_archive.archive.settings import parse_size
from tests.damage_table import ROWS, survives
from tests.support import make_files

SLOW_SIZE = 16 << 20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=parse_size, default="4MiB")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", default="", help="rows whose name contains this")
    parser.add_argument("--folder", help="where to work; best a RAM-backed one")
    options = parser.parse_args()
    for row in (row for row in ROWS if options.only in row.name):
        size, failed, start = (
            min(options.size, SLOW_SIZE) if row.slow else options.size,
            [],
            time.perf_counter(),
        )
        for seed in range(options.seeds):
            with tempfile.TemporaryDirectory(dir=options.folder) as name:
                root, archive_id = Path(name), np.random.default_rng(seed).bytes(16)
                source = make_files(root / "source", size, 1, seed)
                media = [root / medium for medium in "ABCD"]
                with mock.patch("jrc_archive.archive.create.new_archive_id", return_value=archive_id):
                    jrc_archive.create(source, media)
                if not survives(row, source, media, root / "work", seed):
                    failed.append(seed)
        restored, seconds = options.seeds - len(failed), time.perf_counter() - start
        print(
            f"{row.name:36} {size:>11,} bytes {restored:3}/{options.seeds} {seconds:5.0f} s",
            *failed,
            flush=True,
        )


if __name__ == "__main__":
    main()
