"""Which packets each medium gets, and a linear transition function that suits them.

A medium's packets are spread over the state, because neighbouring bits repeat each other one step later.
f is linear over GF(2): f[x] is the XOR of the rows that the bits of x select. Each of the 64 state bits is
then the parity of some bits of x, which is called its column here.
"""

from functools import cache

import numpy as np

from jrc_archive.kernels import Ints, Words, u64

from . import subsets
from .bits import derive, draw, rotate_right
from .equations import ANY_DELAY, OPEN_DELAY

PHASES = (1, 2, 4)
MAX_PACKETS = 32

# With under 8 packets a medium, steps near the golden section keep the first few media's bits far apart.
_SPREAD = {1: 25, 2: 13, 3: 8, 4: 7, 5: 5, 6: 3, 7: 4}
_PATIENCE = 16  # attempts at rows with which every choice of small media decodes without final states
_QR17 = 0b111010111  # generates the [17, 9, 5] quadratic residue code; shortened, it is the best [16, 8]


def media_limit(packets: int, phases: int) -> int:
    """How many media of that many packets a code with that many phases can fill."""
    return 64 // -(-packets // phases)


@cache
def medium_packets(medium: int, packets: int, phases: int) -> list[int]:
    """The packets (64 * phase + bit) of a medium. From 8 packets on, the first 8 are a permutation of x."""
    if packets < 8:
        offset = medium * _SPREAD[packets] % (64 // packets)
        return [offset + 64 * i // packets for i in range(packets)]
    media, stride = media_limit(packets, phases), 8 * phases
    spare = [bit for bit in range(64) if bit % stride >= media][medium::media]
    own = [64 * phase + bit for phase in range(phases) for bit in range(medium, 64, stride)]
    return own + [64 * (i % phases) + spare[i // phases] for i in range(packets - 8)]


def linear_table(rows: tuple[int, ...]) -> Words:
    """f from its rows."""
    f = np.zeros(1, np.uint64)
    for row in rows:
        f = np.concatenate([f, f ^ u64(row)])
    return f


@cache
def steering(rows: tuple[int, ...]) -> list[int] | None:
    """For each bit of the final state, the change of the last 64 message bits that flips it alone.

    None if those bits do not reach every state.
    """
    effects, word = list[int](), np.array(rows, np.uint64)
    for _ in range(64 // len(rows)):
        word = rotate_right(word)
        effects = word.tolist() + effects
    system = [effect | 1 << (64 + i) for i, effect in enumerate(effects)]
    for bit in range(64):
        pivot = next((i for i in range(bit, 64) if system[i] >> bit & 1), None)
        if pivot is None:
            return None
        system[bit], system[pivot] = system[pivot], system[bit]
        system = [row ^ system[bit] if i != bit and row >> bit & 1 else row for i, row in enumerate(system)]
    return [row >> 64 for row in system]


@cache
def design_rows(packets: int, phases: int, media: int = 1) -> tuple[int, ...]:
    """Rows for an archive. They are stored in its header, so a better search changes no format."""
    width, attempt, views = 8 // phases, 0, _views(packets, phases, media)
    symbols = np.arange(1 << width)
    parities = (np.bitwise_count(symbols[:, None] & symbols) & 1).astype(np.int64)  # [column, x]
    while True:
        key = derive(packets, phases, attempt)
        columns = _quadratic_residue_columns(key, parities) if width == 8 else _any_columns(key, parities)
        if (packets, phases) != (16, 1):
            _improve(key, columns, parities, views)
        rows = tuple(sum((int(c) >> i & 1) << bit for bit, c in enumerate(columns)) for i in range(width))
        distance = min(parities[columns[view], 1:].sum(axis=0).min() for view in views[1::2])
        if steering(rows) and (width < 8 or distance >= least_distance(packets, media)):
            delay = OPEN_DELAY if attempt < _PATIENCE else ANY_DELAY
            if packets >= 8 or _any_restore(rows, packets, media, delay):
                return rows
        attempt += 1


def least_distance(packets: int, media: int) -> int:
    """The fewest packets, of one medium or all small ones, that a frame must lack to leave a given bit open."""
    count = packets * media if packets < 8 else min(packets, 9)
    return 0 if count <= 8 else 2 + (count - 9) * 2 // 7


def _any_restore(rows: tuple[int, ...], packets: int, media: int, delay: int) -> bool:
    """Whether these rows bear out `subsets.media_needed` and `subsets.packets_needed`."""
    f, held = linear_table(rows), [medium_packets(medium, packets, 1) for medium in range(media)]
    blocks = ([held[medium] for medium in block] for block in subsets.blocks(packets, media))
    singles = [[packet] for medium in held for packet in medium]
    return all(subsets.all_decode(f, block, delay) for block in blocks) and (
        packets == 1 or len(singles) > subsets.ANY_EIGHT or subsets.all_decode(f, singles, ANY_DELAY)
    )


def _shuffled(key: int, count: int) -> Ints:
    return np.argsort(draw(key, np.arange(count, dtype=np.uint64)))


def _permutes(columns: Ints, parities: Ints) -> bool:
    return bool(parities[columns, 1:].any(axis=0).all())


def _basis(key: int, parities: Ints) -> Ints:
    while not _permutes(columns := _shuffled(key, len(parities))[: len(parities).bit_length() - 1], parities):
        key = derive(key, 1)
    return columns


def _any_columns(key: int, parities: Ints) -> Ints:
    stride = 64 // (len(parities).bit_length() - 1)
    return np.array([_basis(derive(key, offset), parities) for offset in range(stride)]).T.flatten()


def _quadratic_residue_columns(key: int, parities: Ints) -> Ints:
    """Bits m, m + 4, m + 8, ... are a [16, 8, 5] code, and each of its halves is a permutation."""
    code = np.array([sum((_QR17 << i >> bit & 1) << i for i in range(8)) for bit in range(16)])
    columns = np.zeros(64, np.int64)
    for offset in range(4):
        while True:
            key = derive(key, 2)
            mixed = (parities[_basis(key, parities)].T @ (1 << np.arange(8)))[code[_shuffled(key, 16)]]
            if _permutes(mixed[::2], parities) and _permutes(mixed[1::2], parities):
                break
        columns[offset::4] = mixed
    return columns


def _views(packets: int, phases: int, media: int) -> list[list[int]]:
    """The columns that one medium, or all small ones, show in one step, to the forward and to the backward decoder."""
    held = [medium_packets(medium, packets, phases) for medium in range(media_limit(packets, phases))]
    if packets < 8:
        held = [[packet for medium in held[:media] for packet in medium]]
    bits = [[p % 64 for p in medium if p // 64 == phase] for medium in held for phase in range(phases)]
    return [[(bit - back) % 64 for bit in view] for view in bits for back in (0, 1)]


def _improve(key: int, columns: Ints, parities: Ints, views: list[list[int]]) -> None:
    """Change one column at a time to make light codewords rare in every view, keeping the permutations."""
    stride = 64 // (len(parities).bit_length() - 1)
    for sweep in range(3):
        for bit in range(64):
            columns[bit] = 0
            weights = [parities[columns[view], 1:].sum(axis=0) for view in views if bit in view]
            light = sum((0.2**weight for weight in weights), np.zeros(len(parities) - 1))
            unseen = 1 + np.flatnonzero(~parities[columns[bit % stride :: stride], 1:].any(axis=0))[0]
            choices = _shuffled(derive(key, sweep, bit), len(parities))
            choices = choices[parities[choices, unseen] == 1]
            if bit == 63:  # rows that all have even weight would leave half of the states out of reach
                choices = choices[choices != np.bitwise_xor.reduce(columns)]
            columns[bit] = choices[np.argmax((parities[choices, 1:] * light).sum(axis=1))]
