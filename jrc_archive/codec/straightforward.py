"""Straightforward decoding (Method 4 of the paper): one table look-up for each symbol.

With the state taken out, the packets of a step show some bits of f[x]. If those differ for all symbols, they name x.
They may lie anywhere in the word, so a multiplication gathers them into the index of a table.
"""

from itertools import count
from typing import Any

import numpy as np

from jrc_archive.kernels import Bytes, Words, kernel, u64

from .bits import derive, rotate_right, transpose

_INDEX_BITS = 16  # so many that every second factor gives 256 symbols an index each
_SHIFT = u64(64 - _INDEX_BITS)


def look_up(f: Words, masks: Words, planes: Words, initial: int, symbols: Bytes) -> None:
    """Fill `symbols` from `planes`, which has packet p in row p and is destroyed.

    `masks[phase]` marks the packets that are there, which must tell all symbols apart.
    """
    factors, tables = np.zeros_like(masks), np.zeros((len(masks), 1 << _INDEX_BITS), np.uint8)
    for phase, mask in enumerate(masks):
        for attempt in count(1):
            factors[phase] = derive(0, attempt) | 1
            indexes = (f & mask) * factors[phase] >> _SHIFT
            if len(np.unique(indexes)) == len(f):
                break
        tables[phase, indexes] = np.arange(len(f))
    _decode(f, masks, factors, tables, planes, u64(initial), symbols)


@kernel
def _decode(
    f: Words, masks: Words, factors: Words, tables: Bytes, planes: Words, state: Any, symbols: Bytes
) -> None:
    transpose(planes)
    phases = len(masks)
    for step in range(len(symbols) // phases):
        for phase in range(phases):
            shown = (planes[64 * phase + (step & 63), step >> 6] ^ state) & masks[phase]
            symbol = tables[phase, shown * factors[phase] >> _SHIFT]
            symbols[step * phases + phase] = symbol
            state = rotate_right(state ^ f[symbol])
