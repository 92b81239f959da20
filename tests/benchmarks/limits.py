"""How far the promises of `jrc plan` lie below the damage at which real archives fail.

python -m tests.benchmarks.limits --folder /dev/shm
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import jrc_archive
from jrc_archive.write.settings import parse_size
from tests.commands.test_plan import restores
from tests.support import make_files

LAYOUTS = [(2, 10, (4, 5, 8)), (1, 10, (8, 9, 10)), (16, 4, (1, 4))]  # packets, media, and those at hand
STEPS = (1, 1.2, 1.5, 2, 3)  # times the promise


def limit(folders, count, kind, promise, seeds):
    """The first step at which some seed fails."""
    for step in STEPS:
        share, rngs = min(step * promise, 100), map(np.random.default_rng, range(seeds))
        try:
            if not all(restores(folders, count, kind, share, rng) for rng in rngs):
                return f"{promise:g}%, fails at {step:g} times" + ", BROKEN" * (step == 1)
        except jrc_archive.JrcError:  # not even a header is left
            return f"{promise:g}%, unreadable at {step:g} times"
    return f"{promise:g}%, restores at {STEPS[-1]:g} times"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=parse_size, default="24MB")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--kind", choices=("sectors", "hole", "flips"), action="append")
    parser.add_argument("--folder", help="where to work; best a RAM-backed one")
    options = parser.parse_args()
    for packets, media, counts in LAYOUTS:
        rows = {
            row.media: row for row in jrc_archive.plan(options.size, media=media, packets=packets).survives
        }
        with tempfile.TemporaryDirectory(dir=options.folder) as name:
            folders = [Path(name, str(number)) for number in range(media)]
            jrc_archive.create(make_files(Path(name, "source"), options.size, 1), folders, packets=packets)
            for count in counts:
                for kind in options.kind or ("sectors", "hole", "flips"):
                    if promise := getattr(rows[count], kind):
                        found = limit(folders, count, kind, promise, options.seeds)
                        print(f"{count} of {media} media, {packets} packets, {kind}: {found}", flush=True)


if __name__ == "__main__":
    main()
