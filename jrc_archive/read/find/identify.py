"""Telling from their contents whose packets some bytes hold, whatever their file is called."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jrc_archive.codec.design import media_limit
from jrc_archive.format.header import Header
from jrc_archive.format.layout import SECTOR, Layout, volume_key
from jrc_archive.format.packets import SLOT_BITS, first_word, sync_address, sync_word
from jrc_archive.kernels import Bytes, Flags, Floats, Ints, Words, i64, inlined, inner, kernel, u64
from jrc_archive.kernels.simd import popcount
from jrc_archive.read.resync import sync_at
from jrc_archive.storage.store import Store

_PROOF = 44  # bits of evidence. A sync word gives 22 - 2 * wrong bits: its odds at 20% noise against garbage
_NEAR = 6  # wrong bits in a sync word that garbage has once in 4,000 sectors
_SAMPLES, _SAMPLE = 8, 32 * SECTOR
_PERIOD = 1 << 14  # slots


class File(NamedTuple):
    name: str  # as it is spelled in the store, or would be
    size: int | None  # None if it is not there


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
        self._keys = np.array([volume_key(header, number) for number in range(1, last + 1)], np.uint64)
        self._packets = header.packets * media_limit(header.packets, header.phases)

    def _wrong_bits(self, data: bytes, slot: int, place: Place) -> Ints:
        if not (1 <= place.volume <= len(self._keys) and place.packet < self._packets):
            return np.full(len(data) // SECTOR, 16)
        seen = _syncs(data)
        expected = sync_word(self._keys[place.volume - 1], place.packet, np.arange(slot, slot + len(seen)))
        return np.asarray(np.bitwise_count(seen ^ expected), np.int64)

    def fits(self, data: bytes, slot: int, place: Place) -> bool:
        """Whether some of these sectors, which start at `slot`, are those of a packet file, however noisy."""
        wrong = self._wrong_bits(data, slot, place)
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
            places += sum(self.find(data, slot, self.astray(data, slot, named)), Counter())
            if named and self.fits(data, slot, named):
                places[named] += len(data) // SECTOR
        return places

    def astray(self, data: bytes, slot: int, place: Place | None) -> Flags:
        """The sectors in which something else than the packets of `place` may start. Zeros are nothing."""
        padded = np.frombuffer(data + bytes(-len(data) % SECTOR), np.uint8).reshape(-1, SECTOR)
        rows = np.asarray(padded.any(axis=1))
        if place:
            wrong = self._wrong_bits(data, slot, place)
            rows[: len(wrong)] &= wrong > _NEAR
        rows[:-1] |= rows[1:].copy()
        return rows

    def find(self, data: bytes, slot: int, wanted: Flags) -> Found:
        """The packets that start anywhere in the wanted ones of some sectors, the first of which is at `slot`."""
        rows = np.flatnonzero(wanted)
        counts = np.zeros((2, len(self._keys), self._packets), np.int64)
        if len(rows):
            stride = min(1 + len(rows) * len(self._keys) // 8192, 64)
            buffer = np.frombuffer(bytearray(data), np.uint8)
            _find(buffer, slot, rows, stride, self._keys, np.empty(SECTOR // 8, np.uint64), counts)
        return Found(
            *(Counter({Place(v + 1, p): int(c[v, p]) for v, p in np.argwhere(c).tolist()}) for c in counts)
        )


@inlined
def _evidence(data: Bytes, at: int, key: Any, packet: int, slot: int) -> Any:
    return 22 - 2 * i64(popcount(sync_at(data, at) ^ sync_word(key, packet, slot)))


@inner
def _is_packet(data: Bytes, at: int, key: Any, packet: int, slot: int, sector: Words) -> bool:
    """Whether the sectors after a sync word confirm it, or else its checksum does."""
    evidence = 0
    for step in range(1, min(12, (len(data) - at) // SECTOR)):
        evidence += _evidence(data, at + step * SECTOR, key, packet, slot + step)
        if evidence >= _PROOF:
            return True
        if evidence < -_PROOF:
            break
    for i in range(len(sector)):
        sector[i] = sync_at(data, at + 8 * i) | sync_at(data, at + 8 * i + 4) << u64(32)
    return bool(sector[0] == first_word(key, packet, slot, sector))


@kernel
def _find(data: Bytes, first: int, rows: Ints, stride: int, keys: Words, sector: Words, counts: Ints) -> None:
    """Noisy runs are looked for in their own slots, and exact sync words at each byte of every `stride`th row."""
    for volume in range(len(keys)):
        key = keys[volume]
        for packet in range(counts.shape[2]):
            evidence = 0
            for row in rows:
                if (row + 1) * SECTOR <= len(data):
                    gain = _evidence(data, row * SECTOR, key, packet, first + row)
                    evidence = min(max(0, evidence + gain), _PROOF)
                    counts[0, volume, packet] += evidence == _PROOF
        for i, row in enumerate(rows):
            width = SECTOR if i % stride == 0 else 1
            for at in range(row * SECTOR, min(row * SECTOR + width, len(data) - SECTOR + 1)):
                address = sync_address(key, sync_at(data, at))
                owner, slot = address >> SLOT_BITS, address & ((1 << SLOT_BITS) - 1)
                if owner < counts.shape[2] and _is_packet(data, at, key, owner, slot, sector):
                    counts[i64(at != (slot - first) * SECTOR), volume, owner] += 1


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
