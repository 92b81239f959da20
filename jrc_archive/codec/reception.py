"""What a receiver has: checked packets, and the forms in which the decoders need them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from jrc_archive.kernels import Bytes, Floats, Words, u64

from .checks import WORD_MAX, integer, octets
from .codes import MAX_PHASES, Code, run_encoder, step_count, table, to_symbols, trimmed
from .scoring import CERTAIN, NO_SYMBOL, Scorer, make_scorer, plane_row, prepare, tempered, weight_of

MAX_NODES = 2**31 - 1  # the tree counts nodes, steps and weights in 32 bits
_FORBIDDEN = NO_SYMBOL >> 8  # the cost that rules a symbol out


@dataclass(frozen=True)
class Packet:
    """A received packet. `noise` is the chance that each bit is flipped: 0 promises that it is intact."""

    number: int
    data: bytes = field(repr=False)
    noise: float = 0.0

    def __post_init__(self) -> None:
        noise: object = self.noise
        if not isinstance(noise, Real) or not 0 <= float(noise) <= 0.5:
            raise ValueError(f"noise must be from 0 to 0.5, not {self.noise!r}")
        object.__setattr__(self, "number", integer("a packet's number", self.number, 0, 64 * MAX_PHASES - 1))
        object.__setattr__(self, "data", octets("a packet's data", self.data))
        object.__setattr__(self, "noise", float(noise))


def checked(packets: Iterable[Packet]) -> list[Packet]:
    """The packets as a list, if each is a `Packet` with a number of its own."""
    found: dict[int, Packet] = {}
    for packet in packets:
        if not isinstance(packet, Packet):
            raise ValueError(f"packets must be Packet objects, not {type(packet).__name__}")
        if packet.number in found:
            raise ValueError(f"packet {packet.number} is given twice")
        found[packet.number] = packet
    return list(found.values())


class Reception:
    """The packets of one message, with its length and perhaps its final state."""

    def __init__(self, code: Code, packets: Iterable[Packet], length: int, final: int | None) -> None:
        self.code, self.packets = code, checked(packets)
        self.length = integer("length", length, 0, (MAX_NODES - 2 * MAX_PHASES) * code.n // 8)
        self.final = None if final is None else integer("final_state", final, 0, WORD_MAX)
        self.steps = step_count(code, self.length)
        size = code.packet_size(length)
        for packet in self.packets:
            if packet.number >= 64 * code.phases:
                raise ValueError(f"the code has packets 0 to {64 * code.phases - 1}, not {packet.number}")
            if len(packet.data) != size:
                raise ValueError(
                    f"packet {packet.number} has {len(packet.data)} bytes, "
                    f"but those of a message of {length} bytes have {size}"
                )
        self.numbers = np.array([packet.number for packet in self.packets], np.int64)
        self.noise = np.array([packet.noise for packet in self.packets], np.float64)
        self.intact = self.noise == 0
        joined = np.frombuffer(b"".join(packet.data for packet in self.packets), np.uint8)
        self.data = trimmed(joined.reshape(len(self.packets), size).copy(), self.steps // code.phases)

    def intact_masks(self) -> Words:
        """For each phase, the bits of the state that intact packets show."""
        masks, numbers = np.zeros(self.code.phases, np.uint64), self.numbers[self.intact]
        np.bitwise_or.at(masks, numbers // 64, u64(1) << u64(numbers % 64))
        return masks

    def is_straightforward(self) -> bool:
        """Whether the intact packets of every phase tell all symbols apart."""
        f = table(self.code)
        return all(len(np.unique(f & mask)) == len(f) for mask in self.intact_masks())

    def admits(self, message: bytes) -> bool:
        """Whether a message has the final state and the intact packets that were received."""
        packets, final = run_encoder(self.code, to_symbols(self.code, message), self.code.initial_state)
        agrees = np.array_equal(packets[self.numbers[self.intact]], self.data[self.intact])
        return agrees and self.final in (None, final)

    def step_weights(self, symbols: Bytes, initial: int, *, noisy: bool) -> Floats:
        """The paper's W(E) in bits for each step of a candidate, from intact and perhaps noisy packets."""
        phases = self.code.phases
        errors = run_encoder(self.code, symbols, initial)[0][self.numbers] ^ self.data
        weights = np.full(self.steps, -float(self.code.n))
        for packet, row in zip(self.packets, errors, strict=True):
            if noisy or packet.noise == 0:
                gains = np.log2([2 - 2 * packet.noise, max(2 * packet.noise, 2.0**-64)])
                flips = np.unpackbits(row, count=self.steps // phases, bitorder="little")
                weights[packet.number // 64 :: phases] += gains[flips]
        return weights

    def scorer(self, directions: int, *, noisy: bool) -> Scorer:
        """A prepared scorer of the intact and perhaps the noisy packets. It never contradicts the former."""
        scorer, rows = make_scorer(table(self.code), self.code.phases, self.steps), plane_row(self.numbers)
        scorer.planes[:] = 0
        scorer.planes.view(np.uint8)[0, rows, : self.data.shape[1]] = self.data
        scorer.weights[0, rows[self.intact]] = CERTAIN
        for phase in range(self.code.phases if noisy else 0):
            chosen = ~self.intact & (self.numbers // 64 == phase)
            scorer.weights[0, rows[chosen]] = list(map(weight_of, tempered(self.noise[None, chosen], 1)[0]))
        prepare(scorer, u64(self.code.initial_state), directions)
        _forbid(scorer, rows[self.intact].tolist(), directions)
        return scorer


def _forbid(scorer: Scorer, rows: list[int], directions: int) -> None:
    """Raise the cost of contradicting these rows from CERTAIN to one that no search pays."""
    syndromes = np.arange(16, dtype=np.uint8)[:, None]
    for phase in range(len(scorer.counts)):
        mask = sum(1 << row % 64 for row in rows if row // 64 == phase)
        for direction in range(directions):
            shifts = scorer.shifts[direction, phase, : scorer.counts[phase, 0]]
            for number, shift in enumerate(shifts.tolist()):
                if nibble := mask >> shift & 15:
                    shown = (scorer.words[direction] >> u64(shift)).astype(np.uint8)
                    scorer.tables[direction, phase, number][(shown ^ syndromes) & nibble != 0] = _FORBIDDEN
