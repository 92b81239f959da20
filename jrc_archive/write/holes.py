"""The largest hole that an otherwise intact medium survives by itself, counted from where its packets lie.

A hole is measured in bytes of the medium's packet files. What else lies between them can only make it longer.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jrc_archive.format.layout import SECTOR, Group, Layout
from jrc_archive.format.packets import place
from jrc_archive.kernels import Ints
from jrc_archive.storage.store import Store
from jrc_archive.system.space import Extent

PacketFile = tuple[int, int]  # volume and packet
_CLOSE = 0.98  # a group whose bound is as near as this to the worst so far is not counted out
WORTH_PLACING = 64 << 20  # a smaller medium has one group, whose files lie in one piece anyway


class Hole(NamedTuple):
    size: int  # in bytes
    medium_size: int
    best: int  # if the files lay as they should

    @property
    def share(self) -> float:
        return self.size / self.medium_size

    @property
    def badly_placed(self) -> bool:
        """Whether writing the medium anew would gain much."""
        return self.size < 0.8 * self.best and self.medium_size > WORTH_PLACING

    def __str__(self) -> str:
        return f"{self.size // 10**5 / 10:,} MB ({int(1000 * self.share) / 10}% of the medium)"


def largest_hole(store: Store, layout: Layout, files: Mapping[PacketFile, str]) -> Hole | None:
    """`files` names all packet files of some volumes of one medium.

    None if the system does not tell where they lie, if one is incomplete, or if no medium restores alone.
    """
    if layout.header.packets < 8 or not layout.header.sizes or not files:
        return None
    extents = {}
    for file, name in files.items():
        size = layout.file_size(file[0])
        found = [
            e._replace(size=min(e.size, size - e.offset))
            for e in store.extents(name) or ()
            if e.offset < size
        ]
        if sum(extent.size for extent in found) != size:
            return None
        extents[file] = found
    return hole_in(layout, extents)


def least_hole(layout: Layout, volumes: Sequence[int], packets: range) -> Hole | None:
    """If the medium lies group by group, with each file's part of a group in one piece."""
    if len(packets) < 8:
        return None
    group = min((g for v in {volumes[0], volumes[-1]} for g in layout.groups(v)), key=lambda g: g.slots)
    size, total = group.slots * SECTOR, len(packets) * sum(map(layout.file_size, volumes))
    maps = {p: (np.array([group.first_slot * SECTOR]), np.array([i * size])) for i, p in enumerate(packets)}
    return Hole(
        _group_hole(group, maps, len(packets) * size), total, total * _spare(len(packets)) // len(packets)
    )


def hole_in(layout: Layout, extents: Mapping[PacketFile, Sequence[Extent]]) -> Hole:
    in_order: dict[PacketFile, list[Extent]] = {}
    total = 0
    for volume, packet in sorted(extents, key=lambda file: file[::-1]):
        in_order[volume, packet] = [Extent(0, total, layout.file_size(volume))]
        total += layout.file_size(volume)
    size = _survived(layout, extents, total)
    best = total * _spare(layout.header.packets) // layout.header.packets
    return Hole(
        size, total, max(size, best if size >= 0.8 * best > 0 else _survived(layout, in_order, total))
    )


def _spare(packets: int) -> int:
    """The packets that a frame can lose at no cost. Eight suffice only with some luck or some parity."""
    return packets - 9 if packets > 9 else packets - 8


def _survived(layout: Layout, extents: Mapping[PacketFile, Sequence[Extent]], total: int) -> int:
    starts: dict[PacketFile, list[tuple[int, int]]] = {file: [] for file in extents}
    at = 0
    for extent, file in sorted(((e, f) for f in extents for e in extents[f]), key=lambda x: x[0].address):
        last = starts[file][-1] if starts[file] else None
        if not last or last[1] - last[0] != at - extent.offset:
            starts[file].append((extent.offset, at))
        at += extent.size
    maps: dict[
        int, dict[int, tuple[Ints, Ints]]
    ] = {}  # volume -> packet -> offsets in the file and the medium
    for (volume, packet), pairs in starts.items():
        offsets, places = np.array(sorted(pairs)).T
        maps.setdefault(volume, {})[packet] = offsets, places
    bounded: list[tuple[int, Group]] = []
    for volume, files in maps.items():
        groups = layout.groups(volume)
        bounded += zip(_bounds(groups, files).tolist(), groups, strict=True)
    hole = total
    for bound, group in sorted(bounded, key=lambda pair: pair[0]):
        if bound >= _CLOSE * hole:
            return min(hole, bound)
        hole = _group_hole(group, maps[group.volume], hole)
    return hole


def _locate(file: tuple[Ints, Ints], offsets: Ints) -> Ints:
    piece = file[0].searchsorted(offsets, "right") - 1
    return np.asarray(file[1][piece] + offsets - file[0][piece])


def _bounds(groups: Sequence[Group], files: Mapping[int, tuple[Ints, Ints]]) -> Ints:
    """For each group, a hole that cannot touch it in too many files. 0 if one of its parts is in pieces."""
    first = SECTOR * np.array([group.first_slot for group in groups])
    last = first + SECTOR * np.array([group.slots for group in groups]) - 1
    starts, ends = (np.array([_locate(file, at) for file in files.values()]) for at in (first, last))
    whole = np.all(
        [f[0].searchsorted(first, "right") == f[0].searchsorted(last, "right") for f in files.values()], 0
    )
    spare = _spare(len(files))
    gaps = np.sort(starts, axis=0)[spare:] - np.sort(ends, axis=0)[: len(files) - spare]
    return np.where(whole, np.maximum(gaps.min(axis=0), 0), 0)


def _group_hole(group: Group, files: Mapping[int, tuple[Ints, Ints]], most: int) -> int:
    """The largest hole, up to `most`, that leaves the parity enough to do.

    Each packet that a frame loses beyond its spare ones takes about an eighth of a parity frame, and is
    counted as a third.
    """
    placements = [place(group, window, list(files)) for window in group.windows()]
    slots = np.hstack([np.take_along_axis(p.slots, p.rows[:, : p.frames], axis=1) for p in placements])
    places = np.sort(
        [_locate(file, SECTOR * row) for file, row in zip(files.values(), slots, strict=True)], axis=0
    )
    spare, allowed = _spare(len(files)), min(3 * group.parity, group.frames // 5)
    # A hole that reaches from a packet of a frame to the spare-th after it takes one too many.
    starts, ends = places[: len(files) - spare].ravel(), places[spare:].ravel()

    def survives(size: int) -> bool:
        within = ends - starts < size + SECTOR
        enter, leave = np.sort(ends[within] - size), np.sort(starts[within] + SECTOR)
        return not (np.arange(len(enter)) - leave.searchsorted(enter, "right") >= allowed).any()

    if survives(most):
        return most
    low, high = 0, most
    while high - low > max(SECTOR, high // 500):
        middle = (low + high) // 2
        low, high = (middle, high) if survives(middle) else (low, middle)
    return low
