"""The algebra of ranges, against plain sets."""

import random
from itertools import pairwise

from jrc_archive.ranges import Ranges


def members(ranges):
    return {at for start, stop in ranges for at in range(start, stop)}


def test_ranges_combine_like_sets():
    rng = random.Random(0)
    for _ in range(300):
        one, other = (
            [(at, at + rng.randrange(-1, 9)) for at in rng.choices(range(40), k=5)] for _ in range(2)
        )
        a, b, (start, stop) = Ranges(one), Ranges(other), other[0]
        x, y, span = members(one), members(other), set(range(start, stop))
        for ranges, expected in (a, x), (a | b, x | y), (a & b, x & y), (a - b, x - y):
            assert members(ranges) == expected == {at for at in range(50) if at in ranges}
            assert all(low < high for low, high in pairwise(edge for part in ranges for edge in part))
        assert (a.covers(start, stop), a.overlaps(start, stop)) == (span <= x, bool(span & x))
