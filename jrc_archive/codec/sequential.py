"""Sequential decoding (Method 3 of the paper), in one direction or from both ends.

Always extend the candidate of greatest weight. A node gets its children one at a time, cheapest first, and
waits in the queue with the weight of the next. While the newest child outweighs the queue the search just
walks on, so away from errors it is a greedy pass. The queue is a ring of buckets, one for each weight;
what falls 1,024 bits behind the best is forgotten.

The work to cross a dense cluster of errors grows exponentially with the weight lost in it. From both ends,
each search has to get only to its middle, where the two meet in the same state at the same time. That takes
the square root of the work, which in theory doubles the Pareto coefficient.
"""

from typing import Any

from jrc_archive.kernels import Bytes, i64, inlined, inner, kernel, u64
from jrc_archive.kernels.simd import borrowed

from .bits import draw
from .scoring import BACKWARD, FORWARD, NO_SYMBOL, UNIT, Scorer, edge_state, next_two, turned
from .tree import BUCKETS, Tree, plant, trace

OPEN_END, KNOWN_END, BOTH_WAYS = 0, 1, 2  # forward without the final state, with it, and bidirectional

_TURN = 256  # nodes that one direction adds before the other has its turn
_MARGIN = 16 * UNIT  # a wrong turn gains 16 bits of weight once in 2^16
_NEXT, _TOP, _BEST = 0, 1, 2
_GOING, _STUCK = -1, -2
_EMPTY = -(1 << 30)


@kernel
def search(
    scorer: Scorer, tree: Tree, initial: Any, final: Any, mode: int, budget: int, symbols: Bytes
) -> tuple[bool, int, int, int]:
    """Search with at most `budget` nodes. Returns (found, nodes expanded, prefix, suffix).

    `symbols` gets the message. If none was found, it gets the heaviest candidates for the first `prefix`
    symbols and for those from `suffix` on; their last few dozen symbols are not to be trusted.
    """
    nodes, cursor, steps = tree.nodes, tree.cursor, len(symbols)
    budget = min(budget, len(nodes))
    directions = 2 if mode == BOTH_WAYS else 1
    _begin(tree, edge_state(initial), i64(0), edge_state(final), steps, directions)
    slots = len(tree.seen)
    while slots >= 4 * budget and slots > 4:
        slots >>= 1
    count, expanded, met, direction = i64(2), 0, _GOING, i64(FORWARD)
    while count < budget and met == _GOING:
        stop = min(count + _TURN, budget) if mode == BOTH_WAYS else budget
        met, count, more = _grow(scorer, tree, direction, mode, count, stop, slots)
        expanded += more
        if met == _GOING:
            direction = (direction + 1) % directions
    if met >= 0:
        trace(nodes, met, symbols)
        trace(nodes, cursor[direction, _NEXT], symbols)
        return True, expanded, steps, 0
    trace(nodes, cursor[BACKWARD, _BEST], symbols)
    trace(nodes, cursor[FORWARD, _BEST], symbols)
    return False, expanded, nodes[cursor[FORWARD, _BEST]]["time"], nodes[cursor[BACKWARD, _BEST]]["time"]


@inner
def advance(
    scorer: Scorer, tree: Tree, ends: tuple[Any, Any], times: tuple[int, int], patience: int, symbols: Bytes
) -> int:
    """Search backward from the later state and time, until `patience` nodes in a row bring no heavier candidate.

    The earlier state counts only at time 0. Returns the time from which on the symbols can be trusted.
    """
    nodes, backward = tree.nodes, i64(BACKWARD)
    _begin(tree, edge_state(ends[0]), times[0], edge_state(ends[1]), times[1], i64(2))
    mode, met, count, best = KNOWN_END if times[0] == 0 else OPEN_END, _GOING, i64(2), i64(BACKWARD)
    while met == _GOING and count < min(best + patience, len(nodes)):
        met, count, _ = _grow(scorer, tree, backward, mode, count, min(best + patience, len(nodes)), i64(0))
        best = tree.cursor[BACKWARD, _NEXT if met >= 0 else _BEST]
    trace(nodes, best, symbols)
    if met >= 0 and mode == KNOWN_END:
        return 0
    safe, trusted = nodes[best]["weight"] - _MARGIN, i64(nodes[best]["time"])
    while best > 0:
        if nodes[best]["weight"] > safe:
            trusted = nodes[best]["time"]
        best = nodes[best]["parent"]
    return int(trusted)


