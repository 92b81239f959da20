"""Finding the packets of known volumes in any bytes. This is the only search for sync words.

An intact packet proves itself: its sync word gives its address, and its checksum agrees. A noisy one cannot,
so it is found as a part of a run, whose sync words are close to those of successive slots. A run starts from
an intact packet, from a sync word that fits the slot in which it lies, or from one that gives a possible address
once a few of its bits are flipped.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from jrc_archive.codec.design import media_limit
from jrc_archive.format.layout import SECTOR, Layout, volume_key
from jrc_archive.format.packets import (
    INTACT,
    SLOT_BITS,
    SYNC_BITS,
    first_word,
    is_blank,
    sync_address,
    sync_word,
)
from jrc_archive.kernels import Bytes, Flags, Ints, Words, i64, inlined, inner, kernel
from jrc_archive.kernels.simd import popcount
from jrc_archive.read.find.headers import MAGIC_WORDS, word_at

SLOT_MASK = (1 << SLOT_BITS) - 1
# Grades of copies of a sector. Noisy ones get 1 and up, and 0 is no copy at all.
SURE, LONE = 255, 254  # intact; without a neighbour that could be chance, once in 2^34 sectors at worst

_LOW = np.uint64(0xFFFFFFFF)
# Evidence for a run is in bits. A sync word gives 22 - 2 * wrong bits: its odds at 20% noise against garbage.
_PROOF = 44  # for a new run
_HINT = 8  # for going on from an intact packet
_GIVE_UP = 60  # below the best so far
_NEAR = 10  # wrong bits of a sync word from which a run may start
_TRIALS = 1 << 27  # of flipped sync words in one round of a block, which take some tenths of a second
_HEADER, _UNKNOWN = -2, -1  # in place of a volume


class Wanted(NamedTuple):
    """The volumes to look for."""

    keys: Words
    packets: Ints  # that the archive's code has
    slots: Ints  # in each packet file


def wanted_of(volumes: Sequence[tuple[Layout, int]]) -> Wanted:
    headers = [layout.header for layout, _ in volumes]
    return Wanted(
        np.array([volume_key(layout.header, number) for layout, number in volumes], np.uint64),
        np.array([h.packets * media_limit(h.packets, h.phases) for h in headers], np.int64),
        np.array([layout.file_size(number) // SECTOR for layout, number in volumes], np.int64),
    )


class Marks(NamedTuple):
    """What each sector of a block is taken for."""

    volume: Ints  # index into Wanted
    address: Ints
    wrong: Ints  # bits of its sync word, or INTACT


class Run(NamedTuple):
    """Successive sectors of one packet file."""

    volume: int  # index into Wanted
    packet: int
    slot: int
    offset: int  # in the bytes that were searched
    sectors: Words
    grades: Bytes


@inlined
def _possible(address: Any, packets: int, slots: int) -> Any:
    return (address >> SLOT_BITS < packets) & (address & SLOT_MASK < slots)


@inlined
def _wrong_bits(key: Any, address: Any, word: Any) -> Any:
    return i64(popcount((word ^ sync_word(key, address >> SLOT_BITS, address & SLOT_MASK)) & _LOW))


@kernel
def _mark_intact(sectors: Words, wanted: Wanted, magic: Words, marks: Marks) -> None:
    volume = 0
    for row in range(len(sectors)):
        sector = sectors[row]
        marks.volume[row], marks.address[row], marks.wrong[row] = _UNKNOWN, 0, SYNC_BITS
        for _ in range(len(wanted.keys)):
            key = wanted.keys[volume]
            address = sync_address(key, sector[0] & _LOW)
            possible = _possible(address, wanted.packets[volume], wanted.slots[volume])
            if possible and sector[0] == first_word(key, address >> SLOT_BITS, address & SLOT_MASK, sector):
                marks.volume[row], marks.address[row], marks.wrong[row] = volume, address, INTACT
                break
            volume = volume + 1 if volume + 1 < len(wanted.keys) else 0
        if marks.volume[row] == _UNKNOWN:
            wrong = 0
            for i in range(2):
                wrong += popcount(sector[i] ^ magic[i]) + popcount(sector[32 + i] ^ magic[i])
            if wrong <= 84:
                marks.volume[row] = _HEADER


@inner
def _follow(
    syncs: Words, wanted: Wanted, marks: Marks, volume: int, origin: int, row: int, step: int
) -> tuple[int, int]:
    """The best evidence for a run from `row` in one direction, and its last row. Row 0 has address `origin`."""
    evidence, best, last = 0, 0, row
    while evidence > best - _GIVE_UP:
        row += step
        if not (0 <= row < len(syncs) and (origin + row) & SLOT_MASK < wanted.slots[volume]):
            break
        if marks.volume[row] == volume and marks.address[row] == origin + row:
            return best + _PROOF, row
        if marks.volume[row] != _HEADER:
            evidence += 22 - 2 * _wrong_bits(wanted.keys[volume], origin + row, syncs[row])
            if evidence > best:
                best, last = evidence, row
    return best, last


@inner
def _claim(syncs: Words, wanted: Wanted, marks: Marks, volume: int, origin: int, row: int, need: int) -> bool:
    """Mark the run through a row if there is enough evidence, but for sectors that fit better elsewhere."""
    before, first = _follow(syncs, wanted, marks, volume, origin, row, i64(-1))
    after, last = _follow(syncs, wanted, marks, volume, origin, row, i64(1))
    if before + after < need:
        return False
    for at in range(first if before >= _HINT else row, (last if after >= _HINT else row) + 1):
        wrong = _wrong_bits(wanted.keys[volume], origin + at, syncs[at])
        if marks.volume[at] != _HEADER and wrong < marks.wrong[at]:
            marks.volume[at], marks.address[at], marks.wrong[at] = volume, origin + at, wrong
    return True


@kernel
def _mark_noisy(
    sectors: Words, syncs: Words, wanted: Wanted, slot: int, flips: Words, taken: Flags, marks: Marks
) -> None:
    """`slot` is that of the first sector if they lie where they belong, or -1."""
    for row in range(len(sectors)):
        if marks.wrong[row] == INTACT:
            _claim(syncs, wanted, marks, marks.volume[row], marks.address[row] - row, row, i64(_HINT))
    for row in range(len(sectors)):
        if marks.volume[row] != _UNKNOWN or taken[row] or is_blank(sectors[row]):
            taken[row] = True
            continue
        for volume in range(len(wanted.keys)):
            key, packets, slots = wanted.keys[volume], wanted.packets[volume], wanted.slots[volume]
            for guess in range(len(flips) + packets * (slot >= 0)):
                if guess < len(flips):
                    address = sync_address(key, syncs[row] ^ flips[guess])
                else:
                    address = (guess - len(flips)) << SLOT_BITS | slot + row
                if (
                    _possible(address, packets, slots)
                    and _wrong_bits(key, address, syncs[row]) <= _NEAR
                    and _claim(syncs, wanted, marks, volume, address - row, row, i64(_PROOF))
                ):
                    break
    for row in range(len(sectors)):
        if marks.volume[row] >= 0 and marks.wrong[row] != INTACT and is_blank(sectors[row]):
            marks.volume[row] = _UNKNOWN


@kernel
def _probe(data: Bytes, rows: Ints, wanted: Wanted, out: Ints) -> None:
    for i, row in enumerate(rows):
        for volume in range(len(wanted.keys)):
            key, packets, slots = wanted.keys[volume], wanted.packets[volume], wanted.slots[volume]
            for at in range(row * SECTOR, min((row + 1) * SECTOR, len(data) - SECTOR - 3)):
                address = sync_address(key, word_at(data, at))
                if _possible(address, packets, slots) and (
                    _wrong_bits(key, address + 1, word_at(data, at + SECTOR)) <= 4
                ):
                    out[i, 0], out[i, 1], out[i, 2] = at, address >> SLOT_BITS, address & SLOT_MASK


def probe(data: Bytes, rows: Ints, wanted: Wanted) -> list[list[int]]:
    """[offset, packet, slot] of sync words at any byte of these sectors, which the next sync word confirms."""
    found = np.full((len(rows), 3), -1)
    if len(rows):
        _probe(data, np.ascontiguousarray(rows), wanted, found)
    return [hit for hit in found.tolist() if hit[0] >= 0]


@cache
def _flips(ones: int) -> Words:
    """All sync words with that many ones."""
    words = [sum(1 << bit for bit in bits) for bits in combinations(range(SYNC_BITS), ones)]
    return np.array(words, np.uint64)


def find_runs(
    data: Bytes, wanted: Wanted, *, slot: int = -1, alignments: Iterable[int] = (), noise: float = -1
) -> Iterator[Run]:
    """The runs at any alignment. `slot` is that at which the bytes lie in a file, if that may be a packet file.

    Noisy headers nearby give further `alignments` to try, and only their `noise` justifies flipping bits.
    """
    queue, tried = [0, *sorted(set(alignments) - {0})], list[int]()
    taken = np.zeros(len(data) // SECTOR, np.bool_)
    while queue:
        for alignment in queue:
            yield from _runs_at(data, alignment, wanted, -1 if alignment else slot, _flips(0), taken)
        tried, rows = tried + queue, np.flatnonzero(~taken)
        stride = min(1 + len(rows) // 256, 4 * len(wanted.keys), 64)
        queue = sorted({at % SECTOR for at, *_ in probe(data, rows[::stride], wanted)}.difference(tried))
    for ones in range(1, 1 + sum(noise >= level for level in (0, 0.02, 0.12))):
        if not (places := int((~taken).sum()) * len(tried) * len(wanted.keys)):
            break
        for alignment in tried:
            yield from _runs_at(data, alignment, wanted, -1, _flips(ones)[: _TRIALS // places], taken)


def _runs_at(data: Bytes, at: int, wanted: Wanted, slot: int, flips: Words, taken: Flags) -> Iterator[Run]:
    data = data[at:]
    count = len(data) // SECTOR
    sectors = np.require(data[: count * SECTOR].view(np.uint64), requirements="A").reshape(count, SECTOR // 8)
    marks = Marks(*np.empty((3, count), np.int64))
    _mark_intact(sectors, wanted, MAGIC_WORDS, marks)
    _mark_noisy(sectors, sectors[:, 0] & _LOW, wanted, slot, flips, taken, marks)
    taken[:count] |= marks.volume != _UNKNOWN
    rows = np.flatnonzero(marks.volume >= 0)
    lines = (marks.volume[rows] << 33) + marks.address[rows] - rows  # the same all along a run
    for members in np.split(rows, 1 + np.flatnonzero(np.diff(lines))) if len(rows) else ():
        first, last = int(members[0]), int(members[-1])
        grades = np.zeros(last + 1 - first, np.uint8)
        grades[members - first] = _grades(marks.wrong[members])
        address = divmod(int(marks.address[first]), 1 << SLOT_BITS)
        yield Run(int(marks.volume[first]), *address, at + first * SECTOR, sectors[first : last + 1], grades)


def _grades(wrong: Ints) -> Ints:
    """32 bits say little about a sector's noise, so its damaged neighbours in the run count too."""
    if (wrong == INTACT).all():
        return np.full(len(wrong), SURE if len(wrong) > 1 else LONE)
    padded = np.pad(wrong, 4, constant_values=INTACT)
    beside = np.array([padded[i : i + len(wrong)] for i in range(9)])
    doubt = 5 * wrong + np.where(beside == INTACT, wrong + 1, beside).sum(axis=0) + 60 * (wrong > 12)
    return np.where(wrong == INTACT, SURE, np.maximum(1, LONE - 1 - doubt))
