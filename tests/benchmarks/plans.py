"""Whether real archives survive all that `jrc plan` promises, over a grid of layouts.

python -m tests.benchmarks.plans
"""

import tempfile
from pathlib import Path

from tests.commands.test_plan import broken_promises

GRID = [(packets, 2, 6) for packets in (8, 9, 10, 12, 14, 16, 20, 24, 32)]
GRID += [(1, 12, 6), (3, 5, 6), (5, 4, 6), (16, 4, 6), (16, 8, 6), (11, 7, 6), (32, 4, 6), (16, 12, 6)]
GRID += [(1, 20, 6), (2, 10, 6), (3, 21, 6), (4, 6, 6), (7, 9, 6)]
GRID += [(16, 2, 0), (16, 2, 1), (16, 2, 30), (10, 2, 0)]

if __name__ == "__main__":
    for seed, (packets, media, parity) in enumerate(GRID):
        for size in (1000, 2_000_000):
            with tempfile.TemporaryDirectory() as name:
                broken = broken_promises(Path(name), size, seed, packets=packets, media=media, parity=parity)
            print(
                f"{size:>9,} bytes, {media} media, {packets} packets, {parity}% parity:",
                broken or "kept",
                flush=True,
            )