@inner
def _begin(tree: Tree, first: Any, start: int, last: Any, stop: int, directions: int) -> None:
    for direction in range(2):
        plant(tree.nodes, direction, last if direction else first, stop if direction else start)
        cursor = tree.cursor[direction]
        cursor[_NEXT], cursor[_TOP], cursor[_BEST] = direction, _EMPTY, direction
    tree.buckets[:directions] = -1


@inlined
def _enqueue(tree: Tree, direction: int, index: int, priority: int) -> None:
    node, bucket = tree.nodes[u64(index)], u64(priority & (BUCKETS - 1))
    node["priority"], node["link"] = priority, tree.buckets[u64(direction), bucket]
    tree.buckets[u64(direction), bucket] = index


@inlined
def _dequeue(tree: Tree, direction: int, top: int) -> tuple[int, int]:
    """The heaviest node and its priority, or -1. Older entries of a bucket belong to an earlier lap."""
    for priority in range(top, top - BUCKETS, -1):
        bucket = u64(priority & (BUCKETS - 1))
        index = tree.buckets[u64(direction), bucket]
        if index >= 0 and tree.nodes[u64(index)]["priority"] == priority:
            tree.buckets[u64(direction), bucket] = tree.nodes[u64(index)]["link"]
            return index, priority
    return -1, top


@inlined
def _meet(tree: Tree, slots: int, index: int) -> int:
    """Note a new node. Returns an older one of the other direction with its time and state, or -1."""
    node = tree.nodes[u64(index)]
    mark = draw(node["state"], node["time"])
    slot = mark & u64(slots - 1)
    entry = tree.seen[slot]
    tree.seen[slot] = (mark >> u64(32) << u64(32)) | u64(index)
    known: int = i64(entry & u64(0x7FFFFFFF))
    if (entry ^ mark) >> u64(32) == 0 and known < index:  # entries of earlier searches are never cleared
        other = tree.nodes[known]
        same = other["state"] == node["state"] and other["time"] == node["time"]
        if same and other["direction"] != node["direction"]:
            return known
    return -1


@inner
def _grow(
    scorer: Scorer, tree: Tree, direction: int, mode: int, count: int, stop: int, slots: int
) -> tuple[int, int, int]:
    """Add nodes from `count` up to `stop`. Returns (outcome, count, nodes expanded).

    An outcome of 0 or more is the node of the other direction that the cursor's next node has met.
    """
    scorer, tree = borrowed(scorer), borrowed(tree)
    nodes, cursor = tree.nodes, tree.cursor[direction]
    current, top, best = cursor[_NEXT], cursor[_TOP], cursor[_BEST]
    heaviest, goal = nodes[best]["weight"], nodes[1 - direction]
    end, stride, expanded, outcome = goal["time"], 1 - 2 * direction, 0, _GOING
    while count < stop and outcome == _GOING:
        node = nodes[u64(current)]
        state, time, weight, floor = node["state"], i64(node["time"]), i64(node["weight"]), i64(node["floor"])
        while True:  # the greedy walk
            if time == end:
                if mode == OPEN_END or state == goal["state"]:
                    outcome = 1 - direction
                break
            expanded += floor == 0
            time += stride
            state = turned(state, direction)
            key, second, base = next_two(scorer, direction, state, time, floor)
            if key >= NO_SYMBOL:
                break
            weight += scorer.bias[u64(time)]
            if second < NO_SYMBOL:
                nodes[u64(current)]["floor"] = second
                _enqueue(tree, direction, current, weight - (second >> 8))
                top = max(top, weight - (second >> 8))
            symbol = (key ^ base) & 255
            state ^= scorer.words[u64(direction), u64(symbol)]
            weight -= key >> 8
            child = nodes[u64(count)]
            child["state"], child["parent"], child["time"], child["weight"] = state, current, time, weight
            child["floor"], child["symbol"], child["direction"] = 0, symbol, direction
            current, floor = count, 0
            count += 1
            if weight > heaviest:
                heaviest, best = weight, current
            if mode == BOTH_WAYS:
                outcome = _meet(tree, slots, current)
                if outcome >= 0:
                    break
            if weight < top or count == stop:
                _enqueue(tree, direction, current, weight)
                top = max(top, weight)
                break
        if outcome == _GOING:
            current, top = _dequeue(tree, direction, top)
            if current < 0:
                outcome = _STUCK
    cursor[_NEXT], cursor[_TOP], cursor[_BEST] = current, top, best
    return outcome, count, expanded
