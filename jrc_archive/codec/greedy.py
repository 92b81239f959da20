"""A fast pass for lightly damaged frames: walk greedily, and search only around a drop in weight.

Most steps have no error, and for those a look-up on the leading byte is the whole work. After a wrong symbol
the received bits look random, so the weight falls within a few steps. The walk then backs up, lets the
sequential decoder cross that stretch, and goes on. It may fail where a full search would not.
"""

from typing import Any

from .compiled import Bytes, i64, inner, kernel, u64
from .scoring import BACKWARD, FORWARD, UNIT, Scorer, edge_state, next_two, turned
from .sequential import cross
from .tree import Tree

_ALARM = 16 * UNIT  # a fall from the peak
_BEFORE, _AFTER = 16, 12  # steps searched around an alarm


@kernel
def walk(scorer: Scorer, tree: Tree, initial: Any, budget: int, symbols: Bytes) -> bool:
    """Decode forward with at most `budget` nodes of search. False if that fails or the scorer has no shortcut."""
    if scorer.shortcut[FORWARD, 0] < 0:
        return False
    state, time, steps = edge_state(initial), 0, len(symbols)
    while time < steps:
        state, time, alarm = _stride(scorer, state, time, symbols)
        if alarm:
            start, stop = max(0, time - _BEFORE), min(steps, time + _AFTER)
            for step in range(time - 1, start - 1, -1):
                state = turned(state ^ scorer.words[FORWARD, symbols[step]], BACKWARD)
            found, state, nodes = cross(scorer, tree, state, start, stop, budget, symbols)
            if not found:
                return False
            time, budget = stop, budget - nodes
    return True


@inner
def _stride(scorer: Scorer, state: Any, start: int, symbols: Bytes) -> tuple[Any, int, bool]:
    """Take the cheapest symbol until the end or an alarm. Returns the state, the time and the alarm."""
    lead, other = u64(scorer.shortcut[FORWARD, 0]), u64(scorer.shortcut[FORWARD, 1])
    mask, bias = u64(scorer.shortcut[FORWARD, 2]) << other, i64(scorer.bias[1])
    leads, words = scorer.leads[FORWARD, lead >> u64(3)], scorer.lead_words[FORWARD, lead >> u64(3)]
    received, fall = scorer.received[0, 1:], 0
    for time in range(start, len(symbols)):
        state = turned(state, FORWARD)
        syndrome = state ^ received[u64(time)]
        value = (syndrome >> lead) & u64(255)
        fall = max(0, fall - bias)
        if (syndrome ^ words[value]) & mask == 0:
            symbols[u64(time)] = leads[value]
            state ^= words[value]
        else:
            key, _, base = next_two(scorer, FORWARD, state, time + 1, 0)
            symbols[u64(time)] = key ^ base
            state ^= scorer.words[FORWARD, u64((key ^ base) & 255)]
            fall += key >> 8
            if fall > _ALARM + bias:
                return state, time + 1, True
    return state, len(symbols), False
