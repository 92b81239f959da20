"""Decoding frames from any intact packets that give 8 equations: one table look-up for each byte.

What the known bytes add to the coming sums is kept in a shift register, so a sum less the register's low byte is the
next byte. The few equations that reach further back than the register have their part taken out of the sums.
"""

from typing import Any, NamedTuple

import numpy as np

from .bits import draw
from .compiled import Bytes, Ints, Words, aligned, i64, inlined, inner, u64
from .equations import SUMS, WORDS, System, funnel, to_bytes

LANES = 4  # frames decoded side by side: one look-up waits for the last, but not for another frame's
LENGTH = 8 * WORDS  # words of a frame
OPEN_DELAY = 8  # without the final state, only the last word may be in doubt
_DOUBTS = 12  # bits of it. Each doubles the chance that a wrong frame passes its check, from 2^-64.


class Lanes(NamedTuple):
    tables: Words  # [lane, j, byte]: what it adds to the sums 8 j + 1 to 8 j + 8 bytes later
    depths: Ints  # [lane]: tables in use
    sums: Words  # [lane, word]
    frames: Words  # [lane, word]: the result
    doubts: Words  # [lane]: their count, then the changes of the last word that the packets allow


def make_lanes() -> Lanes:
    tables, sums = aligned((LANES, 8, 256), np.uint64), aligned((LANES, LENGTH + 8), np.uint64)
    doubts = np.zeros((LANES, 1 + _DOUBTS), np.uint64)
    return Lanes(tables, np.zeros(LANES, np.int64), sums, aligned((LANES, LENGTH), np.uint64), doubts)


@inner
def load(lanes: Lanes, lane: int, system: System, open_end: bool) -> bool:
    """Take in 8 formed equations. False if they leave too much in doubt."""
    rows, tables, doubts = system.rows, lanes.tables[lane], lanes.doubts[lane]
    to_bytes(rows, lanes.sums[lane])
    lanes.depths[lane] = 1
    for j in range(8):
        used = u64(0)
        for bit in range(8):
            tables[j, 1 << bit] = funnel(rows[bit, j], rows[bit, j + 1] if j + 1 < SUMS else u64(0), i64(8))
            used |= tables[j, 1 << bit]
        if used:
            lanes.depths[lane] = j + 1
    for j in range(lanes.depths[lane]):
        table = tables[j]
        table[0] = 0
        for bit in range(1, 8):
            upper, word = table[1 << bit :], table[1 << bit]
            for i in range(1 << bit):
                upper[i] = table[i] ^ word
    count = 0
    for row in range(8 if open_end else 0):
        for late in range(system.delays[row]):
            if count == _DOUBTS:
                return False
            register = change = u64(0)
            for bit in range(8):
                register |= u64((system.parts[bit] >> row & 1) << bit)
            for _ in range(late + 1):
                change = change >> u64(8) | register << u64(56)
                register = register >> u64(8) ^ tables[0, register & u64(255)]
            count += 1
            doubts[count] = change
    doubts[0] = count
    return True


@inlined
def _step(register: Any, table: Words, out: Bytes, at: Any) -> Any:
    out[at] = register
    return register >> u64(8) ^ table[register & u64(255)]


@inner
def run(lanes: Lanes) -> None:
    """Decode all lanes."""
    tables, sums, out = lanes.tables, lanes.sums, lanes.frames.view(np.uint8)
    deep = max(lanes.depths[0], lanes.depths[1], lanes.depths[2], lanes.depths[3]) > 1
    a = b = c = d = u64(0)
    for i in range(LENGTH):
        a, b, c, d = a ^ sums[0, i], b ^ sums[1, i], c ^ sums[2, i], d ^ sums[3, i]
        for k in range(8):
            at = u64(8 * i + k)
            a, b = _step(a, tables[0, 0], out[0], at), _step(b, tables[1, 0], out[1], at)
            c, d = _step(c, tables[2, 0], out[2], at), _step(d, tables[3, 0], out[3], at)
        for lane in range(LANES if deep else 0):
            for j in range(1, lanes.depths[lane]):
                low = high = u64(0)
                for k in range(8):
                    low = low >> u64(8) | high << u64(56)
                    high = high >> u64(8) ^ tables[lane, j, out[lane, u64(8 * i + k)]]
                sums[lane, i + j] ^= low
                sums[lane, i + j + 1] ^= high


@inner
def settle(frame: Words, doubts: Words, key: Any, excess: Any) -> bool:
    """Choose the last word that lowers the frame's `digest` by `excess`, if the doubts allow one."""
    word = frame[LENGTH - 1]
    wanted = draw(word ^ key, LENGTH - 1) - excess
    for choice in range(1 << i64(doubts[0])):
        other = word
        for i in range(i64(doubts[0])):
            other ^= doubts[1 + i] * u64(choice >> i & 1)
        if draw(other ^ key, LENGTH - 1) == wanted:
            frame[LENGTH - 1] = other
            return True
    return False
