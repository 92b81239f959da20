"""A set of byte ranges."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise

Range = tuple[int, int]
ENDLESS = 1 << 62  # the stop of a range whose end is not known


class Ranges:
    """Ranges are (start, stop), and merge where they touch. One thread may change it while others look."""

    def __init__(self, ranges: Iterable[Range] = ()) -> None:
        edges: list[int] = []
        for start, stop in sorted(ranges):
            if edges and start <= edges[-1]:
                edges[-1] = max(edges[-1], stop)
            elif start < stop:
                edges += start, stop
        self._edges = edges

    def __bool__(self) -> bool:
        return bool(self._edges)

    def __iter__(self) -> Iterator[Range]:
        edges = self._edges
        return zip(edges[::2], edges[1::2], strict=True)

    def __contains__(self, at: int) -> bool:
        return bisect_right(self._edges, at) % 2 == 1

    def __or__(self, other: Iterable[Range]) -> "Ranges":
        return Ranges([*self, *other])

    def __and__(self, other: Iterable[Range]) -> "Ranges":
        return Ranges((a, b) for part in other for a, b, inside in self.split(*part) if inside)

    def __sub__(self, other: "Ranges") -> "Ranges":
        return Ranges(gap for part in self for gap in other.gaps(*part))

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

    def gaps(self, start: int, stop: int) -> list[Range]:
        return [(a, b) for a, b, inside in self.split(start, stop) if not inside]

    def covers(self, start: int, stop: int) -> bool:
        return start >= stop or self.around(start)[1] >= stop

    def overlaps(self, start: int, stop: int) -> bool:
        return any(inside for _, _, inside in self.split(start, stop))

    def around(self, at: int) -> Range:
        """The range that holds a byte, or else an empty one."""
        edges = self._edges
        i = bisect_right(edges, at)
        return (edges[i - 1], edges[i]) if i % 2 else (at, at)
