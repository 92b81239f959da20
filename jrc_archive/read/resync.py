"""Finding packets again after bytes were inserted into a file or dropped from it.

A shift is the distance in bytes from where a packet should lie to where it does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jrc_archive.format.layout import SECTOR
from jrc_archive.format.packets import BLANK, INTACT, SLOT_BITS
from jrc_archive.kernels import Ints, Words
from jrc_archive.read.find.runs import Wanted, probe

ASTRAY = 11  # wrong sync bits from which a sector is more likely something else than noisy
_PROBES = 24  # sectors searched byte by byte in each round
_ROUNDS = 32


def _shifts_seen(sectors: Words, findings: Ints, key: Any, packet: int, first_slot: int) -> list[int]:
    astray = findings >= ASTRAY
    rows = np.flatnonzero(astray[:-1] & astray[1:])
    wanted = Wanted(np.array([key], np.uint64), np.array([packet + 1]), np.array([1 << SLOT_BITS]))
    hits = probe(sectors.reshape(-1).view(np.uint8), rows[:: 1 + len(rows) // _PROBES], wanted)
    return [at + (first_slot - slot) * SECTOR for at, owner, slot in hits if owner == packet]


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
