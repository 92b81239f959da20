"""Physical holes, jumps and the cost of reserving, on loop-mounted filesystems. Needs root.

python -m tests.benchmarks.placement [holes|jumps|cost]... [--mib N] [--kind KIND]... [--case CASE]...
"""

import argparse
import contextlib
import os
import shutil
import statistics
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import jrc_archive
from tests.filesystems import KINDS, filesystem, make_image, mounted, mounted_device
from tests.holes import block_keys, find_blocks, hole
from tests.watched_disk import watched_disk

# name: the source, the options of create, and the hole. The text shrinks to under half, and fills five volumes.
CASES = {
    "default": ("random", {}, 0.4),
    "volumes": ("text", {"volume_size": None}, 0.4),
    "nine": ("random", {"packets": 9}, 0.09),
}
NEAR = 1 << 20  # a request this close to the last one is no jump


def make_sources(size):
    rng = np.random.default_rng(0)
    with open("random", "wb") as noise, open("text", "wb") as text:
        for _ in range(size >> 20):
            noise.write(rng.bytes(1 << 20))
            text.write((np.frombuffer(rng.bytes(2 << 20), np.uint8) & 7).tobytes())


def holes(kind, size, cases):
    for name in cases:
        source, options, share = CASES[name]
        options = {"volume_size": size * 2 // 5} if "volume_size" in options else options
        with filesystem(kind, "disk", 3 * size + (400 << 20)) as folder:
            report = jrc_archive.create(source, folder / "A", **options)
            keys = block_keys(*(folder / "A").rglob("*p0*"))
        blocks, outcomes = find_blocks("disk.img", keys), []
        for at in 0.1, 0.85:
            with hole("disk.img", blocks, share, at), mounted(kind, "disk.img", "disk", "ro") as folder:
                outcomes.append(jrc_archive.restore(folder / "A", "out").status)
            shutil.rmtree("out")
        print(
            f"{kind:6} {name:8} {report.medium_size / 1e6:6.0f} MB, hole of {share:.0%}:",
            *outcomes,
            flush=True,
        )


def per_jump(requests, wanted):
    """MB moved for each jump: of all jumps, and without those to the filesystem's own small records."""
    runs, end = [], -NEAR - 1
    for _, offset, size in requests:
        if abs(offset - end) > NEAR:
            runs.append(0)
        runs[-1], end = runs[-1] + size, offset + size
    moved = sum(size for kind, _, size in requests if kind == wanted) / 1e6
    return moved / len(runs), moved / sum(run > 100_000 for run in runs)


def jumps(kind, size):
    steps = {
        "create": lambda medium: jrc_archive.create("random", medium),
        "verify": jrc_archive.verify,
        "restore": lambda medium: jrc_archive.restore(medium, "out"),
    }
    with watched_disk(make_image(kind, "disk.img", 3 * size + (400 << 20))) as disk:
        for name, step in steps.items():
            with mounted_device(kind, disk.device, "disk", "noatime") as folder:
                disk.requests()
                step(folder / "A")
                requests = disk.requests()
            every, long = per_jump(requests, "w" if name == "create" else "r")
            print(
                f"{kind:6} {name:8} {every:5.1f} MB a jump, {long:5.1f} without those for under 100 kB",
                flush=True,
            )
    shutil.rmtree("out")


def cost(kind, size):
    times = {True: [], False: []}
    with filesystem(kind, "disk", 3 * size + (400 << 20)) as folder:
        for placed in [True, False] * 3:
            with (
                contextlib.nullcontext() if placed else mock.patch("jrc_archive.write.placement.Disk.prepare")
            ):
                start = time.perf_counter()
                jrc_archive.create("random", folder / "A")
                times[placed].append(time.perf_counter() - start)
            shutil.rmtree(folder / "A")
            os.sync()
    ratio = statistics.median(times[True]) / statistics.median(times[False])
    print(f"{kind:6} create takes {ratio:.2f} times as long as without reserving", flush=True)


def main():
    parts = {"holes": lambda *where: holes(*where, options.case or CASES), "jumps": jumps, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="*", help=", ".join(parts))
    parser.add_argument("--mib", type=int, default=256, help="of incompressible data")
    parser.add_argument("--kind", action="append", choices=KINDS)
    parser.add_argument("--case", action="append", choices=CASES)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        make_sources(options.mib << 20)
        for part in options.part or parts:
            for kind in options.kind or KINDS:
                parts[part](kind, options.mib << 20)
                Path("disk.img").unlink()


if __name__ == "__main__":
    main()
