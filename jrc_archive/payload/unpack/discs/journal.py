"""What a restore keeps between its runs, in a folder of its own in the target.

`state` is replaced whole, after all that it speaks of is on the disk. It says how much of `log` counts, and which
other files do. So a run that is killed falls back to its last commit. Both carry the checksums of zlib.
"""

import contextlib
import os
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pydantic import ConfigDict, TypeAdapter

from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.discs.ranges import Ranges
from jrc_archive.system import files
from jrc_archive.system.folder import Folder
from jrc_archive.system.folder.flush import Flusher

_BATCH = 2000  # entries of the log that are compressed together

Fragments = dict[int, tuple[int, int]]  # start -> stop and CRC-32
Status = Literal["done", "skipped", "conflict", "failed", "unfit", "folder", "link", "passed", "lent"]


class Entry(NamedTuple):
    """What became of a member. A later entry of the same position replaces it.

    A `link` waits for its file. A `passed` file has links, and is not wanted itself. A `lent` one got the name of
    a link.
    """

    status: Status
    member: Member
    start: int  # Its records lie at start .. stop in the payload stream.
    stop: int
    note: bytes = b""  # why it failed, or the name that it was lent to
    version: tuple[int, int] | None = None  # the size and time in the target of a file that has links


@dataclass
class Draft:
    """A file that spans chunks. It grows from its start, and has a file in the journal if it is `kept`."""

    member: Member
    start: int  # The records so far lie at start .. stop in the payload stream.
    stop: int
    left: int  # content bytes to come, in this part of a stream
    kept: bool
    offset: int | None = 0  # in the tar stream, of the chunk that it needs next; None once it is whole
    written: int = 0
    crc: int = 0
    tried: bool = False  # It is past being given its own name, and stays only for its hard links.

    @property
    def leaf(self) -> bytes:
        return b"file-%d" % self.member.position


@dataclass
class State:
    include: list[bytes]
    overwrite: bool = False
    change_names: bool = False
    log_size: int = 0
    payload_size: int | None = None
    done: Ranges = field(default_factory=list)  # of the payload stream: records whose members were taken
    covered: Ranges = field(default_factory=list)  # the same, of the tar stream
    tar_size: int | None = None
    sound: bool = True  # Every chunk made sense.
    payload: Fragments = field(default_factory=dict)
    catalog: Fragments = field(default_factory=dict)
    # Kept records that start inside a file whose draft has not come that far, by offset in the tar stream.
    waiting: dict[int, tuple[int, int]] = field(default_factory=dict)
    drafts: dict[int, Draft] = field(default_factory=dict)  # by position
    again: set[int] = field(default_factory=set)  # positions of members that are to be read once more
    matched: set[bytes] = field(default_factory=set)  # patterns
    made: set[bytes] = field(default_factory=set)  # folders
    renamed: list[tuple[bytes, bytes]] = field(default_factory=list)


_JSON = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")
_STATE = TypeAdapter(tuple[Literal[1], State], config=_JSON)
_ENTRIES = TypeAdapter(list[Entry], config=_JSON)


class Journal:
    """`damaged` says that there was one which could not be read, so that this one starts afresh."""

    def __init__(self, root: Folder, name: bytes, flusher: Flusher, fresh: State) -> None:
        """Raises BlockingIOError if another run has it."""
        self.state, self.damaged = fresh, False
        self._root, self.name, self._flusher = root, name, flusher
        self._batch: list[Entry] = []
        with contextlib.suppress(FileExistsError):
            root.make_folder(name, unfinished=True)
        self.folder = root.enter(name)
        try:
            if not self.folder.announce(alone=True):
                raise BlockingIOError("Another restore of this archive is writing there")
            if self.folder.status(b"state"):
                self.state = _STATE.validate_json(zlib.decompress(self.read(b"state")))[1]
                for _ in self._batches():
                    pass
        except (ValueError, zlib.error, FileNotFoundError):
            self.state, self.damaged = fresh, True
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self.folder is not self._root:
            self.folder.close()
            self.folder = self._root

    def read(self, leaf: bytes) -> bytes:
        file = self.folder.open(leaf)
        try:
            return files.read_at(file, 0, os.fstat(file).st_size)
        finally:
            os.close(file)

    @contextlib.contextmanager
    def writing(self, leaf: bytes, *, anew: bool) -> Iterator[int]:
        if anew:
            with contextlib.suppress(FileNotFoundError):
                self.folder.remove(leaf)
        file = self.folder.create(leaf) if anew else self.folder.open(leaf, write=True)
        try:
            yield file
            if self._flusher.each_file:
                self._flusher.written(file)
        finally:
            os.close(file)

    def log(self, entry: Entry) -> None:
        self._batch.append(entry)
        if len(self._batch) >= _BATCH:
            self._write_batch()

    def entries(self) -> Iterator[Entry]:
        """Those logged before this call."""
        self._write_batch()
        for batch in self._batches():
            yield from _ENTRIES.validate_json(batch)

    def commit(self, sync: Callable[[], None], needed: set[bytes]) -> None:
        """Make the state the one to fall back to, and then free the room of all files but the `needed`."""
        self._write_batch()
        with self.writing(b"next", anew=True) as file:
            files.write_at(file, 0, zlib.compress(_STATE.dump_json((1, self.state)), 1))
        sync()
        self.folder.rename(b"next", self.folder, b"state", True)
        sync()
        self._clear(needed | {b"state", b"log"})

    def remove(self) -> None:
        self._clear({b"state", b"log"})
        self._clear({b"log"})
        self._clear(set())
        self.close()
        self._root.remove_folder(self.name)

    def _clear(self, needed: set[bytes]) -> None:
        for leaf in set(self.folder.names()) - needed:
            with contextlib.suppress(FileNotFoundError):
                self.folder.remove(leaf)

    def _write_batch(self) -> None:
        if self._batch:
            data = zlib.compress(_ENTRIES.dump_json(self._batch), 1)
            with self.writing(b"log", anew=not self.state.log_size) as file:
                files.write_at(file, self.state.log_size, len(data).to_bytes(4, "little") + data)
            self.state.log_size += 4 + len(data)
            self._batch = []

    def _batches(self) -> Iterator[bytes]:
        if end := self.state.log_size:
            file, at = self.folder.open(b"log"), 0
            try:
                while at < end:
                    size = min(int.from_bytes(files.read_at(file, at, 4), "little"), end - at)
                    yield zlib.decompress(files.read_at(file, at + 4, size))
                    at += 4 + size
            finally:
                os.close(file)
