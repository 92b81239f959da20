"""The frames of a group: their bodies, checks and states, and the two fountain codes across them.

A frame is a check word and a body. The check is keyed with the initial state, which depends on archive,
group and frame, so a frame proves by itself that it is right and in its place. The final states of data and
parity frames are in the manifest. A manifest frame has nothing to record its final state, so the last word of
its body is chosen to make it end in its initial state.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jrc_archive.codec import fountain
from jrc_archive.codec.bits import copy_words, derive, digest, draw, rotate_right, xor_words
from jrc_archive.codec.design import linear_table, steering
from jrc_archive.format.layout import BODY, FRAME, MANIFEST_STATES, Group, Shard
from jrc_archive.kernels import Flags, Ints, Words, inner, kernel, u64

FRAME_WORDS = FRAME // 8
BODY_WORDS = BODY // 8


class Code(NamedTuple):
    """An archive's transition function."""

    f: Words
    phases: int
    steering: Words


@cache
def make_code(rows: tuple[int, ...]) -> Code:
    return Code(linear_table(rows), 8 // len(rows), np.array(steering(rows), np.uint64))


@kernel
def check_word(frame: Words, initial: Any, steered: bool) -> Any:
    """What the first word of a frame must be."""
    return digest(frame[: FRAME_WORDS - steered], initial)


@inner
def assemble(body: Words, initial: Any, steered: bool, frame: Words) -> None:
    copy_words(frame[1:], body)
    frame[0] = check_word(frame, initial, steered)


@kernel
def _changes(code: Code, bodies: Words, initial: Words, steered: bool, frame: Words, out: Words) -> None:
    """Final XOR initial state of each frame. f is linear and the rotation repeats, so 64 bytes stand for all."""
    width = 8 // code.phases
    for i in range(len(bodies)):
        assemble(bodies[i], initial[i], steered, frame)
        xor_words(frame, frame[256:])  # 63 blocks of 8 words, folded onto the first
        for size in (128, 64, 32, 16, 8):
            xor_words(frame, frame[size : 2 * size])
        state = u64(0)
        for bit in range(0, 512, width):
            symbol = frame[bit >> 6] >> u64(bit & 63) & u64((1 << width) - 1)
            state = rotate_right(state ^ code.f[symbol])
        out[i] = state


class GroupFrames:
    """The frames of one group, as far as they are known."""

    def __init__(self, group: Group, code: Code, bodies: Words | None = None) -> None:
        """`bodies`, if given, starts with all data frames and has room for the others."""
        self.group, self.code = group, code
        self.bodies = np.empty((group.frames, BODY_WORDS), np.uint64) if bodies is None else bodies
        self.known = np.zeros(group.frames, np.bool_)
        self.known[: group.data] = bodies is not None
        self.initial: Words = draw(derive(group.key, 1), np.arange(group.frames, dtype=np.uint64))
        self.final = self.initial.copy()
        self.has_final: Flags = np.arange(group.frames) >= group.listed
        self._parity_key, self._manifest_key = derive(group.key, 2), derive(group.key, 3)

    @property
    def has_data(self) -> bool:
        return bool(self.known[: self.group.data].all())

    def complete(self) -> None:
        """Compute the parity and the manifest from the data."""
        group, bodies = self.group, self.bodies
        data, listed, shards = group.data, group.listed, group.manifest
        fountain.add_parity(self._parity_key, bodies[:data], bodies[data:listed])
        self.final[:listed] = self._ends(np.arange(listed), bodies[:listed])
        states = np.zeros(shards * MANIFEST_STATES, np.uint64)
        states[:listed] = self.final[:listed]
        manifest = bodies[listed : group.frames]
        manifest[:shards, :-1], manifest[:shards, -1] = states.reshape(shards, -1), 0
        fountain.add_parity(self._manifest_key, manifest[:shards], manifest[shards:])
        self._steer(np.arange(listed, group.frames))
        self.known[:] = self.has_final[:] = True

    def solve_data(self) -> Ints:
        """Supply from parity the data frames that it determines, and return their numbers."""
        return self._solve(self._parity_key, 0, self.group.data, self.group.listed)

    def unknown_parity(self) -> tuple[Ints, Ints, Words]:
        """The unknown listed frames, the parity rows of each (padded with their count), and each row's XOR of them."""
        group, bodies, known = self.group, self.bodies, self.known
        data, parity = slice(group.data), slice(group.data, group.listed)
        numbers = np.flatnonzero(~known[: group.listed])
        rows, own = fountain.rows_of(self._parity_key, numbers, group.parity), numbers >= group.data
        rows[own], rows[own, 0] = group.parity, numbers[own] - group.data
        sums = fountain.syndromes(self._parity_key, bodies[data], known[data], bodies[parity], known[parity])
        return numbers, rows, sums

    def offer(self, numbers: Ints, bodies: Words) -> Ints:
        """Take those data and parity frames that lead to their final states, and return their numbers."""
        good = self.has_final[numbers] & (self._ends(numbers, bodies) == self.final[numbers])
        self.bodies[numbers[good]], self.known[numbers[good]] = bodies[good], True
        return np.extract(good, numbers)

    def solve_manifest(self) -> bool:
        """Learn the final states that the known manifest frames give. True if those are all."""
        listed, shards = self.group.listed, self.group.manifest
        self._steer(self._solve(self._manifest_key, listed, listed + shards, self.group.frames))
        self.has_final[:listed] = self.known[listed : listed + shards].repeat(MANIFEST_STATES)[:listed]
        self.final[:listed] = self.bodies[listed : listed + shards, :-1].reshape(-1)[:listed]
        return bool(self.has_final.all())

    def _solve(self, key: int, start: int, middle: int, stop: int) -> Ints:
        bodies, known = self.bodies, self.known
        parts = bodies[start:middle], known[start:middle], bodies[middle:stop], known[middle:stop]
        solved = start + fountain.solve(key, *parts)
        known[solved] = True
        return solved

    def _ends(self, numbers: Ints, bodies: Words, *, steered: bool = False) -> Words:
        """The final states to which some frames would lead with these bodies."""
        initial, changes = self.initial[numbers], np.empty(len(bodies), np.uint64)
        _changes(self.code, bodies, initial, steered, np.empty(FRAME_WORDS, np.uint64), changes)
        return initial ^ changes

    def _steer(self, frames: Ints) -> None:
        self.bodies[frames, -1] = 0
        changes = self._ends(frames, self.bodies[frames], steered=True) ^ self.initial[frames]
        flips = changes[:, None] >> np.arange(64, dtype=np.uint64) & u64(1)
        self.bodies[frames, -1] = np.bitwise_xor.reduce(flips * self.code.steering, axis=1)


def shard_bodies(shard: Shard, data: bytes | memoryview) -> Words:
    """The data frames that hold a part of the catalog, followed by those of its parity."""
    bodies = np.zeros((shard.frames + shard.parity, BODY_WORDS), np.uint64)
    bodies.data.cast("B")[: len(data)] = data
    fountain.add_parity(shard.key, bodies[: shard.frames], bodies[shard.frames :])
    return bodies
