"""Each kind of damage, raised until the data is lost, for jrc and its peers at equal storage.

    python -m tests.benchmarks.survival --folder /dev/shm

It prints a table and draws docs/images/survival.png. It needs par2cmdline-turbo, dvdisaster and matplotlib.
"""

import argparse
import bisect
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from tests.benchmarks.peers import Dvdisaster, Jrc, Par2, Vote, stored_size
from tests.support import damaged, make_files

SIZE = 8 << 20
PLOT = Path(__file__).parents[2] / "docs/images/survival.png"
SHARES = [0.1, 1, 2, 5, *range(10, 99, 2)]
FLIPS = [1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1, 2, 5, 6, 6.5, 7, 10, 20, 23, 24, 25, 26, 30]

# title -> (levels, seeds that must all restore, the harm for a level)
KINDS = {
    "bits flipped, %": (FLIPS, 1, lambda level: {"flips": level}),
    "sectors zeroed, %": (SHARES, 2, lambda level: {"sectors": level}),
    "sectors garbled, %": (SHARES, 2, lambda level: {"sectors": level, "fill": "random"}),
    "one run zeroed, %": (SHARES, 2, lambda level: {"run": level}),
    "slips in each file": ([1, 3, 10, 30, 100, 300, 1000, 3000, 10000], 1, lambda level: {"slips": level}),
}


def limit(tool, folders, source, kind, work):
    """The highest level that restores, found by bisection, or 0."""
    levels, seeds, harm = KINDS[kind]

    def restores(level, seed):
        shutil.rmtree(work, ignore_errors=True)
        copies = [
            damaged(folder, work / str(i), 100 * seed + i, **harm(level)) for i, folder in enumerate(folders)
        ]
        return tool.recover(copies, work) == source.read_bytes()

    first_loss = bisect.bisect_left(
        levels, True, key=lambda level: not all(restores(level, s) for s in range(seeds))
    )
    return levels[first_loss - 1] if first_loss else 0


def draw(results):
    figure, rows = plt.subplots(
        len(results), len(KINDS), figsize=(13, 4.6), sharey="row", layout="constrained"
    )
    for axes, tools in zip(rows, results, strict=True):
        for plot, kind in zip(axes, KINDS, strict=True):
            values = [limits[kind] for limits in tools.values()]
            colours = ["#1f6feb" if name.startswith("jrc") else "#9aa4af" for name in tools]
            plot.bar_label(
                plot.barh(list(tools), values, color=colours), [f"{v:g}" for v in values], padding=3
            )
            plot.set(title=kind, xticks=[], xlim=(0, 1.25 * max(values)), ylim=(len(tools) - 0.5, -0.5))
            plot.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle("The most damage from which an 8 MiB file came back exactly (storage in brackets)")
    figure.savefig(PLOT, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", help="where to work")
    options = parser.parse_args()
    if not shutil.which("dvdisaster"):
        sys.exit("This benchmark needs dvdisaster: apt-get install dvdisaster")
    print(f"| tool (storage) | {' | '.join(KINDS)} |\n|{'---|' * (1 + len(KINDS))}")
    results = []
    # dvdisaster cannot add more than 200%.
    for tools in [Jrc(1), Par2(), Dvdisaster(), Vote()], [Jrc(4), Par2(), Vote()]:
        results.append({})
        room = None
        for tool in tools:
            with tempfile.TemporaryDirectory(dir=options.folder) as name:
                root = Path(name)
                (source,) = make_files(root / "source", SIZE, 1).iterdir()
                folders = tool.store(source, root, room)
                room = room or stored_size(folders)
                label = f"{tool.name} ({stored_size(folders) / SIZE:.1f}x)"
                limits = {kind: limit(tool, folders, source, kind, root / "work") for kind in KINDS}
            results[-1][label] = limits
            print(f"| {label} | {' | '.join(f'{value:g}' for value in limits.values())} |", flush=True)
    draw(results)


if __name__ == "__main__":
    main()
