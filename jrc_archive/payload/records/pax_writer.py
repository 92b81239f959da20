"""Writes pax headers. The standard library's tarfile is several times too slow for small files."""

import functools
import zlib

from jrc_archive.payload.records.member import Member, padding

_TYPES = {"file": b"0", "hardlink": b"1", "symlink": b"2", "void": b"2", "folder": b"5", "fifo": b"6"}
_AFTER_LINK = b"ustar\x0000".ljust(255, b"\0")
_CONSTANT_SUM = sum(_AFTER_LINK) + 8 * ord(" ")
_PLAIN_END = b"0" + bytes(100) + _AFTER_LINK
_PLAIN_SUM = _CONSTANT_SUM + ord("0")
_OCTAL_7, _OCTAL_11 = 8**7, 8**11


def plain_header(name: bytes, size: int, mode: int, uid: int, gid: int, mtime_ns: int) -> bytes:
    """What `header` gives for a file with no special feature, in a third of the time."""
    if len(name) > 100 or size >= _OCTAL_11 or uid | gid >= _OCTAL_7 or not 10**18 <= mtime_ns < 8 * 10**18:
        return header(Member(name, "file", size, mode, uid, gid, mtime_ns))
    seconds, nanoseconds = divmod(mtime_ns, 10**9)
    front = b"%b%b%011o\0%011o\0" % (name.ljust(100, b"\0"), _access(mode, uid, gid), size, seconds)
    block = b"%b%06o\0 %b" % (front, _sum(front) + _PLAIN_SUM, _PLAIN_END)
    if not nanoseconds:
        return block
    return b"%b30 mtime=%d.%09d\n%b%b" % (_MTIME_BLOCK, seconds, nanoseconds, _MTIME_PADDING, block)


def header(member: Member) -> bytes:
    """All that comes before a member's content: pax records, ustar block and sparse map."""
    name = member.name + b"/" if member.kind == "folder" else member.name
    size = member.stored_size if member.kind == "file" else 0
    records: list[tuple[bytes, bytes]] = []
    sparse_map = b""
    if member.extents is not None:
        records += [
            (b"GNU.sparse.major", b"1"),
            (b"GNU.sparse.minor", b"0"),
            (b"GNU.sparse.name", name),
            (b"GNU.sparse.realsize", b"%d" % member.size),
        ]
        name = b"GNUSparseFile.0/" + name.rpartition(b"/")[2][:80]
        sparse_map = _sparse_map(member.extents, member.size)
        size += len(sparse_map)
    elif size >= _OCTAL_11:
        records.append((b"size", b"%d" % size))
    if len(name) > 100:
        records.append((b"path", name))
    if len(member.link) > 100:
        records.append((b"linkpath", member.link))
    if not all(_is_utf8(value) for _, value in records):
        records.insert(0, (b"hdrcharset", b"BINARY"))
    records += [(k, b"%d" % v) for k, v in ((b"uid", member.uid), (b"gid", member.gid)) if v >= _OCTAL_7]
    seconds, nanoseconds = divmod(member.mtime_ns, 10**9)
    if nanoseconds or not 0 <= seconds < _OCTAL_11:
        sign = b"-" if seconds < 0 else b""
        records.append((b"mtime", b"%b%d.%09d" % (sign, *divmod(abs(member.mtime_ns), 10**9))))
    if note := _note(member):
        records.append((b"comment", note))
    for key, value in member.xattrs:
        records.append((b"SCHILY.xattr." + key.replace(b"%", b"%25").replace(b"=", b"%3D"), value))

    access = _access(member.mode, member.uid, member.gid)
    seconds = min(max(seconds, 0), _OCTAL_11 - 1)
    block = _ustar(name, access, size, seconds, _TYPES[member.kind], member.link) + sparse_map
    if not records:
        return block
    pax = b"".join(_record(key, value) for key, value in records)
    return _pax_block(len(pax)) + pax + padding(len(pax)) + block


def _is_utf8(text: bytes) -> bool:
    return text.isascii() or text.decode("utf-8", "ignore").encode() == text


def _note(member: Member) -> bytes:
    """Our own facts go into a comment, the one record that every tar ignores in silence."""
    if member.kind == "void":
        return b"jrc void"
    if member.part is not None:
        return b"jrc %b %d" % (b"part" if member.more else b"last-part", member.part)
    return b"jrc linked" if member.linked else b""


def _sparse_map(extents: list[tuple[int, int]], size: int) -> bytes:
    if not extents or sum(extents[-1]) < size:
        extents = [*extents, (size, 0)]  # GNU tar takes the file's length from the last extent.
    text = b"%d\n" % len(extents) + b"".join(b"%d\n%d\n" % extent for extent in extents)
    return text + padding(len(text))


def _record(key: bytes, value: bytes) -> bytes:
    rest = len(key) + len(value) + 3
    digits = len(str(rest + len(str(rest))))  # The length counts its own digits.
    return b"%d %b=%b\n" % (rest + digits, key, value)


def _number(value: int, width: int) -> bytes:
    if value < 8 ** (width - 1):
        return b"%0*o\0" % (width - 1, value)
    return b"\x80" + value.to_bytes(width - 1, "big")


@functools.lru_cache(maxsize=256)
def _access(mode: int, uid: int, gid: int) -> bytes:
    return _number(mode, 8) + _number(uid, 8) + _number(gid, 8)


def _sum(data: bytes) -> int:
    """The sum of up to 256 bytes, which is the low half of an Adler-32 that starts at zero."""
    return zlib.adler32(data, 0) & 0xFFFF


def _ustar(name: bytes, access: bytes, size: int, seconds: int, flag: bytes, link: bytes) -> bytes:
    front = name[:100].ljust(100, b"\0") + access + _number(size, 12) + _number(seconds, 12)
    back = flag + link[:100].ljust(100, b"\0")
    return b"%b%06o\0 %b%b" % (front, _sum(front + back) + _CONSTANT_SUM, back, _AFTER_LINK)


def _pax_block(size: int) -> bytes:
    return _ustar(b"PaxHeader", _access(0o644, 0, 0), size, 0, b"x", b"")


_MTIME_BLOCK = _pax_block(30)
_MTIME_PADDING = padding(30)
