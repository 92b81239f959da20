"""Every kernel with vector code against the plain reference. Run it with NUMBA_CPU_NAME=generic too."""

import random
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytest

from jrc_archive.codec import bits, design, encoder, fountain, scoring, sequential, straightforward
from jrc_archive.codec.listing import grow_list
from jrc_archive.codec.scoring import BACKWARD, CERTAIN, FORWARD, NO_SYMBOL, Scorer, next_two
from jrc_archive.codec.tree import make_tree, trace
from jrc_archive.kernels import Words, kernel, u64

from . import reference

MODES = [sequential.OPEN_END, sequential.KNOWN_END, sequential.BOTH_WAYS]


@kernel
def call_next_two(scorer: Scorer, direction: int, state: Any, time: int, floor: int) -> Any:
    return next_two(scorer, direction, scoring.turned(state, direction), time, floor)


@kernel
def call_transpose(planes: Words) -> None:
    bits.transpose(planes)


@kernel
def call_digest(words: Words, key: Any) -> Any:
    return bits.digest(words, key)


def words(values: Sequence[Any]) -> Words:
    return np.array(values, np.uint64)


def random_words(rng: random.Random, count: int) -> list[int]:
    return [rng.getrandbits(64) for _ in range(count)]


def designed(phases: int) -> list[int]:
    return list(design.linear_table(design.design_rows(16, phases)).tolist())


def as_row(packet: list[int], pitch: int) -> list[int]:
    return (reference.grouped(packet, 64) + [0] * pitch)[:pitch]


class Frame(NamedTuple):
    symbols: list[int]
    initial: int
    final: int
    readings: reference.Readings
    scorer: Scorer


def frame(rng: random.Random, f: list[int], phases: int, steps: int, noise: list[tuple[int, float]]) -> Frame:
    """A random message, received in these packets with this noise. A repeated packet is a second copy."""
    symbols, initial = [rng.randrange(len(f)) for _ in range(steps)], rng.getrandbits(64)
    packets, final = reference.encode(f, symbols, initial, phases)
    scorer, readings = scoring.make_scorer(words(f), phases, steps), reference.Readings()
    for packet, level in noise:
        copy, row = sum(packet == other for other, _, _ in readings), scoring.plane_row(packet)
        read = [bit ^ (rng.random() < level) for bit in packets[packet]]
        readings.append((packet, read, scoring.weight_of(level)))
        scorer.planes[copy, row] = words(as_row(read, scorer.planes.shape[2]))
        scorer.weights[copy, row] = scoring.weight_of(level)
    scoring.prepare(scorer, u64(initial), 2)
    return Frame(symbols, initial, final, readings, scorer)


def search(sent: Frame, mode: int, budget: int = 1 << 18) -> tuple[list[int], bool, int, int, int]:
    out, ends = np.zeros(len(sent.symbols), np.uint8), (u64(sent.initial), u64(sent.final))
    found, expanded, prefix, suffix = sequential.search(
        sent.scorer, make_tree(budget), *ends, mode, budget, out
    )
    return out.tolist(), found, expanded, prefix, suffix


def test_transposition() -> None:
    rng = random.Random(1)
    before = words(random_words(rng, 128 * 16)).reshape(128, 16)
    after = before.copy()
    call_transpose(after)
    for block in (slice(0, 64), slice(64, 128)):
        assert after[block].T.tolist() == [
            reference.transposed(column) for column in before[block].T.tolist()
        ]


def test_draw_is_splitmix64() -> None:
    assert reference.draw(0, 1) == 0xE220A8397B1DCDAF  # its first output from seed 0
    for key in (0, 7, reference.WORD):
        drawn = bits.draw(key, np.arange(20, dtype=np.uint64))
        assert drawn.tolist() == [reference.draw(key, number) for number in range(20)]
        assert bits.derive(key, 3, 2**63) == reference.draw(reference.draw(key, 3), 2**63)


@pytest.mark.parametrize("count", [1, 2, 9, 64, 509])
def test_digest(count: int) -> None:
    key, *values = random_words(random.Random(count), 1 + count)
    assert call_digest(words(values), u64(key)) == reference.digest(values, key)


