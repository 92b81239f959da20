"""A set of byte ranges."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import pairwise


class Ranges:
    """Ranges are (start, stop), and merge where they touch. One thread may change it while others look."""

    def __init__(self) -> None:
        self._edges: list[int] = []

    def __bool__(self) -> bool:
        return bool(self._edges)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        edges = self._edges
        return zip(edges[::2], edges[1::2], strict=True)

    def set(self, start: int, stop: int, inside: bool = True) -> None:
        if start < stop:
            edges = self._edges
            i, j = bisect_left(edges, start), bisect_right(edges, stop)
            self._edges = edges[:i] + [start] * (i % 2 != inside) + [stop] * (j % 2 != inside) + edges[j:]

    def split(self, start: int, stop: int) -> list[tuple[int, int, bool]]:
        """A range in pieces, each with whether it is in the set."""
        edges = self._edges
        i = bisect_right(edges, start)
        cuts = [start, *edges[i : bisect_left(edges, stop)], stop]
        return [(a, b, n % 2 == 1) for n, (a, b) in enumerate(pairwise(cuts), i) if a < b]

    def gaps(self, start: int, stop: int) -> list[tuple[int, int]]:
        return [(a, b) for a, b, inside in self.split(start, stop) if not inside]

    def around(self, at: int) -> tuple[int, int]:
        """The range that holds a byte, or else an empty one."""
        edges = self._edges
        i = bisect_right(edges, at)
        return (edges[i - 1], edges[i]) if i % 2 else (at, at)
