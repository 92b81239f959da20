"""Parses pax headers. They come from a chunk whose hash holds, but possibly from a hostile writer."""

import functools
import re
import struct

from jrc_archive.payload.records.member import BLOCK, MAX_EXTENTS, MAX_NAME, MAX_SIZE, Extents, Kind, Member

MAX_PAX = 2 << 20
_KINDS: dict[bytes, Kind] = {b"0": "file", b"1": "hardlink", b"2": "symlink", b"5": "folder", b"6": "fifo"}
_USTAR = struct.Struct("100s24s12s12s8xc100s6s82x155s12x")
_XATTR = b"SCHILY.xattr."
_LENGTH = re.compile(rb"([0-9]{1,8}) ")
_LINE = re.compile(rb"([0-9]{1,19})\n")
_TIME = re.compile(rb"(-?)([0-9]{1,19})(?:\.([0-9]*))?")
_PART = re.compile(rb"jrc (last-)?part ([0-9]{1,19})")

# The usual member: a pax header with only a time, then a file with a short name and an octal size.
_PLAIN = re.compile(
    rb".{124}00000000036\0.{20}x.{100}ustar\0.{249}30 mtime=([0-9]{10})\.([0-9]{9})\n.{482}"
    rb"(.{100})(.{24})([0-7]{11})\0.{20}0.{100}ustar\0.{82}\0.{166}",
    re.DOTALL,
).match


def parse(raw: bytes, at: int) -> tuple[Member, int]:
    """The member whose header starts at `at`, and where its content starts. Raises ValueError."""
    if plain := _PLAIN(raw, at):
        seconds, nanoseconds, name, access, size = plain.groups()
        mode, uid, gid = _access(access)
        name = name.partition(b"\0")[0]
        return Member(name, "file", int(size, 8), mode, uid, gid, int(seconds + nanoseconds)), plain.end()
    return _parse_any(raw, at)


def _parse_any(raw: bytes, at: int) -> tuple[Member, int]:
    records: dict[bytes, bytes] = {}
    fields = _block(raw, at)
    if fields[4] == b"x":
        length = _number(fields[2])
        if length > MAX_PAX:
            raise ValueError("the pax header is too long")
        records = _records(raw[at + BLOCK : at + BLOCK + length])
        at += BLOCK + length + -length % BLOCK
        fields = _block(raw, at)
    at += BLOCK
    name, access, size, seconds, flag, link, _, prefix = fields
    if flag not in _KINDS:
        raise ValueError("unknown member type")
    name, prefix = name.partition(b"\0")[0], prefix.partition(b"\0")[0]
    name = records.get(b"path", prefix + b"/" + name if prefix else name)
    mode, uid, gid = _access(access)
    member = Member(
        name.removesuffix(b"/") if flag == b"5" else name,
        _KINDS[flag],
        _decimal(records[b"size"]) if b"size" in records else _number(size),
        mode,
        _decimal(records[b"uid"]) if b"uid" in records else uid,
        _decimal(records[b"gid"]) if b"gid" in records else gid,
        _time(records[b"mtime"]) if b"mtime" in records else _number(seconds) * 10**9,
        records.get(b"linkpath", link.partition(b"\0")[0]),
        tuple(
            (key.removeprefix(_XATTR).replace(b"%3D", b"=").replace(b"%25", b"%"), value)
            for key, value in records.items()
            if key.startswith(_XATTR)
        ),
    )
    if member.kind != "file" and member.size:
        raise ValueError("only files have content")
    if b"GNU.sparse.major" in records:
        at = _read_sparse(member, records, raw, at)
    _read_note(member, records.get(b"comment", b""))
    if max(len(member.name), len(member.link)) > MAX_NAME or member.size > MAX_SIZE:
        raise ValueError("a name or size is past its limit")
    return member, at


def _block(raw: bytes, at: int) -> tuple[bytes, ...]:
    if raw[at + 257 : at + 263] != b"ustar\0" or at + BLOCK > len(raw):
        raise ValueError("not a ustar block")
    return _USTAR.unpack_from(raw, at)


def _records(pax: bytes) -> dict[bytes, bytes]:
    records = {}
    at = 0
    while at < len(pax):
        length = _LENGTH.match(pax, at)
        if length is None:
            raise ValueError("a pax record has no length")
        at += int(length[1])
        key, equals, value = pax[length.end() : at].partition(b"=")
        if at > len(pax) or not equals or not value.endswith(b"\n"):
            raise ValueError("a pax record is malformed")
        records[key] = value[:-1]
    return records


def _read_note(member: Member, note: bytes) -> None:
    if member.kind == "symlink" and note == b"jrc void":
        member.kind = "void"
    elif member.kind == "file":
        member.linked = note == b"jrc linked"
        if member.extents is None and (part := _PART.fullmatch(note)):
            member.part, member.more = int(part[2]), not part[1]


def _read_sparse(member: Member, records: dict[bytes, bytes], raw: bytes, start: int) -> int:
    version = records[b"GNU.sparse.major"], records.get(b"GNU.sparse.minor")
    if version != (b"1", b"0") or member.kind != "file":
        raise ValueError("unknown sparse format")
    size = _decimal(records.get(b"GNU.sparse.realsize", b""))
    count, at = _line(raw, start)
    if count > MAX_EXTENTS + 1:
        raise ValueError("too many extents")
    extents: Extents = []
    end = 0
    for _ in range(count):
        offset, at = _line(raw, at)
        length, at = _line(raw, at)
        if offset < end or offset + length > size:
            raise ValueError("extents overlap or pass the end")
        end = offset + length
        if length:
            extents.append((offset, length))
    at += (start - at) % BLOCK
    if at > len(raw) or member.size != at - start + sum(length for _, length in extents):
        raise ValueError("the sparse map does not fit the member")
    member.name, member.size, member.extents = records.get(b"GNU.sparse.name", member.name), size, extents
    return at


def _line(raw: bytes, at: int) -> tuple[int, int]:
    line = _LINE.match(raw, at)
    if line is None:
        raise ValueError("the sparse map is malformed")
    return int(line[1]), line.end()


@functools.lru_cache(maxsize=256)
def _access(fields: bytes) -> tuple[int, int, int]:
    return _number(fields[:8]) & 0o7777, _number(fields[8:16]), _number(fields[16:])


def _number(field: bytes) -> int:
    if field[0] == 0x80:
        return int.from_bytes(field[1:], "big")
    digits = field.strip(b"\0 ")
    if not digits.isdigit():
        raise ValueError("not an octal number")
    return int(digits, 8)


def _decimal(text: bytes) -> int:
    if not text.isdigit() or len(text) > 19:
        raise ValueError("not a decimal number")
    return int(text)


def _time(text: bytes) -> int:
    time = _TIME.fullmatch(text)
    if time is None:
        raise ValueError("not a time")
    return int(time[1] + time[2] + (time[3] or b"")[:9].ljust(9, b"0"))
