"""List decoding of intact packets (Method 2 of the paper): carry every candidate that agrees with all."""

from typing import Any

from jrc_archive.kernels import kernel, u64
from jrc_archive.kernels.simd import borrowed

from .scoring import FORWARD, Scorer, edge_state, next_two, turned
from .tree import Tree, plant


@kernel
def grow_list(scorer: Scorer, tree: Tree, initial: Any, limit: int) -> tuple[int, int]:
    """Returns the range of nodes that is the last list reached.

    Decoding got through if their time is the frame's length. It stops earlier if no candidate agrees, if a
    list would outgrow `limit`, or if the tree is full. The nodes from 2 up to the range's end are all lists.
    """
    scorer, nodes = borrowed(scorer), tree.nodes
    plant(nodes, FORWARD, edge_state(initial), 0)
    first, stop, count = 0, 1, 2
    for time in range(1, len(scorer.bias)):
        start, room = count, min(count + limit, len(nodes))
        for parent in range(first, stop):
            state = turned(nodes[u64(parent)]["state"], FORWARD)
            floor = 0
            while floor < 256:  # keys below 256 cost nothing
                key, floor, base = next_two(scorer, FORWARD, state, time, floor)
                if key >= 256:
                    break
                if count == room:
                    return first, stop
                child = nodes[u64(count)]
                child["state"] = state ^ scorer.words[FORWARD, u64(key ^ base)]
                child["parent"], child["time"], child["symbol"] = parent, time, key ^ base
                child["direction"] = FORWARD
                count += 1
        if count == start:
            break
        first, stop = start, count
    return first, stop
