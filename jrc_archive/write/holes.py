"""The largest hole that an otherwise intact medium survives, counted from where its packets lie.

A hole is measured in bytes of the medium's packet files. What else lies between them can only make it longer.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jrc_archive.codec.bits import GOLDEN
from jrc_archive.codec.subsets import packets_needed
from jrc_archive.format.layout import SECTOR, Group, Layout
from jrc_archive.kernels import Ints
from jrc_archive.read.decode.effort import NEEDED
from jrc_archive.storage.store import Store
from jrc_archive.system.space import Extent

PacketFile = tuple[int, int]  # volume and packet
WORTH_PLACING = 64 << 20  # a smaller medium has one group, whose files lie in one piece anyway
_SAMPLE = 2048  # frames that stand for a group


class Hole(NamedTuple):
    size: int  # in bytes
    medium_size: int
    best: int  # if the files lay as they should; 0 where that is not worth the trouble

    @property
    def share(self) -> float:
        return self.size / self.medium_size

    @property
    def badly_placed(self) -> bool:
        """Whether writing the medium anew would gain much."""
        return self.size < 0.8 * self.best

    def __str__(self) -> str:
        return f"{self.size // 10**5 / 10:,} MB ({int(1000 * self.share) / 10}% of the medium)"


def spare_packets(packets: int, phases: int, media: int = 1, at_hand: int = 1) -> int:
    """Those that each medium at hand can lose of a frame."""
    untried = packets >= NEEDED and at_hand > 1 and phases == 1  # 8 packets from several such media
    spare = packets - -(-(packets_needed(packets, phases, media) + untried) // at_hand) - (phases > 1)
    return max(spare, 0) if packets < NEEDED else spare


def _offsets(group: Group, packets: int) -> Ints:
    """[packet, frame]: where a sample of frames lies in a group's part of each file, shuffled and shifted alike."""
    windows = len(group.windows())
    within = np.random.default_rng(0).random((packets, _SAMPLE))
    shares = (np.arange(_SAMPLE) * windows // _SAMPLE + within) / windows
    shifts = np.arange(packets)[:, None] * (int(GOLDEN) / 2**64)
    return np.asarray((shares + shifts) % 1 * group.slots, np.int64) * SECTOR


def _survived(group: Group, places: Ints, spare: int, most: int, sharing: float = 1) -> int:
    """The largest hole, up to `most`, for a group whose sampled packets lie at places[packet, frame].

    Each packet that a frame loses beyond its spare ones is counted as `sharing` frames of parity. On one medium it
    takes an eighth of one as a rule, and a whole one where all frames lack the same packet.
    """
    if spare < 0:
        return 0
    parity = max(group.parity / 2, group.parity - 8 - 2 * math.sqrt(group.parity))
    places, allowed = np.sort(places, axis=0), int(_SAMPLE * parity / (sharing * group.frames))
    # A hole that reaches from a packet of a frame to the spare-th after it takes one too many.
    starts, ends = places[: len(places) - spare].ravel(), places[spare:].ravel()

    def survives(size: int) -> bool:
        within = ends - starts < size + SECTOR
        enter, leave = np.sort(ends[within] - size), np.sort(starts[within] + SECTOR)
        later = enter[allowed:]  # when each of these enters, enough earlier ones must have left
        return bool((leave[: len(later)] <= later).all())

    low, high = most if survives(most) else 0, most
    while high - low > max(SECTOR, high // 500):
        middle = (low + high) // 2
        low, high = (middle, high) if survives(middle) else (low, middle)
    return low


def hole_between(group: Group, packets: int, spare: int, distance: int, sharing: float = 1) -> int:
    """If a group's part of each file lies in one piece, and `distance` bytes after that of the file before."""
    places = _offsets(group, packets) + distance * np.arange(packets)[:, None]
    return _survived(group, places, spare, packets * distance, sharing)


def is_large(layout: Layout, volumes: Sequence[int]) -> bool:
    return layout.header.packets * sum(map(layout.file_size, volumes)) > WORTH_PLACING


def _hole(layout: Layout, volumes: Sequence[int], size: int | None) -> Hole:
    """Without a `size`, the medium is taken to lie group by group."""
    packets, length = layout.header.packets, sum(map(layout.file_size, volumes))
    spare = spare_packets(packets, layout.header.phases)
    groups = [group for volume in {volumes[0], volumes[-1]} for group in layout.groups(volume)]
    least, largest = (pick(groups, key=lambda group: group.slots) for pick in (min, max))
    size = hole_between(least, packets, spare, least.slots * SECTOR) if size is None else size
    best = hole_between(largest, packets, spare, length) if is_large(layout, volumes) else 0
    return Hole(size, packets * length, best)


def least_hole(layout: Layout, volumes: Sequence[int]) -> Hole | None:
    """If each file's part of a group lies in one piece, wherever that is."""
    return _hole(layout, volumes, None) if layout.header.packets >= NEEDED else None


def largest_hole(store: Store, layout: Layout, files: Mapping[PacketFile, str]) -> Hole | None:
    """`files` names all packet files of some volumes of one medium.

    None if the system does not tell where they lie, if one is incomplete, or if no medium restores alone.
    """
    if layout.header.packets < NEEDED or not layout.header.sizes or not files:
        return None
    extents = {}
    for file, name in files.items():
        size = layout.file_size(file[0])
        found = (extent for extent in store.extents(name) or () if extent.offset < size)
        extents[file] = [extent._replace(size=min(extent.size, size - extent.offset)) for extent in found]
        if sum(extent.size for extent in extents[file]) != size:
            return None
    return hole_in(layout, extents)


def hole_in(layout: Layout, extents: Mapping[PacketFile, Sequence[Extent]]) -> Hole:
    pieces = defaultdict[PacketFile, list[tuple[int, int]]](list)  # offsets in the file and in the medium
    hole, packets = 0, layout.header.packets
    for _, file, extent in sorted((e.address, f, e) for f in extents for e in extents[f]):
        pieces[file].append((extent.offset, hole))
        hole += extent.size
    volumes = sorted({volume for volume, _ in extents})
    for volume in volumes:
        maps = [np.array(sorted(pieces[file])).T for file in sorted(pieces) if file[0] == volume]
        for group in layout.groups(volume):
            places = _offsets(group, packets) + group.first_slot * SECTOR
            for row, (in_file, in_medium) in zip(places, maps, strict=True):
                row += (in_medium - in_file)[in_file.searchsorted(row, "right") - 1]
            hole = _survived(group, places, spare_packets(packets, layout.header.phases), hole)
    return _hole(layout, volumes, hole)
