"""Scoring all symbols of a step against the received packets: the part that every search shares.

The paper gives a step with error vector E the weight W(E) = M - N + sum of lg P_i(E_i). That is a bias, the
weight of a step without errors, less lg((1 - e_i) / e_i) for each packet i that disagrees. Both are counted
here in quarters of a bit. Because the cost is a sum over packets, it splits into one small table for each
four of them, 16 syndromes by 256 symbols, in place of the paper's table of 2^(M+N) entries.

States are relabelled: bit p goes to bit p // 8 of byte p % 8. Packets that are spread evenly over the state
then share bytes, and 16 of them need only four tables.

Time t is the number of symbols encoded so far, and the state at time t is y of step t - 1, before its
rotation. Forward, the next state is rotate_right(y) XOR f[x]. Backward, the one before is
rotate_left(y) XOR rotate_left(f[x]). So both directions are one search with two sets of tables.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jrc_archive.kernels import Bytes, Floats, Ints, Words, aligned, inlined, inner, kernel, u64
from jrc_archive.kernels.simd import FEW, two_cheapest, two_cheapest_of_few

from .bits import pitch_for, rotate_left, transpose

FORWARD, BACKWARD = 0, 1
UNIT = 4  # costs to the bit
CERTAIN = 63  # the cost of contradicting an intact packet; four of them still fit into a byte
NO_SYMBOL = 255 << 8  # keys from here on stand for no symbol
_TABLES = 32  # for each direction and phase: 16 nibbles of a first copy and 16 of a second


class Scorer(NamedTuple):
    """A code, and room for what was received of one frame. It serves one thread."""

    width: int  # N
    words: Words  # [direction, symbol]: f, relabelled
    masks: Bytes  # [direction, bit, symbol]: 255 where that bit of the word is set
    leads: NDArray[np.int16]  # [direction, byte, value] -> the symbol that gives it; -1 unless f is linear
    planes: Words  # [copy, packet, word]: the caller puts packets here, in the row `plane_row(packet)`
    weights: Ints  # [copy, row]: the cost of contradicting that packet, 0 if it is missing
    received: Words  # [copy, time]
    bias: NDArray[np.int32]  # [time]
    tables: Bytes  # [direction, phase, table, syndrome, symbol]
    shifts: Ints  # [direction, phase, table]
    counts: Ints  # [phase, copy]: tables in use up to and including that copy
    shortcut: Ints  # [direction]: shift of the leading byte or -1, shift of the other, mask of the other
    memo: NDArray[np.int32]  # [direction, residual, 2]: the two cheapest keys, -1 until needed


def make_scorer(f: Words, phases: int, steps: int) -> Scorer:
    """A scorer for frames of `steps` symbols in all phases together."""
    width, symbols = len(f).bit_length() - 1, np.arange(256)
    words = np.zeros((2, 256), np.uint64)
    words[:, : len(f)] = relabel(f), relabel(rotate_left(f))
    bits = words[:, None, :] >> np.arange(64, dtype=np.uint64)[:, None] & u64(1)
    leads = np.full((2, 8, 256), -1, np.int16)
    lowest = symbols & -symbols
    if width == 8 and phases == 1 and np.array_equal(f, f[lowest] ^ f[symbols ^ lowest]):
        values = words[:, None, :] >> np.arange(0, 64, 8, dtype=np.uint64)[:, None] & u64(255)
        permutes = (np.sort(values) == symbols).all(axis=2)
        leads[permutes] = np.argsort(values)[permutes]
    tables = aligned((2, phases, _TABLES, 16, 256), np.uint8)
    tables[..., len(f) :] = 255  # no such symbols
    return Scorer(
        width=width,
        words=words,
        masks=(bits * u64(255)).astype(np.uint8),
        leads=leads,
        planes=aligned((2, 64 * phases, pitch_for(-(-steps // phases))), np.uint64),
        weights=np.zeros((2, 64 * phases), np.int64),
        received=np.zeros((2, steps + 1), np.uint64),
        bias=np.zeros(steps + 1, np.int32),
        tables=tables,
        shifts=np.zeros((2, phases, _TABLES), np.int64),
        counts=np.zeros((phases, 2), np.int64),
        shortcut=np.zeros((2, 3), np.int64),
        memo=np.zeros((2, 256, 2), np.int32),
    )


@inlined
def relabel(word: Any) -> Any:
    """Transpose a word as an 8 by 8 matrix of bits."""
    swap = (word ^ (word >> u64(7))) & u64(0x00AA00AA00AA00AA)
    word = word ^ swap ^ (swap << u64(7))
    swap = (word ^ (word >> u64(14))) & u64(0x0000CCCC0000CCCC)
    word = word ^ swap ^ (swap << u64(14))
    swap = (word ^ (word >> u64(28))) & u64(0x00000000F0F0F0F0)
    return word ^ swap ^ (swap << u64(28))


@inlined
def plane_row(packet: Any) -> Any:
    """The row of `Scorer.planes` and `Scorer.weights` for a packet."""
    return (packet & ~63) | ((packet & 7) << 3) | ((packet >> 3) & 7)


@inlined
def weight_of(noise: float) -> int:
    """The cost of contradicting a packet whose bits are flipped with that probability."""
    if noise <= 0:
        return CERTAIN
    return max(0, min(CERTAIN, int(UNIT * math.log2((1 - noise) / noise) + 0.5)))


def tempered(noise: Floats, phases: int) -> Floats:
    """Trust noisy packets less where a dense error could overflow the cost of the true symbol.

    That would rule it out whatever the budget. It happens only with many packets, which can spare the precision.
    """
    if noise.shape[1] <= 16 * phases:
        return noise
    noisy = noise > 0
    weights = UNIT * np.log2(1 / np.where(noisy, noise, 0.5) - 1)
    mean, variance = (weights * noise).sum(axis=1), (weights**2 * noise * (1 - noise)).sum(axis=1)
    worst = mean / phases + 5.5 * np.sqrt(variance / phases) + 2 * weights.max(axis=1)
    scale = 255 / np.maximum(worst, 255)
    return np.where(noisy, 1 / (1 + np.exp2(weights * scale[:, None] / UNIT)), 0)


@inlined
def turned(state: Any, direction: int) -> Any:
    """Rotate a relabelled state by one bit, right for FORWARD and left for BACKWARD."""
    if direction == FORWARD:
        return (state >> u64(8)) | ((state & u64(0xFE)) << u64(55)) | (state << u64(63))
    return (state << u64(8)) | ((state >> u64(55)) & u64(0xFE)) | (state >> u64(63))


@inlined
def edge_state(state: Any) -> Any:
    """The encoder's initial or final state as a search sees it."""
    return relabel(rotate_left(state))


