"""The library's codes: a transition function, the ways to choose one, and encoding with it."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from jrc_archive.kernels import Bytes, Words, u64

from .bits import derive, draw, pitch_for
from .checks import WORD_MAX, integer, octets
from .encoder import encode_planes

MAX_PHASES = 64


@dataclass(frozen=True)
class Encoded:
    """All packets of a message. A receiver needs `length`, and does better with `final_state`."""

    packets: tuple[bytes, ...] = field(repr=False)
    length: int
    final_state: int


@dataclass(frozen=True, init=False)
class Code:
    """What sender and receiver agree on: the table f, the number of phases and the initial state.

    f holds 2^N different 64-bit words, for an N from 1 to 8. Each phase has 64 packets.
    """

    f: tuple[int, ...] = field(repr=False)  # a keyed table does not belong in a log
    phases: int
    initial_state: int

    def __init__(self, f: Iterable[int], *, phases: int = 1, initial_state: int = 0) -> None:
        words = tuple(integer("a word of f", word, 0, WORD_MAX) for word in f)
        if len(words) not in [2**n for n in range(1, 9)]:
            raise ValueError(f"f must have 2^N words for an N from 1 to 8, not {len(words)}")
        if len(set(words)) < len(words):
            raise ValueError("f gives two symbols the same word, so no packets could tell them apart")
        object.__setattr__(self, "f", words)
        object.__setattr__(self, "phases", integer("phases", phases, 1, MAX_PHASES))
        object.__setattr__(self, "initial_state", integer("initial_state", initial_state, 0, WORD_MAX))

    @classmethod
    def random(cls, n: int, seed: int = 0, *, phases: int = 1, initial_state: int = 0) -> Self:
        """A pseudorandom f. The same seed gives the same table in every version and on every machine."""
        return cls(_drawn(n, seed, 0).tolist(), phases=phases, initial_state=initial_state)

    @classmethod
    def permuting(
        cls, n: int, sets: Iterable[Iterable[int]], seed: int = 0, *, phases: int = 1, initial_state: int = 0
    ) -> Self:
        """A pseudorandom f with which each of the sets of packets decodes straightforwardly.

        A set has n packets of every phase. The phases share f, so any two such groups of n must lie on
        the same bits of the state or have none in common.
        """
        f, taken = _drawn(n, seed, 0), set[int]()
        for number, bits in enumerate(_groups(n, sets, integer("phases", phases, 1, MAX_PHASES))):
            if shared := taken.intersection(bits):
                raise ValueError(f"two different sets both use bit {min(shared)} of the state")
            taken.update(bits)
            values = np.argsort(_drawn(n, seed, 1 + number)).astype(np.uint64)
            for place, bit in enumerate(bits):
                f = f & ~u64(1 << bit) | (values >> u64(place) & u64(1)) << u64(bit)
        return cls(f.tolist(), phases=phases, initial_state=initial_state)

    @classmethod
    def keyed(cls, n: int, key: bytes, *, phases: int = 1, initial_state: int = 0) -> Self:
        """An f drawn from a key with SHAKE-256.

        This is NOT safe encryption. Successive states differ by a word of f, so the packets show a
        substitution cipher, and known plaintext gives the table away. Encrypt the message first.
        """
        n = integer("n", n, 1, 8)
        stream = hashlib.shake_256(b"jrc f" + bytes([n]) + octets("key", key)).digest(8 << n)
        return cls(np.frombuffer(stream, "<u8").tolist(), phases=phases, initial_state=initial_state)

    @property
    def n(self) -> int:
        """The paper's N: bits in a symbol, and the fewest packets of each phase that can hold a message."""
        return len(self.f).bit_length() - 1

    def packet_size(self, length: int) -> int:
        """Bytes in each packet of a message of `length` bytes."""
        return -(-integer("length", length, 0, WORD_MAX) // (self.n * self.phases))

    def encode(self, message: bytes) -> Encoded:
        """All 64 * phases packets of a message of any length."""
        message = octets("message", message)
        packets, final = run_encoder(self, to_symbols(self, message), self.initial_state)
        return Encoded(tuple(packet.tobytes() for packet in packets), len(message), final)


def _drawn(n: int, seed: int, stream: int) -> Words:
    key = derive(integer("seed", seed, 0, WORD_MAX), 1 + stream)
    return np.asarray(draw(key, np.arange(1 << integer("n", n, 1, 8), dtype=np.uint64)))


def _groups(n: int, sets: Iterable[Iterable[int]], phases: int) -> list[tuple[int, ...]]:
    """The different groups of state bits that the sets of packets show."""
    groups = set()
    for packets in sets:
        numbers = sorted({integer("a packet's number", number, 0, 64 * phases - 1) for number in packets})
        for phase in range(phases):
            bits = tuple(number % 64 for number in numbers if number // 64 == phase)
            if len(bits) != n:
                raise ValueError(f"the set {numbers} has {len(bits)} packets of phase {phase}, and needs {n}")
            groups.add(bits)
    return sorted(groups)


def table(code: Code) -> Words:
    return np.array(code.f, np.uint64)


def step_count(code: Code, length: int) -> int:
    """Symbols in a message: it is padded with zeros to a whole round of the phases."""
    return -(-8 * length // (code.n * code.phases)) * code.phases


def to_symbols(code: Code, message: bytes) -> Bytes:
    data, steps = np.frombuffer(message, np.uint8), step_count(code, len(message))
    symbols = np.zeros(steps, np.uint8)
    if code.n == 8:
        symbols[: len(data)] = data
    elif steps:
        bits = np.unpackbits(data, count=steps * code.n, bitorder="little")
        for place in range(code.n):
            symbols |= bits[place :: code.n] << place
    return symbols


def to_message(code: Code, symbols: Bytes, length: int) -> bytes:
    if code.n == 8:
        return symbols[:length].tobytes()
    bits = np.empty(len(symbols) * code.n, np.uint8)
    for place in range(code.n):
        bits[place :: code.n] = symbols >> place & 1
    return np.packbits(bits[: 8 * length], bitorder="little").tobytes()


def run_encoder(code: Code, symbols: Bytes, state: int) -> tuple[Bytes, int]:
    """The packets as rows of bytes, padded with zeros, and the final state."""
    bits = len(symbols) // code.phases
    planes = np.zeros((64 * code.phases, pitch_for(bits)), np.uint64)
    final = int(encode_planes(table(code), symbols, u64(state), planes))
    return trimmed(planes.view(np.uint8), bits), final


def trimmed(packets: Bytes, bits: int) -> Bytes:
    """Cut rows to the bytes that hold `bits` bits, and clear the rest of the last."""
    packets = packets[:, : -(-bits // 8)]
    if bits % 8:
        packets[:, -1] &= (1 << bits % 8) - 1
    return packets
