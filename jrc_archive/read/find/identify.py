"""Telling from their contents whose packets some bytes hold, whatever their file is called."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jrc_archive.format.header import Header
from jrc_archive.format.layout import SECTOR, Layout
from jrc_archive.format.packets import sync_word
from jrc_archive.kernels import Floats, Ints
from jrc_archive.read.find.runs import find_runs, wanted_of
from jrc_archive.storage.store import File, Store

_SAMPLES, _SAMPLE = 8, 32 * SECTOR
_PERIOD = 1 << 14  # slots


class Place(NamedTuple):
    """A packet file of an archive."""

    volume: int
    packet: int


class Found(NamedTuple):
    """How many sectors of each packet file."""

    aligned: Counter[Place]  # at the offsets that they have in their own file
    moved: Counter[Place]


def _syncs(data: bytes) -> Any:
    return np.frombuffer(data, np.uint32, len(data) // SECTOR * (SECTOR // 4))[:: SECTOR // 4]


def samples(store: Store, file: File) -> Iterator[tuple[int, bytes]]:
    """(first slot, bytes) from all along a file, or the whole of a small one."""
    size = file.size or 0
    if size <= _SAMPLES * _SAMPLE:
        yield 0, store.read_bytes(file.name, 0, size)
        return
    for i in range(_SAMPLES):
        slot = (size - _SAMPLE) * i // (_SAMPLES - 1) // SECTOR
        yield slot, store.read_bytes(file.name, slot * SECTOR, _SAMPLE)


class Recogniser:
    """Knows the packets of one archive. If its size is unknown, they are those of the volumes `seen`."""

    def __init__(self, header: Header, seen: Iterable[int] = ()) -> None:
        self.header, self.layout = header, Layout(header)
        last = self.layout.volumes if header.sizes else min(max([header.volume, *seen]), self.layout.volumes)
        self._wanted = wanted_of([(self.layout, number) for number in range(1, last + 1)])

    def wrong_bits(self, data: bytes, slot: int, place: Place | None) -> Ints:
        """In each sync word of sectors that start at `slot`, if they are those of a packet file."""
        (keys, packets, _), seen = self._wanted, _syncs(data)
        if not (place and 1 <= place.volume <= len(keys) and place.packet < packets[0]):
            return np.full(len(seen), 16)
        expected = sync_word(keys[place.volume - 1], place.packet, np.arange(slot, slot + len(seen)))
        return np.asarray(np.bitwise_count(seen ^ expected), np.int64)

    def fits(self, data: bytes, slot: int, place: Place) -> bool:
        """Whether some of these sectors, which start at `slot`, are those of a packet file, however noisy."""
        wrong = self.wrong_bits(data, slot, place)
        return bool((wrong <= 1).any() or (16 - wrong).sum() > 5.5 * np.sqrt(8 * len(wrong)))

    def bears_out(self, store: Store, file: File, place: Place) -> bool:
        """The quick test of a name: a few sync words from the start or the middle of its file."""
        probes = [(0, 1), (1, 3)] * (not store.remote) + [(0, 16), ((file.size or 0) // (2 * SECTOR), 16)]
        return bool(file.size) and any(
            self.fits(store.read_bytes(file.name, slot * SECTOR, count * SECTOR), slot, place)
            for slot, count in probes
        )

    def places(self, store: Store, file: File, named: Place | None) -> Counter[Place]:
        """The packet files of which a file holds a part, each with a measure of how much."""
        if named and self.bears_out(store, file, named):
            return Counter({named: _SAMPLES * _SAMPLE})
        places = Counter[Place]()
        for slot, data in samples(store, file):
            places += sum(self.find(data, slot), Counter())
            if named and self.fits(data, slot, named):
                places[named] += len(data) // SECTOR
        return places

    def find(self, data: bytes, slot: int) -> Found:
        """The packets that lie anywhere in some sectors, the first of which is at `slot`."""
        found = Found(Counter(), Counter())
        for run in find_runs(np.frombuffer(bytearray(data), np.uint8), self._wanted, slot=slot):
            counts = found.aligned if run.offset == (run.slot - slot) * SECTOR else found.moved
            counts[Place(run.volume + 1, run.packet)] += len(run.grades)
        return found


def holds_packets(data: bytes, slot: int) -> bool:
    """Whether sectors that start at `slot` are a packet file of any archive. This needs no key.

    Bit 0 XOR bit 16 of a sync word is, up to its sign, a fixed function of the low 14 bits of slot XOR key.
    A Walsh-Hadamard transform correlates that with the sectors under all 2^14 keys at once.
    """
    syncs, rows, repeats = np.unique(_syncs(data)[:_PERIOD], return_index=True, return_counts=True)
    signs, single = np.zeros(_PERIOD), repeats == 1  # filler repeats, and sync words do not
    signs[(slot + rows[single]) % _PERIOD] = _signs(syncs[single])
    likeness = np.abs(_walsh(_walsh(signs) * _spectrum())).max() / _PERIOD
    return bool(likeness > 6.5 * np.sqrt(single.sum()))


def _signs(syncs: Any) -> Any:
    return 1.0 - 2.0 * ((syncs ^ syncs >> 16) & 1)


@cache
def _spectrum() -> Floats:
    return _walsh(_signs(sync_word(np.uint64(0), 0, np.arange(_PERIOD))))


def _walsh(values: Floats) -> Floats:
    for _ in range(_PERIOD.bit_length() - 1):
        values = np.concatenate([values[::2] + values[1::2], values[::2] - values[1::2]])
    return values
