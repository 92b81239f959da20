"""Matrices over GF(2), with 64 entries of a row to a word."""

import numpy as np

from jrc_archive.kernels import Ints, Words, kernel, u64
from jrc_archive.kernels.simd import popcount

from .bits import xor_words


def words_for(bits: int) -> int:
    return -(-bits // 64)


def beside_identity(count: int, width: int, rows: Ints, columns: Ints) -> Words:
    """`count` rows of `width` words with these entries flipped, and then the identity."""
    matrix = np.zeros((count, width + words_for(count)), np.uint64)
    rows, columns = np.append(rows, np.arange(count)), np.append(columns, 64 * width + np.arange(count))
    np.bitwise_xor.at(
        matrix.reshape(-1), rows * matrix.shape[1] + (columns >> 6), u64(1) << u64(columns & 63)
    )
    return matrix


def eliminate(matrix: Words, width: int) -> Ints:
    """Gauss-Jordan elimination on the first `width` words. Returns each row's pivot column, or -1 if it is 0 there."""
    pivots = np.full(len(matrix), -1)
    _eliminate(matrix, width, pivots)
    return pivots


@kernel
def _eliminate(matrix: Words, width: int, pivots: Ints) -> None:
    for row in range(len(matrix)):
        word = 0
        while word < width and matrix[row, word] == 0:
            word += 1
        if word < width:
            bit = matrix[row, word] & (~matrix[row, word] + u64(1))
            pivots[row] = 64 * word + popcount(bit - u64(1))
            for other in range(len(matrix)):
                if other != row and matrix[other, word] & bit:
                    xor_words(matrix[other, word:], matrix[row, word:])
