"""A packet as stored: one 512-byte sector with a sync word, a checksum and 4,032 bits of a frame.

The checksum says that a packet is intact. The sync word is a keyed bijection of packet number and slot. So
its errors sample a damaged packet's noise, and a packet found anywhere tells where it belongs.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jrc_archive.codec.bits import copy_words, derive, digest, draw
from jrc_archive.codec.design import medium_packets
from jrc_archive.codec.encoder import encode_planes, split_symbols
from jrc_archive.format.frames import FRAME_WORDS, Code, GroupFrames, assemble
from jrc_archive.format.header import Header
from jrc_archive.format.layout import FRAME, Group, Window
from jrc_archive.kernels import Bytes, Flags, Ints, Words, aligned, i64, inlined, inner, kernel, u64
from jrc_archive.kernels.simd import popcount, prefetch

SLOT_BITS = 22
SYNC_BITS = 32
INTACT, BLANK = -1, -2  # findings of `inspect`; any other is the number of wrong bits in the sync word

_LOW = np.uint64(0xFFFFFFFF)


class Placement(NamedTuple):
    """Where a window lies in some packet files. A row is a sector of the window, in the order of the file."""

    key: Any  # the volume's
    packets: Ints  # [file]
    slots: Ints  # [file, row]
    rows: Ints  # [file, place of the frame in the window]
    frames: int  # the places from here on hold headers


def place(group: Group, window: Window, packets: Sequence[int]) -> Placement:
    """Each file shuffles the window in its own way, so that periodic damage cannot single out frames."""
    numbers = np.array(packets, np.int64)
    slots, rows = np.empty((2, len(packets), len(window.frames)), np.int64)
    starts = np.array([group.runs(window, packet)[0][0] for packet in packets], np.int64)
    key, frames = u64(derive(group.key, 4, window.start)), int(window.frames.searchsorted(group.frames))
    _place(key, numbers, starts, group.first_slot, group.slots, slots, rows)
    return Placement(u64(group.volume_key), numbers, slots, rows, frames)


@kernel
def _place(key: Any, packets: Ints, starts: Ints, first: int, length: int, slots: Ints, rows: Ints) -> None:
    for file in range(len(packets)):
        file_key = draw(key, packets[file])
        for i in range(rows.shape[1]):
            slot = starts[file] + i
            slots[file, i] = slot if slot < first + length else slot - length
            other = (draw(file_key, i) >> u64(32)) * u64(i + 1) >> u64(32)
            rows[file, i] = rows[file, other]
            rows[file, other] = i


def code_packets(header: Header, packets: Sequence[int]) -> Ints:
    """The code's packets (64 * phase + bit) that packet files with these numbers hold."""
    size = header.packets
    return np.array([medium_packets(p // size, size, header.phases)[p % size] for p in packets], np.int64)


def header_sector(header: Header, group: Group) -> Words:
    """What the places for headers hold in a group."""
    return np.frombuffer(bytearray(header.for_volume(group.volume, closing=group.last).pack() * 2), np.uint64)


@inlined
def sync_word(key: Any, packet: int, slot: Any) -> Any:
    word = (u64(packet << SLOT_BITS | slot) ^ key) & _LOW
    word = (word ^ (word >> u64(16))) * u64(0x85EBCA6B) & _LOW
    word = (word ^ (word >> u64(13))) * u64(0xC2B2AE35) & _LOW
    return word ^ (word >> u64(16)) ^ (key >> u64(32))


@inlined
def sync_address(key: Any, sync: Any) -> Any:
    """The inverse of `sync_word`: packet << SLOT_BITS | slot."""
    word = u64(sync) ^ (key >> u64(32))
    word = (word ^ (word >> u64(16))) * u64(0x7ED1B41D) & _LOW
    word = (word ^ (word >> u64(13)) ^ (word >> u64(26))) * u64(0xA5CB9243) & _LOW
    return i64((word ^ (word >> u64(16)) ^ key) & _LOW)


@inner
def first_word(key: Any, packet: int, slot: int, sector: Words) -> Any:
    """The sync word and the checksum of a sector."""
    sync = sync_word(key, packet, slot)
    return sync | (digest(sector, key + sync) & ~_LOW)


@inner
def is_blank(sector: Words) -> bool:
    """Whether a sector is mostly zeros or mostly ones, which no packet is."""
    ones = 0
    for i in range(len(sector)):
        ones += popcount(sector[i])
    return abs(ones - 2048) > 1024


@kernel
def inspect(
    key: Any, files: Ints, places: tuple[Ints, Ints, Flags], header: Words, sectors: Words, out: Ints
) -> None:
    """The findings for sectors[file, row] of some files.

    `places` has each file's packet, each sector's slot, and whether the sector should equal `header`.
    """
    packets, slots, headers = places
    for file in files:
        for row in range(sectors.shape[1]):
            sector = sectors[file, row]
            if headers[file, row]:
                expected, wrong = header[0], u64(0)
                for i in range(len(sector)):
                    wrong |= sector[i] ^ header[i]
            else:
                expected = first_word(key, packets[file], slots[file, row], sector)
                wrong = sector[0] ^ expected
            if wrong == 0:
                out[file, row] = INTACT
            else:
                distance = popcount((sector[0] ^ expected) & _LOW)
                blank = (distance > 4 or not headers[file, row]) and is_blank(sector)
                out[file, row] = BLANK if blank else distance


def encode_window(
    frames: GroupFrames, header: Header, window: Window, placement: Placement, out: Words
) -> None:
    """Fill out[file, row] with the window's sectors. Those of unknown frames become zeros."""
    code, group, members = frames.code, frames.group, window.frames[: placement.frames]
    _encode(
        code,
        (frames.bodies, frames.initial, frames.known, group.listed),
        members,
        placement,
        code_packets(header, placement.packets.tolist()),
        (aligned((FRAME_WORDS,), np.uint64), np.empty(FRAME * code.phases, np.uint8)),
        aligned((64 * code.phases, 64), np.uint64),
        out,
    )
    files = np.arange(len(out))[:, None]
    out[files, placement.rows[:, placement.frames :]] = header_sector(header, group)


@kernel
def _encode(
    code: Code,
    group: tuple[Words, Words, Flags, int],
    members: Ints,
    placement: Placement,
    code_rows: Ints,
    scratch: tuple[Words, Bytes],
    planes: Words,
    out: Words,
) -> None:
    (bodies, initial, known, listed), (frame, symbols) = group, scratch
    for i, number in enumerate(members):
        if known[number]:
            assemble(bodies[number], initial[number], number >= listed, frame)
            split = split_symbols(frame.view(np.uint8), code.phases, symbols)
            encode_planes(code.f, split, initial[number], planes)
        for file in range(len(out)):
            row = placement.rows[file, i]
            sector = out[file, row]
            if known[number]:
                prefetch(out[file, placement.rows[file, i + 1]])  # after the last frame come the headers
                copy_words(sector[1:], planes[code_rows[file], :-1])
                packet, slot = placement.packets[file], placement.slots[file, row]
                sector[0] = first_word(placement.key, packet, slot, sector)
            else:
                sector[:] = 0
