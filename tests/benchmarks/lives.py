"""The state machine of tests/life on many lives, in batches of 20: python -m tests.benchmarks.lives [LIVES [SEED]]"""

import sys
import traceback

from tests.life.test_life import live

BATCH = 20


def main(lives=2000, first=1):
    failed = 0
    for number in range(first, first + lives // BATCH):
        try:
            live(BATCH, number)
        except Exception:
            failed += 1
            print(f"seed {number}: {traceback.format_exc(-3)}", flush=True)
    print(f"{failed} of {lives // BATCH} batches of {BATCH} lives had one that went wrong")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
