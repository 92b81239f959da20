"""Intact packets as linear equations on the bytes x of a frame. This needs a linear f, as archives have.

A bit of the state moves down one place in each step, and each step adds to it the parity of some bits of the
symbol: its column of f. So when a packet shows it, and some steps later another one does, the two readings differ
by a known sum over the last few bytes. Each packet thereby gives one equation, which holds for every byte t:

    sum[t] = parity of (mask[0] AND x[t]) XOR (mask[1] AND x[t - 1]) XOR ...

Before the frame and after it, x is 0, and the readings are bits of the initial and the final state. If the leading
masks of eight equations are independent, they give each byte from those before it. An equation whose leading mask
depends on the others' is not lost: with those subtracted it leads with 0, so it is an equation on the byte before.
That way any 8 packets, nearly, decode without a list, and fewer leave exactly as many bits open as they are short.
"""

from typing import Any, NamedTuple

import numpy as np

from jrc_archive.kernels import Bytes, Ints, Words, aligned, i64, inlined, inner, u64
from jrc_archive.kernels.simd import reverse_bits, transpose_bits, transpose_bytes

from .bits import copy_words, xor_words

WORDS = 63  # of a packet. They follow one word that is not a part of it.
SUMS = 8  # a row has 64 masks in 8 words, and from here on 64 words of sums
PITCH = SUMS + 64
SHORT = 8  # bytes back that an equation may reach and still be cheap
OPEN_DELAY = 8  # without the final state, only the last word may be in doubt
ANY_DELAY = 64  # an equation that gives nothing by then depends on the others
_ROWS = 17  # one for each leading bit, and those that wait to be used for an earlier byte


class System(NamedTuple):
    """A code, and room for the equations of one frame. It serves one thread."""

    columns: Bytes  # [state bit]: the bits of a symbol that it takes
    where: Ints  # [packet] -> its sector, or -1. The caller fills this.
    rows: Words  # [row, word]
    delays: Ints  # [row]: by how many bytes it was moved. That many of its last sums need the final state.
    parts: Ints  # [row]: which rows, as they were when their delays were noted, it is the sum of


