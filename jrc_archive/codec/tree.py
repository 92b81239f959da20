"""The tree of candidates that list and sequential decoding grow, and the memory it lives in."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jrc_archive.kernels import Bytes, Ints, Words, aligned, i64, inner, kernel, u64

NODE = np.dtype(
    [
        ("state", np.uint64),
        ("parent", np.int32),  # nodes 0 and 1 are the forward and the backward root
        ("time", np.int32),
        ("weight", np.int32),
        ("priority", np.int32),  # in the queue: its own weight, or that of its next child
        ("link", np.int32),  # the next node of its bucket
        ("floor", np.uint16),  # keys of its children below this one are in the tree
        ("symbol", np.uint8),
        ("direction", np.uint8),
    ],
    align=True,
)
BUCKETS = 4096


class Tree(NamedTuple):
    """Room for one search at a time. Pages are touched only as far as a search grows."""

    nodes: NDArray[Any]
    buckets: NDArray[np.int32]  # [direction, priority mod BUCKETS] -> a node, or -1
    seen: Words  # hash of time and state -> fingerprint and node, to notice the two directions meeting
    cursor: Ints  # [direction]: the node to branch next, the queue's top priority, the heaviest node


def make_tree(capacity: int) -> Tree:
    """A tree of at least `capacity` nodes. It takes up to 48 bytes for each."""
    return Tree(
        nodes=aligned((max(capacity, 4),), NODE),
        buckets=np.zeros((2, BUCKETS), np.int32),
        seen=np.zeros(1 << max(capacity - 1, 3).bit_length(), np.uint64),
        cursor=np.zeros((2, 3), np.int64),
    )


@inner
def plant(nodes: NDArray[Any], direction: int, state: Any, time: int) -> None:
    root = nodes[direction]
    root["state"], root["time"], root["direction"] = state, time, direction
    root["parent"], root["weight"], root["floor"] = -1, 0, 0


@kernel
def trace(nodes: NDArray[Any], index: int, symbols: Bytes) -> None:
    """Write the symbols on the path from a node to its root into their places in `symbols`."""
    direction = i64(nodes[index]["direction"])
    place, stride = nodes[index]["time"] - 1 + direction, 2 * direction - 1
    at = u64(index)
    while at > 1:
        symbols[u64(place)] = nodes[at]["symbol"]
        place += stride
        while at > 2 and nodes[at]["parent"] + 1 == at:  # the usual case, which need not wait for memory
            at -= u64(1)
            symbols[u64(place)] = nodes[at]["symbol"]
            place += stride
        at = u64(nodes[at]["parent"])
