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
from jrc_archive.write.settings import parse_size
from tests.damage_table import ROWS, Row, survives
from tests.support import make_files

SLOW_SIZE = 16 << 20
BEYOND = [
    *(Row(f"1 medium, {share}% of bits", ({"flips": share},)) for share in (6.5, 7, 7.5, 8)),
    *(Row(f"4 media, {share}% of bits", ({"flips": share},) * 4) for share in (25, 26, 26.5)),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=parse_size, default="4MiB")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", default="", help="rows whose name contains this")
    parser.add_argument("--folder", help="where to work; best a RAM-backed one")
    parser.add_argument("--beyond", action="store_true", help="rows past the promise instead")
    parser.add_argument("--effort", default="normal")
    options = parser.parse_args()
    for row in (row for row in (BEYOND if options.beyond else ROWS) if options.only in row.name):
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
                with mock.patch("jrc_archive.commands.create.new_archive_id", return_value=archive_id):
                    jrc_archive.create(source, media)
                if not survives(row, source, media, root / "work", seed, options.effort):
                    failed.append(seed)
        restored, seconds = options.seeds - len(failed), time.perf_counter() - start
        print(
            f"{row.name:36} {size:>11,} bytes {restored:3}/{options.seeds} {seconds:5.0f} s",
            *failed,
            flush=True,
        )


if __name__ == "__main__":
    main()
