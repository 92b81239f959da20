"""A systematic fountain code over GF(2): the FC of the paper's FC+JRC.

Each block is XORed into DEGREE parity blocks, drawn from a key. Columns of that weight solve almost as
surely as dense random ones (a few more parity blocks than losses are enough) at a fixed cost for each block.
The weight is odd because columns of even weight always lose one rank.
"""

from typing import Any

import numpy as np

from jrc_archive.kernels import Flags, Ints, Words, inlined, kernel, u64

from .bits import draw, xor_words
from .matrix import beside_identity, eliminate, words_for

DEGREE = 11
_TILE = 128  # words of each block handled at a time, so that the parity stays in the cache


@inlined
def _row(key: Any, block: int, number: int, rows: int) -> Any:
    return draw(key, block * DEGREE + number) % u64(rows)


@kernel
def _accumulate(key: Any, blocks: Words, wanted: Flags, parity: Words, place: Ints) -> None:
    """XOR each wanted block into its parity rows. Row r is parity[place[r]], or left out if that is -1."""
    for start in range(0, blocks.shape[1], _TILE):
        for block in range(len(blocks)):
            if wanted[block]:
                source = blocks[block, start : start + _TILE]
                for number in range(DEGREE):
                    target = place[_row(key, block, number, len(place))]
                    if target >= 0:
                        xor_words(parity[target, start:], source)


@kernel
def _combine(recipes: Words, syndromes: Words, targets: Ints, blocks: Words) -> None:
    for i in range(len(targets)):
        block = blocks[targets[i]]
        block[:] = 0
        for row in range(len(syndromes)):
            if recipes[i, row >> 6] >> u64(row & 63) & u64(1):
                xor_words(block, syndromes[row])


def add_parity(key: int, blocks: Words, parity: Words) -> None:
    """Fill the rows of `parity` from the rows of `blocks`."""
    parity[:] = 0
    if len(parity):
        _accumulate(u64(key), blocks, np.ones(len(blocks), np.bool_), parity, np.arange(len(parity)))


def rows_of(key: int, blocks: Ints, rows: int) -> Ints:
    """[block, number]: the parity rows that each of these blocks goes into. A row drawn twice cancels."""
    return np.asarray(draw(key, u64(blocks[:, None] * DEGREE + np.arange(DEGREE))) % u64(rows), np.int64)


def syndromes(key: int, blocks: Words, known: Flags, parity: Words, present: Flags) -> Words:
    """For each row, the XOR of its unknown blocks, among which is its parity block unless that is present."""
    rest = np.where(present[:, None], parity, u64(0))
    _accumulate(u64(key), blocks, known, rest, np.arange(len(parity)))
    return rest


def solve(key: int, blocks: Words, known: Flags, parity: Words, present: Flags) -> Ints:
    """Fill in every unknown block that the present parity determines, and return their numbers."""
    lost, rows = np.flatnonzero(~known), np.flatnonzero(present)
    if not len(lost) or not len(rows):
        return lost[:0]
    drawn, place, width = rows_of(key, lost, len(parity)), np.full(len(parity), -1), words_for(len(lost))
    rows = rows[np.bincount(drawn.ravel(), minlength=len(parity))[rows] > 0]  # those of any use
    # Each row costs a share of a pass over all blocks, and a few more than there are losses nearly always do.
    enough = max(len(lost) + 24, len(parity) // 2)
    for used in (rows[:enough], rows)[len(rows) <= enough :]:
        place[used] = np.arange(len(used))
        columns, numbers = np.nonzero(place[drawn] >= 0)
        matrix = beside_identity(len(used), width, place[drawn[columns, numbers]], columns)
        pivots = eliminate(matrix, width)
        single = np.bitwise_count(matrix[:, :width]).sum(axis=1) == 1
        if single.sum() == len(lost):
            break
    solved = lost[pivots[single]]
    if len(solved):
        rest = parity[used]
        _accumulate(u64(key), blocks, known, rest, place)
        _combine(np.ascontiguousarray(matrix[single, width:]), rest, solved, blocks)
    return np.sort(solved)


def mend(blocks: Words, rows: Ints, sums: Words, lost: Flags) -> Flags | None:
    """Make the blocks of each row add up to its sum, by filling in the lost ones and correcting a few others.

    `rows[block]` is padded with the number of rows. Returns the blocks that were set, or None if they are not
    determined. Wrong blocks are found as Metzner and Kapturowski do: a sum of rows that holds has none of them.
    """
    count, rest = len(sums), np.vstack([sums, sums[:1]])
    np.bitwise_xor.at(rest, rows[~lost], blocks[~lost][:, None])
    numbers, width = np.flatnonzero(lost), words_for(int(lost.sum()))
    columns, at = np.nonzero(rows[numbers] < count)
    matrix = beside_identity(count, width, rows[numbers[columns], at], columns)
    matrix = np.hstack([matrix[:, :width], rest[:count], matrix[:, width:]])
    pivots, values = eliminate(matrix, width), slice(width, width + sums.shape[1])
    if (pivots >= 0).sum() < len(numbers):
        return None
    checks = np.ascontiguousarray(matrix[pivots < 0, width:])
    if not matrix[pivots < 0, values].any():
        blocks[numbers[pivots[pivots >= 0]]] = matrix[pivots >= 0, values]
        return lost
    holding = checks[eliminate(checks, sums.shape[1]) < 0, sums.shape[1] :].copy().view(np.uint8)
    members = np.unpackbits(holding, axis=1, count=count + 1, bitorder="little")
    suspects = ~np.bitwise_xor.reduce(np.packbits(members, axis=0)[:, rows], axis=2).any(axis=0)
    return mend(blocks, rows, sums, lost | suspects) if (suspects & ~lost).any() else None
