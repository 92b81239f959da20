"""Speed and memory of whole processes, as ratios to par2, tar and plain writing in the same run.

python -m tests.benchmarks.speed --folder /dev/shm                  needs 21 GB there
python -m tests.benchmarks.speed --folder SOME_DISK --part growth   needs 25 GB there
"""

import argparse
import compileall
import filecmp
import json
import os
import subprocess
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

import jrc_archive
from tests.benchmarks.processes import JRC, measure, par2, remove

SIZE = 2 << 30
SMALLER = 128 << 20  # for jobs that are compared with each other
FOUR = ["--to=A", "--to=B", "--to=C", "--to=D"]


def row(job, cost, base=None, against="", target=None):
    ratio = f"{cost.seconds / base.seconds:.2f} x {against} ({base.seconds:.1f} s)" if base else ""
    verdict = f"{target:.2f}{'' if cost.seconds <= target * base.seconds else ', MISSED'}" if target else ""
    print(f"| {job} | {cost.seconds:.1f} s | {cost.megabytes:.0f} MB | {ratio} | {verdict} |", flush=True)


def make_source(size):
    remove("src")
    Path("src").mkdir()
    with open("src/large", "wb") as file:
        for _ in range(size >> 20):
            file.write(os.urandom(1 << 20))


def restore(*media, times=1):
    cost = measure(*JRC, "restore", *media, "--to=out", before=partial(remove, "out"), times=times)
    assert filecmp.cmp("src/large", "out/src/large", shallow=False)
    filecmp.clear_cache()
    return cost


def damage(medium, *harm):
    remove(f"{medium}2")
    measure(*JRC, "damage", medium, "--to", f"{medium}2", "--seed", ord(medium), *harm)
    return f"{medium}2"


