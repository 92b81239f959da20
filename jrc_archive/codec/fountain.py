"""A systematic fountain code over GF(2): the FC of the paper's FC+JRC.

Each block is XORed into DEGREE parity blocks, drawn from a key. Columns of that weight solve almost as
surely as dense random ones (a few more parity blocks than losses are enough) at a fixed cost for each block.
The weight is odd because columns of even weight always lose one rank.
"""

from typing import Any

import numpy as np

from .bits import draw, xor_words
from .compiled import Flags, Ints, Words, inlined, kernel, u64
from .simd import popcount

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
def _eliminate(key: Any, lost: Ints, place: Ints, matrix: Words, unknown_words: int, pivots: Ints) -> None:
    """Gauss-Jordan elimination of [lost blocks | identity]. pivots[i] becomes the row that is lost[i], or -1."""
    for column in range(len(lost)):
        for number in range(DEGREE):
            row = place[_row(key, lost[column], number, len(place))]
            if row >= 0:
                matrix[row, column >> 6] ^= u64(1) << u64(column & 63)
    for row in range(len(matrix)):
        matrix[row, unknown_words + (row >> 6)] = u64(1) << u64(row & 63)
    for row in range(len(matrix)):
        word = 0
        while word < unknown_words and matrix[row, word] == 0:
            word += 1
        if word < unknown_words:
            bit = matrix[row, word] & (~matrix[row, word] + u64(1))
            pivots[64 * word + popcount(bit - u64(1))] = row
            for other in range(len(matrix)):
                if other != row and matrix[other, word] & bit:
                    xor_words(matrix[other], matrix[row])
    for column in range(len(lost)):
        if pivots[column] >= 0:
            ones = 0
            for word in range(unknown_words):
                ones += popcount(matrix[pivots[column], word])
            if ones > 1:
                pivots[column] = -1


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


def solve(key: int, blocks: Words, known: Flags, parity: Words, present: Flags) -> Ints:
    """Fill in every unknown block that the present parity determines, and return their numbers."""
    lost, rows = np.flatnonzero(~known), np.flatnonzero(present)
    if not len(lost) or not len(rows):
        return lost[:0]
    numbers = (lost[:, None] * DEGREE + np.arange(DEGREE)).astype(np.uint64)
    rows = np.intersect1d(rows, (draw(key, numbers) % u64(len(parity))).astype(np.int64))  # those of any use
    place = np.full(len(parity), -1)
    place[rows] = np.arange(len(rows))
    unknown_words = -(-len(lost) // 64)
    matrix = np.zeros((len(rows), unknown_words + -(-len(rows) // 64)), np.uint64)
    pivots = np.full(len(lost), -1)
    _eliminate(u64(key), lost, place, matrix, unknown_words, pivots)
    solved = lost[pivots >= 0]
    if len(solved):
        syndromes = parity[rows]
        _accumulate(u64(key), blocks, known, syndromes, place)
        recipes = np.ascontiguousarray(matrix[pivots[pivots >= 0], unknown_words:])
        _combine(recipes, syndromes, solved, blocks)
    return solved
