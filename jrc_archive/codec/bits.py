"""Bit-level tools of the kernels: rotation, transposition and a fast non-cryptographic hash."""

from typing import Any

import numpy as np

from jrc_archive.kernels import Flags, Words, inlined, inner, u64
from jrc_archive.kernels.simd import transpose_bits, transpose_bytes

_STEP, _FACTORS = 0x9E3779B97F4A7C15, (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)  # of SplitMix64
GOLDEN, _FIRST, _SECOND = map(np.uint64, (_STEP, *_FACTORS))


@inlined
def rotate_right(word: Any) -> Any:
    return (word >> u64(1)) | (word << u64(63))


@inlined
def rotate_left(word: Any) -> Any:
    return (word << u64(1)) | (word >> u64(63))


@inlined
def mix(word: Any) -> Any:
    """A bijection of 64-bit words in which every bit affects every other: SplitMix64's finaliser.

    Outside a kernel, call it with an array.
    """
    word = (word ^ (word >> u64(30))) * _FIRST
    word = (word ^ (word >> u64(27))) * _SECOND
    return word ^ (word >> u64(31))


@inlined
def draw(key: Any, number: Any) -> Any:
    """Word `number` of the pseudorandom sequence that `key` names."""
    return mix(u64(key) + u64(number) * GOLDEN)


def derive(key: int, *numbers: int) -> int:
    """`draw`, applied once for each number, on Python integers."""
    for number in numbers:
        key = (int(key) + int(number) * _STEP) % 2**64
        key = (key ^ key >> 30) * _FACTORS[0] % 2**64
        key = (key ^ key >> 27) * _FACTORS[1] % 2**64
        key ^= key >> 31
    return key


@inner
def digest(words: Words, key: Any) -> Any:
    """A keyed sum over all words but the first, which is where it gets stored."""
    total = u64(0)
    for i in range(len(words)):  # with the first, so that whole vectors fit
        total += draw(words[i] ^ key, i)
    return total - mix(words[0] ^ key)


@inner
def copy_words(target: Words, source: Words) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inner
def xor_words(target: Words, source: Words) -> None:
    for i in range(len(source)):
        target[i] ^= source[i]


@inner
def transpose(planes: Words) -> None:
    """In each column of each block of 64 rows, swap bit i of row r with bit r of row i.

    This turns 64 successive states into 64 bits of every packet, and back. Rows have a multiple of
    8 words.
    """
    pitch = planes.shape[1]
    for block in range(0, planes.size, 64 * pitch):
        for column in range(block, block + pitch, 8):
            for row in range(8):
                transpose_bits(planes, column + 8 * row * pitch, pitch)
            for row in range(8):
                transpose_bytes(planes, column + row * pitch, 8 * pitch)


def pitch_for(steps: int) -> int:
    """Words in a row of planes that holds `steps` bits."""
    return max(1, -(-steps // 512)) * 8


def runs(mask: Flags) -> list[tuple[int, int]]:
    """The (start, stop) of each stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
