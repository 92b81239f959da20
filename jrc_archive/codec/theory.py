"""The paper's formulas. Noise is the probability that a bit is flipped.

The unknown-noise rates assume, as the paper does, perfect codes and packets whose noise is drawn
uniformly from 0 to 1/2.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from jrc_archive.kernels import Floats

from .checks import integer

__all__ = [
    "fc_fec_rate",
    "fc_jrc_rate",
    "jrc_probability",
    "jrc_rate",
    "list_size_distribution",
    "noise_limit",
    "pareto_coefficient",
    "rate",
    "renyi_entropy",
    "shannon_entropy",
    "straightforward_probability",
]

_LONGEST_LIST = 64  # with one spare packet, longer lists have a chance below 10^-30
_GRID = 512  # points to the bit in the distribution of a packet's worth
_MOST_PACKETS = 4096


def _levels(noise: ArrayLike) -> Floats:
    e = np.asarray(noise, np.float64)
    if not ((e >= 0) & (e <= 1)).all():
        raise ValueError("noise must be from 0 to 1")
    return e


def _crossing(above: Callable[[float], bool], low: float, high: float) -> float:
    """The point from which on `above` holds, by bisection."""
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (low, middle) if above(middle) else (middle, high)
    return high


def shannon_entropy(noise: ArrayLike) -> Floats:
    """h(e) = -e lg e - (1 - e) lg(1 - e)."""
    return renyi_entropy(noise, 1)


def renyi_entropy(noise: ArrayLike, order: float) -> Floats:
    """h_u(e) = lg(e^u + (1 - e)^u) / (1 - u), and Shannon's entropy for u = 1."""
    if not 0 <= order < math.inf:
        raise ValueError(f"order must be finite and not negative, not {order}")
    return _entropy(_levels(noise), order)


def _entropy(e: Floats, order: float) -> Floats:
    if order == 0:
        return np.asarray((e > 0) & (e < 1), np.float64)
    if order == 1:
        return np.asarray(0 - sum(p * np.log2(np.where(p > 0, p, 1)) for p in (e, 1 - e)))
    return np.asarray(np.log2(e**order + (1 - e) ** order) / (1 - order))


def rate(noise: ArrayLike, c: float = 0.0) -> Floats:
    """R_c(e) = 1 - h_{1/(1+c)}(e): what one received bit is worth to a search with Pareto coefficient c."""
    if not c >= 0:
        raise ValueError(f"c must not be negative, not {c}")
    return np.asarray(1 - renyi_entropy(noise, 1 / (1 + c)))


def pareto_coefficient(noise: ArrayLike, n: int) -> float:
    """The c at which the R_c of packets with these noise levels add up to n.

    It is 0 at and beyond the Shannon limit, and infinite if n packets are intact.
    """
    e = _levels(noise)
    if not n > 0:
        raise ValueError(f"n must be positive, not {n}")
    if np.count_nonzero((e == 0) | (e == 1)) >= n:
        return math.inf
    if rate(e).sum() <= n:
        return 0.0
    return 1 / _crossing(lambda order: (1 - _entropy(e, order)).sum() > n, 0, 1) - 1


def noise_limit(n: int, m: int, c: float = 0.0) -> float:
    """The noise at which m equally damaged packets have Pareto coefficient c. 0 gives the Shannon limit."""
    m = integer("m", m, integer("n", n, 1, _MOST_PACKETS), _MOST_PACKETS)
    return _crossing(lambda noise: m * float(rate(noise, c)) < n, 0, 0.5)


def straightforward_probability(n: int, m: int) -> float:
    """The chance that a random f gives all 2^n symbols different bits in m packets."""
    n, m = integer("n", n, 1, 16), integer("m", m, 0, 64)
    return math.prod(1 - taken / 2**m for taken in range(2**n))


def list_size_distribution(n: int, m: int) -> Floats:
    """Entry i is the stationary chance that list decoding of m > n intact packets holds i candidates.

    Of the 2^n i extensions of i candidates one is true, and each other survives with a chance of 2^-m.
    """
    n = integer("n", n, 1, 32)
    chance, sizes = 2.0 ** -integer("m", m, n + 1, 64), np.arange(1.0, _LONGEST_LIST + 1)
    wrong = 2**n * sizes[:, None] - 1
    factors = np.maximum(wrong - sizes[:-1] + 1, 0) / sizes[:-1] * chance / (1 - chance)
    moves = np.cumprod(np.hstack([np.exp(wrong * math.log1p(-chance)), factors]), axis=1)
    moves /= moves.sum(axis=1, keepdims=True)
    return np.append(0.0, np.linalg.matrix_power(moves, 256)[0])


def fc_fec_rate() -> tuple[float, float]:
    """The best rate of a fountain code over separately protected packets, and the noise to protect for."""
    # The derivative of e (1 - h(e)) changes sign once.
    noise = _crossing(lambda e: float(rate(e)) < e * math.log2((1 - e) / e), 0, 0.4)
    return 2 * noise * float(rate(noise)), noise


def jrc_rate() -> float:
    """The mean of 1 - h(e), which is the rate that JRC approaches with many packets."""
    return 1 - 1 / math.log(4)


@cache
def _worth() -> Floats:
    """The distribution of 1 - h(e) on a grid. Each value is shared between two points, to keep the mean."""
    samples = 1 << 17
    place = rate((np.arange(samples) + 0.5) / (2 * samples)) * _GRID
    low = place.astype(np.int64)
    shares = np.bincount(low, low + 1 - place, _GRID + 1) + np.bincount(low + 1, place - low, _GRID + 1)
    return np.asarray(shares / samples, np.float64)


def jrc_probability(n: int, m: int) -> float:
    """p_r: the chance that m packets of unknown noise are together worth more than n intact ones."""
    n, m = integer("n", n, 1, _MOST_PACKETS), integer("m", m, 0, _MOST_PACKETS)
    if m <= n:
        return 0.0
    size = 1 << (m * _GRID).bit_length()
    total = np.fft.irfft(np.fft.rfft(_worth(), size) ** m, size)
    return float(np.clip(total[n * _GRID :].sum() - total[n * _GRID] / 2, 0, 1))


def fc_jrc_rate(n: int) -> tuple[float, int]:
    """The best rate n / m * p_r of a fountain code over JRC frames, and the m that gives it."""
    m = int(integer("n", n, 1, _MOST_PACKETS // 4) / jrc_rate())  # p_r is at most about 1/2 here
    best = n / m * jrc_probability(n, m)
    while (better := n / (m + 1) * jrc_probability(n, m + 1)) > best:
        best, m = better, m + 1
    return best, m
