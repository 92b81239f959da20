"""Raw bytes to search: disk images, devices, and files whose names mean nothing."""

import os
import stat
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jrc_archive.errors import UsageError, cause, failing
from jrc_archive.kernels import Bytes
from jrc_archive.ranges import ENDLESS, Ranges
from jrc_archive.raw.mapfile import read_areas
from jrc_archive.storage.sectors import SectorReader
from jrc_archive.system import disks, files
from jrc_archive.system.sources import file_type

BLOCK = 4 << 20
_OVERLAP = 128 << 10  # so that the edge of a block leaves no piece of a run too short to recognise


class Image(NamedTuple):
    path: str
    size: int
    areas: Ranges = Ranges([(0, ENDLESS)])  # the bytes that count


class Block(NamedTuple):
    place: tuple[int, int]  # the number of its image, and its own number in it
    data: Bytes  # valid until the next block is read
    size: int  # without what the next block repeats


class Images:
    """What the user named, with folders opened. It can be read more than once."""

    def __init__(self, paths: Sequence[str], mapfiles: Sequence[str]) -> None:
        if not paths or not all(paths):
            raise UsageError("An image is missing or has an empty name. Name images, devices or folders.")
        if mapfiles and (len(mapfiles) != len(paths) or any(map(_is_folder, paths))):
            raise UsageError("A map describes one image. Give --mapfile once for each image, and no folder.")
        self._unreadable: dict[str, str] = {}
        self._failing: dict[str, SectorReader] = {}  # these know which sectors not to ask for again
        self._notes: list[str] = []
        self.images: list[Image] = []
        self.add(paths)
        for i, mapfile in enumerate(mapfiles):
            image, areas = self.images[i], read_areas(mapfile)
            self.images[i] = image._replace(areas=areas)
            if areas - Ranges([(0, image.size)]):
                self._notes.append(
                    f"The map {mapfile} reaches past the end of {image.path}. Is it that image's?"
                )

    def add(self, paths: Sequence[str]) -> None:
        self.images += [image for path in paths for image in self._open(path)]
        self.size = sum(image.size for image in self.images)

    def _open(self, path: str) -> Iterator[Image]:
        with failing(f"read {path}", "Check its name and permissions"):
            if _is_folder(path):
                os.scandir(files.long_path(path)).close()
                yield from self._walk(path)
            else:
                yield Image(path, _measure(path))

    def _walk(self, top: str) -> Iterator[Image]:
        """Plain files only: a link or a device in a folder is not something that the user named."""
        folders = [top]
        while folders:
            folder, below = folders.pop(), []
            try:
                leaves = sorted(os.listdir(files.long_path(folder)))
            except OSError as error:
                self._unreadable[folder], leaves = cause(error), []
            for path in (os.path.join(folder, leaf) for leaf in leaves):
                try:
                    status = os.lstat(files.long_path(path))
                except OSError as error:
                    self._unreadable[path] = cause(error)
                    continue
                if file_type(status) == stat.S_IFDIR:
                    below.append(path)
                elif file_type(status) == stat.S_IFREG:
                    yield Image(path, status.st_size)
            folders += reversed(below)

    def blocks(self) -> Iterator[Block]:
        """All bytes, with zeros for those that cannot be read or do not count."""
        buffer = np.empty(BLOCK + _OVERLAP, np.uint8)
        for number, image in enumerate(self.images):
            for start in range(0, image.size, BLOCK):
                data = buffer[: image.size - start]
                for a, b, counts in image.areas.split(start, start + len(data)):
                    if counts:
                        self._read(image.path, a, data[a - start : b - start])
                    else:
                        data[a - start : b - start] = 0
                yield Block((number, start // BLOCK), data, min(BLOCK, len(data)))

    def _read(self, path: str, offset: int, data: Bytes) -> None:
        def note(error: OSError) -> None:
            self._unreadable[path] = cause(error)

        reader = self._failing.get(path) or SectorReader(path, None, note)
        try:
            reader.read(offset, data.data)
        except OSError as error:
            data[:] = 0
            note(error)
        if reader.bad:
            self._failing[path] = reader

    def warnings(self) -> list[str]:
        unreadable = sorted(self._unreadable.items())
        return self._notes + [f"Cannot read all of {path}: {reason}." for path, reason in unreadable]


def _is_folder(path: str) -> bool:
    return not disks.is_device(path) and os.path.isdir(files.long_path(path))


def _measure(path: str) -> int:
    with files.opened(path) as file:
        if disks.is_device(path):
            return disks.device_size(file)
        status = os.fstat(file)
    if stat.S_ISFIFO(status.st_mode):
        raise UsageError(f"{path} is a pipe, and an image is read twice. Save it to a file first.")
    return status.st_size
