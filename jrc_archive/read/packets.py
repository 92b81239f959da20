"""Reading the packets of one window from the volumes at hand, file by file and only as far as needed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from jrc_archive.format.header import Header
from jrc_archive.format.layout import SECTOR, Group, Window
from jrc_archive.format.packets import BLANK, INTACT, SYNC_BITS, code_packets, header_sector, inspect, place
from jrc_archive.kernels import Floats, Ints, Words, scratch
from jrc_archive.read import noise
from jrc_archive.read.decode.intact import Intact
from jrc_archive.read.inventory import Volume
from jrc_archive.read.resync import ASTRAY, realign


@dataclass
class Tally:
    """Damage, counted over some sectors."""

    sectors: int = 0
    damaged: int = 0  # those that differ from what was written, the missing ones included
    missing: int = 0  # blank, unreadable or garbage
    wrong_bits: float = 0  # in those that are not missing

    def add(self, other: "Tally") -> None:
        self.sectors += other.sectors
        self.damaged += other.damaged
        self.missing += other.missing
        self.wrong_bits += other.wrong_bits

    @property
    def missing_share(self) -> float:
        return self.missing / max(self.sectors, 1)

    @property
    def bit_error_rate(self) -> float:
        return self.wrong_bits / max(8 * SECTOR * (self.sectors - self.missing), 1)


class WindowPackets:
    """One window in all packet files of some volumes, which are numbered here in that order.

    The sectors lie in the thread's scratch memory, so a thread can use only one of these at a time.
    """

    def __init__(self, header: Header, group: Group, window: Window, volumes: Sequence[Volume]) -> None:
        self.header, self.group, self.window, self.volumes = header, group, window, volumes
        self.placement = place(group, window, [packet for volume in volumes for packet in volume.packets])
        self.code_packets = code_packets(header, self.placement.packets.tolist())
        shape = self.placement.rows.shape
        self.sectors: Words = scratch("read", (*shape, SECTOR // 8))
        self.findings: Ints = np.full(shape, BLANK)
        self.loaded = np.zeros(shape[0], np.bool_)
        self._noise = np.full(shape, np.nan)
        self._header_sector = header_sector(header, group)
        self._headers = np.zeros(shape, np.bool_)
        np.put_along_axis(self._headers, self.placement.rows[:, self.placement.frames :], True, axis=1)

    def files_of(self, volume: int) -> range:
        """The files of `self.volumes[volume]`."""
        return range(volume * self.header.packets, (volume + 1) * self.header.packets)

    def load(self, files: Iterable[int]) -> None:
        new, placement = [file for file in files if not self.loaded[file]], self.placement
        for file in new:
            for rows in self._runs(file):
                self._read(file, rows, 0, self.sectors[file, rows])
        places, numbers = (placement.packets, placement.slots, self._headers), np.array(new, np.int64)
        inspect(placement.key, numbers, places, self._header_sector, self.sectors, self.findings)
        self.loaded[new], findings = True, self.findings[new]
        harmed, worsts = (findings != INTACT).any(axis=1), findings.max(axis=1)
        for file, damaged, worst in zip(new, harmed, worsts, strict=True):
            for rows in self._runs(file) if damaged else ():
                self._look_elsewhere(file, rows, astray=worst >= ASTRAY)

    def _runs(self, file: int) -> list[slice]:
        """The rows before the end of the group, and those that wrap around to its start."""
        count = len(self.window.frames)
        head = self.group.first_slot + self.group.slots - int(self.placement.slots[file, 0])
        return [slice(count)] if head >= count else [slice(head), slice(head, count)]

    def _source(self, file: int) -> tuple[Volume, int]:
        volume = self.volumes[file // self.header.packets]
        return volume, volume.packets[file % self.header.packets]

    def _look_elsewhere(self, file: int, rows: slice, *, astray: bool) -> None:
        """Damaged sectors may be intact in a file of another name, or at another offset."""
        volume, packet = self._source(file)
        sectors, findings = self.sectors[file, rows], self.findings[file, rows]
        name, size = volume.packet_file(packet)
        mostly = astray and 2 * np.count_nonzero(findings >= ASTRAY) > len(findings)
        if size and mostly and volume.look_again(packet, name):
            sectors[:], findings[:] = self._inspect(file, rows, 0)
            size = volume.packet_file(packet).size
        guesses = [volume.shifts.get(packet, 0), (size or 0) - volume.file_size]
        if size and (astray or any(guesses)):
            address = self.placement.key, packet, int(self.placement.slots[file, rows][0])
            if shift := realign(sectors, findings, address, guesses, partial(self._inspect, file, rows)):
                volume.shifts[packet] = shift

    def _read(self, file: int, rows: slice, shift: int, out: Words) -> None:
        volume, packet = self._source(file)
        name, size = volume.packet_file(packet)
        data, offset = out.data.cast("B"), int(self.placement.slots[file, rows.start or 0]) * SECTOR + shift
        start, stop = max(0, -offset), max(0, min((size or 0) - offset, len(data)))
        if stop - start < len(data):
            out[:] = 0
        if start < stop:
            volume.store.read(name, offset + start, data[start:stop])

    def _inspect(self, file: int, rows: slice, shift: int) -> tuple[Words, Ints]:
        own = slice(file, file + 1)
        places = self.placement.packets[own], self.placement.slots[own, rows], self._headers[own, rows]
        sectors, findings = np.empty_like(self.sectors[own, rows]), np.empty_like(self.findings[own, rows])
        self._read(file, rows, shift, sectors[0])
        inspect(self.placement.key, np.zeros(1, np.int64), places, self._header_sector, sectors, findings)
        return sectors[0], findings[0]

    def intact(self, files: range, places: Ints) -> Intact:
        """The intact packets that some files hold of the frames in these places."""
        own = slice(files.start, files.stop)
        index = self.placement.rows[own, places].T + np.array(files) * len(self.window.frames)
        index = np.ascontiguousarray(np.where(self.findings.reshape(-1)[index] == INTACT, index, -1))
        sectors = self.sectors.reshape(-1, SECTOR // 8)
        return Intact(self.window.frames[places], sectors, index, self.code_packets[own])

    def noise(self) -> Floats:
        """[file, row]. What is not loaded counts as missing."""
        if (new := self.loaded & np.isnan(self._noise[:, 0])).any():
            self._noise[new] = noise.estimate(self.findings[new])
        return np.where(self.loaded[:, None], self._noise, noise.MISSING)

    def by_frame(self, values: Floats | Ints, places: Ints) -> Floats:
        """Rearrange values for [file, row] as [place, file]."""
        by_file = np.take_along_axis(values, self.placement.rows[:, places], axis=1)
        return by_file.T.astype(np.float64, order="C")

    def measure(self, expected: Words) -> Floats:
        """The true noise of each sector, or NaN where `expected` is zeros. It refines the estimates."""
        pairs = zip(self.sectors, expected, strict=True)
        wrong = np.array([np.bitwise_count(read ^ right).sum(axis=1) for read, right in pairs])
        measured = np.where(expected[:, :, :2].any(axis=2), wrong / (8 * SECTOR), np.nan)
        self._noise[self.loaded] = noise.estimate(self.findings[self.loaded], measured[self.loaded])
        return measured

    def tally(self, volume: int, measured: Floats | None = None) -> Tally:
        """The damage in what is loaded of a volume: as measured, or else as the sync words sample it."""
        files = [file for file in self.files_of(volume) if self.loaded[file]]
        findings = self.findings[files]
        damaged = findings != INTACT
        if not damaged.any():
            return Tally(findings.size)
        missing, share = self.noise()[files] == noise.MISSING, np.maximum(findings, 0) / SYNC_BITS
        if measured is not None:
            exact = ~np.isnan(measured[files])
            share = np.where(exact, measured[files], share)
            missing = np.where(exact, (findings == BLANK) | (share > 0.45), missing)
        wrong_bits = 8 * SECTOR * share[~missing].sum()
        return Tally(findings.size, int(damaged.sum()), int(missing.sum()), wrong_bits)


def announce(group: Group, volume: Volume, packets: Iterable[int]) -> None:
    """Let the store fetch a group's part of some packet files, each in one piece."""
    for packet in packets:
        name, size = volume.packet_file(packet)
        if size:
            volume.store.will_read(name, group.first_slot * SECTOR, group.slots * SECTOR)
