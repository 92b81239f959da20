"""The folder that salvage writes to.

How many media there are is known only at the end, so each grows in a subfolder, and a single one then moves
up. The folder and each subfolder carry the marker of an unfinished medium until everything is durable. What a
killed run has left is salvaged along with the images, since they may have decayed since, and only then removed.
"""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from jrc_archive.change.door import Door
from jrc_archive.change.target import leftovers, preview
from jrc_archive.errors import JrcError, UsageError
from jrc_archive.format import names
from jrc_archive.format.header import Header
from jrc_archive.format.layout import SECTOR
from jrc_archive.format.marker import Job
from jrc_archive.read.find.contents import named_place
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.location import local_folder
from jrc_archive.system import disks, files

_SUBFOLDER = re.compile(r"[0-9a-f]{8,32}-medium\d+")
_JOB = Job("salvage")


class Target:
    """Making one checks the place, and changes nothing. `earlier` are the files of a killed run."""

    def __init__(self, location: str, inputs: Sequence[str]) -> None:
        self.store = FolderStore(local_folder(location))
        self._top, self._media = Door(self.store), list[Door]()
        self.earlier = self._left_in(self.store)
        inside = filter(_SUBFOLDER.fullmatch, os.listdir(self.store.root) if self.store.root.exists() else ())
        self._old = [FolderStore(str(self.store.path / name)) for name in sorted(inside)]
        self.earlier += [path for store in self._old for path in self._left_in(store)]
        for path in inputs:
            real = path if disks.is_device(path) else files.real_path(path)
            earlier = (Path(files.real_path(file)) for file in self.earlier)
            if self._lies_on(real) or any(file.is_relative_to(real) for file in earlier):
                raise UsageError(
                    f"Writing to {location} would change {path}, which is being salvaged. Name a folder elsewhere."
                )

    @staticmethod
    def _left_in(store: FolderStore) -> list[str]:
        left = leftovers(medium := preview(store), _JOB)
        for name, size in medium.files:
            if name in left and named_place(name) and (size or 0) % SECTOR and not names.is_draft(name):
                raise JrcError(f"{name} in {store.location} is not as salvage left it. Name another folder.")
        if medium.marked and medium.job.command != _JOB.command:
            raise JrcError(
                f"{store.location} already holds an archive, or its start. Name a new or empty folder."
            )
        return [str(store.path / name) for name in [*left, *[medium.marker_name] * medium.marked]]

    def _lies_on(self, source: str) -> bool:
        if not disks.is_device(source):
            return Path(self.store.identity).is_relative_to(source)
        existing = next(path for path in (self.store.root, *self.store.root.parents) if path.exists())
        return disks.lies_on(existing, source)

    def locked(self) -> contextlib.AbstractContextManager[object]:
        return self._top.locked(make=True)

    @contextlib.contextmanager
    def attempt(self) -> Iterator[None]:
        """After an error in the block, what this run has made is taken away again."""
        self._top.claim(_JOB)
        try:
            yield
        except BaseException:
            with contextlib.suppress(OSError, JrcError):
                while self._media:
                    self._media.pop().undo(vanish=True)
                self._top.undo()
            raise

    def subfolder(self, header: Header, medium: int, volumes: Iterable[int]) -> Door:
        """Its marker holds the headers, which its packet files get only at the end."""
        starts = (header.archive_id[:size].hex() for size in range(4, 17))
        paths = (self.store.path / f"{start}-medium{medium + 1}" for start in starts)
        if not (path := next((p for p in paths if not os.path.lexists(files.long_path(p))), None)):
            raise JrcError(
                f"{self.store.location} holds too many unfinished runs. Salvage it to another folder."
            )
        door = Door(FolderStore(str(path)))
        with door.locked(make=True):
            door.claim(_JOB)
        self._media.append(door)
        headers = b"".join(header.for_volume(volume, closing=True).pack() for volume in volumes)
        door.mark(_JOB.pack() + headers)
        return door

    def publish(self) -> list[str]:
        """Where the media lie in the end, in the order of their subfolders."""
        media, single = self._media, len(self._media) == 1
        for door in map(Door, self._old):
            door.claim(_JOB)
            door.publish(vanish=True)
        for door in media:
            if single:
                self._top.take_from(door)
            door.publish(vanish=single)
        self._top.publish()
        return [self.store.location] if single else [door.store.location for door in media]
