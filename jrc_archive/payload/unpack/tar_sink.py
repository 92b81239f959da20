"""Writes members as a tar stream. Nothing written can be taken back, so each is verified first."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import BinaryIO

from jrc_archive.errors import JrcError, failing
from jrc_archive.payload.parse.member_reader import Content, LostError, SpoiledError, blocks, drain
from jrc_archive.payload.records.member import END_OF_TAR, Member, padding
from jrc_archive.payload.records.pax_writer import header
from jrc_archive.payload.unpack.delivery import Sink
from jrc_archive.payload.unpack.names import check_name
from jrc_archive.payload.unpack.outcome import RefusedError
from jrc_archive.system.folder.flush import sync_stream
from jrc_archive.system.names import name_text

HELD_SIZE = 32 << 20
_writing = partial(failing, "write the tar stream", "Check the program or disk that gets it")


class TarSink(Sink):
    """Content up to HELD_SIZE is held in memory until it is whole.

    Larger content is streamed, and must be in `proven`: the sizes, by position, of the members that an
    earlier pass found whole.
    """

    def __init__(self, out: BinaryIO, proven: dict[int, int]) -> None:
        self._out = out
        self._proven = proven
        self._symlinks: set[bytes] = set()
        self._heirs: dict[bytes, bytes] = {}  # a held file's name -> that of the link which got its content

    def add(self, member: Member, content: Content) -> bool:
        self._check(member.name)
        data: Iterable[memoryview]
        if member.position in self._proven:
            size, data = self._proven[member.position], blocks(content)
        else:
            data = _hold(content)
            size = member.size
        plain = replace(member, size=size, part=None, linked=False)
        self._write(header(plain))
        try:
            for block in data:
                self._write(block)
        except (LostError, SpoiledError) as error:
            raise JrcError(
                f"Part of {name_text(member.name)} could be read once but not again, so the tar "
                "stream is cut off inside it. Restore into a folder instead."
            ) from error
        self._write(padding(plain.stored_size))
        if member.kind == "symlink":
            self._symlinks.add(member.name)
        return True

    def link(self, member: Member) -> None:
        self._check(member.name)
        heir = self._heirs.get(member.link, member.link)
        if heir != member.name:
            self._write(header(replace(member, link=heir)))

    @contextlib.contextmanager
    def holding(self, file: Member, content: Content, links: Sequence[Member]) -> Iterator[None]:
        for link in links:
            try:
                self._check(link.name)
            except RefusedError:
                continue
            self.add(replace(file, name=link.name), content)
            self._heirs = {file.name: link.name}
            break
        yield

    def imply(self, folder: Member) -> None:
        self.add(folder, memoryview(b""))

    def close(self) -> None:
        self._write(END_OF_TAR)
        with _writing():
            self._out.flush()
            sync_stream(self._out)

    def _check(self, name: bytes) -> None:
        """Whatever unpacks the stream may be less careful than we are."""
        check_name(name)
        while name and self._symlinks:
            if name in self._symlinks:
                raise RefusedError("its path leads through a symlink")
            name = name.rpartition(b"/")[0]

    def _write(self, data: bytes | memoryview) -> None:
        with _writing():
            while data:  # An unbuffered stream may take only a part.
                data = memoryview(data)[self._out.write(data) or 0 :]


def _hold(content: Content) -> list[memoryview]:
    held, size = [], 0
    for block in blocks(content):
        held.append(block)
        size += len(block)
        if size > HELD_SIZE:
            held.clear()
            drain(content)
            raise RefusedError("it could not be verified before writing; restore it into a folder")
    return held
