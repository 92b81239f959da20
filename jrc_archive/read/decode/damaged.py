"""Sequential decoding of noisy packets, from one medium where that is cheap and else from all."""

import threading
from enum import IntEnum
from typing import Any

import numpy as np

from jrc_archive.codec.bits import copy_words
from jrc_archive.codec.compiled import Bytes, Flags, Floats, Ints, Words, aligned, inner, kernel
from jrc_archive.codec.encoder import join_symbols
from jrc_archive.codec.greedy import walk
from jrc_archive.codec.scoring import (
    UNIT,
    Scorer,
    make_scorer,
    plane_row,
    prepare,
    weight_of,
)
from jrc_archive.codec.sequential import BOTH_WAYS, KNOWN_END, OPEN_END, search
from jrc_archive.codec.simd import copy_packet
from jrc_archive.codec.theory import rate
from jrc_archive.codec.tree import Tree, make_tree
from jrc_archive.format.frames import BODY_WORDS, FRAME_WORDS, check_word, make_code
from jrc_archive.format.layout import FRAME
from jrc_archive.read.decode.batch import Batch
from jrc_archive.read.decode.effort import NEEDED
from jrc_archive.read.decode.merge import merge_copies
from jrc_archive.read.noise import MISSING

_EASY_C = 1.5  # from here on one medium decodes at hardly more than a node a step, so more would not pay
_thread = threading.local()


class Level(IntEnum):
    """How a frame came back. The names are those of `FrameCounts`."""

    lost = 0
    straightforward = 1
    single_medium = 2
    joint = 3
    parity = 4


def reaches(noise: Floats, c: float) -> Flags:
    """For noise[frame, file], which frames have a Pareto coefficient of at least c."""
    return np.asarray(rate(noise, c).sum(axis=1) > NEEDED - 1e-6)


def correct(batch: Batch) -> tuple[Words, Ints]:
    """The bodies of the batch's frames, and the level of each. Only checked frames have a level."""
    count = len(batch.noise)
    bodies, levels = np.empty((count, BODY_WORDS), np.uint64), np.zeros(count, np.int64)
    if not batch.stage.both_ways and batch.owners.min() != batch.owners.max():
        for owner in dict.fromkeys(batch.owners.tolist()):
            alone = np.where(batch.owners == owner, batch.noise, MISSING)
            easy = (levels == Level.lost) & reaches(batch.noise[:, batch.owners == owner], _EASY_C)
            levels[_attempt(batch, alone, easy, bodies)] = Level.single_medium
    if (levels == Level.lost).any():
        batch = merge_copies(batch)
        noise = batch.noise
        done = _attempt(batch, noise, (levels == Level.lost) & reaches(noise, batch.stage.least_c), bodies)
        used = noise[done] < MISSING
        joint = (used & (batch.owners != batch.owners[used.argmax(axis=1), None])).any(axis=1)
        levels[done] = np.where(joint, Level.joint, Level.single_medium)
    return bodies, levels


def _tempered(noise: Floats, phases: int) -> Floats:
    """Trust noisy packets less where a dense error could overflow the cost of the true symbol.

    That would rule it out whatever the budget. It happens only with many packets, which can spare the precision.
    """
    if noise.shape[1] <= 16 * phases:
        return noise
    noisy = noise > 0
    weights = UNIT * np.log2(1 / np.where(noisy, noise, MISSING) - 1)
    mean, variance = (weights * noise).sum(axis=1), (weights**2 * noise * (1 - noise)).sum(axis=1)
    worst = mean / phases + 5.5 * np.sqrt(variance / phases) + 2 * weights.max(axis=1)
    scale = 255 / np.maximum(worst, 255)
    return np.where(noisy, 1 / (1 + np.exp2(weights * scale[:, None] / UNIT)), 0)


def _attempt(batch: Batch, noise: Floats, chosen: Flags, bodies: Words) -> Flags:
    done = chosen.copy()
    if chosen.any():
        scorer, tree = _workspace(batch.rows, batch.stage.nodes)
        phases = len(scorer.counts)
        noise = _tempered(noise, phases)
        _decode(
            scorer,
            tree,
            (batch.sectors, batch.index, noise, batch.code_packets),
            (batch.initial, batch.final, batch.has_final, batch.steered),
            (batch.stage.nodes * (1 if batch.stage.both_ways else phases), batch.stage.both_ways),
            (np.empty(FRAME * phases, np.uint8), aligned((FRAME_WORDS,), np.uint64)),
            bodies,
            done,
        )
    return done


def _workspace(rows: tuple[int, ...], nodes: int) -> tuple[Scorer, Tree]:
    held = vars(_thread)
    if held.get("rows") != rows:
        code = make_code(rows)
        held["rows"], held["scorer"] = rows, make_scorer(code.f, code.phases, FRAME * code.phases)
    if "tree" not in held or len(held["tree"].nodes) < nodes:
        held["tree"] = make_tree(max(nodes, 1 << 17))
    return held["scorer"], held["tree"]


@kernel
def _decode(
    scorer: Scorer,
    tree: Tree,
    received: tuple[Words, Ints, Floats, Ints],
    states: tuple[Words, Words, Flags, Flags],
    effort: tuple[int, bool],
    room: tuple[Bytes, Words],
    bodies: Words,
    done: Flags,
) -> None:
    """Try the frames marked in `done`, and leave the mark on those that pass their check."""
    (sectors, index, noise, code_packets), (initial, final, has_final, steered) = received, states
    (budget, both_ways), (symbols, frame) = effort, room
    for i in range(len(done)):
        if not done[i]:
            continue
        _load(scorer, sectors, index[i], noise[i], code_packets)
        mode = OPEN_END if not has_final[i] else BOTH_WAYS if both_ways else KNOWN_END
        prepare(scorer, initial[i], 2 if mode == BOTH_WAYS else 1)
        good = False
        if not both_ways and _is_light(noise[i]) and walk(scorer, tree, initial[i], budget, symbols):
            good = _passes(symbols, initial[i], steered[i], frame)
        if not good and search(scorer, tree, initial[i], final[i], mode, budget, symbols)[0]:
            good = _passes(symbols, initial[i], steered[i], frame)
        done[i] = good
        if good:
            copy_words(bodies[i], frame[1:])


@inner
def _load(scorer: Scorer, sectors: Words, index: Ints, noise: Floats, code_packets: Ints) -> None:
    """Give the scorer one frame's packets."""
    weights = scorer.weights
    for row in range(weights.shape[1]):
        weights[0, row] = weights[1, row] = 0
    for file in range(len(index)):
        weight = weight_of(noise[file])
        if weight > 0:
            row = plane_row(code_packets[file])
            copy = min(1, weights[0, row])
            weights[copy, row] = weight
            copy_packet(scorer.planes[copy, row], sectors[index[file], 1:])


@inner
def _is_light(noise: Floats) -> bool:
    """Whether a greedy walk would seldom stumble: under 2.5% of 16 packets' bits are wrong or missing."""
    wrong = MISSING * max(0, 16 - len(noise))
    for level in noise:
        wrong += level
    return wrong < 0.4


@inner
def _passes(symbols: Bytes, initial: Any, steered: bool, frame: Words) -> bool:
    join_symbols(symbols, len(symbols) // FRAME, frame.view(np.uint8))
    return bool(frame[0] == check_word(frame, initial, steered))
