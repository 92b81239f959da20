"""The fast decoder of evenly noisy media, against the plain encoder."""

import random
from functools import cache

import numpy as np
import pytest

from jrc_archive.codec import design, fano
from jrc_archive.kernels import kernel, u64

from . import reference


@kernel
def correct(tables, path, packets, ends, weights, budget, has_final):
    fano.receive(tables, path, packets, ends)
    found = fano.walk(tables, path, weights, budget, has_final)
    if found:
        fano.mend(tables, path, packets)
    return found


@cache
def sent(packets, phases, media):
    """The decoder's tables, the sectors of these media, and the initial and the final state."""
    rng, f = random.Random(0), design.linear_table(design.design_rows(packets, phases))
    symbols, initial = (
        reference.grouped(reference.bits_of(rng.randbytes(4032)), 8 // phases),
        rng.getrandbits(64),
    )
    bits, final = reference.encode(f.tolist(), symbols, initial, phases)
    numbers = [packet for medium in media for packet in design.medium_packets(medium, packets, phases)]
    sectors = np.array([[0, *reference.grouped(bits[p], 64)] for p in numbers], np.uint64)
    return fano.make_tables(f, phases, numbers), sectors, (u64(initial), u64(final))


def attempt(layout, noise, budget=1 << 18, *, has_final=False):
    """Whether it found errors, and in which words they are not the true ones."""
    tables, sectors, ends = sent(*layout)
    flips = np.random.default_rng(0).random((len(sectors), 4096)) < noise
    flips[:, :64], flips[3, -1] = False, noise > 0
    noisy, assumed = (
        sectors ^ np.packbits(flips, axis=1, bitorder="little").view(np.uint64),
        max(noise, 0.001),
    )
    weights = fano.UNIT * np.log2([2 ** (len(noisy) - 8) * (1 - assumed) ** len(noisy), 1 / assumed - 1])
    found = correct(
        tables, fano.make_path(), noisy, ends, np.rint(weights).astype(np.int64), budget, has_final
    )
    return found, set(np.nonzero(noisy != sectors)[1].tolist())


@pytest.mark.parametrize(
    ("layout", "noise"),
    [
        ((16, 1, (0,)), 0.03),
        ((16, 1, (3,)), 0.03),
        ((16, 2, (7,)), 0.03),
        ((16, 4, (5,)), 0.03),
        ((11, 1, (2,)), 0.005),
        ((2, 1, (0, 1, 2, 3, 5, 6, 7, 8)), 0.02),
        ((1, 1, tuple(range(9))), 0.001),
    ],
)
def test_it_decodes_without_turning_back_where_there_is_no_noise_and_corrects_where_there_is(layout, noise):
    assert attempt(layout, 0, budget=0) == attempt(layout, noise, has_final=True) == (True, set())
    found, wrong = attempt(layout, noise)
    assert found and wrong <= {63}  # nothing follows to confirm the end


def test_it_gives_up_at_its_budget():
    assert not attempt((16, 1, (0,)), 0.15, budget=20_000)[0]


def test_it_takes_only_packets_whose_checks_fit_its_register():
    f = design.linear_table(design.design_rows(16, 1))
    assert fano.make_tables(f, 1, list(range(16))) is None
