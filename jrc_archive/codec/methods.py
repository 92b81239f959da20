"""The paper's decoders: each drives a kernel and judges which of its symbols can be trusted."""

from typing import Literal, NamedTuple

import numpy as np

from jrc_archive.kernels import Bytes, Floats, Ints, u64

from .bits import pitch_for
from .codes import run_encoder, table, to_message
from .listing import grow_list
from .reception import MAX_NODES, Reception
from .scoring import edge_state
from .sequential import BOTH_WAYS, KNOWN_END, OPEN_END, search
from .straightforward import look_up
from .tree import Tree, make_tree, trace

Status = Literal["decoded", "ambiguous", "failed"]

_MARGIN = 32  # a wrong turn gains this many bits of weight with a chance of about 2^-32
_MEMORY = 64  # steps until every bit of a wrong symbol's word has shown in every packet


class Outcome(NamedTuple):
    """A decoder's best candidate. The symbols from `start` up to `stop` are uncertain."""

    status: Status
    symbols: Bytes
    start: int
    stop: int
    considered: int  # nodes


def straightforward(reception: Reception) -> Outcome:
    """Method 4. If the packets contradict each other, a list finds out how far they can be trusted."""
    if not reception.is_straightforward():
        raise ValueError("the intact packets do not tell all symbols apart: use list decoding or add packets")
    code, steps, intact = reception.code, reception.steps, reception.intact
    planes = np.zeros((64 * code.phases, pitch_for(steps // code.phases)), np.uint64)
    planes.view(np.uint8)[reception.numbers[intact], : reception.data.shape[1]] = reception.data[intact]
    symbols = np.empty(steps, np.uint8)
    look_up(table(code), reception.intact_masks(), planes, code.initial_state, symbols)
    del planes
    if reception.admits(to_message(code, symbols, reception.length)):
        return Outcome("decoded", symbols, steps, steps, steps)
    return listed(reception, steps + 2 + len(code.f))


def listed(reception: Reception, budget: int) -> Outcome:
    """Method 2, from the intact packets."""
    code, steps, tree = reception.code, reception.steps, make_tree(budget)
    first, stop = grow_list(reception.scorer(1, noisy=False), tree, u64(code.initial_state), budget)
    last, reached = np.arange(first, stop), int(tree.nodes[first]["time"])
    valid = _valid_ends(reception, tree, last) if reached == steps else last[:0]
    symbols, shared = _common_path(tree, valid if len(valid) else last, steps)
    considered, shared = max(0, stop - 2), min(shared, reached)
    if len(valid):
        return Outcome("decoded" if len(valid) == 1 else "ambiguous", symbols, shared, steps, considered)
    if reached == steps or stop + len(last) * len(code.f) <= budget:  # there was room: some input is false
        weights = reception.step_weights(symbols, code.initial_state, noisy=False)
        shared = min(shared, _trusted(weights[:reached], _MEMORY))
    return Outcome("failed", symbols, shared, steps, considered)


def _valid_ends(reception: Reception, tree: Tree, ends: Ints) -> Ints:
    """The complete candidates that have the final state, and zeros for padding."""
    if reception.final is not None:
        ends = ends[tree.nodes["state"][ends] == edge_state(np.array([reception.final], np.uint64))]
    n, nodes = reception.code.n, ends
    for padding in range(reception.steps * n - 8 * reception.length, 0, -n):
        zero = tree.nodes["symbol"][nodes] >> max(0, n - padding) == 0
        ends, nodes = ends[zero], tree.nodes["parent"][nodes[zero]]
    return ends


def _common_path(tree: Tree, ends: Ints, steps: int) -> tuple[Bytes, int]:
    """The first candidate of a list, and how many symbols all share.

    A list is in the order of its parents, so its first and last entries part before any others do.
    """
    paths = np.zeros((2, steps), np.uint8)
    trace(tree.nodes, int(ends[0]), paths[0])
    trace(tree.nodes, int(ends[-1]), paths[1])
    differences = np.flatnonzero(paths[0] != paths[1])
    return paths[0], int(differences[0]) if len(differences) else steps


def searched(reception: Reception, budget: int, *, both_ways: bool) -> Outcome:
    """Method 3, forward or from both ends."""
    code, steps, final = reception.code, reception.steps, reception.final
    if both_ways and final is None:
        raise ValueError("bidirectional decoding needs the final state")
    scorer = reception.scorer(2 if both_ways else 1, noisy=True)
    if np.abs(scorer.bias).sum(dtype=np.int64) > MAX_NODES // 2:
        raise ValueError(f"a message of {reception.length} bytes is too long to search: split it into frames")
    mode = BOTH_WAYS if both_ways else OPEN_END if final is None else KNOWN_END
    symbols, initial = np.zeros(steps, np.uint8), u64(code.initial_state)
    found, considered, prefix, suffix = search(
        scorer, make_tree(budget), initial, u64(final or 0), mode, budget, symbols
    )
    valid = found and reception.admits(to_message(code, symbols, reception.length))
    if valid and (final is not None or reception.is_straightforward()):
        return Outcome("decoded", symbols, steps, steps, considered)
    weights = reception.step_weights(symbols, code.initial_state, noisy=True)
    if found and final is None:
        start = _trusted(weights, 0)
        if valid or start * code.n < 8 * reception.length:
            return Outcome("decoded" if start == steps else "ambiguous", symbols, start, steps, considered)
    start, stop = _trusted(weights[:prefix], _MEMORY), steps
    if final is not None and both_ways:
        weights = reception.step_weights(symbols, _leading_to(reception, symbols, final), noisy=True)
        stop -= _trusted(weights[max(prefix, suffix) :][::-1], _MEMORY)
    return Outcome("failed", symbols, start, stop, considered)


def _leading_to(reception: Reception, symbols: Bytes, final: int) -> int:
    """The initial state from which these symbols end in `final`."""
    state, turns = final ^ run_encoder(reception.code, symbols, 0)[1], len(symbols) % 64
    return (state << turns | state >> (64 - turns)) % 2**64


def _trusted(weights: Floats, least: int) -> int:
    """How many steps of a path lie a safe margin of weight, and `least` steps, before its tip."""
    before = np.cumsum(weights) - weights
    doubtful = np.flatnonzero(before > weights.sum() - _MARGIN)
    return max(0, min(int(doubtful[0]) if len(doubtful) else len(weights), len(weights) - least))
