"""The damage that default options promise to survive. Tests run it small, a benchmark at full size."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import jrc_archive
from tests.support import damaged


@dataclass(frozen=True)
class Row:
    name: str
    harms: tuple[dict, ...]  # one for each medium given
    slow: bool = False  # measured at 16 MiB rather than 256


def _row(name, media=1, slow=False, **harm):
    return Row(name, (harm,) * media, slow)


ROWS = [
    _row("4.5% of bits", flips=4.5),
    _row("5.5% of bits", flips=5.5, slow=True),
    _row("25% of sectors", sectors=25),
    _row("40% of sectors", sectors=40),
    _row("a run of 40%", run=40),
    _row("6 files deleted", delete=6),
    _row("1% of bits and 10% of sectors", flips=1, sectors=10),
    _row("bytes inserted and dropped", slips=3),
    _row("4 KiB at both ends", ends=4096),
    _row("the same stretch of every file", stretch=25),
    _row("a periodic 25%", periodic=25),
    _row("2 media, 14% of bits", 2, flips=14, slow=True),
    _row("4 media, 20% of bits", 4, flips=20),
    _row("4 media, 23% of bits", 4, flips=23, slow=True),
    _row("4 media, 75% of sectors", 4, sectors=75),
    Row("4 media, 8, 15, 30 and 50% of bits", tuple({"flips": flips} for flips in (8, 15, 30, 50))),
]


def survives(row, source, media, work, seed, effort="normal"):
    """Whether damaged copies of some of `media` restore the one file in the folder `source` exactly.

    The seed also chooses the media, the sector size, the fill and the period.
    """
    rng, work = np.random.default_rng(seed), Path(work)
    varied = {
        "sector_size": (32768, 4096, 512)[seed % 3],
        "fill": ("random", "zeros", "ones")[(seed + seed // 3) % 3],
        "period": 2 ** int(rng.integers(11, 22)),
    }
    copies = []
    for harm, number in zip(row.harms, rng.permutation(len(media)), strict=False):
        largest = max(path.stat().st_size for path in Path(media[number]).iterdir())
        varied["period"] = min(varied["period"], 2 ** (largest.bit_length() - 3))
        if "stretch" in harm:
            harm = {"stretch": min(harm["stretch"], 100 * 2**20 / largest)}
        copies.append(damaged(media[number], work / str(number), int(rng.integers(2**32)), **harm, **varied))
    try:
        report = jrc_archive.restore(copies, work / "out", effort=effort)
        (original,) = Path(source).iterdir()
        restored = work / "out" / original.parent.name / original.name
        assert not restored.exists() or restored.read_bytes() == original.read_bytes(), "a wrong byte"
        assert restored.exists() or report.status == "lost", "a loss that was not reported"
        return report.status != "lost"
    finally:
        shutil.rmtree(work)
