"""The fast decoder of evenly noisy media, against the plain encoder."""

import random

import numpy as np
import pytest

from jrc_archive.codec import design, fano
from jrc_archive.kernels import kernel, u64

from . import reference


@kernel
def decode(tables, path, sectors, where, initial, weights, budget, out):
    fano.receive(tables, path, sectors, where, initial)
    return fano.walk(tables, path, weights[0], weights[1], budget, out)


def attempt(phases, medium, noise, budget=1 << 18):
    rng, f = random.Random(medium), design.linear_table(design.design_rows(16, phases))
    message, initial = rng.randbytes(4032), rng.getrandbits(64)
    symbols = reference.grouped(reference.bits_of(message), 8 // phases)
    packets, numbers = (
        reference.encode(f.tolist(), symbols, initial, phases)[0],
        design.medium_packets(medium, 16, phases),
    )
    rows = [
        [0, *reference.grouped([bit ^ (rng.random() < noise) for bit in packets[p]], 64)] for p in numbers
    ]
    tables, out = fano.make_tables(f, phases, numbers), np.zeros(4032, np.uint8)
    found = decode(
        tables,
        fano.make_path(),
        np.array(rows, np.uint64),
        np.arange(16),
        u64(initial),
        (29, 20),
        budget,
        out,
    )
    return found, out.tobytes(), message


@pytest.mark.parametrize(("phases", "medium"), [(1, 0), (1, 3), (2, 7), (4, 5)])
def test_it_decodes_without_turning_back_where_there_is_no_noise_and_corrects_where_there_is(phases, medium):
    found, out, message = attempt(phases, medium, 0, budget=0)
    assert found and out == message
    found, out, message = attempt(phases, medium, 0.03)
    assert found and out[:-8] == message[:-8]  # nothing follows to confirm the end


def test_it_gives_up_at_its_budget():
    assert not attempt(1, 0, 0.15, budget=20_000)[0]


def test_it_takes_only_packets_that_lie_evenly():
    f = design.linear_table(design.design_rows(16, 1))
    assert fano.make_tables(f, 1, list(range(16))) is None
