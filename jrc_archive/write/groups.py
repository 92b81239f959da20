"""Cutting the streams into groups of frames while their length is still unknown."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from jrc_archive.errors import JrcError
from jrc_archive.format.frames import BODY_WORDS, GroupFrames, make_code, shard_bodies
from jrc_archive.format.header import MAX_VOLUMES, Header
from jrc_archive.format.layout import BODY, CATALOG_SHARD, GROUP_FRAMES, Group, Layout, catalog_shards
from jrc_archive.kernels import Words
from jrc_archive.payload.pack.checkpoint import Checkpoint
from jrc_archive.payload.pack.packer import Packer

Buffer = bytes | memoryview


class Feed:
    """A packer's payload, with `ahead` bytes packed at once. `size` is the payload's if it has fewer."""

    def __init__(self, packer: Packer, ahead: int) -> None:
        self.packer, self.size = packer, 0
        self._rest, self._held, self._latest = iter(packer.payload()), deque[bytes](), b""
        while self.size < ahead and (data := next(self._rest, None)) is not None:
            self._held.append(data)
            self.size += len(data)

    def __iter__(self) -> Iterator[bytes]:
        while (data := self._held.popleft() if self._held else next(self._rest, None)) is not None:
            self._latest = data
            yield data

    def checkpoint(self, at: int) -> Checkpoint:
        """For a place in the stream that lies in the latest piece, or beyond the payload."""
        checkpoint, coming = self.packer.checkpoint()
        if (beyond := self.packer.stored[0] - at) > 0:
            checkpoint.tail = b"".join([self._latest, *self._held, *coming])[-beyond:]
        return checkpoint


class GroupCutter:
    """It begins after some volumes. Once `groups` has given its last, `header` has the sizes."""

    def __init__(self, header: Header, feed: Feed, after: int = 0, *, checkpoints: bool = False) -> None:
        self.header, self._feed, self._after, self._checkpoints = header, feed, after, checkpoints
        self._step = header.volume_frames * BODY
        if checkpoints:
            feed.packer.expect_checkpoints(self._step)

    def groups(self) -> Iterator[tuple[GroupFrames, Checkpoint | None]]:
        """The groups, with only their data filled in. One that ends a volume, but not the archive, has a checkpoint.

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
                    due = self._checkpoints and held.group.volume != group.volume
                    yield held, self._feed.checkpoint(held.group.volume * self._step) if due else None
                    held = None
        last = Layout(self.header).groups(group.volume)[-1]
        rest, bodies = bodies[: filled // BODY], _room(last)
        before = last.data - len(rest)
        bodies[before : last.data] = rest
        del rest
        if held:
            bodies[:before], held = held.bodies[:before], None
        yield GroupFrames(last, code, bodies), None

    def _planned(self) -> Iterator[Group]:
        layout = Layout(self.header)
        for volume in range(self._after + 1, MAX_VOLUMES + 1):
            yield from layout.groups(volume)
        raise JrcError(f"The archive needs more than {MAX_VOLUMES} volumes. Give a larger --volume-size.")

    def _stream(self) -> Iterator[Buffer]:
        """The bodies of all data frames: the payload, then each shard of the catalog with its parity."""
        yield from self._feed
        packer = self._feed.packer
        payload_size, catalog_size = packer.stored[0], 0
        passed = max(0, self._after * self._step - payload_size - -payload_size % BODY)
        if payload_size > self._after * self._step:
            yield bytes(-payload_size % BODY)
        for data in packer.catalog(CATALOG_SHARD * BODY):
            catalog_size += len(data)
            *_, shard = catalog_shards(self.header, payload_size, catalog_size)
            bodies = shard_bodies(shard, data)
            yield bodies.data.cast("B")[passed:]
            passed = max(0, passed - bodies.nbytes)
        self.header = self.header.model_copy(update={"sizes": (payload_size, catalog_size)})


def _room(group: Group) -> Words:
    return np.empty((group.frames, BODY_WORDS), np.uint64)
