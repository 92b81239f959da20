"""What `jrc mount` costs: a read in a large file, a whole file against restore, small files, and a million names.

python -m tests.benchmarks.mount --folder SOME_DISK [--part seek|speed|scattered|names]     needs 10 GB there
"""

import argparse
import filecmp
import os
import re
import subprocess
import tempfile
import time
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np

from tests.benchmarks.processes import JRC, measure, remove
from tests.browse.support import MIB, mounted


def write_film(size, compressible):
    """Noise that repeats too seldom to be compressed, with stretches of up to 400 MiB that shrink tenfold."""
    rng = np.random.default_rng(0)
    noise = rng.bytes(33 * MIB)
    Path("src").mkdir()
    with open("src/film", "wb") as file:
        while file.tell() < size:
            block = noise[: MIB // 10] * 330 if rng.random() < compressible else noise
            for _ in range(rng.integers(1, 13)):
                file.write(block[: max(0, size - file.tell())])


def seek():
    size = 5 * 10**9
    write_film(size, compressible=0.25)
    measure(*JRC, "create", "src", "--to=A", "--packets=8")
    for share in (0.1, 0.3, 0.5, 0.7, 0.9):
        with mounted("A") as result, open("mnt/src/film", "rb") as shown, open("src/film", "rb") as source:
            start = time.perf_counter()
            data = os.pread(shown.fileno(), MIB, int(share * size))
            seconds = time.perf_counter() - start
            assert data == os.pread(source.fileno(), MIB, int(share * size))
        fetched = result.json["bytes_read"] / 1e6
        print(
            f"1 MiB at {share:.0%} of 5 GB: {fetched:.0f} MB fetched since mounting (target 50), {seconds:.2f} s"
        )


def speed():
    write_film(1024 * MIB, compressible=0)
    measure(*JRC, "create", "src", "--to=A")
    restores, reads, totals = [], [], []
    for _ in range(3):
        restores.append(measure(*JRC, "restore", "A", "--to=out", before=partial(remove, "out")).seconds)
        start = time.perf_counter()
        with mounted("A"):
            reads.append(measure("cat", "mnt/src/film").seconds)
            totals.append(time.perf_counter() - start)
    with mounted("A") as result:
        assert filecmp.cmp("src/film", "mnt/src/film", shallow=False)
        memory = peak(result.pid)
    print(
        f"1 GiB: restore {min(restores):.1f} s, cat {min(reads):.1f} s, with mounting {min(totals):.1f} s: "
        f"{min(restores) / min(totals):.2f} x the speed of restore (target 0.5), in {memory:.0f} MB"
    )


def scattered():
    rng = np.random.default_rng(0)
    for count in 10_000, 50_000:
        Path("src").mkdir()
        for number in range(count):
            Path(f"src/{number}").write_bytes(rng.bytes(8192))
        measure(*JRC, "create", "src", "--to=A")
        medium = sum(path.stat().st_size for path in Path("A").iterdir())
        with mounted("A") as result:
            for name in map(str, rng.permutation(count)[:1000]):
                assert Path("mnt/src", name).read_bytes() == Path("src", name).read_bytes()
            memory = peak(result.pid)
        fetched = result.json["bytes_read"] / 1e6
        print(f"1,000 of {count} files: {fetched:.0f} MB read of {medium / 1e6:.0f} MB, in {memory:.0f} MB")
        remove("src"), remove("A")


def names():
    for folder in range(1000):
        Path(f"src/album {folder:04}").mkdir(parents=True)
        for number in range(1000):
            Path(f"src/album {folder:04}/IMG_20240101_{folder:03}{number:03}.jpg").touch()
    write = partial(Path("src/last").write_bytes, np.random.default_rng(0).bytes(200 * MIB))
    measure(*JRC, "create", "src", "--to=A", "--packets=8", before=write)
    remove("src")
    start = time.perf_counter()
    with mounted("A") as result:
        print(
            f"A million names: mounted in {time.perf_counter() - start:.0f} s and {peak(result.pid):.0f} MB"
        )
        sizes = subprocess.run(["find", "mnt", "-printf", "%s\\n"], capture_output=True, check=True).stdout
        assert sizes.count(b"\n") > 10**6
        measure("cat", "mnt/src/last")
        print(f"After a stat of each and a long read: {peak(result.pid):.0f} MB (target 500)")


def peak(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


if __name__ == "__main__":
    parts = {"seek": seek, "speed": speed, "scattered": scattered, "names": names}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder")
    parser.add_argument("--part", choices=parts)
    arguments = parser.parse_args()
    for part in [arguments.part] if arguments.part else parts:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder, chdir(folder):
            parts[part]()
