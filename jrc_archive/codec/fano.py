"""A fast sequential decoder for the common case: one medium of 16 packets, all about equally noisy.

Those packets lie evenly over the state, so each reading differs from another one, 4 bytes earlier, by a sum over the
last 5 bytes of the message, whatever the phases. With the earlier bytes and errors taken out by a shift register, the
16 sums of a step are a word of a [16, 8] code and the errors of this step. They are kept as a first guess of the byte
and a syndrome, whose error patterns are tabled, lightest first.

Fano's rule needs no tree: go on while the weight stays above a threshold, else back up and try the next pattern, and
lower the threshold when that leads nowhere. Away from dense errors, that is two look-ups for each byte.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jrc_archive.kernels import Bytes, Ints, Words, aligned, i64, inner, u64

from .design import linear_table
from .equations import PITCH, SUMS, WORDS, funnel, make_system, to_bytes

PACKETS = 16
_GAP = 4
_STEPS = 64 * WORDS
_SPACING = 32  # of the thresholds, in quarters of a bit


class Tables(NamedTuple):
    """For one medium."""

    phases: int
    places: Ints  # [packet]: the state bit that it shows first
    older: Ints  # [packet] -> the one that showed the same bit before
    split: Words  # the first 8 sums -> their part of guess and syndrome
    added: Words  # [guess]: what it adds to the register
    fixes: Words  # [256 rank + syndrome]: what an error pattern adds to the register
    flips: Bytes  # [256 rank + syndrome]: how it changes the guess
    errors: Bytes  # [256 rank + syndrome]: its number of wrong bits


class Path(NamedTuple):
    """Room for one frame."""

    rows: Words
    halves: Words  # [half, word]: the sums of 8 packets each, a byte for each time
    octets: Bytes  # the same
    sums: NDArray[np.uint16]  # [time]: their part of guess and syndrome
    trail: NDArray[np.uint32]  # [time]: rank, syndrome and guess, from which a step can be undone
    gains: Ints  # [syndrome]: the weight of its lightest pattern


def make_tables(f: Words, phases: int, packets: list[int]) -> Tables | None:
    """None unless these are a medium's 16 packets, in order."""
    older = [packet & ~63 | (packet + _GAP * phases) & 63 for packet in packets]
    if len(set(packets)) != PACKETS or sorted(older) != sorted(packets):
        return None
    columns, masks = make_system(f, phases).columns, np.zeros((_GAP + 1, PACKETS), np.int64)
    for i, packet in enumerate(packets):
        for step in range(_GAP * phases):
            back, phase = divmod(packet // 64 - step, phases)
            masks[-back, i] |= int(columns[(packet + step) % 64]) << 8 // phases * phase
    values = np.arange(256)
    shown = (np.bitwise_count(masks[:, None, :] & values[:, None]) & 1) @ (
        1 << np.arange(PACKETS)
    )  # [back, byte]
    if not np.array_equal(np.sort(shown[0] & 255), values):
        return None
    guess = np.argsort(shown[0] & 255)
    split = guess | shown[0, guess] & 0xFF00

    def converted(sums: Any) -> Any:
        return u64(split[sums & 255] ^ sums & 0xFF00)

    added = np.bitwise_or.reduce([converted(shown[back + 1]) << u64(16 * back) for back in range(_GAP)])
    every = np.arange(1 << PACKETS)
    patterns = np.lexsort((np.bitwise_count(every), converted(every) >> u64(8))).reshape(256, 256).T.ravel()
    again = linear_table(tuple(1 << older.index(packet) for packet in packets))[patterns]
    flips = (converted(patterns) & u64(255)).astype(np.uint8)
    errors = np.bitwise_count(patterns).astype(np.uint8)
    return Tables(
        phases=phases,
        places=np.array([packet % 64 + packet // 64 for packet in packets]),
        older=np.array([packets.index(packet) for packet in older]),
        split=u64(split),
        added=added,
        fixes=added[flips] ^ converted(i64(again)) << u64(48),
        flips=flips,
        errors=errors,
    )


def make_path() -> Path:
    halves, sums = aligned((2, _STEPS // 8), np.uint64), np.zeros(_STEPS + 1, np.uint16)
    trail, gains = np.zeros(_STEPS, np.uint32), np.zeros(256, np.int64)
    return Path(aligned((8, PITCH), np.uint64), halves, halves.view(np.uint8), sums, trail, gains)


@inner
def receive(tables: Tables, path: Path, sectors: Words, where: Ints, initial: Any) -> None:
    """Take in the sectors `where` the packets lie."""
    for half in range(2):
        for row in range(8):
            packet, before = 8 * half + row, u64(0)
            for i in range(_GAP):
                bit = initial >> u64((tables.places[packet] + i * tables.phases) & 63) & u64(1)
                before |= bit << u64(64 - _GAP + i)
            new, old, sums = (
                sectors[where[packet]],
                sectors[where[tables.older[packet]]],
                path.rows[row, SUMS:],
            )
            for i in range(WORDS):
                sums[i] = new[i + 1] ^ funnel(old[i], old[i + 1], i64(64 - _GAP))
            sums[0] = new[1] ^ funnel(before, old[1], i64(64 - _GAP))
        to_bytes(path.rows, path.halves[half])
    for time in range(_STEPS):
        path.sums[time] = tables.split[path.octets[0, time]] ^ u64(path.octets[1, time]) << u64(8)


@inner
def walk(tables: Tables, path: Path, bias: int, cost: int, budget: int, out: Bytes) -> bool:
    """Decode, turning back at most `budget` times. A step weighs `bias`, less `cost` for each wrong bit."""
    added, fixes, flips, errors = tables.added, tables.fixes, tables.flips, tables.errors
    sums, trail, gains = path.sums, path.trail, path.gains
    for syndrome in range(256):
        gains[syndrome] = bias - cost * i64(errors[syndrome])
    time, rank, seen, weight, threshold = u64(0), u64(0), u64(sums[0]), 0, 0  # `seen` is register XOR sums
    while True:
        # The usual case, with nothing else to wait for: the lightest pattern, at a time not reached before.
        for _ in range(_STEPS - i64(time) if rank == 0 and weight < threshold + _SPACING else 0):
            syndrome = seen >> u64(8) & u64(255)
            if weight + gains[syndrome] < threshold:
                break
            weight += gains[syndrome]
            threshold, trail[time], time = weight & -_SPACING, seen & u64(0xFFFF), time + u64(1)
            seen = seen >> u64(16) ^ u64(sums[time]) ^ added[seen & u64(255)] ^ fixes[syndrome]
        if time == _STEPS:
            break
        choice = rank << u64(8) | seen >> u64(8) & u64(255)
        further = weight + bias - cost * i64(errors[choice])
        if further >= threshold:
            if weight < threshold + _SPACING:  # so it is here for the first time
                threshold = further & -_SPACING
            trail[time] = choice << u64(8) | seen & u64(255)
            time, rank, weight = time + u64(1), u64(0), further
            seen = seen >> u64(16) ^ u64(sums[time]) ^ added[seen & u64(255)] ^ fixes[choice]
            continue
        last = u64(trail[time - u64(1)]) if time else u64(0)
        before, budget = weight - bias + cost * i64(errors[last >> u64(8)]), budget - 1
        if time == 0 or before < threshold:
            threshold, rank = threshold - _SPACING, u64(0)
        else:
            seen ^= u64(sums[time]) ^ added[last & u64(255)] ^ fixes[last >> u64(8)]
            seen = seen << u64(16) | last & u64(0xFFFF)
            time, weight, rank = time - u64(1), before, (last >> u64(16)) + u64(1)
        if budget < 0 or rank == 256:
            return False
    for step in range(_STEPS):
        out[step] = trail[step] ^ flips[trail[step] >> 8]
    return True
