"""The public API, as its users meet it."""

import doctest
import random
import subprocess
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jrc_archive import codec
from jrc_archive.codec import Code, Decoded, Encoded, Method, Packet, decode, methods

from . import reference

MESSAGE = random.Random(0).randbytes(1000)
CODE = Code.random(8, 1)
SENT = CODE.encode(MESSAGE)
SPREAD = range(0, 64, 4)
SEARCHES: list[Method] = ["sequential", "bidirectional"]
METHODS: list[Method] = ["auto", "list", *SEARCHES]

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
words = st.integers(0, 2**64 - 1)
codes = st.builds(Code.random, st.integers(1, 8), words, phases=st.integers(1, 5), initial_state=words)


def take(sent: Encoded, numbers: Iterable[int], noise: float = 0.0, seed: int = 0) -> list[Packet]:
    packets = []
    for number in numbers:
        data = np.frombuffer(sent.packets[number], np.uint8)
        flips = np.packbits(np.random.default_rng([seed, number]).random(8 * len(data)) < noise)
        packets.append(Packet(number, (data ^ flips).tobytes(), noise))
    return packets


def subset(code: Code, each: int, seed: int) -> list[int]:
    rng = random.Random(seed)
    return [64 * phase + bit for phase in range(code.phases) for bit in rng.sample(range(64), each)]


def with_burst(packets: list[Packet], start: int, stop: int) -> list[Packet]:
    return [Packet(p.number, p.data[:start] + bytes(stop - start) + p.data[stop:], p.noise) for p in packets]


def assert_marked_truly(result: Decoded, message: bytes) -> None:
    assert message.startswith(result.prefix)
    assert message.endswith(result.suffix)
    assert len(result.prefix) + len(result.uncertain) + len(result.suffix) == len(message)
    assert result.message == (message if result.status == "decoded" else None)


@seeded
@given(codes, st.binary(max_size=90))
def test_encoding_matches_the_reference(code: Code, message: bytes) -> None:
    sent = code.encode(message)
    expected = reference.encode_message(code.f, message, code.initial_state, code.phases)
    assert (list(sent.packets), sent.final_state) == expected
    assert {len(packet) for packet in sent.packets} == {code.packet_size(len(message))}


@seeded
@given(codes, st.binary(max_size=200), words, st.sampled_from(METHODS))
def test_any_intact_subset_with_spares_decodes(code: Code, message: bytes, seed: int, method: Method) -> None:
    sent = code.encode(message)
    packets = take(sent, subset(code, code.n + 2, seed))
    assert decode(code, packets, len(message), final_state=sent.final_state, method=method).message == message


@seeded
@given(codes, st.binary(max_size=200), words, st.sampled_from(SEARCHES))
def test_any_unequally_noisy_subset_decodes(code: Code, message: bytes, seed: int, method: Method) -> None:
    sent, numbers = code.encode(message), subset(code, 2 * code.n + 10, seed)
    levels = [0, 0.01, 0.03, 0.06, 0.5]
    packets = [take(sent, [number], levels[i % 5], seed)[0] for i, number in enumerate(numbers)]
    assert decode(code, packets, len(message), final_state=sent.final_state, method=method).message == message


@seeded
@given(codes, st.integers(0, 300), words, st.integers(-1, 4), st.sampled_from([0, 0.01, 0.1]), st.booleans())
def test_too_little_is_marked_truly(
    code: Code, size: int, seed: int, spare: int, noise: float, end: bool
) -> None:
    sent = code.encode(MESSAGE[:size])
    packets = take(sent, subset(code, code.n + spare, seed), noise, seed)
    result = decode(code, packets, size, final_state=sent.final_state if end else None, budget=5000)
    assert_marked_truly(result, MESSAGE[:size])