@pytest.mark.parametrize("phases", [1, 2, 3, 4])
@pytest.mark.parametrize(("n", "steps"), [(1, 0), (2, 1), (3, 63), (5, 64), (7, 129), (8, 512), (8, 1100)])
def test_encode_planes(n: int, steps: int, phases: int) -> None:
    rng = random.Random(steps)
    f, state = random_words(rng, 2**n), rng.getrandbits(64)
    symbols = [rng.randrange(2**n) for _ in range(steps)]
    planes = np.full((64 * phases, bits.pitch_for(-(-steps // phases))), 0xDEADBEEF, np.uint64)
    packets, final = reference.encode(f, symbols, state, phases)
    assert encoder.encode_planes(words(f), np.array(symbols, np.uint8), u64(state), planes) == final
    for row, packet in zip(np.unpackbits(planes.view(np.uint8), 1, bitorder="little"), packets, strict=True):
        assert row[: len(packet)].tolist() == packet


@pytest.mark.parametrize("phases", design.PHASES)
def test_symbols_are_split_lowest_bits_first(phases: int) -> None:
    data, joined = np.arange(100, 140, dtype=np.uint8), np.zeros(40, np.uint8)
    symbols = encoder.split_symbols(data, phases, np.zeros(40 * phases, np.uint8))
    encoder.join_symbols(symbols, phases, joined)
    assert symbols.tolist() == reference.grouped(reference.bits_of(data.tobytes()), 8 // phases)
    assert joined.tolist() == data.tolist()


@pytest.mark.parametrize("phases", design.PHASES)
@pytest.mark.parametrize(("offset", "length"), [(0, 8), (3, 72), (7, 520)])
def test_look_up(phases: int, offset: int, length: int) -> None:
    rng, f = random.Random(length), designed(phases)
    symbols, state = [rng.randrange(len(f)) for _ in range(length * phases)], rng.getrandbits(64)
    packets, _ = reference.encode(f, symbols, state, phases)
    mask = sum(1 << bit for bit in range(offset, 64, 8 * phases))
    planes = words([as_row(packet, bits.pitch_for(length)) for packet in packets])
    planes[np.arange(64 * phases) % (8 * phases) != offset] = rng.getrandbits(64)
    out = np.zeros(len(symbols), np.uint8)
    straightforward.look_up(words(f), words([mask] * phases), planes, state, out)
    assert out.tolist() == symbols


MEDIUM = design.medium_packets(1, 16, 1)
SCORED = {  # N (0 for the archive's f), phases, packets, whether the forward shortcut applies
    "shortcut": (0, 1, MEDIUM, True),
    "shortcut with packets missing": (0, 1, MEDIUM[3:13], True),
    "linear, in many bytes": (0, 1, list(range(20)), False),
    "linear, second copies": (0, 1, MEDIUM + MEDIUM[2:9], False),
    "random f": (8, 1, MEDIUM, False),
    "saturating": (8, 1, list(range(64)), False),
    "few symbols": (1, 1, [5, 63], False),
    "phases, one empty": (3, 3, [0, 9, 33, 63, 130, 140, 191], False),
    "phases, second copies": (4, 2, [*range(0, 128, 5), *range(0, 128, 15)], False),
}


@pytest.mark.parametrize("direction", [FORWARD, BACKWARD])
@pytest.mark.parametrize("case", SCORED)
def test_next_two_yields_all_symbols_by_cost(case: str, direction: int) -> None:
    (n, phases, packets, shortcut), rng = SCORED[case], random.Random(case)
    f = random_words(rng, 2**n) if n else designed(1)
    sent = frame(rng, f, phases, 70, [(packet, rng.choice([0, 0.02, 0.1, 0.3, 0.4])) for packet in packets])
    assert (sent.scorer.shortcut[FORWARD, 0] >= 0) == shortcut
    for time in (1, 2, 3, 65, 69):
        state = rng.getrandbits(64)
        if direction == FORWARD:
            shown = [reference.rotate_right(state) ^ word for word in f]
        else:
            shown = [reference.rotate_left(state ^ word) for word in f]
        costs = [reference.cost(sent.readings, phases, time - 1, word) for word in shown]
        arguments = (sent.scorer, direction, u64(reference.relabelled(state)), time)
        first = key, second, base = call_next_two(*arguments, 0)
        found = []
        while key < NO_SYMBOL:
            found.append((key >> 8, (key ^ base) & 255))
            promised, (key, second, base) = second, call_next_two(*arguments, key + 1)
            assert min(key, NO_SYMBOL) == min(promised, NO_SYMBOL)
        assert [cost for cost, _ in found] == sorted(cost for cost in costs if cost < 255)
        assert sorted(found) == sorted((cost, x) for x, cost in enumerate(costs) if cost < 255)
        assert call_next_two(*arguments, 0) == first  # now remembered, where the shortcut applies


@pytest.mark.parametrize("case", SCORED)
def test_bias_less_cost_is_the_papers_weight(case: str) -> None:
    (n, phases, packets, _), rng = SCORED[case], random.Random(case)
    f = random_words(rng, 2**n) if n else designed(1)
    sent = frame(rng, f, phases, 40, [(packet, rng.choice([0.02, 0.1, 0.3])) for packet in packets])
    roundings = 1 + len(packets) - len(set(packets))
    for step, shown in enumerate(random_words(rng, 40)):
        weight = sent.scorer.bias[step + 1] - reference.cost(sent.readings, phases, step, shown)
        exact = reference.weight(sent.readings, n or 8, phases, step, shown)
        assert weight == pytest.approx(exact, abs=roundings / 2)


def test_weight_of() -> None:
    assert [scoring.weight_of(noise) for noise in (0, 1e-9, 0.2, 0.5, 0.9)] == [CERTAIN, CERTAIN, 8, 0, 0]


@pytest.mark.parametrize(
    ("n", "phases", "packets"),
    [
        (1, 1, [3, 40]),
        (4, 1, [1, 9, 22, 47, 60]),
        (3, 2, [0, 20, 41, 55, 70, 90, 111, 127]),
        (0, 1, MEDIUM[4:13]),
    ],
)
def test_grow_list(n: int, phases: int, packets: list[int]) -> None:
    rng, tree = random.Random(n), make_tree(1 << 14)
    f = random_words(rng, 2**n) if n else designed(1)
    sent = frame(rng, f, phases, 80, [(packet, 0) for packet in packets])
    expected = reference.lists(f, sent.readings, sent.initial, phases, 80)
    first, stop = grow_list(sent.scorer, tree, u64(sent.initial), 1024)
    paths = np.zeros((stop - first, 80), np.uint8)
    for node, path in enumerate(paths, first):
        trace(tree.nodes, node, path)
    assert np.bincount(tree.nodes["time"][2:stop])[1:].tolist() == [len(found) for found in expected]
    assert sorted(paths.tolist()) == expected[-1]
    assert sent.symbols in expected[-1]


@pytest.mark.parametrize(("limit", "capacity"), [(64, 1000), (1000, 200)])
def test_grow_list_stops_at_its_limit_or_a_full_tree(limit: int, capacity: int) -> None:
    rng, tree = random.Random(1), make_tree(capacity)
    sent = frame(rng, random_words(rng, 2), 1, 30, [])  # without packets the list doubles
    first, stop = grow_list(sent.scorer, tree, u64(sent.initial), limit)
    assert (stop - first, tree.nodes[first]["time"]) == (64, 6)


@pytest.mark.parametrize("mode", MODES)
def test_search_agrees_with_a_plain_stack_decoder(mode: int) -> None:
    ours = plain = 0
    for seed in range(8):
        rng = random.Random(seed)
        f = random_words(rng, 4)
        sent = frame(rng, f, 1, 80, [(packet, 0.13) for packet in range(0, 64, 7)])
        final = None if mode == sequential.OPEN_END else sent.final
        expected, expanded = reference.stack_search(f, sent.readings, sent.initial, final, 80)
        symbols, found, count, _, _ = search(sent, mode)
        compared = 70 if final is None else 80  # ties decide an open end
        assert found
        assert symbols[:compared] == expected[:compared] == sent.symbols[:compared]
        ours, plain = ours + count, plain + expanded
    assert plain > 8 * 80
    assert ours == pytest.approx(plain, rel=0.15)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("phases", "media", "copies", "noise"),
    [(1, 1, 1, 0.04), (1, 4, 1, 0.2), (1, 1, 2, 0.08), (2, 2, 1, 0.1), (4, 1, 1, 0.02)],
)
def test_search_decodes_the_archives_codes(
    phases: int, media: int, copies: int, noise: float, mode: int
) -> None:
    packets = [packet for medium in range(media) for packet in design.medium_packets(medium, 16, phases)]
    sent = frame(
        random.Random(1), designed(phases), phases, 700, [(packet, noise) for packet in packets * copies]
    )
    symbols, found, expanded, _, _ = search(sent, mode)
    compared = 660 if mode == sequential.OPEN_END else 700
    assert found
    assert expanded >= 700
    assert symbols[:compared] == sent.symbols[:compared]


@pytest.mark.parametrize("mode", MODES)
def test_search_out_of_budget_gives_prefix_and_suffix(mode: int) -> None:
    sent = frame(random.Random(2), designed(1), 1, 2000, [(packet, 0.01) for packet in MEDIUM])
    symbols, found, expanded, prefix, suffix = search(sent, mode, budget=1024)
    assert not found
    assert 400 < prefix <= expanded <= 1024
    assert symbols[: prefix - 32] == sent.symbols[: prefix - 32]
    assert suffix < 1600 if mode == sequential.BOTH_WAYS else suffix == 2000
    assert symbols[suffix + 32 :] == sent.symbols[suffix + 32 :]


def test_a_tree_serves_one_search_after_another() -> None:
    tree, out = make_tree(1 << 16), np.zeros(300, np.uint8)
    for seed in range(6):
        sent = frame(random.Random(seed), designed(1), 1, 300, [(packet, 0.045) for packet in MEDIUM])
        ends = u64(sent.initial), u64(sent.final)
        assert sequential.search(sent.scorer, tree, *ends, MODES[1 + seed % 2], 1 << 16, out)[0]
        assert out.tolist() == sent.symbols


def as_numbers(blocks: Words) -> list[int]:
    return [int.from_bytes(block.tobytes()) for block in blocks]


@pytest.mark.parametrize(
    ("count", "rows", "size", "losses", "rows_lost", "outcome"),
    [
        (1, 1, 1, 1, 0, "all"),
        (40, 24, 300, 8, 5, "all"),
        (200, 150, 3, 130, 4, "all"),
        (200, 150, 3, 40, 112, "some"),
        (100, 20, 2, 60, 0, "none"),
        (10, 8, 2, 3, 8, "none"),
    ],
)
def test_fountain(count: int, rows: int, size: int, losses: int, rows_lost: int, outcome: str) -> None:
    rng, key = random.Random(count), 2**63 + 5
    blocks, parity = (
        words(random_words(rng, count * size)).reshape(count, size),
        np.ones((rows, size), np.uint64),
    )
    masks, original = reference.equations(key, count, rows, fountain.DEGREE), blocks.copy()
    fountain.add_parity(key, blocks, parity)
    assert as_numbers(parity) == [reference.xor_of(mask, as_numbers(blocks)) for mask in masks]

    lost = sorted(rng.sample(range(count), losses))
    known, present = ~np.isin(range(count), lost), ~np.isin(range(rows), rng.sample(range(rows), rows_lost))
    blocks[~known], parity[~present] = 0xBAD, 0xBAD
    solved = fountain.solve(key, blocks, known, parity, present).tolist()
    assert solved == reference.determined([masks[row] for row in np.flatnonzero(present)], lost)
    assert outcome == ("all" if solved == lost else "some" if solved else "none")
    right = np.flatnonzero((blocks == original).all(axis=1)).tolist()
    assert right == sorted(np.flatnonzero(known).tolist() + solved)


def test_fountain_finds_the_few_parity_blocks_that_cover_a_loss() -> None:
    blocks, parity = words(range(100)).reshape(100, 1), np.zeros((4096, 1), np.uint64)
    fountain.add_parity(1, blocks, parity)
    solved = fountain.solve(1, blocks, np.arange(100) >= 20, parity, np.ones(4096, np.bool_))
    assert solved.tolist() == list(range(20))


@pytest.mark.parametrize(
    ("lost", "wrong", "mends"), [(0, 0, True), (70, 0, True), (50, 12, True), (60, 60, False)]
)
def test_mend_fills_in_lost_blocks_and_finds_wrong_ones(lost: int, wrong: int, mends: bool) -> None:
    rng, count, key = random.Random(lost), 900, 11
    original, sums = words(random_words(rng, 2 * count)).reshape(count, 2), np.zeros((100, 2), np.uint64)
    fountain.add_parity(key, original, sums)
    blocks, harmed = original.copy(), rng.sample(range(count), lost + wrong)
    blocks[harmed] = words(random_words(rng, 2 * len(harmed))).reshape(-1, 2)
    rows = fountain.rows_of(key, np.arange(count), len(sums))
    mended = fountain.mend(blocks, rows, sums, np.isin(range(count), harmed[:lost]))
    assert (mended is not None) == mends == (blocks == original).all()
    assert mended is None or np.flatnonzero(mended).tolist() == sorted(harmed)
