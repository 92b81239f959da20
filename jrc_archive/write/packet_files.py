"""The packet files of one new medium, from their reservation until they are committed."""

import shutil
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path

from jrc_archive.change.door import Door
from jrc_archive.change.editor import NewFile
from jrc_archive.format import discs, names
from jrc_archive.format.header import MAX_VOLUMES, Header
from jrc_archive.results import Progress
from jrc_archive.system.files import long_path
from jrc_archive.workers import Meter
from jrc_archive.write.holes import PacketFile

# FAT has no way to mark space as unwritten, so its drivers accept the request and then write zeros.
_WRITE_ZEROS = {"vfat", "msdos", "fat", "fat32", "exfat"}


def file_names(header: Header, medium: int, volumes: Iterable[int]) -> dict[PacketFile, str]:
    packets = range(medium * header.packets, (medium + 1) * header.packets)
    return {(v, p): discs.folder_of(header, v) + names.packet_file(v, p) for v in volumes for p in packets}


class PacketFiles:
    def __init__(self, door: Door, header: Header, medium: int) -> None:
        self.store, self._door, self._header, self._medium = door.store, door, header, medium
        self.reserved: dict[int, int] = {}  # volume -> bytes of each of its files
        self._files: dict[int, dict[int, NewFile]] = {}
        self._lock = threading.RLock()

    def of(self, volume: int) -> dict[int, NewFile]:
        """By packet. Those that an earlier run has finished are left out."""
        with self._lock:
            files = self._files.setdefault(volume, {})
            for (_, packet), name in file_names(self._header, self._medium, [volume]).items():
                if packet not in files and not self._door.has(name):
                    files[packet] = self._door.add(name)
            return files

    def take_up(self, volumes: Iterable[int]) -> None:
        """Go on with the drafts that an earlier run has reserved for some volumes."""
        for volume in volumes:
            self.of(volume)
            self.reserved[volume] = self.held(volume)

    def commit(self, volume: int) -> None:
        with self._lock:
            self._door.commit(list(self.of(volume).values()))
            del self._files[volume]
            self.reserved.pop(volume, None)

    def free(self, volume: int) -> int:
        """The space on the disk of a volume. Its folder may be a mount point."""
        folder = Path(long_path(self.store.identity), discs.folder_of(self._header, volume))
        return shutil.disk_usage(folder if folder.is_dir() else folder.parent).free

    def held(self, volume: int) -> int:
        """The space that each file of a volume has."""
        return min((file.reserved for file in self._files.get(volume, {}).values()), default=0)

    @cached_property
    def is_free(self) -> bool:
        """Whether reserving costs no writing."""
        if self.store.kind in _WRITE_ZEROS:
            return False
        probe, written = self._door.add(names.packet_file(MAX_VOLUMES, 999)), list[int]()
        try:
            probe.reserve(1, advance=written.append)
        finally:
            probe.discard()
        return not written

    def reserve(self, sizes: Mapping[int, int], progress: Progress | None) -> None:
        """Take that much space for each file of these volumes."""
        files = [(p, v, file) for v in sizes for p, file in self.of(v).items() if file.reserved < sizes[v]]
        meter = Meter(progress, total := sum(sizes[volume] - file.reserved for _, volume, file in files))
        # Requests of unlike sizes end up in different parts of a disk, so such files are taken in like pieces.
        # On btrfs all are, because it keeps the whole of a piece of which any part is used.
        piece = min(max(total // self._header.packets >> 8, 256 << 10), 4 << 20) >> 12 << 12
        piece *= len(set(sizes.values())) > 1 or self.store.kind == "btrfs"
        alike = defaultdict[int, list[NewFile]](list)
        for _, volume, file in sorted(files):
            if not file.reserved:
                alike[sizes[volume]].append(file)
            file.reserve(sizes[volume], piece, meter.add)
        for same in alike.values():
            _sort(same)
        self.reserved.update(sizes)

    def release(self, keep: int = 0) -> None:
        """Give back all that no data needs so far. The files of volume `keep` stay."""
        with self._lock:
            self.reserved = {}
            for volume in list(self._files):
                for file in (self._files[volume] if volume == keep else self._files.pop(volume)).values():
                    (file.release if volume == keep else file.discard)()

    def leave(self) -> None:
        """Stop, with all drafts as they are."""
        while self._files:
            for file in self._files.popitem()[1].values():
                file.leave()


def _sort(files: list[NewFile]) -> None:
    """A filesystem need not give out space in ascending order. Files of one size can trade places until it is."""
    addresses = [address for file in files if (address := file.address()) is not None]
    if len(addresses) == len(files):
        ranks = {i: rank for rank, i in enumerate(sorted(range(len(files)), key=addresses.__getitem__))}
        for i in range(len(files)):
            while (rank := ranks[i]) != i:
                files[i].trade(files[rank])
                ranks[i], ranks[rank] = ranks[rank], rank