@kernel
def prepare(scorer: Scorer, initial: Any, directions: int) -> None:
    """Take in `planes` (which is destroyed) and `weights`, for searches in 1 or 2 directions."""
    phases = len(scorer.counts)
    for copy in range(2):
        if scorer.weights[copy].any():
            _receive(scorer.planes[copy], scorer.received[copy])
        scorer.received[copy, 0] = edge_state(initial)
    for phase in range(phases):
        _set_bias(scorer, phase)
        count = 0
        for copy in range(2):
            for shift in range(0, 64, 4):
                first = 64 * phase + shift
                if scorer.weights[copy, first : first + 4].any() or (count == 0 and shift == 60):
                    for direction in range(directions):
                        masks, weights = scorer.masks[direction, shift:], scorer.weights[copy, first:]
                        _fill(scorer.tables[direction, phase, count], masks, weights, 1 << scorer.width)
                        scorer.shifts[direction, phase, count] = shift
                    count += 1
            scorer.counts[phase, copy] = count
    for direction in range(directions):
        _choose_shortcut(scorer, direction)


@inner
def _receive(planes: Words, received: Words) -> None:
    transpose(planes)
    phases = len(planes) // 64
    for phase in range(phases):
        for step in range((len(received) - 2 - phase) // phases + 1):
            received[u64(1 + step * phases + phase)] = planes[u64(64 * phase + (step & 63)), u64(step >> 6)]


@inner
def _fill(table: Bytes, masks: Bytes, weights: Ints, symbols: int) -> None:
    table[0, :symbols] = 0
    for bit in range(4):  # each packet doubles the rows
        mask, weight = masks[bit], np.uint8(weights[bit])
        for syndrome in range(1 << bit):
            low, high = table[syndrome], table[syndrome + (1 << bit)]
            for x in range(symbols):
                high[x] = low[x] + (weight & ~mask[x])
                low[x] += weight & mask[x]


@inner
def _gain(weight: int) -> float:
    """UNIT * lg(2 (1 - e)) for the noise e that a weight stands for."""
    return UNIT * (1 - math.log2(1 + 2.0 ** (-weight / UNIT)))


@inner
def _set_bias(scorer: Scorer, phase: int) -> None:
    """Two copies of a packet count as one, with the sum or the difference of their weights."""
    phases, bias = len(scorer.counts), scorer.bias
    first, second = scorer.weights[0, 64 * phase :], scorer.weights[1, 64 * phase :]
    total = -float(UNIT * scorer.width)
    for bit in range(64):
        if first[bit] + second[bit]:
            total += _gain(first[bit] + second[bit])
    level = math.floor(total + 0.5)
    for time in range(1 + phase, len(bias), phases):
        bias[u64(time)] = level
    for bit in range(64):
        if first[bit] and second[bit]:
            a, b = first[bit], second[bit]
            extra = int(min(a, b) + _gain(abs(a - b)) - _gain(a + b) + 0.5)
            for time in range(1 + phase, len(bias), phases):
                if (scorer.received[0, time] ^ scorer.received[1, time]) >> u64(bit) & u64(1):
                    bias[time] += extra


@inner
def _choose_shortcut(scorer: Scorer, direction: int) -> None:
    """With a linear f and packets in two bytes only, 256 residuals cover every syndrome.

    Subtracting the word of the symbol that explains the leading byte leaves a residual in the other byte,
    and the costs depend on that alone. So each residual is scored once for each frame.
    """
    lead = scorer.shifts[direction, 0, 0] & 56
    other = scorer.shifts[direction, 0, scorer.counts[0, 0] - 1] & 56
    usable = scorer.leads[direction, lead >> 3, 0] == 0 and scorer.counts[0, 0] == scorer.counts[0, 1]
    for table in range(scorer.counts[0, 0]):
        byte = scorer.shifts[direction, 0, table] & 56
        usable = usable and (byte == lead or byte == other)  # noqa: SIM109
    mask = 0
    for bit in range(8):
        mask |= (scorer.weights[0, other + bit] > 0) << bit
    scorer.shortcut[direction, 0] = lead if usable else -1
    scorer.shortcut[direction, 1] = other
    scorer.shortcut[direction, 2] = mask
    scorer.memo[direction, :, 0] = -1


@inlined
def next_two(scorer: Scorer, direction: int, state: Any, time: int, floor: int) -> tuple[int, int, int]:
    """The two cheapest steps from a turned state to `time`, among keys of at least `floor`.

    Returns their keys and a base. A key is cost * 256 + (symbol XOR base).
    """
    way, when = u64(direction), u64(time)
    syndrome = state ^ scorer.received[0, when]
    lead, base, residual, phase = scorer.shortcut[way, 0], 0, u64(0), 0
    if lead >= 0:
        base = scorer.leads[way, u64(lead) >> u64(3), (syndrome >> u64(lead)) & u64(255)]
        syndrome ^= scorer.words[way, u64(base)]
        residual = (syndrome >> u64(scorer.shortcut[way, 1])) & u64(scorer.shortcut[way, 2])
        if floor == 0 and scorer.memo[way, residual, 0] >= 0:
            return scorer.memo[way, residual, 0], scorer.memo[way, residual, 1], base
    phases = len(scorer.counts)
    if phases > 1:
        phase = (time + phases - 1) % phases if phases & phases - 1 else (time - 1) & (phases - 1)
    first = (direction * phases + phase) * _TABLES
    bounds = (first, first + scorer.counts[u64(phase), 0], first + scorer.counts[u64(phase), 1])
    syndromes = (syndrome, state ^ scorer.received[1, when])
    if 1 << scorer.width <= FEW:
        best, second = two_cheapest_of_few(scorer.tables, scorer.shifts, bounds, syndromes, floor)
    else:
        best, second = two_cheapest(scorer.tables, scorer.shifts, bounds, syndromes, floor)
    if lead >= 0 and floor == 0:
        scorer.memo[way, residual, 0], scorer.memo[way, residual, 1] = best, second
    return best, second, base
