"""What a store holds: which files of which volumes, and the headers in them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jrc_archive.codec.design import media_limit
from jrc_archive.errors import NoArchiveError, cause
from jrc_archive.format import header as headers
from jrc_archive.format import names
from jrc_archive.format.header import Header
from jrc_archive.format.layout import SECTOR, Layout, volume_key
from jrc_archive.format.packets import sync_word
from jrc_archive.format.voting import HeaderVote, noisy_copies
from jrc_archive.storage.store import Store

_SEARCHES = (256 << 10, 3 << 20)  # bytes of each packet file; the second stays within one group


class File(NamedTuple):
    name: str  # as it is spelled in the store, or would be
    size: int | None  # None if it is not there


@dataclass(eq=False)
class Volume:
    """One medium's share of one volume."""

    store: Store
    number: int
    medium: int  # from 0
    folder: str  # "" or a name and "/"
    packets: range  # the numbers of its packet files
    file_size: int  # as written
    listing: dict[str, File]  # by plain name
    shifts: dict[int, int] = field(default_factory=dict)  # packet -> the last shift of its bytes seen
    spares: list["Volume"] = field(default_factory=list)  # further copies of some of its packets
    spare: bool = False

    def look_again(self, packet: int, name: str) -> bool:
        """Whether a packet lies in another file than `name`."""
        return self.packet_file(packet).name != name

    def file(self, name: str) -> File:
        return self.listing.get(names.plain(self.folder + name), File(self.folder + name, None))

    def packet_file(self, packet: int) -> File:
        return self._packet_files[packet - self.packets.start]

    @cached_property
    def _packet_files(self) -> list[File]:
        return [self.file(names.packet_file(self.number, packet)) for packet in self.packets]


class Medium:
    """The contents of one store. That may be a whole medium, one volume, or volumes of several media."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.absence: str | None = None  # why there is nothing to read
        self.exists = True
        try:
            files = store.files()
        except OSError as error:
            files, self.absence, self.exists = {}, cause(error), False
        self.listing = {names.plain(name): File(name, size) for name, size in sorted(files.items())}
        self._numbered: dict[tuple[int, str], dict[names.Numbered, File]] = {}
        for file in self.listing.values():
            if found := names.parse(file.name):
                folder = file.name[: file.name.rfind("/") + 1]
                self._numbered.setdefault((found.volume, folder), {})[found] = file
        if names.UNFINISHED in self.listing:
            self._numbered, self.absence = {}, "writing it was never finished"
        elif self.exists and not self._numbered:
            self.absence = "it holds no files of an archive"

    def headers(self) -> Iterator[Header]:
        """One header for each volume that has any left, with the sizes if possible."""
        for files in self._numbered.values():
            try:
                if header := self._find_header(files):
                    Layout(header)
                    yield header
            except NoArchiveError as error:
                raise NoArchiveError(f"Cannot read the archive in {self.store.location}: {error}.") from None

    def _find_header(self, files: dict[names.Numbered, File]) -> Header | None:
        """A header counts for most if the packets bear it out: a stray one may belong to another archive."""
        packets = {key: file for key, file in files.items() if key.is_packet and file.size}
        small = [file for key, file in files.items() if not key.is_packet]
        first = confirmed = None
        for header in self._candidates(small, list(packets.values())):
            first = first or header
            if any(self._bears_out(header, key, file) for key, file in packets.items()):
                if header.sizes:
                    return header
                confirmed = header
        return confirmed or first

    def _bears_out(self, header: Header, name: names.Numbered, file: File) -> bool:
        """Whether some sync words, from the start or the middle of a packet file, are this archive's."""
        key = np.uint64(volume_key(header, name.volume))
        for slot in (0, (file.size or 0) // (2 * SECTOR)):
            seen = np.frombuffer(self.store.read_bytes(file.name, slot * SECTOR, 16 * SECTOR), np.uint32)
            expected = sync_word(key, name.number, np.arange(slot, slot + 16))
            if np.count_nonzero(np.bitwise_count(seen[:: SECTOR // 4] ^ expected) <= 7) >= 3:
                return True
        return False

    def _candidates(self, small: list[File], large: list[File]) -> Iterator[Header]:
        """From the header file, then the ends of the packet files, where the sizes are, then their starts."""
        yield from self._search([(file, 0, headers.SIZE * names.HEADER_COPIES) for file in small])
        for span in _SEARCHES:
            # Inserted or dropped bytes leave the sectors aligned with the file's end, a cut with its start.
            starts = [(file, (file.size or 0) - span) for file in large]
            yield from self._search([(file, max(at, at % SECTOR), span) for file, at in starts])
            yield from self._search([(file, max(0, at - at % SECTOR), span) for file, at in starts])
        yield from self._search([(file, 0, _SEARCHES[-1]) for file in large])

    def _search(self, ranges: list[tuple[File, int, int]]) -> Iterator[Header]:
        copies, found = [], set()
        for file, offset, size in ranges:
            data = self.store.read_bytes(file.name, offset, max(0, min(size, (file.size or 0) - offset)))
            for header in headers.find_intact(data):
                if header not in found:
                    found.add(header)
                    yield header
            copies.append(noisy_copies(data))
        sectors = np.concatenate(copies) if copies else noisy_copies(b"")
        # They are most likely of one header, which all at once decide through more noise than one by one.
        if (winner := HeaderVote().add(sectors.reshape(-1, headers.SIZE))) and (
            voted := headers.unpack(winner)
        ):
            yield voted

    def volumes(self, layout: Layout) -> list[Volume]:
        """Its volumes. A whole medium also has those that it should hold and does not."""
        header, volumes = layout.header, []
        limit = media_limit(header.packets, header.phases)

        def volume(number: int, medium: int, folder: str) -> Volume:
            packets = range(medium * header.packets, (medium + 1) * header.packets)
            return Volume(self.store, number, medium, folder, packets, layout.file_size(number), self.listing)

        for (number, folder), files in sorted(self._numbered.items()):
            counts = Counter(key.number // header.packets if key.is_packet else key.number for key in files)
            media = [m for m in counts if counts[m] > 1] or counts  # a lone file's name may have decayed
            volumes += [
                volume(number, m, folder) for m in sorted(media) if m < limit and number <= layout.volumes
            ]
        if volumes and header.sizes and (not header.folders or any(v.folder for v in volumes)):
            usual = Counter(v.medium for v in volumes).most_common(1)[0][0]
            for number in sorted(set(range(1, layout.volumes + 1)) - {v.number for v in volumes}):
                volumes.append(volume(number, usual, names.folder_of(number, header.folders)))
        return volumes
