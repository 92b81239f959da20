"""The property test of repair on many seeds: python -m tests.benchmarks.never_worse [FIRST LAST]"""

import contextlib
import sys
import tempfile
import traceback
from collections import Counter

import numpy as np

from jrc_archive.commands import create
from tests.check.test_never_worse import trial


def main(first=0, last=299):
    outcomes = Counter()
    for seed in range(first, last + 1):
        ids = np.random.default_rng([seed, 1])
        create.new_archive_id = lambda ids=ids: ids.bytes(16)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            try:
                outcomes[trial(seed)] += 1
            except Exception:
                outcomes["WORSE"] += 1
                print(f"seed {seed}: {traceback.format_exc(-2)}")
    print(dict(outcomes))
    return bool(outcomes["WORSE"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
