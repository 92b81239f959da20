"""The paper's formulas. Noise is the probability that a bit is flipped."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .compiled import Floats


def renyi_entropy(noise: ArrayLike, order: float) -> Floats:
    """h_u(e) = lg(e^u + (1 - e)^u) / (1 - u), and Shannon's entropy for u = 1."""
    e = np.asarray(noise, np.float64)
    if order == 1:
        return np.asarray(-sum(p * np.log2(np.where(p > 0, p, 1)) for p in (e, 1 - e)))
    return np.asarray(np.log2(e**order + (1 - e) ** order) / (1 - order))


def rate(noise: ArrayLike, c: float = 0.0) -> Floats:
    """R_c(e) = 1 - h_{1/(1+c)}(e): what one received bit is worth to a search with Pareto coefficient c."""
    return np.asarray(1 - renyi_entropy(noise, 1 / (1 + c)))


def pareto_coefficient(noise: ArrayLike, n: int) -> float:
    """The c at which the R_c of packets with these noise levels add up to n.

    It is 0 at and beyond the Shannon limit, and infinite if n packets are intact.
    """
    e = np.asarray(noise, np.float64)
    if np.count_nonzero((e == 0) | (e == 1)) >= n:
        return math.inf
    if rate(e).sum() <= n:
        return 0.0
    low, high = 0.0, 1.0  # bisect the order u = 1 / (1 + c), with which the sum grows
    for _ in range(40):
        order = (low + high) / 2
        low, high = (low, order) if (1 - renyi_entropy(e, order)).sum() > n else (order, high)
    return 1 / high - 1