def make_system(f: Words, phases: int) -> System:
    basis = f[1 << np.arange(8 // phases)]
    bits = basis[:, None] >> np.arange(64, dtype=np.uint64) & u64(1)
    columns = (bits << np.arange(len(basis), dtype=np.uint64)[:, None]).sum(axis=0).astype(np.uint8)
    rows = aligned((_ROWS, PITCH), np.uint64)
    return System(columns, np.full(64 * phases, -1), rows, np.zeros(_ROWS, np.int64), np.zeros(8, np.int64))


@inlined
def funnel(low: Any, high: Any, count: int) -> Any:
    """Two words shifted right by 0 to 64 bits."""
    a, b = u64(count >> 1), u64(count - (count >> 1))
    return (low >> a) >> b | (high << (u64(32) - a)) << (u64(32) - b)


@inner
def form(system: System, sectors: Words, ends: tuple[Any, Any], delay: int, backward: bool) -> int:
    """Make rows 0 to 7 the equations for bits 0 to 7 of a byte, and return the mask of the bits that have one.

    No equation leads with another's bit, and a bit without one has a row of zeros. `ends` are the initial and the
    final state, and no row is moved by more than `delay`. `backward` gives equations for the bytes in reverse order.
    """
    rows, delays, where = system.rows, system.delays, system.where
    have, free = 0, 8
    for long in range(2):
        for packet in range(len(where)):
            wanted = have != 255 and where[packet] >= 0
            if wanted and _build(system, sectors, packet, ends, long, backward, free):
                delays[free] = 0
                grown = _insert(rows, delays, have, free)
                have, free = grown, min(free + (grown == have), _ROWS - 1)
        for _ in range(delay):
            for row in range(8, free):
                if have != 255 and 0 <= delays[row] < delay:
                    _divide(rows[row])
                    delays[row] += 1
                    grown = _insert(rows, delays, have, row)
                    have, delays[row] = grown, delays[row] if grown == have else -1
    for bit in range(7, -1, -1):
        system.parts[bit] = 1 << bit
        if not have >> bit & 1:
            rows[bit] = 0
        for later in range(bit + 1, 8):
            if (i64(rows[bit, 0]) & have) >> later & 1:
                xor_words(rows[bit], rows[later])
                system.parts[bit] ^= system.parts[later]
    return have


@inner
def _build(
    system: System, sectors: Words, packet: int, ends: tuple[Any, Any], long: int, backward: bool, number: int
) -> bool:
    """Write a packet's equation into a row, if it is a short one or a long one as asked."""
    phases, phase, row = len(system.where) >> 6, packet >> 6, system.rows[number]
    log, steps, earlier = phases >> 1, 0, -1  # of 1, 2 or 4
    while earlier < 0 or system.where[earlier] < 0:
        steps += 1
        earlier = ((phase - steps) & (phases - 1)) << 6 | (packet + steps) & 63
    gap, reach = (steps - phase + phases - 1) >> log, (steps - phase + phases - 2) >> log
    if (reach > SHORT) != (long == 1):
        return False
    for i in range(SUMS):
        row[i] = 0
    for step in range(steps):
        back = (step - phase + phases - 1) >> log
        place = 8 * (reach - back if backward else back) + (((phase - step) & (phases - 1)) << 3 >> log)
        row[place >> 6] |= u64(system.columns[(packet + step) & 63]) << u64(place & 63)
    before = after = u64(0)
    for i in range(gap):
        before |= (ends[0] >> u64((packet + phase + i * phases) & 63) & u64(1)) << u64(64 - gap + i)
        after |= (ends[1] >> u64((packet + phase + i * phases) & 63) & u64(1)) << u64(i)
    new, old, sums = sectors[system.where[packet]], sectors[system.where[earlier]], row[SUMS:]
    for i in range(WORDS):
        sums[i] = new[i + 1] ^ funnel(old[i], old[i + 1], 64 - gap)
    sums[0] = new[1] ^ funnel(before, old[1], 64 - gap)
    sums[WORDS] = after ^ funnel(old[WORDS], u64(0), 64 - gap)
    if backward:
        for i in range(32):
            sums[i], sums[63 - i] = reverse_bits(sums[63 - i]), reverse_bits(sums[i])
        _shift(sums, 64 - reach)
    return True


@inner
def _shift(words: Words, count: int) -> None:
    last = len(words) - 1
    for i in range(last):
        words[i] = funnel(words[i], words[i + 1], count)
    words[last] = funnel(words[last], u64(0), count)


@inner
def _divide(row: Words) -> None:
    """Make an equation that leads with 0 one on the byte before."""
    _shift(row[:SUMS], i64(8))
    _shift(row[SUMS:], i64(1))


@inner
def _insert(rows: Words, delays: Ints, have: int, row: int) -> int:
    """Subtract other equations from one until it leads with 0, or with a new bit whose row it then becomes."""
    for bit in range(8):
        if i64(rows[row, 0]) >> bit & 1:
            if not have >> bit & 1:
                copy_words(rows[bit], rows[row])
                delays[bit] = delays[row]
                return have | 1 << bit
            xor_words(rows[row], rows[bit])
            delays[row] = max(delays[row], delays[bit])
    return have


@inner
def to_bytes(rows: Words, out: Words) -> None:
    """Turn the sums of rows 0 to 7 into a byte for each t that `out` has room for.

    The masks turn in place: row b then holds, in byte k, the equations whose mask k has bit b.
    """
    for column in range(0, PITCH, 8):
        transpose_bits(rows, column, PITCH)
        if column >= SUMS:
            transpose_bytes(rows, column, PITCH)
    for word in range(min(64, len(out) // 8)):
        for row in range(8):
            out[8 * word + row] = rows[row, SUMS + word]
