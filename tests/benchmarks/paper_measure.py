"""Every measurement behind docs/paper.md."""

import sys
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jrc_archive.codec import theory
from jrc_archive.kernels import Floats

from . import paper_trials
from .paper_trials import FRAME, LENGTH, Setting, Trials, archive_setting, random_setting, run, spaced_setting

SAMPLES = 10_000  # tables f for each N of Table I
LIST_TRIALS = 200


class Experiment(NamedTuple):
    """The same damaged packets decoded in both ways, and the Pareto coefficient that theory gives them."""

    label: str
    c: float
    forward: Trials
    both_ways: Trials


@dataclass
class Measurements:
    straightforward: dict[int, Floats]  # N -> share for M = 1..8
    list_sizes: dict[int, Floats]  # spare packets -> share of each size, with N = 8
    undamaged: dict[int, tuple[Trials, Trials]]  # N -> list and sequential decoding with M = N + 1
    two_damaged: list[Experiment]
    badly_damaged: list[Experiment]
    badly_damaged_spaced: list[Experiment]
    archive: list[Experiment]
    seconds: float = 0.0


def _experiment(
    label: str, n: int, setting: Setting, noise: list[float], length: int, trials: int
) -> Experiment:
    print(label, file=sys.stderr, flush=True)
    return Experiment(
        label,
        theory.pareto_coefficient(noise, n),
        run(setting, noise, "sequential", trials, length),
        run(setting, noise, "bidirectional", trials, length),
    )


def _undamaged(n: int, trials: int) -> tuple[Trials, Trials]:
    setting, noise = random_setting(n, n + 1), [0.0] * (n + 1)
    return run(setting, noise, "list", trials), run(setting, noise, "sequential", trials)


def measure(trials: int) -> Measurements:
    start = time.process_time()
    sizes = {spare: paper_trials.list_sizes(8, 8 + spare, LIST_TRIALS) for spare in (1, 2)}
    found = Measurements(
        straightforward={n: paper_trials.straightforward_shares(n, SAMPLES) for n in range(1, 9)},
        list_sizes={spare: np.bincount(all_, minlength=11) / len(all_) for spare, all_ in sizes.items()},
        undamaged={n: _undamaged(n, trials) for n in range(1, 9)},
        two_damaged=[
            _experiment(
                f"N = {n}", n, random_setting(n, n + 1), [0.0] * (n - 1) + [0.04, 0.05], LENGTH, trials
            )
            for n in range(5, 9)
        ],
        badly_damaged=[
            _experiment(f"d = {d}", 3, random_setting(3, 2 + d), [0.0] * 2 + [0.2] * d, LENGTH, trials)
            for d in range(6, 10)
        ],
        badly_damaged_spaced=[
            _experiment(f"d = {d}", 3, spaced_setting(3, 2 + d), [0.0] * 2 + [0.2] * d, LENGTH, trials)
            for d in range(6, 10)
        ],
        archive=[
            _experiment(f"{noise:.1%} flips", 8, archive_setting(), [noise] * 16, FRAME, trials)
            for noise in (0.045, 0.055, 0.06, 0.065)
        ],
    )
    found.seconds = time.process_time() - start
    return found
