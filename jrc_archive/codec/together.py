"""Frames with too few packets, solved together with the parity that runs across them.

The equations of such a frame leave a few bits of each byte open, the same ones at every step. Each parity row gives 8
equations on the open bits of its frames. That is one matrix for all steps, so it is eliminated once. The frames are
then walked in step, backwards from their final states: forwards they start with check words, which no parity covers.
"""

import numpy as np

from jrc_archive.kernels import Bytes, Ints, Words, aligned, i64, kernel, u64
from jrc_archive.kernels.simd import popcount

from .bits import xor_words
from .matrix import beside_identity, eliminate, words_for

MOST_BITS = 1 << 29  # in the matrix. That is enough for 33% of parity, and for 16% in the largest group.


def fits(unknowns: int, rows: int) -> bool:
    """Whether that many open bits may be solved from that many parity rows."""
    return unknowns <= 8 * rows and unknowns * (8 * rows + unknowns) <= MOST_BITS


def solve(masks: Bytes, sums: Words, rows: Ints, rest: Words) -> Words | None:
    """The frames, without their first words, or None if the parity does not determine them.

    `masks[frame, bit, k]` and `sums[frame]` are the backward equations, with the sums as bytes. `rows[frame]` are the
    parity rows of a frame, padded with `len(rest)`, and `rest[row]` is the XOR of the frames in a row.
    """
    count, bits = len(masks), np.arange(8)
    frames, free = np.nonzero(masks[:, bits, 0] == 0)
    if not fits(len(frames), len(rest)):
        return None
    # Setting an open bit also flips each bit whose equation leads with it.
    ways = (masks[frames, :, 0] >> free[:, None] & 1 | (bits == free[:, None])).astype(np.bool_)
    unknown, bit, number = np.nonzero(ways[:, :, None] & (rows[frames] < len(rest))[:, None, :])
    width = words_for(8 * len(rest))
    matrix = beside_identity(len(frames), width, unknown, 8 * rows[frames[unknown], number] + bit)
    if ((pivots := eliminate(matrix, width)) < 0).any():
        return None
    recipes = np.ascontiguousarray(matrix[:, width:])
    del matrix
    taps = np.pad(masks[:, :, 1:], ((0, 0), (0, 0), (0, 1))).view(np.uint64)
    depth = 1 + int(np.flatnonzero(taps.any(axis=(0, 1))).max(initial=0))
    out = np.empty((count, rest.shape[1]), np.uint64)
    _walk(
        (np.ascontiguousarray(taps[:, :, :depth].transpose(1, 2, 0)), sums, rows, rest.view(np.uint8)),
        (pivots, recipes, frames.copy(), np.packbits(ways, axis=1, bitorder="little").reshape(-1)),
        np.zeros((depth, count), np.uint64),
        (aligned((3, count), np.uint64), np.empty(len(rest) + 1, np.uint8)),
        (np.empty(len(frames) + 1, np.int64), aligned((recipes.shape[1],), np.uint64)),
        out,
    )
    return out


@kernel
def _walk(
    given: tuple[Words, Words, Ints, Bytes],
    solution: tuple[Ints, Words, Ints, Bytes],
    history: Words,
    room: tuple[Words, Bytes],
    more: tuple[Ints, Words],
    out: Words,
) -> None:
    """`history[j, frame]` holds its latest bytes, the newest lowest."""
    (taps, sums, rows, rest), (pivots, recipes, frames, ways) = given, solution
    (work, residue), (chosen, opened) = room, more
    coming, guess, total = work[0], work[1], work[2]
    count, steps = len(out), rest.shape[1]
    for step in range(steps):
        for r in range(count):
            coming[r] = sums[r, step >> 3] if step & 7 == 0 else coming[r] >> u64(8)
            guess[r] = coming[r] & u64(255)
        for bit in range(8):
            for r in range(count):
                total[r] = taps[bit, 0, r] & history[0, r]
            for j in range(1, len(history)):
                for r in range(count):
                    total[r] ^= taps[bit, j, r] & history[j, r]
            for r in range(count):
                guess[r] ^= u64((popcount(total[r]) & 1) << bit)
        for row in range(len(rest)):
            residue[row] = rest[row, u64(steps - 1 - step)]
        for r in range(count):
            byte = guess[r]
            for number in range(rows.shape[1]):
                residue[u64(rows[r, number])] ^= byte
        ones = 0
        for i in range(len(pivots)):
            chosen[u64(ones)] = i
            ones += i64(residue[u64(pivots[i] >> 3)]) >> (pivots[i] & 7) & 1
        opened[:] = 0
        for i in range(ones):
            xor_words(opened, recipes[u64(chosen[i])])
        for i in range(len(frames)):
            guess[u64(frames[i])] ^= u64(ways[i]) * (opened[i >> 6] >> u64(i & 63) & u64(1))
        for j in range(len(history) - 1, 0, -1):
            later, earlier = history[j], history[j - 1]
            for r in range(count):
                later[r] = later[r] << u64(8) | earlier[r] >> u64(56)
        for r in range(count):
            history[0, r] = history[0, r] << u64(8) | guess[r]
        for r in range(count if step & 7 == 7 else 0):
            out[r, (steps - 1 - step) >> 3] = history[0, r]
