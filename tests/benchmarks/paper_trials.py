"""The paper's experiments as seeded trials of the library, and the fit of their tails."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jrc_archive.codec import Code, Encoded, Method, Packet, decode, design
from jrc_archive.codec.listing import grow_list
from jrc_archive.codec.reception import Reception
from jrc_archive.codec.tree import make_tree
from jrc_archive.kernels import Flags, Floats, Ints, u64

LENGTH = 1000
FRAME = 4032
BUDGET = 1 << 20

Setting = Callable[[np.random.Generator], tuple[Code, Sequence[int]]]  # a code and the packets that arrive


class Trials(NamedTuple):
    """Where a trial failed, its width is a lower bound."""

    widths: Floats
    failed: Flags
    wrong: Flags


class Fit(NamedTuple):
    """Pr(width > w) = share * ((w - median) / (threshold - median)) ** -c, from the threshold on."""

    c: float
    error: float
    median: float
    threshold: float
    share: float


def random_setting(n: int, m: int) -> Setting:
    """A new random f and a new random subset of packets for each trial."""
    return lambda rng: (Code.random(n, int(rng.integers(2**63))), rng.permutation(64)[:m].tolist())


def spaced_setting(n: int, m: int) -> Setting:
    """A new random f for each trial, and evenly spaced packets in a random order."""
    spaced = [64 * i // m for i in range(m)]
    return lambda rng: (Code.random(n, int(rng.integers(2**63))), rng.permutation(spaced).tolist())


def archive_setting() -> Setting:
    """The code of an archive with default options, and one of its media."""
    code = Code(design.linear_table(design.design_rows(16, 1)).tolist())
    return lambda rng: (code, design.medium_packets(int(rng.integers(4)), 16, 1))


def received(
    rng: np.random.Generator, sent: Encoded, numbers: Sequence[int], noise: Sequence[float]
) -> list[Packet]:
    packets = []
    for number, level in zip(numbers, noise, strict=True):
        data = np.frombuffer(sent.packets[number], np.uint8)
        if level:
            data = data ^ np.packbits(rng.random(8 * len(data)) < level)
        packets.append(Packet(number, data.tobytes(), level))
    return packets


def run(
    setting: Setting,
    noise: Sequence[float],
    method: Method,
    trials: int,
    length: int = LENGTH,
    budget: int = BUDGET,
) -> Trials:
    """The seed does not depend on the method, so all methods meet the same messages and damage."""
    rng = np.random.default_rng([len(noise), round(1e4 * sum(noise))])
    result = Trials(np.zeros(trials), np.zeros(trials, np.bool_), np.zeros(trials, np.bool_))
    for trial in range(trials):
        code, numbers = setting(rng)
        message = rng.bytes(length)
        sent = code.encode(message)
        packets = received(rng, sent, numbers, noise)
        decoded = decode(code, packets, length, final_state=sent.final_state, method=method, budget=budget)
        result.widths[trial], result.failed[trial] = decoded.width, not decoded
        result.wrong[trial] = decoded.message not in (None, message)
    return result


def list_sizes(n: int, m: int, trials: int) -> Ints:
    """The size of the list after every step of every trial."""
    rng, tree, sizes = np.random.default_rng([n, m]), make_tree(BUDGET), []
    for _ in range(trials):
        code, numbers = random_setting(n, m)(rng)
        packets = received(rng, code.encode(rng.bytes(LENGTH)), numbers, [0] * m)
        scorer = Reception(code, packets, LENGTH, None).scorer(1, noisy=False)
        _, stop = grow_list(scorer, tree, u64(code.initial_state), BUDGET)
        sizes.append(np.bincount(tree.nodes["time"][2:stop])[1:])
    return np.concatenate(sizes)


def straightforward_shares(n: int, samples: int) -> Floats:
    """Entry m - 1 is the share of random f in which packets 0 to m - 1 tell all symbols apart."""
    tables = np.array([Code.random(n, seed).f for seed in range(samples)], np.uint64)
    shown = (np.sort(tables & u64(2**m - 1)) for m in range(1, 9))
    return np.array([(bits[:, 1:] != bits[:, :-1]).all(axis=1).mean() for bits in shown])


def fit_tail(trials: Trials) -> Fit:
    """Hill's estimator with censoring, on the excess of width over the median.

    The tail is the widest tenth of the trials that ended, and every failure beyond its threshold. A failure
    adds the distance it got to the exposure, but is no event.
    """
    median, ended = float(np.median(trials.widths)), np.sort(trials.widths[~trials.failed])
    threshold = float(ended[-1 - len(trials.widths) // 10])
    tail = trials.widths > threshold
    events = int((tail & ~trials.failed).sum())
    c = events / float(np.log((trials.widths[tail] - median) / (threshold - median)).sum())
    return Fit(c, c / math.sqrt(events), median, threshold, float(tail.mean()))
