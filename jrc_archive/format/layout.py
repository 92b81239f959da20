"""Where everything lies: streams in frames, frames in groups and windows, groups in volumes.

A group is the reach of the parity. Its frames come in this order: data, parity, manifest, manifest parity,
and last some places that hold headers. Each packet file has one 512-byte slot for each of them.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from jrc_archive.codec.bits import GOLDEN, derive
from jrc_archive.errors import NoArchiveError
from jrc_archive.format.header import MAX_VOLUME_FRAMES, MAX_VOLUMES, Header
from jrc_archive.kernels import Ints

SECTOR = 512  # a packet as stored
FRAME = 4032  # a check word and a body; each packet has one bit for each byte
BODY = FRAME - 8
MANIFEST_STATES = BODY // 8 - 1  # the last word of a manifest frame steers its final state
GROUP_FRAMES = 6144  # data frames; large enough that 1 MiB lost from every file is under a third of it
MAX_SLOTS = (1 << 22) - 1  # keeps a file under 2 GiB
CATALOG_SHARD = 1024  # frames

_WINDOW_FRAMES = 510


def _ceil(a: int, b: int) -> int:
    return -(-a // b)


class Window(NamedTuple):
    """The frames that lie together in every packet file: the unit of reading and writing."""

    start: int  # its first slot in the group, before the file's shift
    frames: Ints  # numbers in the group, ascending


@dataclass
class Group:
    """A run of data frames with their parity and their manifest."""

    number: int  # in the archive, from 0
    volume: int
    volume_key: int
    first_slot: int  # in the volume's packet files
    first_frame: int  # the number of its first data frame in the archive
    data: int
    percent: int
    last: bool  # of the archive

    def __post_init__(self) -> None:
        # Small groups cannot rely on averages, so their parity shrinks only with the square root.
        self.parity = _ceil(self.percent * max(self.data, math.isqrt(self.data * GROUP_FRAMES)), 100)
        self.listed = self.data + self.parity  # the frames that the manifest lists
        self.manifest = _ceil(self.listed, MANIFEST_STATES)
        self.frames = self.listed + 2 * self.manifest + 16  # all, with the manifest and its own parity
        self.slots = self.frames + max(24, 2 * _ceil(self.frames, _WINDOW_FRAMES))

    @cached_property
    def key(self) -> int:
        return derive(self.volume_key, 1, self.first_slot)

    def windows(self) -> list[Window]:
        """Each window takes an equal share of the data, the parity, the manifest and the headers."""
        count = _ceil(self.frames, _WINDOW_FRAMES)
        edges = [0, self.data, self.listed, self.frames, self.slots]
        cuts = np.array([[a + (b - a) * w // count for a, b in pairwise(edges)] for w in range(count + 1)])
        members = [np.concatenate([np.arange(a, b) for a, b in zip(*w, strict=True)]) for w in pairwise(cuts)]
        return list(map(Window, accumulate(map(len, members), initial=0), members))

    def runs(self, window: Window, packet: int) -> list[tuple[int, int]]:
        """A window in one packet file, as one or two (first slot, count).

        Each file shifts the group cyclically by a further golden section of its length. So any stretch that
        is lost from all files takes about the same few packets from every frame.
        """
        shift = (((self.key + packet * int(GOLDEN)) % 2**64) >> 32) * self.slots >> 32
        start, count = (window.start + shift) % self.slots, len(window.frames)
        head = min(count, self.slots - start)
        return [(self.first_slot + start, head), (self.first_slot, count - head)][: 1 + (head < count)]


class Shard(NamedTuple):
    """A part of the catalog: data frames that hold it, followed by data frames that hold its parity."""

    offset: int  # in the catalog stream
    first_frame: int
    frames: int
    key: int

    @property
    def parity(self) -> int:
        return self.frames + 24


def archive_key(header: Header) -> int:
    return int.from_bytes(header.archive_id[:8], "little")


def volume_key(header: Header, volume: int) -> int:
    return derive(archive_key(header), volume)


def catalog_shards(header: Header, payload_size: int, catalog_size: int) -> Iterator[Shard]:
    frame = _ceil(payload_size, BODY)
    for offset in range(0, catalog_size, CATALOG_SHARD * BODY):
        frames = min(CATALOG_SHARD, _ceil(catalog_size - offset, BODY))
        shard = Shard(offset, frame, frames, derive(archive_key(header), 0, frame))
        yield shard
        frame += shard.frames + shard.parity


def data_frames(payload_size: int, catalog_size: int) -> int:
    """How many data frames streams of these sizes fill."""
    catalog = _ceil(catalog_size, BODY)
    return _ceil(payload_size, BODY) + 2 * catalog + 24 * _ceil(catalog, CATALOG_SHARD)


def group_sizes(frames: int) -> list[int]:
    """The data frames of each group of a volume. A short rest joins the last group."""
    full = max(0, frames // GROUP_FRAMES - 1)
    return [GROUP_FRAMES] * full + [frames - full * GROUP_FRAMES]


def volume_slots(frames: int, percent: int) -> int:
    """The length, in slots, of the packet files of a volume with that many data frames."""
    sizes = group_sizes(frames)
    first, last = (Group(0, 0, 0, 0, 0, size, percent, False).slots for size in (sizes[0], sizes[-1]))
    return first * (len(sizes) - 1) + last


def frames_that_fit(slots: int, percent: int) -> int:
    """The most data frames whose volume needs no more than `slots`."""
    counts = range(1, MAX_VOLUME_FRAMES)
    return bisect_right(counts, min(slots, MAX_SLOTS), key=lambda frames: volume_slots(frames, percent))


class Layout:
    """The groups of an archive. Without the sizes, its volumes are taken to be full."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.frames = data_frames(*header.sizes) if header.sizes else MAX_VOLUMES * header.volume_frames
        self.volumes = _ceil(self.frames, header.volume_frames)
        slots = volume_slots(header.volume_frames, header.parity)
        if not 0 < self.volumes <= MAX_VOLUMES or slots > MAX_SLOTS:
            raise NoArchiveError("its header states sizes beyond the format's limits. Try another copy")

    def _frames_in(self, volume: int) -> int:
        return min(self.header.volume_frames, self.frames - (volume - 1) * self.header.volume_frames)

    def file_size(self, volume: int) -> int:
        """The length in bytes of each packet file of a volume."""
        return SECTOR * volume_slots(self._frames_in(volume), self.header.parity)

    def groups(self, volume: int) -> list[Group]:
        key, groups = volume_key(self.header, volume), list[Group]()
        slot, frame = 0, (volume - 1) * self.header.volume_frames
        first = (volume - 1) * len(group_sizes(self.header.volume_frames))
        for number, size in enumerate(group_sizes(self._frames_in(volume)), first):
            last = self.header.sizes is not None and frame + size == self.frames
            groups.append(Group(number, volume, key, slot, frame, size, self.header.parity, last))
            slot, frame = slot + groups[-1].slots, frame + size
        return groups

    def volumes_of(self, start: int, stop: int) -> range:
        """The volumes that hold a range of bytes of the payload stream."""
        size = self.header.volume_frames * BODY
        return range(1 + start // size, 1 + min(self.volumes, _ceil(stop, size)))
