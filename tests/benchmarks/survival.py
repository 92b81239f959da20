"""Each kind of damage, raised until the data is lost, for jrc and its peers at equal storage.

    python -m tests.benchmarks.survival --folder /dev/shm

It needs par2cmdline-turbo and dvdisaster, and root, to mount the ext4 image that each tool writes to.
"""

import argparse
import bisect
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from tests.benchmarks.peers import Dvdisaster, Jrc, Par2, stored_size
from tests.benchmarks.processes import remove
from tests.filesystems import filesystem, mounted
from tests.holes import block_keys, find_blocks, hole
from tests.support import damaged, make_files

SIZE = 128 << 20
FLIPS = [1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 3, 6]
SHARES = {1.22: [0.5, 1, 2, 4, *range(8, 19)], 2.18: [2, 4, 8, 16, 24, 28, 30, 32, 34, 36, *range(38, 56)]}


def limit(levels, survives):
    """The highest level that is survived, found by bisection, or 0."""
    first_loss = bisect.bisect_left(levels, True, key=lambda level: not survives(level))
    return levels[first_loss - 1] if first_loss else 0


def measure(tool, source, space):
    remove("disk.img", "disk", "stored")
    with filesystem("ext4", "disk", size=4 * SIZE) as disk:
        tool.store(source, Path(disk, "medium"), space)
        shutil.copytree(Path(disk, "medium"), "stored")
    blocks = find_blocks("disk.img", block_keys("stored"))

    def harmed(**harm):
        remove("worn")
        return tool.recovers(source, damaged("stored", "worn", **harm))

    def holed(share, at):
        remove("worn")
        with hole("disk.img", blocks, share / 100, at), mounted("ext4", "disk.img", "disk") as disk:
            shutil.copytree(Path(disk, "medium"), "worn")
        return tool.recovers(source, Path("worn"))

    yield f"{tool.name} | {stored_size('stored') / SIZE:.2f}"
    yield limit(SHARES[space], lambda share: harmed(sectors=share))
    yield limit(SHARES[space], lambda share: holed(share, 0.1) and holed(share, 0.8))
    yield limit(FLIPS, lambda share: harmed(flips=share))
    yield limit([1, 10, 100], lambda count: harmed(slips=count))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", help="where to work")
    options = parser.parse_args()
    if not shutil.which("dvdisaster"):
        sys.exit("This benchmark needs dvdisaster: apt-get install dvdisaster")
    print(
        f"| tool | space | sectors, % | one hole, % | bits flipped, % | slips in each file |\n|{'---|' * 6}"
    )
    with tempfile.TemporaryDirectory(dir=options.folder) as folder, chdir(folder):
        (source,) = make_files(Path("source").resolve(), SIZE, 1).iterdir()
        for space in SHARES:
            for tool in Jrc(), Dvdisaster(), Par2(), Par2(4096):
                for figure in measure(tool, source, space):
                    print(f"| {figure} ", end="", flush=True)
                print("|")


if __name__ == "__main__":
    main()
