"""The rows of the catalog: one for each member, in the order of the tar stream."""

import struct
from typing import NamedTuple

from jrc_archive.payload.records.member import MAX_NAME, Kind, Member

_KINDS: tuple[Kind, ...] = ("file", "folder", "symlink", "hardlink", "fifo", "void")
_CODES = {kind: code for code, kind in enumerate(_KINDS)}
_ROW = struct.Struct("<BHIIQqIQQQH")
_ORIGIN = struct.Struct("<QQH")


class Origin(NamedTuple):
    """The first name of a hard link's file, and the payload range of its content."""

    name: bytes
    start: int
    stop: int


class Row(NamedTuple):
    name: bytes
    kind: Kind
    size: int
    mode: int
    uid: int
    gid: int
    mtime_ns: int
    position: int  # of the member's header in the tar stream
    start: int  # The records that hold the member lie at start .. stop in the payload stream.
    stop: int
    origin: Origin | None
    doubtful: bool = False  # All that would tell whether the file changed while it was archived is lost.

    @property
    def needs(self) -> tuple[int, int]:
        """The payload range without which this entry cannot be restored."""
        return (self.origin.start, self.origin.stop) if self.origin else (self.start, self.stop)

    def member(self) -> Member:
        """Without content, extended attributes or a symlink's target."""
        link = self.origin.name if self.origin else b""
        return Member(self.name, self.kind, 0, self.mode, self.uid, self.gid, self.mtime_ns, link)


def encode_row(m: Member, start: int, stop: int, origin: Origin | None) -> bytes:
    facts = _CODES[m.kind], m.mode, m.uid, m.gid, m.size, *divmod(m.mtime_ns, 10**9)
    row = _ROW.pack(*facts, m.position, start, stop, len(m.name))
    if origin is None:
        return row + m.name
    return row + m.name + _ORIGIN.pack(origin.start, origin.stop, len(origin.name)) + origin.name


def decode_rows(raw: bytes) -> list[Row]:
    """The rows of one chunk. Raises ValueError."""
    rows = []
    at = 0
    try:
        while at < len(raw):
            fields = _ROW.unpack_from(raw, at)
            code, mode, uid, gid, size, seconds, nanoseconds, position, start, stop, length = fields
            at += _ROW.size + length
            name, kind, origin = raw[at - length : at], _KINDS[code], None
            if kind == "hardlink":
                origin_start, origin_stop, origin_length = _ORIGIN.unpack_from(raw, at)
                at += _ORIGIN.size + origin_length
                origin = Origin(raw[at - origin_length : at], origin_start, origin_stop)
            if at > len(raw) or length > MAX_NAME or start >= stop or mode > 0o7777:
                raise ValueError("a catalog row is malformed")
            mtime_ns = seconds * 10**9 + nanoseconds
            rows.append(Row(name, kind, size, mode, uid, gid, mtime_ns, position, start, stop, origin))
    except (struct.error, IndexError) as error:
        raise ValueError("a catalog row is cut off or of an unknown kind") from error
    return rows