def large():
    make_source(SIZE)
    peer_create = measure(par2(), "create", "-r100", "src/peer.par2", "src/large")
    peer_verify = measure(par2(), "verify", "src/peer.par2", times=3)
    remove(*Path("src").glob("*.par2"))
    Path("src/small").write_bytes(os.urandom(10_000))

    one = measure(*JRC, "create", "src", "--to=A", before=partial(remove, "A"), times=3)
    row("create, one medium", one, peer_create, "par2 create", 1 / 4)
    size = sum(path.stat().st_size for path in Path("A").iterdir())
    remove("A")
    plain = ["dd", "if=/dev/zero", "of=plain", "bs=1M", f"count={4 * size >> 20}", "conv=fsync"]
    writing = measure(*plain, before=partial(remove, "plain"), times=3)
    remove("plain")
    four = measure(*JRC, "create", "src", *FOUR, before=partial(remove, *"ABCD"), times=3)
    row("create, four media", four, writing, "dd of as many bytes", 2)
    remove(*"BCD")
    row("verify, intact", measure(*JRC, "verify", "A", times=3), peer_verify, "par2 verify", 0.7)
    intact = restore("A", times=3)
    row("restore, intact", intact, peer_verify, "par2 verify", 1)
    for job, harm, target in (
        ("1% of bits flipped", "--flips=1", 2),
        ("25% of sectors lost", "--sectors=25", 2),
        ("42% of sectors lost", "--sectors=42", 15),
        ("3% of bits flipped", "--flips=3", 15),
    ):
        row(
            f"restore, {job}",
            restore(damage("A", harm), times=3 if target == 2 else 1),
            intact,
            "intact restore",
            target,
        )

    counted = (
        "import jrc_archive as j; list(j.list_files('A')); print(open('/proc/self/io').read().split()[1])"
    )
    listed = int(subprocess.check_output([JRC[0], "-c", counted]))  # Python's own files included
    small = subprocess.check_output([*JRC, "restore", "A", "--to=one", "--include=small", "--json"])
    fetched = json.loads(small)["media"][0]["bytes_read"]
    shares = f"list reads {listed / size:.1%} of the medium, and one small file {fetched / size:.1%}"
    print(f"| {shares} | | | | under 5% |")
    remove("A", "A2")
    make_source(SIZE // 4)  # four media and their damaged copies must fit
    measure(*JRC, "create", "src", *FOUR)
    quarter = intact._replace(seconds=intact.seconds / 4)
    for job, harm, target in (
        ("82.5% of sectors lost", "--sectors=82.5", 15),
        ("15% flipped", "--flips=15", 25),
    ):
        cost = restore(*(damage(medium, harm) for medium in "ABCD"))
        row(f"restore a quarter, four media with {job}", cost, quarter, "intact restore of as much", target)
    remove(*"ABCD", *(f"{medium}2" for medium in "ABCD"))
    make_source(24 << 20)
    measure(*JRC, "create", "src", "--to=A")
    row(
        "restore 24 MiB, 6.5% of bits flipped",
        restore(damage("A", "--flips=6.5"), times=2),  # the first has kernels to compile
        intact,
        "intact restore",
        10,
    )
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").resolve())}
    row("first demo, compiling", measure(*JRC, "demo", env=fresh), peer_verify, "par2 verify", 6)
    row("second demo", measure(*JRC, "demo", env=fresh), peer_verify, "par2 verify")


def phases():
    """An archive on five to eight media has two phases."""
    make_source(SMALLER)
    costs = {}
    for media in "ABCD", "ABCDEF":
        remove(*media)
        measure(*JRC, "create", "src", *(f"--to={medium}" for medium in media))
        for given, harm in (
            ("A", "--sectors=25"),
            ("A", "--flips=1"),
            ("A", "--flips=3"),
            ("ABCD", "--flips=15"),
        ):
            cost = restore(*(damage(medium, harm) for medium in given), times=2)
            row(
                f"restore {len(given)} of {len(media)}, {harm}",
                cost,
                costs.get(harm),
                "that of four",
                1.25 * (harm in costs),
            )
            costs[harm] = cost


def any_of():
    """Ten small media, against one of 16 packets and against their own intact restore."""
    make_source(SIZE // 4)
    measure(*JRC, "create", "src", "--to=K")
    one, ten = restore(damage("K", "--flips=1"), times=3), "ABCDEFGHIJ"
    measure(*JRC, "create", "src", "--any=4", *(f"--to={medium}" for medium in ten))
    cost = restore(*(damage(medium, "--flips=1") for medium in ten[:8]), times=3)
    row("restore 8 media of 2 packets, 1% of bits flipped", cost, one, "one of 16", 2.5)
    remove(*ten)
    measure(*JRC, "create", "src", "--any=8", *(f"--to={medium}" for medium in ten))
    cost = restore(*(damage(medium, "--flips=0.1") for medium in ten[:9]), times=3)
    row("restore 9 media of 1 packet, 0.1% flipped", cost, restore(*ten[:9], times=3), "intact restore", 10)


def heavy():
    """The most memory at the default effort: the largest group, and long searches."""
    make_source(46 << 20)
    measure(*JRC, "create", "src", *FOUR)
    row("restore 46 MiB, four media at 24%", restore(*(damage(medium, "--flips=24") for medium in "ABCD")))


def make_tree(count, largest):
    text = os.urandom(1 << 16).hex().encode()
    for number in range(count):
        folder = Path(f"src/{number // 1000}")
        if number % 1000 == 0:
            folder.mkdir(parents=True)
        (folder / f"file{number}.txt").write_bytes(text[number % 100_000 :][: number * 7919 % largest])


def small():
    make_tree(100_000, 4000)
    tar = measure("tar", "--zstd", "-cf", "src.tar.zst", "src", times=3)
    ours = measure(*JRC, "create", "src", "--to=A", before=partial(remove, "A"), times=3)
    row("create, 100,000 small files", ours, tar, "tar with zstd", 4)
    tar = measure("tar", "--zstd", "-xf", "src.tar.zst", before=partial(remove, "src"), times=3)
    ours = measure(*JRC, "restore", "A", "--to=out", before=partial(remove, "out"), times=3)
    row("restore, 100,000 small files", ours, tar, "tar with zstd", 4)


def million():
    make_tree(1_000_000, 100)
    row("create, a million files", measure(*JRC, "create", "src", "--to=A"))
    remove("src")
    row("restore, a million files", measure(*JRC, "restore", "A", "--to=out"))


def growth():
    costs = {}
    for size in 512 << 20, 5 << 30:
        make_source(size)
        jobs = {"create": measure(*JRC, "create", "src", "--to=A", before=partial(remove, "A", "out"))}
        jobs |= {"verify": measure(*JRC, "verify", "A"), "restore": restore("A")}
        for job, cost in jobs.items():
            row(f"{job}, {size >> 20} MiB", cost, costs.get(job), "a tenth of the data")
        costs = jobs


def main():
    parts = {part.__name__: part for part in (large, phases, any_of, small, heavy, million, growth)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", help="where to work")
    parser.add_argument("--part", choices=parts, action="append")
    options = parser.parse_args()
    compileall.compile_dir(Path(jrc_archive.__file__).parent, quiet=1)  # as pip does
    measure(*JRC, "demo")  # compiles
    print("| job | time | peak memory | ratio | target |\n|---|---|---|---|---|")
    for part in options.part or ("large", "phases", "any_of", "small"):
        with tempfile.TemporaryDirectory(dir=options.folder) as folder, chdir(folder):
            parts[part]()


if __name__ == "__main__":
    main()
