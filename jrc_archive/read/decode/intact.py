"""Frames from their intact packets: alone where those give 8 equations, and else together with the parity."""

import threading
from typing import NamedTuple

import numpy as np

from jrc_archive.codec import erasures, together
from jrc_archive.codec.bits import copy_words
from jrc_archive.codec.equations import ANY_DELAY, OPEN_DELAY, SUMS, System, form, make_system, to_bytes
from jrc_archive.codec.erasures import LANES, Lanes, make_lanes
from jrc_archive.format.frames import FRAME_WORDS, Code, GroupFrames, check_word
from jrc_archive.kernels import Flags, Ints, Words, kernel
from jrc_archive.kernels.simd import prefetch

_FORWARD = np.empty((0, 8 * SUMS + FRAME_WORDS), np.uint64)
_thread = threading.local()

# For each frame: its body, initial and final state, and whether it has the latter, is steered, and is known.
Target = tuple[Words, Words, Words, Flags, Flags, Flags]


class Intact(NamedTuple):
    """The intact packets of some frames of a group."""

    numbers: Ints  # [frame]
    sectors: Words  # [any, word]
    places: Ints  # [frame, file] -> its sector, or -1
    code_packets: Ints  # [file]

    def counts(self) -> Ints:
        """How many different packets each frame has."""
        present = self.places >= 0
        if len(distinct := set(self.code_packets.tolist())) < len(self.code_packets):
            present = np.stack([present[:, self.code_packets == p].any(axis=1) for p in distinct], axis=1)
        return np.asarray(np.count_nonzero(present, axis=1))

    def only(self, chosen: Flags) -> "Intact":
        return self._replace(numbers=self.numbers[chosen], places=self.places[chosen])


def _room(code: Code) -> tuple[System, Lanes]:
    if getattr(_thread, "code", None) is not code:
        _thread.code, _thread.room = code, (make_system(code.f, code.phases), make_lanes())
    room: tuple[System, Lanes] = _thread.room
    return room


def decode_into(intact: Intact, code: Code, target: Target, backward: Words = _FORWARD) -> None:
    if len(intact.numbers):
        _decode(intact, target, *_room(code), np.empty(LANES, np.int64), backward)


def _target(frames: GroupFrames) -> Target:
    steered = np.arange(frames.group.frames) >= frames.group.listed
    return frames.bodies, frames.initial, frames.final, frames.has_final, steered, frames.known


def decode_alone(intact: Intact, frames: GroupFrames) -> Ints:
    """Decode those frames that their own packets determine, and return their numbers."""
    decode_into(intact, frames.code, _target(frames))
    return np.extract(frames.known[intact.numbers], intact.numbers)


class ShortFrames:
    """Collects the equations of a group's unknown frames, from any thread, and solves them with its parity."""

    def __init__(self, frames: GroupFrames) -> None:
        self._frames = frames
        self._parts: list[tuple[Ints, Words]] = []

    def add(self, intact: Intact) -> None:
        """These frames have final states."""
        equations = np.empty((len(intact.numbers), 8 * SUMS + FRAME_WORDS), np.uint64)
        decode_into(intact, self._frames.code, _target(self._frames), equations)
        self._parts.append((intact.numbers, equations))

    def solve(self) -> Ints:
        """Returns the frames that came back and passed their check. Those that were not added count as wholly lost."""
        numbers, rows, rest = self._frames.unknown_parity()
        equations = np.zeros((len(numbers), 8 * SUMS + FRAME_WORDS), np.uint64)
        while self._parts:
            added, part = self._parts.pop()
            unknown = ~self._frames.known[added]  # others have come back since they were added
            equations[numbers.searchsorted(added[unknown])] = part[unknown]
        masks = equations[:, FRAME_WORDS:].copy().view(np.uint8).reshape(-1, 8, 8 * SUMS)
        bodies = together.solve(masks, equations, rows, rest)
        return numbers[:0] if bodies is None else self._frames.offer(numbers, bodies)


@kernel
def _decode(
    intact: Intact, target: Target, system: System, lanes: Lanes, loaded: Ints, backward: Words
) -> None:
    """Decode the frames or, if `backward` has rows, put there the sums and the masks of their backward equations."""
    numbers, sectors, index, code_packets = intact
    bodies, initial, final, has_final, steered, known = target
    count, reverse = 0, len(backward) > 0
    for i in range(len(numbers)):
        number, ahead, fetched = numbers[i], min(i + 1, len(numbers) - 1), 0
        system.where[:] = -1
        for file in range(len(code_packets)):
            system.where[code_packets[file]] = max(index[i, file], system.where[code_packets[file]])
            if index[ahead, file] >= 0 and fetched < 16:
                prefetch(sectors[index[ahead, file]])
                fetched += 1
        delay = ANY_DELAY if has_final[number] else OPEN_DELAY
        have = form(system, sectors, (initial[number], final[number]), delay, reverse)
        if reverse:
            for word in range(8 * SUMS):
                backward[i, FRAME_WORDS + word] = system.rows[word >> 3, word & 7]
            to_bytes(system.rows, backward[i, :FRAME_WORDS])
        elif have == 255 and erasures.load(lanes, count, system, not has_final[number]):
            loaded[count], count = number, count + 1
        if count == LANES or (count and i == ahead):
            erasures.run(lanes)
            for lane in range(count):
                number, frame = loaded[lane], lanes.frames[lane]
                excess = check_word(frame, initial[number], steered[number]) - frame[0]
                if erasures.settle(frame, lanes.doubts[lane], initial[number], excess):
                    copy_words(bodies[number], frame[1:])
                    known[number] = True
            count = 0