@pytest.mark.parametrize("length", [0, 1, 7, 8, 1000])
@pytest.mark.parametrize(
    ("n", "phases", "packets"),
    [
        (8, 1, range(5, 64, 8)),
        (4, 2, range(9, 128, 16)),
        (2, 4, range(30, 256, 32)),
        (8, 1, range(8)),
        (8, 1, range(56, 64)),
        (3, 2, [1, 2, 50, 70, 80, 90]),
    ],
)
def test_permuting_sets_decode_straightforwardly(
    n: int, phases: int, packets: Iterable[int], length: int, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.delattr(methods, "grow_list")
    code = Code.permuting(n, [packets], 3, phases=phases, initial_state=2**64 - 5)
    result = decode(code, take(code.encode(MESSAGE[:length]), packets), length)
    assert (result.message, result.method, result.width) == (MESSAGE[:length], "straightforward", 1)


def test_tables_follow_from_seed_or_key_alone() -> None:
    assert Code.random(3, 9).f == tuple(reference.draw(reference.draw(9, 1), x) for x in range(8))
    assert Code.keyed(4, b"one") == Code.keyed(4, b"one") != Code.keyed(4, b"two")
    assert str(Code.keyed(4, b"one").f[0]) not in repr(Code.keyed(4, b"one"))


def test_only_the_right_key_decodes() -> None:
    packets = take(Code.keyed(8, b"right").encode(MESSAGE), SPREAD)
    assert decode(Code.keyed(8, b"right"), packets, 1000).message == MESSAGE
    assert decode(Code.keyed(8, b"wrong"), packets, 1000).status == "failed"


def test_a_list_is_ambiguous_exactly_when_several_messages_fit() -> None:
    statuses = set()
    for seed in range(30):
        code, length = Code.random(3, seed), 10 + seed % 3
        packets = take(code.encode(MESSAGE[:length]), subset(code, 4, seed))
        readings = [(packet.number, reference.bits_of(packet.data), 1) for packet in packets]
        lists = reference.lists(code.f, readings, 0, 1, -(-8 * length // 3))
        fitting = [path for path in lists[-1] if sum(x << 3 * i for i, x in enumerate(path)) < 256**length]
        result = decode(code, packets, length, method="list")
        assert result.status == ("decoded" if len(fitting) == 1 else "ambiguous")
        assert result.width == sum(map(len, lists)) / len(lists)
        assert_marked_truly(result, MESSAGE[:length])
        statuses.add(result.status)
    assert len(statuses) == 2


def test_the_final_state_does_not_settle_every_list() -> None:
    parity = Code([0, 2**64 - 1])  # its final state tells only whether the ones are even in number
    result = decode(parity, [], 1, final_state=0)
    assert (result.status, result.message, result.uncertain) == ("ambiguous", None, range(1))


def test_an_open_end_is_uncertain_unless_the_packets_have_plenty_to_spare() -> None:
    result = decode(CODE, take(SENT, SPREAD, 0.03), 1000)
    assert (result.status, result.method) == ("ambiguous", "sequential")
    assert len(result.prefix) > 970
    assert_marked_truly(result, MESSAGE)
    assert decode(CODE, take(SENT, range(64), 0.01), 1000).message == MESSAGE


@pytest.mark.parametrize("method", ["straightforward", *METHODS])
@pytest.mark.parametrize("final", [None, SENT.final_state])
def test_an_intact_packet_is_never_contradicted(method: Method, final: int | None) -> None:
    *honest, last = take(SENT, range(0, 64, 2))
    liar = Packet(last.number, last.data[:60] + bytes([last.data[60] ^ 1]) + last.data[61:])
    known = SENT.final_state if method == "bidirectional" else final
    result = decode(CODE, [*honest, liar], 1000, final_state=known, method=method)
    assert result.status == "failed"
    assert 400 < len(result.prefix) <= 480
    assert_marked_truly(result, MESSAGE)


@pytest.mark.parametrize("method", ["straightforward", *METHODS])
def test_a_wrong_final_state_fails(method: Method) -> None:
    code = Code.permuting(8, [range(0, 64, 8)])
    sent = code.encode(MESSAGE)
    result = decode(code, take(sent, range(0, 64, 8)), 1000, final_state=sent.final_state ^ 2, method=method)
    assert (result.status, result.uncertain) == ("failed", range(1000))


def test_a_burst_leaves_prefix_and_suffix_and_a_retry_fills_it_in() -> None:
    damaged = with_burst(take(SENT, SPREAD, 0.02), 60, 65)
    result = decode(CODE, damaged, 1000, final_state=SENT.final_state, budget=50_000)
    assert (result.status, result.method, bool(result)) == ("failed", "bidirectional", False)
    assert 380 < result.uncertain.start <= 480
    assert 520 <= result.uncertain.stop < 620
    assert_marked_truly(result, MESSAGE)
    assert result.retry(take(SENT, range(1, 64, 6))).message == MESSAGE
    assert result.retry(take(SENT, SPREAD, 0.01)).message == MESSAGE


@pytest.mark.parametrize("method", METHODS)
def test_a_retry_with_a_larger_budget(method: Method) -> None:
    result = decode(
        CODE, take(SENT, range(0, 63, 7)), 1000, final_state=SENT.final_state, method=method, budget=600
    )
    assert result.status == "failed"
    assert result.prefix
    assert_marked_truly(result, MESSAGE)
    assert result.retry(budget=10_000).message == MESSAGE


def test_a_step_with_very_many_errors_is_crossed() -> None:
    """At 10% noise, 20 errors among 64 packets come once in a hundred long frames."""
    packets = [
        Packet(p.number, p.data[:50] + bytes([p.data[50] ^ (p.number % 3 == 1)]) + p.data[51:], 0.1)
        for p in take(SENT, range(64))
    ]
    assert decode(CODE, packets, 1000, final_state=SENT.final_state).message == MESSAGE


def test_noisy_packets_settle_what_a_list_leaves_open() -> None:
    nine = next(
        packets for seed in range(20) if not decode(CODE, packets := take(SENT, subset(CODE, 9, seed)), 1000)
    )
    others = sorted(set(range(64)) - {packet.number for packet in nine})
    result = decode(CODE, nine, 1000).retry(take(SENT, others, 0.01))
    assert (result.message, result.method) == (MESSAGE, "sequential")


def test_a_long_message() -> None:
    message = MESSAGE * 300
    sent = CODE.encode(message)
    assert (
        decode(CODE, take(sent, SPREAD, 0.01), len(message), final_state=sent.final_state).message == message
    )


def test_a_search_whose_weights_would_overflow_is_refused() -> None:
    packets = [Packet(number, bytes(625_000), 0.001) for number in range(64)]
    with pytest.raises(ValueError, match="too long to search"):
        decode(CODE, packets, 5_000_000)


ONE = Packet(0, SENT.packets[0])
TEXT: Any = "text"


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: Code([1, 2, 3]), "2\\^N words"),
        (lambda: Code(range(512)), "2\\^N words"),
        (lambda: Code([1, 1]), "same word"),
        (lambda: Code([0, 2**64]), "a word of f must be from"),
        (lambda: Code([0, 1], phases=0), "phases must be from"),
        (lambda: Code([0, 1], initial_state=-1), "initial_state must be from"),
        (lambda: Code.random(9), "n must be from 1 to 8"),
        (lambda: Code.random(8, TEXT), "seed must be an integer"),
        (lambda: Code.keyed(8, TEXT), "key must be bytes"),
        (lambda: Code.permuting(2, [[0, 0]]), "needs 2"),
        (lambda: Code.permuting(2, [[0, 1], [1, 2]]), "both use bit 1"),
        (lambda: Code.permuting(2, [[0, 64]]), "from 0 to 63"),
        (lambda: CODE.encode(TEXT), "message must be bytes"),
        (lambda: Packet(-1, b""), "number must be from"),
        (lambda: Packet(0, b"", 0.6), "noise must be"),
        (lambda: Packet(0, b"", float("nan")), "noise must be"),
        (lambda: Packet(0, b"", TEXT), "noise must be"),
        (lambda: decode(TEXT, [], 0), "must be a Code"),
        (lambda: decode(CODE, TEXT, 0), "must be Packet objects"),
        (lambda: decode(CODE, [ONE, ONE], 1000), "given twice"),
        (lambda: decode(CODE, [ONE], 2000), "has 125 bytes"),
        (lambda: decode(CODE, [Packet(64, ONE.data)], 1000), "packets 0 to 63"),
        (lambda: decode(CODE, [], -1), "length must be from"),
        (lambda: decode(CODE, [ONE], 1000, final_state=2**64), "final_state must be from"),
        (lambda: decode(CODE, [ONE], 1000, budget=0), "budget must be from"),
        (lambda: decode(CODE, [ONE], 1000, method=TEXT), "method must be one of"),
        (lambda: decode(CODE, [ONE], 1000, method="bidirectional"), "needs the final state"),
        (lambda: decode(CODE, [ONE], 1000, method="straightforward"), "do not tell all symbols apart"),
    ],
)
def test_bad_arguments(call: Callable[[], object], complaint: str) -> None:
    with pytest.raises(ValueError, match=complaint):
        call()


def test_importing_brings_in_no_heavy_package() -> None:
    script = "import sys, jrc_archive.codec; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"scipy.stats", "scipy.special", "cryptography", "pydantic"} & set(loaded.split())


def test_the_manual_runs_and_covers_every_public_name() -> None:
    manual = Path(__file__).resolve().parents[2] / "docs" / "codec.md"
    text = manual.read_text().replace("```", "\n")
    failed, attempted = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, "", None, 0)
    )
    assert (failed, attempted > 20) == (0, True)
    assert [name for name in codec.__all__ + codec.theory.__all__ if f"`{name}" not in text] == []
