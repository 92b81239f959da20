"""Sequential decoding of noisy packets, from one medium where that is cheap and else from all."""

import threading
from collections.abc import Iterator
from enum import IntEnum
from functools import cache, lru_cache
from typing import Any

import numpy as np

from jrc_archive.codec import fano
from jrc_archive.codec.bits import copy_words
from jrc_archive.codec.encoder import join_symbols
from jrc_archive.codec.scoring import Scorer, make_scorer, plane_row, prepare, tempered, weight_of
from jrc_archive.codec.sequential import BOTH_WAYS, KNOWN_END, OPEN_END, search
from jrc_archive.codec.theory import rate
from jrc_archive.codec.tree import Tree, make_tree
from jrc_archive.format.frames import BODY_WORDS, FRAME_WORDS, check_word, make_code
from jrc_archive.format.layout import FRAME
from jrc_archive.kernels import Bytes, Flags, Floats, Ints, Words, aligned, inner, kernel, scratch
from jrc_archive.kernels.simd import prefetch
from jrc_archive.read.decode.batch import Batch
from jrc_archive.read.decode.effort import NEEDED
from jrc_archive.read.decode.intact import Intact, decode_into
from jrc_archive.read.decode.merge import merge_copies
from jrc_archive.read.noise import LEAST, MISSING

_EASY_C = 1.5  # from here on one medium decodes at hardly more than a node a step, so more would not pay
_EVEN_C = 0.87  # down to which the fast decoder is tried: 5% of flipped bits in 16 packets
_GRID = 1 << 13  # noise levels to a share of 1
_thread = threading.local()


class Level(IntEnum):
    """How a frame came back. The names are those of `FrameCounts`."""

    lost = 0
    straightforward = 1
    single_medium = 2
    joint = 3
    parity = 4


