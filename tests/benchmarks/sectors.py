"""How often each layout restores with sectors lost at random.

python -m tests.benchmarks.sectors --folder /dev/shm
"""

import argparse
import filecmp
import tempfile
from contextlib import chdir
from unittest import mock

import jrc_archive
from tests.benchmarks.processes import remove
from tests.support import damaged, make_files

SIZE = 96 << 20
# (media, packets) -> percent lost in sectors of 4 KiB, of 32 KiB, and of 4 KiB with flipped bits
LEVELS = {
    (1, 9): ([8.5, 12, 12.5], [10.5], [(8.5, 0.0001), (1, 0.1)]),
    (1, 10): ([17, 19.5], [17], []),
    (1, 12): ([28, 30], [28], []),
    (1, 16): ([42, 44, 45], [42], [(42, 0.0001), (25, 0.1), (22, 1)]),
    (4, 16): ([82.5, 84], [82.5], []),
}


def restores(media, seed, harm):
    remove("worn", "out")
    copies = [damaged(medium, f"worn/{medium}", 4 * seed + i, **harm) for i, medium in enumerate(media)]
    whole = jrc_archive.restore(copies, "out").status != "lost"
    filecmp.clear_cache()
    assert not whole or filecmp.cmp("src/file000", "out/src/file000", shallow=False), "a wrong byte"
    return whole


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="where to work; best a RAM-backed one")
    parser.add_argument(
        "--seeds", type=int, default=20, help="for plain sectors of 4 KiB; others get a quarter"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder, chdir(folder):
        make_files("src", SIZE, 1)
        for (count, packets), (small, large, noisy) in LEVELS.items():
            remove(*(media := list("ABCD"[:count])))
            with mock.patch("jrc_archive.commands.create.new_archive_id", return_value=bytes(range(16))):
                jrc_archive.create("src", media, packets=packets)
            harms = [{"sectors": share} for share in small]
            harms += [{"sectors": share, "sector_size": 32768} for share in large]
            harms += [{"sectors": share, "flips": flips} for share, flips in noisy]
            for harm in harms:
                seeds = options.seeds if len(harm) == 1 else -(-options.seeds // 4)
                restored = sum(restores(media, seed, harm) for seed in range(seeds))
                print(f"| {count} x {packets} | {harm} | {restored}/{seeds} |", flush=True)


if __name__ == "__main__":
    main()
