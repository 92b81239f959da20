"""How noisy each damaged packet is, estimated from the medium alone.

A sync word has only 32 bits, too few to measure a packet by. But noise changes slowly along a file, so it
is modelled as a hidden Markov chain of levels that rarely jumps. Apart from that, any sector may be
garbage, with a probability that is learnt from the same data. A packet's noise is its posterior mean.
Packets of decoded frames give 4,096 known bits in place of 32, and so sharpen their neighbourhood.
"""

import math

import numpy as np

from jrc_archive.format.packets import BLANK, INTACT, SYNC_BITS
from jrc_archive.kernels import Floats, Ints, kernel

MISSING = 0.5  # the noise of a packet that says nothing

_LEVELS = np.sin(np.linspace(0.03, 0.70, 32)) ** 2  # 0.1% to 41%, evenly spaced in standard errors
_JUMP = 0.001
_USELESS = 0.4
LEAST = 0.001
_UNSEEN = 0.004  # damage that spares all sync words may still be a burst, which a search has to get past
_LIGHT = 6  # if no sync word has more wrong bits, there is no garbage, and one level for all will do
_SAMPLE = 256  # a count over more bits is scaled to this many, which the levels are fine enough for


def _likelihoods(bits: int) -> Floats:
    """[wrong bits, level], relative to garbage."""
    wrong = np.arange(bits + 1)[:, None]
    logarithm = wrong * np.log(_LEVELS) + (bits - wrong) * np.log1p(-_LEVELS) + bits * math.log(2)
    return np.asarray(np.exp(np.clip(logarithm, -100, 200)))


_TABLE = np.concatenate([_likelihoods(SYNC_BITS), _likelihoods(_SAMPLE)])


def estimate(findings: Ints, measured: Floats | None = None) -> Floats:
    """The noise of each sector [file, row], from its finding and, where it is not NaN, its true noise."""
    damaged, worst = findings >= 0, findings.max(axis=1, initial=BLANK)
    means = np.maximum(findings, 0).sum(axis=1) / (SYNC_BITS * np.maximum(damaged.sum(axis=1), 1))
    means = np.where(means > 0, np.maximum(means, LEAST), _UNSEEN)
    noise = np.where(damaged, means[:, None], np.where(findings == INTACT, 0.0, MISSING))
    for file in np.flatnonzero(worst > (_LIGHT if measured is None else INTACT)):
        seen = findings[file, damaged[file]]
        if measured is not None:
            known = ~np.isnan(true := measured[file, damaged[file]])
            seen[known] = SYNC_BITS + 1 + np.rint(true[known] * _SAMPLE).astype(np.int64)
        means, chain = np.empty(len(seen)), np.empty((len(seen) + 1, len(_LEVELS)))
        _smooth(_TABLE, _LEVELS, seen, chain, means)
        noise[file, damaged[file]] = np.where(means > _USELESS, MISSING, np.maximum(means, LEAST))
    return noise


@kernel
def _smooth(table: Floats, levels: Floats, seen: Ints, chain: Floats, means: Floats) -> None:
    """The forward-backward algorithm, twice: the first time to learn the share of garbage."""
    count, garbage = len(seen), 0.05
    belief, jump = chain[count], _JUMP / len(levels)
    for _ in range(2):
        belief[:] = 1 / len(levels)
        for i in range(count):
            row, total = table[seen[i]], 0.0
            for k in range(len(levels)):
                chain[i, k] = belief[k]
                belief[k] *= garbage + (1 - garbage) * row[k]
                total += belief[k]
            scale = (1 - _JUMP) / total
            for k in range(len(levels)):
                belief[k] = belief[k] * scale + jump
        belief[:] = 1 / len(levels)
        found = 0.0
        for i in range(count - 1, -1, -1):
            row, total, as_garbage, as_noise, weighted = table[seen[i]], 0.0, 0.0, 0.0, 0.0
            for k in range(len(levels)):
                around = chain[i, k] * belief[k]
                as_garbage += around * garbage
                as_noise += around * (1 - garbage) * row[k]
                weighted += around * (1 - garbage) * row[k] * levels[k]
                belief[k] *= garbage + (1 - garbage) * row[k]
                total += belief[k]
            scale = (1 - _JUMP) / total
            for k in range(len(levels)):
                belief[k] = belief[k] * scale + jump
            means[i] = (weighted + MISSING * as_garbage) / (as_noise + as_garbage)
            found += as_garbage / (as_noise + as_garbage)
        garbage = (found + 0.05) / (count + 1)
