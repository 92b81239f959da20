"""The properties that an archive's code is designed for."""

import random

import numpy as np
import pytest

from jrc_archive.codec import design

from . import reference

LAYOUTS = [
    (packets, phases)
    for packets in range(1, design.MAX_PACKETS + 1)
    for phases in (design.PHASES if packets >= 8 else (1,))
]


def table(packets: int, phases: int) -> list[int]:
    return list(design.linear_table(design.design_rows(packets, phases)).tolist())


def mask(packets: list[int], phase: int) -> int:
    return sum(1 << packet % 64 for packet in packets if packet // 64 == phase)


def test_linear_table() -> None:
    rows = (3, 2**63, 0xF0F0)
    assert design.linear_table(rows).tolist() == [reference.xor_of(x, rows) for x in range(8)]


@pytest.mark.parametrize("medium", range(4))
def test_sixteen_packets_have_distance_five_in_both_directions(medium: int) -> None:
    forward, shown = table(16, 1)[1:], mask(design.medium_packets(medium, 16, 1), 0)
    assert min((word & shown).bit_count() for word in forward) == 5
    assert min((reference.rotate_left(word) & shown).bit_count() for word in forward) == 5


@pytest.mark.parametrize(("packets", "phases"), LAYOUTS)
def test_media_are_disjoint_and_start_with_a_permutation(packets: int, phases: int) -> None:
    f = table(packets, phases)
    media = [design.medium_packets(m, packets, phases) for m in range(design.media_limit(packets, phases))]
    numbers = {packet for medium in media for packet in medium}
    assert len(f) == len(set(f)) == 2 ** (8 // phases)
    assert {len(medium) for medium in media} == {packets}
    assert len(numbers) == packets * len(media)
    assert numbers <= set(range(64 * phases))
    for medium in media if packets >= 8 else []:
        for phase in range(phases):
            assert len(np.unique(np.array(f, np.uint64) & np.uint64(mask(medium[:8], phase)))) == len(f)


@pytest.mark.parametrize(("packets", "phases"), [(3, 1), (12, 1), (16, 1), (16, 2), (32, 4)])
def test_steering_flips_single_bits_of_the_final_state(packets: int, phases: int) -> None:
    f, tail = table(packets, phases), random.Random(packets).getrandbits(64)
    changes = design.steering(design.design_rows(packets, phases))

    def final(last: int) -> int:
        return reference.encode_message(f, b"start" + last.to_bytes(8, "little"), 99, phases)[1]

    assert changes is not None
    assert [final(tail ^ change) ^ final(tail) for change in changes] == [1 << bit for bit in range(64)]


def test_rows_of_even_weight_cannot_steer() -> None:
    assert design.steering(tuple(3 << 8 * i for i in range(8))) is None


@pytest.mark.parametrize("packets", range(9, 17))
def test_no_packet_is_indispensable_to_the_backward_decoder(packets: int) -> None:
    for medium in range(design.media_limit(packets, 1)):
        shown = mask(design.medium_packets(medium, packets, 1), 0)
        assert min((reference.rotate_left(word) & shown).bit_count() for word in table(packets, 1)[1:]) >= 2
