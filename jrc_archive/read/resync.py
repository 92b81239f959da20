"""Finding packets again after bytes were inserted into a file or dropped from it.

A shift is the distance in bytes from where a packet should lie to where it does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jrc_archive.format.layout import SECTOR
from jrc_archive.format.packets import BLANK, INTACT, SLOT_BITS, sync_address, sync_word
from jrc_archive.kernels import Bytes, Ints, Words, inlined, kernel, u64
from jrc_archive.kernels.simd import popcount

ASTRAY = 11  # wrong sync bits from which a sector is more likely something else than noisy
_PROBES = 24  # sectors searched byte by byte in each round
_ROUNDS = 32


@inlined
def sync_at(data: Bytes, at: int) -> Any:
    """The four bytes at any offset, as a sync word."""
    low = u64(data[u64(at)]) | u64(data[u64(at + 1)]) << u64(8)
    return low | u64(data[u64(at + 2)]) << u64(16) | u64(data[u64(at + 3)]) << u64(24)


@kernel
def _probe(data: Bytes, rows: Ints, key: Any, packet: int, first_slot: int, out: Ints) -> None:
    """For each row, the shift of a sync word of this packet file that its neighbour confirms, or 0."""
    for i, row in enumerate(rows):
        out[i] = 0
        for at in range(row * SECTOR, min((row + 1) * SECTOR, len(data) - SECTOR - 3)):
            address = sync_address(key, sync_at(data, at))
            if address >> SLOT_BITS == packet:
                slot = address - (packet << SLOT_BITS)
                if popcount(sync_at(data, at + SECTOR) ^ sync_word(key, packet, slot + 1)) <= 4:
                    out[i] = at + (first_slot - slot) * SECTOR


def _shifts_seen(sectors: Words, findings: Ints, key: Any, packet: int, first_slot: int) -> list[int]:
    astray = findings >= ASTRAY
    rows = np.flatnonzero(astray[:-1] & astray[1:])
    rows = np.ascontiguousarray(rows[:: 1 + len(rows) // _PROBES])
    shifts = np.empty_like(rows)
    _probe(sectors.reshape(-1).view(np.uint8), rows, key, packet, first_slot, shifts)
    return [int(shift) for shift in shifts if shift]


def _badness(findings: Ints) -> Ints:
    """Wrong sync bits in each sector and its two neighbours."""
    wrong = np.pad(np.where(findings == BLANK, 16, np.maximum(findings, 0)), 1, mode="edge")
    return np.asarray(wrong[:-2] + wrong[1:-1] + wrong[2:])


def realign(
    sectors: Words,
    findings: Ints,
    address: tuple[Any, int, int],
    guesses: list[int],
    read_shifted: Callable[[int], tuple[Words, Ints]],
) -> int:
    """Replace the sectors of a run that are better at some shift. Returns the last such shift, or 0.

    `address` is the volume's key, the packet and the run's first slot.
    """
    tried, useful = {0}, 0
    queue = guesses + _shifts_seen(sectors, findings, *address)
    while queue and len(tried) <= _ROUNDS and ((findings >= ASTRAY) | (findings == BLANK)).any():
        if (shift := queue.pop(0)) in tried:
            continue
        tried.add(shift)
        others, other_findings = read_shifted(shift)
        before, after = _badness(findings), _badness(other_findings)
        closer = (after + 12 < before) & (after < 30) & (other_findings != BLANK)
        better = (findings != INTACT) & ((other_findings == INTACT) | closer)
        sectors[better], findings[better] = others[better], other_findings[better]
        if (better & ((other_findings == INTACT) | (after <= 16))).any():
            useful = shift
        other_findings[(findings < ASTRAY) & (findings != BLANK)] = 0  # no need to look there
        queue += [shift + more for more in _shifts_seen(others, other_findings, *address)]
    return useful
