"""Decoding from intact packets, alone and together, against the plain encoder and plain linear algebra."""

import random

import numpy as np
import pytest

from jrc_archive.codec import design
from jrc_archive.format.frames import GroupFrames, make_code
from jrc_archive.format.layout import Group
from jrc_archive.read.decode.intact import Intact, ShortFrames, decode_alone

from . import reference


def made(packets, phases, data=40, percent=6):
    """A group, and its sectors [frame * packets + packet] from the reference encoder's recursion."""
    group, code = Group(0, 1, 7, 0, 0, data, percent, True), make_code(design.design_rows(packets, phases))
    frames = GroupFrames(
        group, code, np.random.default_rng(1).integers(2**63, size=(group.frames, 503), dtype=np.uint64)
    )
    frames.complete()
    keys = frames.initial.tolist()
    checks = [
        reference.digest([0, *body[: 503 - (i >= group.listed)]], keys[i])
        for i, body in enumerate(frames.bodies.tolist())
    ]
    whole = np.column_stack([np.array(checks, np.uint64), frames.bodies]).view(np.uint8)
    width, state, shown = 8 // phases, frames.initial.copy(), []
    for step in range(4032 * phases):
        shown.append(state ^ code.f[whole[:, step // phases] >> width * (step % phases) & 2**width - 1])
        state = shown[-1] >> np.uint64(1) | shown[-1] << np.uint64(63)
    assert (state == frames.final).all()
    numbers, shown = design.medium_packets(0, packets, phases), np.array(shown)
    bits = np.stack([shown[p // 64 :: phases].T >> np.uint64(p % 64) & np.uint64(1) for p in numbers], axis=1)
    sectors = np.pad(np.packbits(bits.astype(np.uint8), axis=2, bitorder="little"), ((0, 0), (0, 0), (8, 0)))
    return frames, np.ascontiguousarray(sectors).view(np.uint64).reshape(-1, 64), np.array(numbers)


def received(frames, sectors, packets, keep, *, finals, seed=0):
    """A reader's empty group, and for each frame `keep(number)` of its packets, chosen at random."""
    rng, empty = random.Random(seed), GroupFrames(frames.group, frames.code)
    if finals:
        empty.final[:], empty.has_final[:] = frames.final, True
    places = np.full((frames.group.frames, len(packets)), -1)
    for number, row in enumerate(places):
        for file in rng.sample(range(len(packets)), keep(number)):
            row[file] = number * len(packets) + file
    return empty, Intact(np.arange(len(places)), sectors, places, packets)


@pytest.fixture(scope="module", params=[(9, 1), (16, 1), (32, 1), (12, 2), (16, 2), (16, 4)], ids=str)
def sent(request):
    return made(*request.param)


@pytest.mark.parametrize("finals", [False, True])
@pytest.mark.parametrize(("kept", "least"), [(7, 0), (8, 0.85), (9, 0.97)])
def test_eight_packets_are_nearly_always_enough_and_never_give_a_wrong_frame(sent, kept, least, finals):
    frames, intact = received(*sent, lambda _: kept, finals=finals)
    done = decode_alone(intact, frames)
    assert (frames.bodies[done] == sent[0].bodies[done]).all()
    assert len(done) == 0 if kept == 7 else len(done) >= least * frames.group.frames
    assert len(done) == frames.group.frames or kept == 7 or not finals or frames.code.phases > 1


def test_a_packet_that_is_wrongly_called_intact_gives_no_frame(sent):
    frames, intact = received(*sent, lambda _: 8, finals=False)
    sectors = intact.sectors.copy()
    sectors[intact.places.max(axis=1), 30] ^= np.uint64(4)
    assert len(decode_alone(intact._replace(sectors=sectors), frames)) == 0


@pytest.mark.parametrize(
    ("kept", "whole"), [((7, 6, 5, 8), True), ((7, 7, 7, 7, 7, 7, 0), True), ((4, 3), False)]
)
def test_short_frames_are_solved_together(sent, kept, whole):
    frames, intact = received(*sent, lambda number: kept[number % len(kept)], finals=True)
    listed = frames.group.listed
    short = ShortFrames(frames)
    short.add(intact.only(intact.numbers < listed))
    assert listed > 2 * frames.group.parity
    assert short.solve().tolist() == list(range(listed * whole))
    assert not whole or (frames.bodies[:listed] == sent[0].bodies[:listed]).all()


def test_frames_solved_from_a_wrong_packet_are_not_taken(sent):
    frames, intact = received(*sent, lambda _: 7, finals=True)
    sectors, short = intact.sectors.copy(), ShortFrames(frames)
    sectors[intact.places[3].max(), 30] ^= np.uint64(4)
    short.add(intact._replace(sectors=sectors).only(intact.numbers < frames.group.listed))
    taken = short.solve()
    assert 3 not in taken and (frames.bodies[taken] == sent[0].bodies[taken]).all()
