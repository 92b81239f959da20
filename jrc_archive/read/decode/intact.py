"""Level 1: frames whose 8 permutation packets on one medium are intact."""

from functools import cache

import numpy as np

from jrc_archive.codec.bits import copy_words
from jrc_archive.codec.compiled import Flags, Ints, Words, aligned, kernel
from jrc_archive.codec.simd import copy_packet, prefetch
from jrc_archive.codec.straightforward import LANES, Lookup, decode_lanes, make_lookup
from jrc_archive.format.frames import FRAME_WORDS, GroupFrames, check_word, make_code
from jrc_archive.format.packets import INTACT
from jrc_archive.read.packets import WindowPackets


@cache
def _lookup(rows: tuple[int, ...], medium: int) -> Lookup | None:
    code = make_code(rows)
    return make_lookup(code.f, medium, code.phases)


def decode_intact(packets: WindowPackets, volume: int, places: Ints, frames: GroupFrames) -> Ints:
    """Decode those of the window's `places` that `packets.volumes[volume]` allows. Returns their frames."""
    header, files = packets.header, packets.files_of(volume)[:8]
    if header.packets < 8 or not (lookup := _lookup(header.rows, packets.volumes[volume].medium)):
        return places[:0]
    packets.load(files)
    own = slice(files.start, files.stop)
    rows = packets.placement.rows[own]
    places = places[
        (np.take_along_axis(packets.findings[own], rows[:, places], axis=1) == INTACT).all(axis=0)
    ]
    numbers = packets.window.frames[places]
    if len(places):
        group = frames.bodies, frames.initial, frames.known, frames.group.listed
        room = (
            aligned((LANES, 8, 64), np.uint64),
            np.zeros(LANES, np.uint64),
            aligned((LANES, FRAME_WORDS), np.uint64),
        )
        _decode(lookup, packets.sectors[own], rows, places, numbers, group, room)
    return np.extract(frames.known[numbers], numbers)


@kernel
def _decode(
    lookup: Lookup,
    sectors: Words,
    rows: Ints,
    places: Ints,
    numbers: Ints,
    group: tuple[Words, Words, Flags, int],
    room: tuple[Words, Words, Words],
) -> None:
    (bodies, initial, known, listed), (lanes, states, out) = group, room
    for first in range(0, len(places), LANES):
        count = min(LANES, len(places) - first)
        for lane in range(count):
            states[lane] = initial[numbers[first + lane]]
            for file in range(8):
                prefetch(sectors[file, rows[file, places[min(first + lane + LANES, len(places) - 1)]]])
                copy_packet(lanes[lane, file], sectors[file, rows[file, places[first + lane]], 1:])
        decode_lanes(lookup, lanes, states, out.view(np.uint8))
        for lane in range(count):
            number, frame = numbers[first + lane], out[lane]
            if frame[0] == check_word(frame, states[lane], number >= listed):
                copy_words(bodies[number], frame[1:])
                known[number] = True
