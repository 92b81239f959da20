"""Each kind of damage, raised until the data is lost, for jrc and its peers at equal storage.

    python -m tests.benchmarks.survival --folder /dev/shm

It needs par2cmdline-turbo and dvdisaster, and root, to mount the ext4 image that each tool writes to.
"""

import argparse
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
SHARES, SLIPS = [0.5, *range(1, 60)], [0, 1, 10, 100, 1000]
# Where each search starts, since one trial can take minutes: sectors, hole, flips and slips.
STARTS = {
    1.22: [(12, 10, 0.3, 100), (1, 17, 1e-5, 100), (4, 17, 1e-5, 100), (13, 9, 1e-3, 0)],
    2.18: [(44, 49, 6, 1000), (4, 53, 1e-4, 100), (7, 52, 1e-4, 1000), (43, 39, 0.01, 0)],
}


def limit(levels, start, survives):
    """The highest level that is survived, or 0, found in single steps."""
    at = levels.index(start)
    if not start or survives(start):
        while at + 1 < len(levels) and survives(levels[at + 1]):
            at += 1
        return levels[at]
    return next((level for level in reversed(levels[:at]) if level and survives(level)), 0)


def measure(tool, source, space, starts):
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
    yield limit(SHARES, starts[0], lambda share: harmed(sectors=share))
    yield limit(SHARES, starts[1], lambda share: holed(share, 0.8) and holed(share, 0.1))
    yield limit(FLIPS, starts[2], lambda share: harmed(flips=share))
    yield limit(SLIPS, starts[3], lambda count: harmed(slips=count))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", help="where to work")
    parser.add_argument("--space", type=float, choices=STARTS, action="append")
    options = parser.parse_args()
    if not shutil.which("dvdisaster"):
        sys.exit("This benchmark needs dvdisaster: apt-get install dvdisaster")
    print(
        f"| tool | space | sectors, % | one hole, % | bits flipped, % | slips in each file |\n|{'---|' * 6}"
    )
    with tempfile.TemporaryDirectory(dir=options.folder) as folder, chdir(folder):
        (source,) = make_files(Path("source").resolve(), SIZE, 1).iterdir()
        for space in options.space or STARTS:
            for tool, starts in zip((Jrc(), Par2(), Par2(16384), Dvdisaster()), STARTS[space], strict=True):
                for figure in measure(tool, source, space, starts):
                    print(f"| {figure} ", end="", flush=True)
                print("|")


if __name__ == "__main__":
    main()