@cache
def _rates(c: float) -> Floats:
    return rate(np.arange(_GRID // 2 + 1) / _GRID, c)


def worth_of(noise: Floats, c: float) -> Floats:
    """For noise[frame, file], each frame's sum of R_c."""
    return np.asarray(_rates(c)[np.ceil(noise * _GRID).astype(np.intp)].sum(axis=1))


def reaches(noise: Floats, c: float) -> Flags:
    """Which frames have a Pareto coefficient of at least c."""
    return worth_of(noise, c) > NEEDED - 1e-6


def correct(batch: Batch) -> tuple[Words, Ints]:
    """The bodies of the batch's frames, and the level of each. Only checked frames have a level."""
    count = len(batch.noise)
    bodies, levels = np.empty((count, BODY_WORDS), np.uint64), np.zeros(count, np.int64)
    owners = dict.fromkeys(batch.owners.tolist()) if not batch.stage.both_ways else {}
    wanted = np.ones(count, np.bool_)
    for files in _even_sets(batch) if owners else ():
        tried, done = _attempt_evenly(batch, files, levels == Level.lost, bodies)
        levels[done] = Level.joint if len(set(batch.owners[files])) > 1 else Level.single_medium
        wanted &= ~tried | (len(files) < len(batch.owners))  # the same packets would fail again
    if len(owners) > 1:
        for owner in owners:
            alone = np.where(batch.owners == owner, batch.noise, MISSING)
            easy = (levels == Level.lost) & reaches(batch.noise[:, batch.owners == owner], _EASY_C)
            levels[_attempt(batch, alone, easy, bodies)] = Level.single_medium
    if (wanted := wanted & (levels == Level.lost)).any():
        batch = merge_copies(batch)
        noise = batch.noise
        done = _attempt(batch, noise, wanted & reaches(noise, batch.stage.least_c), bodies)
        levels[done] = level_of(noise[done], batch.owners)
    return bodies, levels


def level_of(noise: Floats, owners: Ints) -> Ints:
    """Of frames that were decoded from all these packets."""
    used = noise < MISSING
    media = np.sum([used[:, owners == owner].any(axis=1) for owner in set(owners.tolist())], axis=0)
    return np.where(media > 1, Level.joint, Level.single_medium)


def _attempt(batch: Batch, noise: Floats, chosen: Flags, bodies: Words) -> Flags:
    done = chosen.copy()
    if chosen.any():
        scorer, tree = workspace(batch.rows, FRAME, batch.stage.nodes)
        phases = len(scorer.counts)
        noise = tempered(noise, phases)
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


@lru_cache(16)
def _fano_tables(rows: tuple[int, ...], packets: tuple[int, ...]) -> fano.Tables | None:
    code = make_code(rows)
    return fano.make_tables(code.f, code.phases, list(packets))


def _even_sets(batch: Batch) -> Iterator[Ints]:
    """The files for the fast decoder: the best of each medium and, if media are small, the best of all."""
    order = np.argsort(np.rint(np.log(batch.noise.mean(axis=0) + 0.01)), kind="stable")
    sets = [order[batch.owners[order] == owner] for owner in dict.fromkeys(batch.owners.tolist())]
    for files in sets + [order] * (len(sets) > 1 and max(map(len, sets)) < fano.PACKETS):
        distinct = np.sort(np.unique(batch.code_packets[files], return_index=True)[1])
        if len(distinct) > NEEDED:
            yield np.sort(files[distinct[: fano.PACKETS]])


def _attempt_evenly(batch: Batch, files: Ints, wanted: Flags, bodies: Words) -> tuple[Flags, Flags]:
    """Mend copies of evenly noisy packets, and decode them as if intact. Returns the frames tried, and those done."""
    noise, packets, size = batch.noise[:, files], batch.code_packets[files], len(files)
    mean, done = np.maximum(noise.mean(axis=1), LEAST), np.zeros_like(wanted)
    even = wanted & reaches(noise, _EVEN_C) & (noise.max(axis=1) < 2 * mean + 0.02)
    if not even.any() or not (tables := _fano_tables(batch.rows, tuple(packets.tolist()))):
        return done, done
    weights = np.stack([size - NEEDED + size * np.log2(1 - mean), np.log2(1 / mean - 1)], axis=1)
    index, numbers = np.ascontiguousarray(batch.index[:, files]), np.flatnonzero(even)
    received = batch.sectors, index, np.rint(fano.UNIT * weights).astype(np.int64), numbers
    states, mended = (batch.initial, batch.final, batch.has_final), scratch("mended", (*index.shape, 64))
    budget = 2 * batch.stage.nodes * (NEEDED // (size - NEEDED))  # fewer checks take longer to find an error
    count = _mend(tables, fano.make_path(), received, states, budget, mended)
    intact = Intact(numbers[:count], mended.reshape(-1, 64), np.arange(index.size).reshape(-1, size), packets)
    decode_into(intact, make_code(batch.rows), (bodies, *states, batch.steered, done))
    return even, done


def workspace(rows: tuple[int, ...], length: int, nodes: int) -> tuple[Scorer, Tree]:
    """This thread's, for `length` bytes."""
    held = vars(_thread)
    if held.get("shape") != (rows, length):
        code = make_code(rows)
        held["shape"], held["scorer"] = (rows, length), make_scorer(code.f, code.phases, length * code.phases)
    if "tree" not in held or len(held["tree"].nodes) < nodes:
        held["tree"] = make_tree(max(nodes, 1 << 17))
    return held["scorer"], held["tree"]


@kernel
def _mend(
    tables: fano.Tables,
    path: fano.Path,
    received: tuple[Words, Ints, Ints, Ints],
    states: tuple[Words, Words, Flags],
    budget: int,
    mended: Words,
) -> int:
    """Returns how many of these frames it has mended, and moves their numbers to the front."""
    (sectors, index, weights, numbers), (initial, final, has_final), count = received, states, 0
    for at, i in enumerate(numbers):
        for file in range(index.shape[1]):
            copy_words(mended[count, file], sectors[index[i, file]])
            prefetch(sectors[index[numbers[min(at + 1, len(numbers) - 1)], file]])
        fano.receive(tables, path, mended[count], (initial[i], final[i]))
        if fano.walk(tables, path, weights[i], budget, has_final[i]):
            fano.mend(tables, path, mended[count])
            numbers[count], count = i, count + 1
    return count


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
        load_packets(scorer, sectors, index[i], noise[i], code_packets)
        mode = OPEN_END if not has_final[i] else BOTH_WAYS if both_ways else KNOWN_END
        prepare(scorer, initial[i], 2 if mode == BOTH_WAYS else 1)
        good = False
        if search(scorer, tree, initial[i], final[i], mode, budget, symbols)[0]:
            good = _passes(symbols, initial[i], steered[i], frame)
        done[i] = good
        if good:
            copy_words(bodies[i], frame[1:])


@inner
def load_packets(scorer: Scorer, sectors: Words, index: Ints, noise: Floats, code_packets: Ints) -> None:
    """Give the scorer one frame's packets."""
    weights = scorer.weights
    weights[:] = 0
    for file in range(len(index)):
        weight = weight_of(noise[file])
        if weight > 0:
            row = plane_row(code_packets[file])
            copy = min(1, weights[0, row])
            weights[copy, row] = weight
            copy_words(scorer.planes[copy, row], sectors[index[file], 1:])


@inner
def _passes(symbols: Bytes, initial: Any, steered: bool, frame: Words) -> bool:
    join_symbols(symbols, len(symbols) // FRAME, frame.view(np.uint8))
    return bool(frame[0] == check_word(frame, initial, steered))
