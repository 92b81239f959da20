"""recover.py on full-size groups: the damage that it corrects, its speed beside release 1.1's, and its memory.

python -m tests.benchmarks.recover --folder /dev/shm     needs 1.5 GB there
"""

import argparse
import hashlib
import subprocess
import sys
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import jrc_archive
from tests.benchmarks.processes import remove
from tests.format.support import LEVELS, SCRIPT, WITH_READ_ERRORS, harm
from tests.support import damaged, make_files

FIXTURE = Path(__file__).parents[2] / "fixtures" / "v1.1" / "plain.tar.xz"
SIZE = 74_200_000  # three groups of the usual size
LARGEST_GROUP = 74_000_000  # a usual group, and one of almost twice that size

# A child's peak memory starts at its parent's, so a small process stands between.
METER = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:], stderr=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(code, usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr)
"""


class Run(NamedTuple):
    output: bytes | None  # its hash, if the exit code is 0
    seconds: float  # of processor time
    megabytes: float


def run(*arguments):
    python = [sys.executable, "-I", "-S"]
    result = subprocess.run([*python, "-c", METER, *python, *arguments], capture_output=True, check=True)
    code, seconds, kibibytes = map(float, result.stderr.split())
    return Run(None if code else hashlib.sha256(result.stdout).digest(), seconds, kibibytes * 1024 / 1e6)


def earlier_script():
    with tarfile.open(FIXTURE) as tar:
        Path("earlier.py").write_bytes(tar.extractfile("plain/1/recover.py").read())
    return "earlier.py"


def create(size, media, **options):
    remove("data", *media)
    jrc_archive.create(make_files("data", size), list(media), **options)


def worn(level, seed):
    remove("worn")
    return run(SCRIPT, *harm(level, "AB", "worn", seed))


def row(name, runs, earlier, target=None):
    """Whether all runs gave what the earlier script gave, in time and within the memory."""
    whole = sum(each.output == earlier.output for each in runs)
    seconds = sorted(each.seconds for each in runs)[len(runs) // 2]
    ratio, megabytes = earlier.seconds / seconds, max(each.megabytes for each in runs)
    met = whole == len(runs) and ratio >= (target or 0) and megabytes < 500
    print(
        f"| {name} | {whole} of {len(runs)} | {SIZE / 1e6 / seconds:.1f} | {ratio:.1f} | {megabytes:.0f} MB "
        f"| {target or ''}{'' if met else ' MISSED'} |",
        flush=True,
    )
    return met


def largest_group(name, media, lost, **options):
    create(LARGEST_GROUP, media, **options)
    intact = run(SCRIPT, media[0])
    remove("worn")
    result = run(SCRIPT, *(damaged(medium, f"worn/{medium}", ord(medium), sectors=lost) for medium in media))
    met = result.output is not None and result.output == intact.output and result.megabytes < 500
    print(f"| {name} | {intact.megabytes:.0f} MB | {result.megabytes:.0f} MB{'' if met else ' MISSED'} |")
    return met


def measure(seeds):
    create(SIZE, "AB")
    earlier = run(earlier_script(), "A")
    assert earlier.output
    print("| medium | complete | MB/s | times 1.1's | memory | target |\n|---|---|---|---|---|---|")
    met = [row("intact, with the script of 1.1", [earlier], earlier)]
    met.append(row("intact", [run(SCRIPT, "A") for _ in seeds], earlier, 10))
    met += [row(level, [worn(level, seed) for seed in seeds], earlier, 5) for level in LEVELS]
    failing = [run(WITH_READ_ERRORS, "0.25", str(seed), SCRIPT, "A") for seed in seeds]
    met.append(row("read errors in 25% of sectors", failing, earlier, 5))
    print("\n| the largest group | memory, intact | damaged |\n|---|---|---|")
    met.append(largest_group("two media, 55% of each lost", "AB", 55))
    met.append(largest_group("four media, 75% of each lost", "ABCD", 75))
    met.append(largest_group("100% of parity, 45% lost", "A", 45, parity=100))
    return all(met)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", help="where to work")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder, chdir(folder):
        sys.exit(0 if measure(range(options.seeds)) else 1)


if __name__ == "__main__":
    main()
