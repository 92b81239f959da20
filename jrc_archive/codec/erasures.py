"""Decoding frames from any intact packets that give 8 equations: one table look-up for each byte.

What the known bytes add to the coming sums is kept in a shift register, so a sum less the register's low byte is the
next byte. The few equations that reach further back than the register have their part taken out of the sums.
"""

from typing import Any, NamedTuple

import numpy as np

from jrc_archive.kernels import Bytes, Ints, Words, aligned, i64, inlined, inner, u64

from .bits import draw
from .equations import SUMS, WORDS, System, funnel, to_bytes

LANES = 8  # frames decoded side by side: one look-up waits for the last, but not for another frame's
LENGTH = 8 * WORDS  # words of a frame
_DOUBTS = 12  # bits of it. Each doubles the chance that a wrong frame passes its check, from 2^-64.


class Lanes(NamedTuple):
    tables: Words  # [j, lane, byte]: what it adds to the sums 8 j + 1 to 8 j + 8 bytes later
    depths: Ints  # [lane]: tables in use
    sums: Words  # [lane, word]
    frames: Words  # [lane, word]: the result
    near: Words  # the first tables, and the bytes of the frames, flat: one pointer then serves all lanes
    out: Bytes
    doubts: Words  # [lane]: their count, then the changes of the last word that the packets allow


def make_lanes() -> Lanes:
    tables, sums = aligned((8, LANES, 256), np.uint64), aligned((LANES, LENGTH + 8), np.uint64)
    doubts = np.zeros((LANES, 1 + _DOUBTS), np.uint64)
    frames = aligned((LANES, LENGTH), np.uint64)
    near, out = tables[0].reshape(-1), frames.reshape(-1).view(np.uint8)
    return Lanes(tables, np.ones(LANES, np.int64), sums, frames, near, out, doubts)


@inner
def load(lanes: Lanes, lane: int, system: System, open_end: bool) -> bool:
    """Take in 8 formed equations. False if they leave too much in doubt."""
    rows, tables, doubts = system.rows, lanes.tables, lanes.doubts[lane]
    to_bytes(rows, lanes.sums[lane, :LENGTH])
    lanes.depths[lane] = 1
    for j in range(8):
        used = u64(0)
        for bit in range(8):
            later = rows[bit, j + 1] if j + 1 < SUMS else u64(0)
            tables[j, lane, 1 << bit] = funnel(rows[bit, j], later, i64(8))
            used |= tables[j, lane, 1 << bit]
        if used:
            lanes.depths[lane] = j + 1
    for j in range(lanes.depths[lane]):
        table = tables[j, lane]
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
                register = register >> u64(8) ^ tables[0, lane, register & u64(255)]
            count += 1
            doubts[count] = change
    doubts[0] = count
    return True


@inlined
def _step(register: Any, near: Words, out: Bytes, lane: int, at: Any) -> Any:
    out[u64(8 * LENGTH * lane) + at] = register
    return register >> u64(8) ^ near[u64(256 * lane) + (register & u64(255))]


@inner
def run(lanes: Lanes) -> None:
    """Decode all lanes."""
    tables, sums, near, out, deep = lanes.tables, lanes.sums, lanes.near, lanes.out, lanes.depths.max() > 1
    a = b = c = d = e = f = g = h = u64(0)
    for i in range(LENGTH):
        a, b, c, d = a ^ sums[0, i], b ^ sums[1, i], c ^ sums[2, i], d ^ sums[3, i]
        e, f, g, h = e ^ sums[4, i], f ^ sums[5, i], g ^ sums[6, i], h ^ sums[7, i]
        for at in range(u64(8 * i), u64(8 * i + 8)):
            a, b = _step(a, near, out, 0, at), _step(b, near, out, 1, at)
            c, d = _step(c, near, out, 2, at), _step(d, near, out, 3, at)
            e, f = _step(e, near, out, 4, at), _step(f, near, out, 5, at)
            g, h = _step(g, near, out, 6, at), _step(h, near, out, 7, at)
        for lane in range(LANES if deep else 0):
            for j in range(1, lanes.depths[lane]):
                word, low, high = lanes.frames[lane, i], u64(0), u64(0)
                for _ in range(8):
                    low = low >> u64(8) | high << u64(56)
                    word, high = word >> u64(8), high >> u64(8) ^ tables[j, lane, word & u64(255)]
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
