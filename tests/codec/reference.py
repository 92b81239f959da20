"""The codec in plain Python, written to be read. The kernels are tested against it."""

import math
from collections.abc import Sequence

WORD = 2**64 - 1
Readings = list[tuple[int, list[int], int]]  # (packet, its bits, the cost of contradicting it)


def rotate_right(word: int) -> int:
    return word >> 1 | (word & 1) << 63


def rotate_left(word: int) -> int:
    return (word << 1 | word >> 63) & WORD


def bits_of(data: bytes) -> list[int]:
    return [byte >> place & 1 for byte in data for place in range(8)]


def grouped(bits: Sequence[int], size: int) -> list[int]:
    """Numbers of `size` bits, lowest bit first. The last is padded with zeros."""
    return [sum(bit << i for i, bit in enumerate(bits[at : at + size])) for at in range(0, len(bits), size)]


def encode(f: Sequence[int], symbols: Sequence[int], state: int, phases: int) -> tuple[list[list[int]], int]:
    """The bits of every packet, and the final state."""
    packets: list[list[int]] = [[] for _ in range(64 * phases)]
    for step, symbol in enumerate(symbols):
        state ^= f[symbol]
        for bit in range(64):
            packets[64 * (step % phases) + bit].append(state >> bit & 1)
        state = rotate_right(state)
    return packets, state


def encode_message(f: Sequence[int], message: bytes, state: int, phases: int) -> tuple[list[bytes], int]:
    symbols = grouped(bits_of(message), len(f).bit_length() - 1)
    packets, final = encode(f, symbols + [0] * (-len(symbols) % phases), state, phases)
    return [bytes(grouped(bits, 8)) for bits in packets], final


def transposed(words: Sequence[int]) -> list[int]:
    return [sum((word >> bit & 1) << row for row, word in enumerate(words)) for bit in range(64)]


def relabelled(word: int) -> int:
    return sum((word >> bit & 1) << (8 * (bit % 8) + bit // 8) for bit in range(64))


def cost(readings: Readings, phases: int, step: int, shown: int) -> int:
    """The cost of the claim that the encoder showed this word in this step."""
    return sum(
        weight
        for packet, bits, weight in readings
        if packet // 64 == step % phases and bits[step // phases] != shown >> packet % 64 & 1
    )


def weight(readings: Readings, n: int, phases: int, step: int, shown: int) -> float:
    """The paper's W(E) in quarter bits: the evidence of the readings for that claim, less N."""
    likelihoods: dict[int, list[float]] = {}  # packet -> of its readings if 0 was sent, and if 1 was
    for packet, bits, cost_ in readings:
        if packet // 64 == step % phases:
            noise, both = 1 / (1 + 2 ** (cost_ / 4)), likelihoods.setdefault(packet, [1.0, 1.0])
            for sent in (0, 1):
                both[sent] *= 1 - noise if bits[step // phases] == sent else noise
    ratios = [2 * both[shown >> packet % 64 & 1] / sum(both) for packet, both in likelihoods.items()]
    return 4 * (sum(map(math.log2, ratios)) - n)


def lists(f: Sequence[int], readings: Readings, state: int, phases: int, steps: int) -> list[list[list[int]]]:
    """After each step, all prefixes that agree with every reading."""
    current: list[tuple[int, list[int]]] = [(state, [])]
    history = []
    for step in range(steps):
        current = [
            (rotate_right(state ^ word), [*prefix, symbol])
            for state, prefix in current
            for symbol, word in enumerate(f)
            if cost(readings, phases, step, state ^ word) == 0
        ]
        history.append([prefix for _, prefix in current])
    return history


def stack_search(
    f: Sequence[int], readings: Readings, state: int, final: int | None, steps: int
) -> tuple[list[int], int]:
    """Sequential decoding with one phase: the message, and the number of nodes expanded."""
    n, expanded = len(f).bit_length() - 1, 0
    stack: list[tuple[float, list[int], int]] = [(0.0, [], state)]
    while True:
        stack.sort()
        total, prefix, state = stack.pop()
        if len(prefix) < steps:
            expanded += 1
            for symbol, word in enumerate(f):
                gain = weight(readings, n, 1, len(prefix), state ^ word)
                stack.append((total + gain, [*prefix, symbol], rotate_right(state ^ word)))
        elif final in (None, state):
            return prefix, expanded


def draw(key: int, number: int) -> int:
    word = (key + number * 0x9E3779B97F4A7C15) & WORD
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & WORD
    word = (word ^ word >> 27) * 0x94D049BB133111EB & WORD
    return word ^ word >> 31


def digest(words: Sequence[int], key: int) -> int:
    return sum(draw(words[i] ^ key, i) for i in range(1, len(words))) & WORD


def equations(key: int, blocks: int, rows: int, degree: int) -> list[int]:
    """For each parity block, a mask of the blocks that it is the XOR of."""
    masks = [0] * rows
    for block in range(blocks):
        for number in range(degree):
            masks[draw(key, block * degree + number) % rows] ^= 1 << block
    return masks


def xor_of(mask: int, values: Sequence[int]) -> int:
    total = 0
    for place, value in enumerate(values):
        total ^= value * (mask >> place & 1)
    return total


def determined(masks: Sequence[int], lost: Sequence[int]) -> list[int]:
    """The lost blocks that some XOR of these equations leaves as its only unknown."""
    unknown, basis = sum(1 << block for block in lost), list[int]()

    def reduced(mask: int) -> int:
        for vector in basis:
            mask = min(mask, mask ^ vector)
        return mask

    for mask in masks:
        if rest := reduced(mask & unknown):
            basis.append(rest)
    return [block for block in lost if reduced(1 << block) == 0]
