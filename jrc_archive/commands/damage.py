"""Damaged copies of a medium, for drills and tests. Every file is harmed alike, whatever it holds."""

import os
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from jrc_archive.errors import JrcError, UsageError, failing
from jrc_archive.results import DamageReport, Progress
from jrc_archive.storage.location import local_folder
from jrc_archive.system.files import long_path, real_path
from jrc_archive.workers import Meter

Fill = Literal["zeros", "ones", "random"]

_BLOCK = 1 << 20
_FILLS = {"zeros": 0, "ones": 255}


@dataclass(frozen=True, kw_only=True)
class Harm:
    """What to do to a medium. Shares are in percent, and lost bytes are overwritten with `fill`."""

    flips: float = 0  # of the bits
    sectors: float = 0  # lost at random
    sector_size: int = 4096
    fill: Fill = "zeros"
    run: float = 0  # of all files end to end, lost in one piece
    stretch: float = 0  # of each file, lost at the same offset in all
    periodic: float = 0  # lost at the start of every `period` bytes
    period: int = 65536
    ends: int = 0  # bytes lost at both ends of each file
    delete: int = 0  # files
    slips: int = 0  # places in each file where up to 8 bytes are inserted or dropped

    def __post_init__(self) -> None:
        for name in ("flips", "sectors", "run", "stretch", "periodic"):
            if not 0 <= getattr(self, name) <= 100:
                raise UsageError(f"--{name} is {getattr(self, name)}. Give 0 to 100 percent.")
        for name, least in (("sector_size", 1), ("period", 1), ("ends", 0), ("delete", 0), ("slips", 0)):
            if getattr(self, name) < least:
                flag = name.replace("_", "-")
                raise UsageError(f"--{flag} is {getattr(self, name)}. Give {least} or more.")


def damage(
    medium: str | os.PathLike[str],
    to: str | os.PathLike[str],
    harm: Harm,
    *,
    seed: int | None = None,
    progress: Progress | None = None,
) -> DamageReport:
    """Write a damaged copy of a folder into a new one. The original is only read."""
    source, target = Path(medium), Path(to := local_folder(to))
    if seed is not None and seed < 0:
        raise UsageError(f"--seed is {seed}. Give 0 or more.")
    inside, outside = Path(long_path(medium)), Path(long_path(to))
    if not inside.is_dir():
        raise JrcError(f"{source} is not a folder. Name a medium on a local disk.")
    if Path(real_path(to)).is_relative_to(real_path(medium)):
        raise UsageError(f"The copy {target} would lie in the original {source}. Name a folder outside it.")
    if os.path.lexists(outside) and (not outside.is_dir() or any(outside.iterdir())):
        raise JrcError(f"{target} exists and is not an empty folder. Name a new one for the copy.")
    seed = secrets.randbits(32) if seed is None else seed
    with failing(f"copy {source} to {target}", "Mend that and run again"):
        size, changed, deleted = _copy(inside, outside, harm, np.random.default_rng(seed), progress)
    return DamageReport(path=str(target), seed=seed, size=size, changed_bytes=changed, deleted_files=deleted)


def _copy(
    source: Path, target: Path, harm: Harm, rng: np.random.Generator, progress: Progress | None
) -> tuple[int, int, list[str]]:
    """Returns the size of the original, the bytes that were changed, and the files that were left out."""
    files = filter(Path.is_file, sorted(source.rglob("*")))
    sizes = {path.relative_to(source): path.stat().st_size for path in files}
    total, largest = sum(sizes.values()), max(sizes.values(), default=0)
    deleted = {list(sizes)[i] for i in rng.permutation(len(sizes))[: harm.delete]}
    run_size = round(total * harm.run / 100)
    run_start = int(rng.integers(total - run_size + 1))
    stretch_at = rng.random() * (1 - harm.stretch / 100)
    target.mkdir(parents=True, exist_ok=True)
    changed, meter = 0, Meter(progress, total)
    for name, size in sizes.items():
        if name not in deleted:
            stretch_start = round(stretch_at * (largest if 2 * size > largest else size))
            lost = [
                (run_start - meter.done, run_start - meter.done + run_size),
                (stretch_start, stretch_start + round(size * harm.stretch / 100)),
                (0, harm.ends),
                (size - harm.ends, size),
            ]
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            changed += _copy_file(source / name, target / name, size, harm, lost, rng)
        meter.add(size)
    return total, changed, sorted(name.as_posix() for name in deleted)


def _copy_file(
    source: Path, target: Path, size: int, harm: Harm, lost: list[tuple[int, int]], rng: np.random.Generator
) -> int:
    """Returns how many bytes were changed in place."""
    sectors = rng.random(-(-size // harm.sector_size) if harm.sectors else 0) < harm.sectors / 100
    places = rng.integers(size or 1, size=harm.slips).tolist()
    slips = {at: int(rng.integers(1, 9) * rng.choice([-1, 1])) for at in places}
    changed = 0
    with source.open("rb") as reader, target.open("xb") as writer:
        for start in range(0, size, _BLOCK):
            original = np.frombuffer(reader.read(_BLOCK), np.uint8)
            data, gone = original.copy(), np.zeros(len(original), np.bool_)
            for first, stop in lost:
                gone[max(first - start, 0) : max(stop - start, 0)] = True
            if harm.sectors:
                gone |= sectors[np.arange(start, start + len(data)) // harm.sector_size]
            if harm.periodic:
                gone |= np.arange(start, start + len(data)) % harm.period < harm.period * harm.periodic / 100
            if count := int(np.count_nonzero(gone)):
                random = harm.fill == "random"
                data[gone] = rng.integers(256, size=count, dtype=np.uint8) if random else _FILLS[harm.fill]
            if harm.flips:
                data ^= _flips(rng, len(data), harm.flips / 100)
            changed += int(np.count_nonzero(data != original))
            block = bytearray(data)
            for at in sorted((at - start for at in slips if 0 <= at - start < _BLOCK), reverse=True):
                slip = slips[at + start]
                block[at : at + max(-slip, 0)] = rng.bytes(max(slip, 0))
            writer.write(block)
    return changed


def _flips(rng: np.random.Generator, size: int, chance: float) -> NDArray[np.uint8]:
    """Bytes in which each bit is set with that chance."""
    if chance < 0.005:
        mask = np.zeros(size, np.uint8)
        bits = rng.choice(8 * size, rng.binomial(8 * size, chance), replace=False, shuffle=False)
        np.bitwise_or.at(mask, bits >> 3, (1 << (bits & 7)).astype(np.uint8))
        return mask
    # From the last binary digit of the chance to the first, a 1 adds half of the rest and a 0 halves it.
    digits, words = min(round(chance * 2**16), 2**16 - 1), np.zeros(-(-size // 8), np.uint64)
    for place in range(16):
        coins = rng.bit_generator.random_raw(len(words))
        words = words | coins if digits >> place & 1 else words & coins
    return words.view(np.uint8)[:size]
