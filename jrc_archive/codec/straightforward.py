"""Straightforward decoding (Method 4 of the paper): one table look-up for each byte of the message.

Take 8 packets on which f is a permutation: in each of S phases, the N = 8 / S packets at bits
offset + j * 64 / N. A state bit that one of them shows comes to the next of them 8 bytes later, so the XOR
of those two readings holds only what the last 8 bytes of the message added. The decoder keeps what known
bytes have added in a 64-bit shift register. The reading, less the register's low byte, names the next byte.
"""

from typing import Any, NamedTuple

import numpy as np

from jrc_archive.kernels import Bytes, Words, inner, kernel, u64
from jrc_archive.kernels.simd import transpose_bits

LANES = 4  # frames decoded side by side: one look-up waits for the last, but not for another frame's


class Lookup(NamedTuple):
    """The tables for one set of permutation packets."""

    byte: Bytes  # reading -> byte of the message
    added: Words  # reading -> what that byte adds to the readings that follow
    fold: Words  # [byte number, byte] of a state -> its part of the shift register
    width: int  # N


def permutation_packets(offset: int, phases: int) -> list[int]:
    """The packets that a `Lookup` reads, in the order that `decode_lanes` takes them."""
    return [64 * phase + offset + 8 * phases * j for phase in range(phases) for j in range(8 // phases)]


def make_lookup(f: Words, offset: int, phases: int) -> Lookup | None:
    """The tables for `permutation_packets(offset, phases)`, or None if f is no permutation on them."""
    width, values = 8 // phases, np.arange(256, dtype=np.uint64)
    fold = np.zeros((8, 256), np.uint64)
    for bit in range(64):
        j, delay = divmod((bit - offset) % 64, 64 // width)
        fold[bit // 8] |= (values >> u64(bit % 8) & u64(1)) << u64(delay * width + j)
    folded = np.bitwise_or.reduce([fold[i][f >> u64(8 * i) & u64(255)] for i in range(8)])
    reading, added = np.zeros(256, np.uint64), np.zeros(256, np.uint64)
    for shift in range(0, 8, width):
        part = folded[values >> u64(shift) & u64(2**width - 1)]
        reading ^= part << u64(shift) & u64(255)
        added ^= part >> u64(8 - shift)
    order = np.argsort(reading)
    if not np.array_equal(reading[order], values):
        return None
    return Lookup(order.astype(np.uint8), added[order], fold, width)


@kernel
def decode_lanes(lookup: Lookup, packets: Words, states: Words, out: Bytes) -> None:
    """Decode LANES frames. `packets[lane]` holds 8 rows and is destroyed; `states` are the initial ones.

    `out[lane]` gets the message. Its length is a multiple of 8, and a row's a multiple of 8 words.
    """
    pitch = packets.shape[2]
    for lane in range(LANES):
        for column in range(0, pitch, 8):
            transpose_bits(packets, 8 * lane * pitch + column, pitch)
    readings = packets.view(np.uint8)  # [lane, k % 8, k // 8] is the reading for byte k
    _difference(packets, lookup.width)
    byte, added = lookup.byte, lookup.added
    a, b = _register(lookup.fold, states[0]), _register(lookup.fold, states[1])
    c, d = _register(lookup.fold, states[2]), _register(lookup.fold, states[3])
    for i in range(out.shape[1] // 8):
        for row in range(8):
            k, low, eight = u64(8 * i + row), u64(255), u64(8)
            w, x = (a ^ readings[0, row, i]) & low, (b ^ readings[1, row, i]) & low
            y, z = (c ^ readings[2, row, i]) & low, (d ^ readings[3, row, i]) & low
            a, b = (a >> eight) ^ added[w], (b >> eight) ^ added[x]
            c, d = (c >> eight) ^ added[y], (d >> eight) ^ added[z]
            out[0, k], out[1, k], out[2, k], out[3, k] = byte[w], byte[x], byte[y], byte[z]


@inner
def _difference(packets: Words, width: int) -> None:
    """XOR each reading with the one 8 bytes earlier, whose bits have moved on by one packet."""
    lowest = u64(0xFFFFFFFFFFFFFFFF) // u64((1 << width) - 1)
    for lane in range(LANES):
        for row in range(8):
            words, last = packets[lane, row], u64(0)
            for i in range(len(words)):
                earlier = (words[i] << u64(8)) | (last >> u64(56))
                last = words[i]
                words[i] = last ^ ((earlier & ~lowest) >> u64(1)) ^ ((earlier & lowest) << u64(width - 1))


@inner
def _register(fold: Words, state: Any) -> Any:
    register = u64(0)
    for i in range(8):
        register |= fold[i, (state >> u64(8 * i)) & u64(255)]
    return register
