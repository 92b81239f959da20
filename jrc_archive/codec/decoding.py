"""The library's way in to the decoders, and what it returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, get_args

from . import methods
from .checks import integer
from .codes import Code, to_message
from .reception import MAX_NODES, Packet, Reception, checked

Method = Literal["auto", "straightforward", "list", "sequential", "bidirectional"]

_SPARE_NODES = 1 << 20


@dataclass(frozen=True)
class Decoded:
    """What a decoder made of some packets.

    `status` is "decoded", "ambiguous" (the end was reached, but other messages may fit as well) or
    "failed". `estimate` always has the message's length, and its bytes in `uncertain` are at best a guess.
    `width` is the number of candidates considered for each step of the encoder.
    """

    status: methods.Status
    method: Method
    width: float
    estimate: bytes = field(repr=False)
    uncertain: range
    _request: tuple[Reception, Method, int | None] = field(repr=False, compare=False)

    def __bool__(self) -> bool:
        return self.status == "decoded"

    @property
    def message(self) -> bytes | None:
        """The message if it was decoded, and None otherwise."""
        return self.estimate if self else None

    @property
    def prefix(self) -> bytes:
        """The bytes before the uncertain part."""
        return self.estimate[: self.uncertain.start]

    @property
    def suffix(self) -> bytes:
        """The bytes after the uncertain part."""
        return self.estimate[self.uncertain.stop :]

    def retry(self, packets: Iterable[Packet] = (), *, budget: int | None = None) -> "Decoded":
        """Decode again with further packets or another budget. A packet replaces one of the same number."""
        earlier, method, earlier_budget = self._request
        merged = {packet.number: packet for packet in earlier.packets + checked(packets)}
        return decode(
            earlier.code,
            merged.values(),
            earlier.length,
            final_state=earlier.final,
            method=method,
            budget=earlier_budget if budget is None else budget,
        )


def decode(
    code: Code,
    packets: Iterable[Packet],
    length: int,
    *,
    final_state: int | None = None,
    method: Method = "auto",
    budget: int | None = None,
) -> Decoded:
    """Rebuild a message of `length` bytes from some of its packets.

    "straightforward" and "list" read only the intact packets, and "auto" takes the cheapest method that
    suits the packets. `budget` bounds the nodes of a list or a search, which take up to 48 bytes each; by
    default it is 2^20 more than four for each step. Bad arguments raise ValueError; bad packets do not.
    """
    if not isinstance(code, Code):
        raise ValueError(f"code must be a Code, not {type(code).__name__}")
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {', '.join(get_args(Method))}, not {method!r}")
    reception = Reception(code, packets, length, final_state)
    nodes = min(_SPARE_NODES + 4 * reception.steps, MAX_NODES)
    if budget is not None:
        nodes = integer("budget", budget, 4, MAX_NODES)
    chosen, outcome = _automatic(reception, nodes) if method == "auto" else _run(reception, method, nodes)
    start, stop = outcome.start * code.n // 8, -(-outcome.stop * code.n // 8)
    return Decoded(
        status=outcome.status,
        method=chosen,
        width=outcome.considered / reception.steps if reception.steps else 1.0,
        estimate=to_message(code, outcome.symbols, reception.length),
        uncertain=range(min(start, reception.length), min(stop, reception.length)),
        _request=(reception, method, budget),
    )


def _run(reception: Reception, method: Method, nodes: int) -> tuple[Method, methods.Outcome]:
    if method == "straightforward":
        return method, methods.straightforward(reception)
    if method == "list":
        return method, methods.listed(reception, nodes)
    return method, methods.searched(reception, nodes, both_ways=method == "bidirectional")


def _automatic(reception: Reception, nodes: int) -> tuple[Method, methods.Outcome]:
    """Intact packets go first, so that noisy ones cannot spoil what those settle alone."""
    if reception.is_straightforward():
        return _run(reception, "straightforward", nodes)
    if reception.intact.all():
        return _run(reception, "list", nodes)
    search: Method = "sequential" if reception.final is None else "bidirectional"
    if reception.intact.sum() <= reception.code.n * reception.code.phases:
        return _run(reception, search, nodes)
    listed = _run(reception, "list", nodes)
    if listed[1].status == "decoded":
        return listed
    return min(listed, _run(reception, search, nodes), key=lambda tried: tried[1].stop - tried[1].start)
