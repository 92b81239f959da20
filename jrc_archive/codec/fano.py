"""A fast sequential decoder for the common case: 9 to 16 packets, from any media, all about equally noisy.

It looks for the errors and not for the message. With a linear f, each packet beyond 8 gives a parity check on the last
few bits of all packets, whose result depends only on the errors. With the earlier errors taken out by a shift register,
the checks of a step are a syndrome of that step's errors, whose patterns are tabled, lightest first.

Fano's rule needs no tree: go on while the weight stays above a threshold, else back up and try the next pattern, and
lower the threshold when that leads nowhere. Here it follows the best weight so far at a distance, so that two wrong
bits in a step turn nothing back. Away from dense errors, that is one look-up for each byte.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jrc_archive.kernels import Bytes, Ints, Words, aligned, i64, inner, u64
from jrc_archive.kernels.simd import transpose_bits, transpose_bytes

from .bits import copy_words, xor_words
from .design import linear_table
from .equations import PITCH, SUMS, WORDS, funnel, make_system, to_bytes

PACKETS = 16
UNIT = 16  # weights to the bit
_STEPS = 64 * WORDS
_SLACK, _SPACING = 8 * UNIT, 4 * UNIT  # of the first threshold below the best weight, and of the lower ones


class Tables(NamedTuple):
    """For one choice of packets. A pattern has the number `rank << checks | syndrome`."""

    phases: int
    places: Ints  # [packet]: the state bit that it shows first
    taps: Ints  # [check, bytes back]: the packets that it sums
    patterns: NDArray[np.uint16]  # the packets that are wrong
    errors: Bytes  # [pattern]: their number
    near: Words  # [pattern]: what it adds to the coming syndromes, in two words
    far: Words


class Path(NamedTuple):
    """Room for one frame."""

    mixes: Words  # [16 quartet + subset, word]: sums of packets, with a word before and after the frame
    rows: Words  # [check, word], and in the end [packet, word]
    syndromes: Bytes  # [time]
    trail: NDArray[np.uint16]  # [time]: its pattern


def _checks(f: Words, phases: int, packets: list[int]) -> list[list[int]]:
    """The shortest parity checks: the first bits of the packets that follow from earlier ones, whatever the state."""
    columns, size = make_system(f, phases).columns.tolist(), len(packets)
    pivots, checks = dict[int, tuple[int, int]](), dict[int, list[int]]()
    for time in range(65):  # the state has only 64 bits
        for i in sorted(set(range(size)) - set(checks)):
            bit, step = packets[i] % 64, packets[i] // 64 + time * phases
            row = sum(columns[(bit + step - at) % 64] << 64 + 8 // phases * at for at in range(step + 1))
            row, terms = row | 1 << (bit + step) % 64, 1 << size * time + i
            while pivot := pivots.get(row.bit_length()):
                row, terms = row ^ pivot[0], terms ^ pivot[1]
            if row:
                pivots[row.bit_length()] = row, terms
            else:
                checks[i] = [terms >> size * at & (1 << size) - 1 for at in range(time, -1, -1)]
        if len(checks) >= size - 8:
            break
    return list(checks.values())


def make_tables(f: Words, phases: int, packets: list[int]) -> Tables | None:
    """None if these packets do not determine a frame, or if their checks are too long for the register."""
    checks = _checks(f, phases, packets)
    width, depth = len(checks), max(map(len, checks))
    if width > len(packets) - 8 or width * (depth - 1) > 128 or depth > 64:
        return None
    taps = np.array([check + [0] * (depth - len(check)) for check in checks])
    by_time = list(enumerate(taps.T.ravel().tolist()))
    effects = [sum((tap >> i & 1) << at for at, tap in by_time) for i in range(len(packets))]
    syndromes, near, far = (
        linear_table(tuple(effect >> shift & (1 << size) - 1 for effect in effects))
        for shift, size in ((0, width), (width, 64), (width + 64, 64))
    )
    errors = np.bitwise_count(np.arange(len(syndromes)))
    patterns = np.lexsort((errors, syndromes)).astype(np.uint16).reshape(-1, 256).T.ravel()
    places = np.array([packet % 64 + packet // 64 for packet in packets])
    return Tables(phases, places, taps, patterns, errors[patterns], near[patterns], far[patterns])


def make_path() -> Path:
    mixes, rows = aligned((4 * PACKETS, PITCH), np.uint64), aligned((PACKETS, PITCH), np.uint64)
    mixes[:] = 0
    return Path(mixes, rows, aligned((_STEPS + 64,), np.uint8), np.zeros(_STEPS, np.uint16))


@inner
def receive(tables: Tables, path: Path, packets: Words, ends: tuple[Any, Any]) -> None:
    """Compute the syndromes. Before and after the frame, packets would show the initial and the final state."""
    mixes, taps, depth = path.mixes, tables.taps, tables.taps.shape[1]
    for packet in range(len(packets)):
        first, bit, place = 16 * (packet >> 2), 1 << (packet & 3), tables.places[packet]
        before = after = u64(0)
        for i in range(depth):
            before |= (ends[0] >> u64((place - (i + 1) * tables.phases) & 63) & u64(1)) << u64(63 - i)
            after |= (ends[1] >> u64((place + i * tables.phases) & 63) & u64(1)) << u64(i)
        own = mixes[first + bit]
        copy_words(own, packets[packet])
        own[0], own[WORDS + 1] = before, after
        for subset in range(1, bit):
            target, other = mixes[first + bit + subset], mixes[first + subset]
            for i in range(PITCH):
                target[i] = own[i] ^ other[i]
    for check in range(8):
        sums = path.rows[check, SUMS:]
        sums[:] = 0
        for back in range(depth if check < len(taps) else 0):
            tap = taps[check, back]
            a, b = mixes[tap & 15], mixes[16 + (tap >> 4 & 15)]
            c, d = mixes[32 + (tap >> 8 & 15)], mixes[48 + (tap >> 12)]
            for i in range(64):
                old, new = a[i] ^ b[i] ^ c[i] ^ d[i], a[i + 1] ^ b[i + 1] ^ c[i + 1] ^ d[i + 1]
                sums[i] ^= old >> u64(1) >> u64(63 - back) | new << u64(back)
    to_bytes(path.rows, path.syndromes.view(np.uint64))


@inner
def _ends_well(tables: Tables, path: Path, low: Any, high: Any) -> bool:
    """Whether the errors explain the checks that reach the final state."""
    width, depth = tables.taps.shape
    for time in range(_STEPS + 1, _STEPS + depth):
        if low & u64((1 << width) - 1):
            return False
        low, high = funnel(low, high, width) ^ u64(path.syndromes[time]), high >> u64(width)
    return True


@inner
def walk(tables: Tables, path: Path, weights: Ints, budget: int, has_final: bool) -> bool:
    """Find the errors, turning back at most `budget` times. `weights` are those of a step and of a wrong bit."""
    near, far, errors, bias, cost = tables.near, tables.far, tables.errors, weights[0], weights[1]
    syndromes, trail, width = path.syndromes, path.trail, u64(len(tables.taps))
    mask, rest = (u64(1) << width) - u64(1), u64(64) - width
    low, high = u64(syndromes[0]), u64(0)  # the register, which starts with the syndrome
    time, choice, weight, best, threshold = u64(0), low, 0, 0, -_SLACK
    while True:
        gain = bias - cost * i64(errors[choice])
        while time < _STEPS and weight + gain >= threshold:
            trail[time], time, weight = choice, time + u64(1), weight + gain
            if weight > best:
                best, threshold = weight, weight - _SLACK
            low = (low >> width | high << rest) ^ u64(syndromes[time]) ^ near[choice]
            high, choice = high >> width ^ far[choice], low & mask
            gain = bias - cost * i64(errors[choice])
        if time == _STEPS and (not has_final or _ends_well(tables, path, low, high)):
            return True
        last = u64(trail[time - u64(1)]) if time else u64(0)
        before, budget = weight - bias + cost * i64(errors[last]), budget - 1
        if time == 0 or before < threshold:
            threshold, choice = threshold - _SPACING, choice & mask
        else:
            low ^= u64(syndromes[time]) ^ near[last]
            low, high = low << width | last & mask, (high ^ far[last]) << width | low >> rest
            time, weight, choice = time - u64(1), before, last + mask + u64(1)
        if budget < 0 or choice >= len(errors):
            return False


@inner
def mend(tables: Tables, path: Path, packets: Words) -> None:
    """Flip the bits that the walk found wrong. Transposing all patterns costs less than looking for the few."""
    wrong, patterns, trail = path.rows.view(np.uint8), tables.patterns, path.trail
    for word in range(WORDS):
        for row in range(8):
            for byte in range(8):
                pattern = patterns[trail[u64(64 * word + 8 * row + byte)]]
                wrong[row, u64(8 * word + byte)], wrong[8 + row, u64(8 * word + byte)] = pattern, pattern >> 8
    for half in 0, 8 * PITCH:
        for column in range(half, half + 64, 8):
            transpose_bytes(path.rows, column, PITCH)
            transpose_bits(path.rows, column, PITCH)
    for packet in range(len(packets)):
        xor_words(packets[packet, 1:], path.rows[packet, :WORDS])
