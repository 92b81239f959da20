"""The encoder: Method 1 of the paper.

The message is cut into symbols x of N bits. A table f gives each symbol a 64-bit word, and a step is

    y = state XOR f[x];    packet i gets bit i of y;    state = y rotated right by one.

With a 5-bit state of 00000, f[1] = 10010 and f[2] = 01010, the message 2, 1 gives y = 01010, state
00101, then y = 10111, state 11011. Packet 0 reads 0, 1 and packet 3 reads 1, 0. Each symbol stays in
the state for good and visits every packet in turn, which is why any packets can stand in for any others.

With S phases, successive steps feed S different sets of 64 packets in turn. Packet 64 * s + i is
bit i of the steps of phase s.
"""

from typing import Any

from jrc_archive.kernels import Bytes, Words, i64, inner, kernel, u64

from .bits import rotate_right, transpose


@kernel
def encode_planes(f: Words, symbols: Bytes, state: Any, planes: Words) -> Any:
    """Write packet p into row p of `planes`, lowest bit first, and return the final state.

    `planes` has 64 rows for each phase. Bits past the last step are left undefined.
    """
    phases = len(planes) // 64
    whole = len(symbols) // 64 if phases == 1 else 0
    for column in range(whole):
        block = symbols[64 * column :]
        for row in range(64):
            state ^= f[block[row]]
            planes[row, column] = state
            state = rotate_right(state)
    phase, step = u64(0), u64(64 * whole)
    for symbol in symbols[64 * whole :]:
        state ^= f[symbol]
        planes[phase * u64(64) + (step & u64(63)), step >> u64(6)] = state
        state = rotate_right(state)
        phase += u64(1)
        if phase == phases:
            phase = u64(0)
            step += u64(1)
    transpose(planes)
    return state


@inner
def split_symbols(data: Bytes, phases: int, symbols: Bytes) -> Bytes:
    """Cut each byte into one symbol for each phase, lowest bits first."""
    if phases == 1:
        return data
    width = 8 // phases
    for i in range(len(data)):
        for phase in range(phases):
            symbols[i * phases + phase] = (data[i] >> (width * phase)) & ((1 << width) - 1)
    return symbols


@inner
def join_symbols(symbols: Bytes, phases: int, data: Bytes) -> None:
    """The inverse of `split_symbols`."""
    for i in range(len(data)):
        byte = 0
        for phase in range(phases):
            byte |= i64(symbols[i * phases + phase]) << (8 // phases * phase)
        data[i] = byte
