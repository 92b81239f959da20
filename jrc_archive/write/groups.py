"""Cutting the streams into groups of frames while their length is still unknown."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from jrc_archive.codec import fountain
from jrc_archive.errors import JrcError
from jrc_archive.format.frames import BODY_WORDS, GroupFrames, make_code
from jrc_archive.format.header import MAX_VOLUMES, Header
from jrc_archive.format.layout import BODY, CATALOG_SHARD, GROUP_FRAMES, Group, Layout, catalog_shards
from jrc_archive.kernels import Words
from jrc_archive.payload.pack.packer import Packer

Buffer = bytes | memoryview


class Lookahead:
    """A packer's streams, with `ahead` bytes packed at once. `size` is the payload's if it has fewer."""

    def __init__(self, packer: Packer, ahead: int) -> None:
        self.catalog, self.size = packer.catalog, 0
        self._rest, self._held = iter(packer.payload()), deque[Buffer]()
        while self.size < ahead and (data := next(self._rest, None)) is not None:
            self._held.append(data)
            self.size += len(data)

    def payload(self) -> Iterator[Buffer]:
        while self._held:
            yield self._held.popleft()
        yield from self._rest


class GroupCutter:
    """Once `groups` has given its last, `header` has the sizes."""

    def __init__(self, header: Header, packer: Lookahead) -> None:
        self.header, self._packer = header, packer

    def groups(self) -> Iterator[GroupFrames]:
        """The groups, with only their data filled in.

        A full group is held back until it is clear that it is not the last, and that no short rest joins it.
        """
        code, planned = make_code(self.header.rows), self._planned()
        held: GroupFrames | None = None
        group = next(planned)
        bodies, filled = _room(group), 0
        for piece in self._stream():
            data = memoryview(piece)
            while len(data):
                if filled == group.data * BODY:
                    held, group = GroupFrames(group, code, bodies), next(planned)
                    bodies, filled = _room(group), 0
                count = min(len(data), group.data * BODY - filled)
                bodies.reshape(-1).view(np.uint8)[filled : filled + count] = data[:count]
                data, filled = data[count:], filled + count
                if held and (held.group.volume != group.volume or filled >= GROUP_FRAMES * BODY):
                    yield held
                    held = None
        last = Layout(self.header).groups(group.volume)[-1]
        rest, bodies = bodies[: filled // BODY], _room(last)
        before = last.data - len(rest)
        bodies[before : last.data] = rest
        del rest
        if held:
            bodies[:before], held = held.bodies[:before], None
        yield GroupFrames(last, code, bodies)

    def _planned(self) -> Iterator[Group]:
        layout = Layout(self.header)
        for volume in range(1, MAX_VOLUMES + 1):
            yield from layout.groups(volume)
        raise JrcError(f"The archive needs more than {MAX_VOLUMES} volumes. Give a larger --volume-size.")

    def _stream(self) -> Iterator[Buffer]:
        """The bodies of all data frames: the payload, then each shard of the catalog with its parity."""
        payload_size = catalog_size = 0
        for data in self._packer.payload():
            payload_size += len(data)
            yield data
        yield bytes(-payload_size % BODY)
        for data in _cut(self._packer.catalog(), CATALOG_SHARD * BODY):
            catalog_size += len(data)
            *_, shard = catalog_shards(self.header, payload_size, catalog_size)
            bodies = np.zeros((shard.frames + shard.parity, BODY_WORDS), np.uint64)
            bodies.data.cast("B")[: len(data)] = data
            fountain.add_parity(shard.key, bodies[: shard.frames], bodies[shard.frames :])
            yield bodies.data.cast("B")
        self.header = self.header.model_copy(update={"sizes": (payload_size, catalog_size)})


def _room(group: Group) -> Words:
    return np.empty((group.frames, BODY_WORDS), np.uint64)


def _cut(pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
    held = b""
    for piece in pieces:
        held += piece
        while len(held) >= size:
            yield held[:size]
            held = held[size:]
    if held:
        yield held
