"""Sets of bytes as ascending, disjoint (start, stop) ranges."""

import bisect
from collections.abc import Iterable, Iterator

from jrc_archive.payload.parse.catalog import merge_ranges

Ranges = list[tuple[int, int]]
ENDLESS = 1 << 62


def within(ranges: Ranges, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Their parts from `start` to `stop`."""
    for at in range(bisect.bisect_right(ranges, start, key=lambda one: one[1]), len(ranges)):
        if ranges[at][0] >= stop:
            return
        yield max(ranges[at][0], start), min(ranges[at][1], stop)


def common(ranges: Ranges, others: Ranges) -> Ranges:
    return [part for other in others for part in within(ranges, *other)]


def without(ranges: Ranges, others: Iterable[tuple[int, int]]) -> Ranges:
    edges = [0, *(edge for other in merge_ranges(others) for edge in other), ENDLESS]
    return common(ranges, merge_ranges(zip(edges[::2], edges[1::2], strict=True)))
