"""What the payload layer needs from the frames below it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from jrc_archive.workers import Workers


class Piece(NamedTuple):
    """Recovered bytes and their offset. The buffer stays valid for as long as it is referenced."""

    offset: int
    data: memoryview


class Streams(Protocol):
    """The two byte streams of an archive. Pieces come in order, and lost bytes are left out."""

    archive_id: bytes  # sixteen random bytes that tell this archive from every other
    payload_size: int | None  # both None if the end of the archive is lost
    catalog_size: int | None
    key: bytes | None  # that opens their chunks
    workers: Workers

    def payload(self, ranges: Iterable[tuple[int, int]] | None = None) -> Iterator[Piece]:
        """The payload stream, or the given ascending, disjoint (start, stop) ranges of it."""

    def catalog(self) -> Iterator[Piece]:
        """The catalog stream. It may be read more than once."""
