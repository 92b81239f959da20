"""Finding the packets of known volumes in raw bytes.

An intact packet proves itself: its sync word gives its address, and its checksum agrees. A noisy one cannot,
so it is found as a part of a run, whose sync words are close to those of successive slots. A run starts from
an intact packet, or from a sync word that gives a possible address once a few of its bits are flipped.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from jrc_archive.format.layout import SECTOR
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
from jrc_archive.raw.find_headers import MAGIC_WORDS, HeaderSearch
from jrc_archive.raw.image import Block
from jrc_archive.read.resync import sync_at

SLOT_MASK = (1 << SLOT_BITS) - 1
# Grades of copies of a sector. Noisy ones get 1 and up, and 0 is no copy at all.
SURE, LONE = 255, 254  # intact; without a neighbour that could be chance, once in 2^34 sectors at worst

_LOW = np.uint64(0xFFFFFFFF)
# Evidence for a run is in bits. A sync word gives 22 - 2 * wrong bits: its odds at 20% noise against garbage.
_PROOF = 44  # for a new run
_HINT = 8  # for going on from an intact packet
_GIVE_UP = 60  # below the best so far
_TRIALS = 1 << 27  # of flipped sync words in one round of a block, which take some tenths of a second
_HEADER, _UNKNOWN = -2, -1  # in place of a volume


class Wanted(NamedTuple):
    """The volumes to look for."""

    keys: Words
    packets: Ints  # that the archive's code has
    slots: Ints  # in each packet file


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
            if _possible(address, wanted.packets[volume], wanted.slots[volume]) and sector[0] == first_word(
                key, address >> SLOT_BITS, address & SLOT_MASK, sector
            ):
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
    sectors: Words, syncs: Words, wanted: Wanted, flips: Words, taken: Flags, marks: Marks
) -> None:
    for row in range(len(sectors)):
        if marks.wrong[row] == INTACT:
            _claim(syncs, wanted, marks, marks.volume[row], marks.address[row] - row, row, i64(_HINT))
    for row in range(len(sectors)):
        if marks.volume[row] != _UNKNOWN or taken[row] or is_blank(sectors[row]):
            taken[row] = True
            continue
        for volume in range(len(wanted.keys)):
            key, packets, slots = wanted.keys[volume], wanted.packets[volume], wanted.slots[volume]
            for flip in flips:
                address = sync_address(key, syncs[row] ^ flip)
                if _possible(address, packets, slots) and _claim(
                    syncs, wanted, marks, volume, address - row, row, i64(_PROOF)
                ):
                    break
    for row in range(len(sectors)):
        if marks.volume[row] >= 0 and marks.wrong[row] != INTACT and is_blank(sectors[row]):
            marks.volume[row] = _UNKNOWN


@kernel
def _probe(data: Bytes, rows: Ints, wanted: Wanted, alignments: Flags) -> None:
    """Flag the offsets within a sector at which these rows have a sync word that the next one confirms."""
    for row in rows:
        for volume in range(len(wanted.keys)):
            key, packets, slots = wanted.keys[volume], wanted.packets[volume], wanted.slots[volume]
            for at in range(row * SECTOR, min((row + 1) * SECTOR, len(data) - SECTOR - 3)):
                address = sync_address(key, sync_at(data, at))
                if _possible(address, packets, slots) and (
                    _wrong_bits(key, address + 1, sync_at(data, at + SECTOR)) <= 3
                ):
                    alignments[at % SECTOR] = True


@cache
def _flips(ones: int) -> Words:
    """All sync words with that many ones."""
    return np.array(
        [sum(1 << bit for bit in bits) for bits in combinations(range(SYNC_BITS), ones)], np.uint64
    )


def find_runs(block: Block, wanted: Wanted, search: HeaderSearch) -> Iterator[Run]:
    """The runs in a block at any alignment. Only noisy headers around it justify flipping bits."""
    data, (image, number) = block.data, block.place
    around = [(image, number + step) for step in (0, -1, 1)]
    queue = list(dict.fromkeys([0, *(at for place in around for at in search.alignments.get(place, ()))]))
    tried, taken = np.zeros(SECTOR, np.bool_), np.zeros(len(data) // SECTOR, np.bool_)
    while queue:
        for alignment in queue:
            tried[alignment] = True
            yield from _runs_at(data[alignment:], wanted, _flips(0), taken)
        rows, seen = np.flatnonzero(~taken), np.zeros(SECTOR, np.bool_)
        stride = min(1 + len(rows) // 256, 4 * len(wanted.keys), 64)
        _probe(data, np.ascontiguousarray(rows[::stride]), wanted, seen)
        queue = np.flatnonzero(seen & ~tried).tolist()
    noise, alignments = max(search.noise.get(place, -1) for place in around), np.flatnonzero(tried)
    for ones in range(1, 1 + sum(noise >= level for level in (0, 0.02, 0.12))):
        if not (places := int((~taken).sum()) * len(alignments) * len(wanted.keys)):
            break
        for alignment in alignments.tolist():
            yield from _runs_at(data[alignment:], wanted, _flips(ones)[: _TRIALS // places], taken)


def _runs_at(data: Bytes, wanted: Wanted, flips: Words, taken: Flags) -> Iterator[Run]:
    count = len(data) // SECTOR
    sectors = np.require(data[: count * SECTOR].view(np.uint64), requirements="A").reshape(count, SECTOR // 8)
    marks = Marks(*np.empty((3, count), np.int64))
    _mark_intact(sectors, wanted, MAGIC_WORDS, marks)
    _mark_noisy(sectors, sectors[:, 0] & _LOW, wanted, flips, taken, marks)
    taken[:count] |= marks.volume != _UNKNOWN
    rows = np.flatnonzero(marks.volume >= 0)
    lines = (marks.volume[rows] << 33) + marks.address[rows] - rows  # the same all along a run
    for members in np.split(rows, 1 + np.flatnonzero(np.diff(lines))) if len(rows) else ():
        first, last = int(members[0]), int(members[-1])
        grades = np.zeros(last + 1 - first, np.uint8)
        grades[members - first] = _grades(marks.wrong[members])
        packet, slot = divmod(int(marks.address[first]), 1 << SLOT_BITS)
        yield Run(int(marks.volume[first]), packet, slot, sectors[first : last + 1], grades)


def _grades(wrong: Ints) -> Ints:
    """32 bits say little about a sector's noise, so its damaged neighbours in the run count too."""
    if (wrong == INTACT).all():
        return np.full(len(wrong), SURE if len(wrong) > 1 else LONE)
    padded = np.pad(wrong, 4, constant_values=INTACT)
    beside = np.array([padded[i : i + len(wrong)] for i in range(9)])
    doubt = 5 * wrong + np.where(beside == INTACT, wrong + 1, beside).sum(axis=0) + 60 * (wrong > 12)
    return np.where(wrong == INTACT, SURE, np.maximum(1, LONE - 1 - doubt))
