"""The chunk record: its header, and the way between raw and stored bytes."""

import hashlib
import hmac
import struct
import zlib
from typing import NamedTuple

import zstandard

PAYLOAD, CATALOG, CHECKPOINT = 1, 2, 3

LAST = 1
SEALED = 2
SPOILED = 4  # The member that ends this chunk changed while it was read.

NO_MEMBER = 0xFFFFFFFF
MAX_RAW = 8 << 20
MAX_STORED = MAX_RAW + (64 << 10)

_FIELDS = struct.Struct("<8sBBxxIIIQQ")
_DIGEST_END = _FIELDS.size + 32
HEADER_SIZE = _DIGEST_END + 4


class Header(NamedTuple):
    marker: bytes
    kind: int
    flags: int
    stored_size: int
    raw_size: int
    first_member: int
    number: int
    offset: int


class Record(NamedTuple):
    """A chunk as found in a stream, not yet checked."""

    start: int
    header: Header
    digest: bytes
    stored: memoryview

    @property
    def stop(self) -> int:
        return self.start + HEADER_SIZE + self.header.stored_size


class ChunkCodec:
    """Makes and opens the records of one stream of one archive, on any thread."""

    def __init__(self, archive_id: bytes, kind: int, key: bytes | None) -> None:
        self.marker = hashlib.sha256(b"jrc chunk marker" + archive_id).digest()[:8]
        self.has_key = key is not None
        self._archive_id = archive_id
        self._kind = kind
        self._cipher = None
        if key is not None:
            from cryptography.hazmat.primitives.ciphers.aead import AESGCM

            # Nonces are counters, so no two archives may share a cipher key.
            self._cipher = AESGCM(hmac.digest(key, b"jrc chunk key" + archive_id, "sha256"))

    def encode(
        self, raw: bytes, *, flags: int, first_member: int, number: int, offset: int
    ) -> tuple[bytes, bytes]:
        """The header and the stored bytes."""
        stored = zstandard.compress(raw, level=3)
        size = len(stored)
        if self._cipher is not None:
            flags, size = flags | SEALED, size + 16
        fields = _FIELDS.pack(self.marker, self._kind, flags, size, len(raw), first_member, number, offset)
        if self._cipher is not None:
            stored = self._cipher.encrypt(self._nonce(number), stored, self._archive_id + fields)
        header = fields + _digest(fields, stored)
        return header + zlib.crc32(header).to_bytes(4, "little"), stored

    def parse(self, data: bytes) -> tuple[Header, bytes] | None:
        """The fields and digest of a header, unless it is damaged, foreign or past the limits."""
        header = Header._make(_FIELDS.unpack_from(data))
        valid = (
            zlib.crc32(data[:_DIGEST_END]) == int.from_bytes(data[_DIGEST_END:], "little")
            and (header.marker, header.kind) == (self.marker, self._kind)
            and header.flags <= LAST | SEALED | SPOILED
            and header.stored_size <= MAX_STORED
            and header.raw_size <= MAX_RAW
            and (header.first_member < header.raw_size or header.first_member == NO_MEMBER)
        )
        return (header, data[_FIELDS.size : _DIGEST_END]) if valid else None

    def is_intact(self, record: Record) -> bool:
        """Whether the digest holds. This needs no key."""
        return _digest(_FIELDS.pack(*record.header), record.stored) == record.digest

    def decode(self, record: Record) -> bytes | None:
        """The raw bytes, or None if any check fails."""
        header = record.header
        if bool(header.flags & SEALED) != (self._cipher is not None) or not self.is_intact(record):
            return None
        frame: bytes | memoryview = record.stored
        if self._cipher is not None:
            from cryptography.exceptions import InvalidTag

            bound = self._archive_id + _FIELDS.pack(*header)
            try:
                frame = self._cipher.decrypt(self._nonce(header.number), frame, bound)
            except InvalidTag:
                return None
        try:
            # zstd allocates what the frame declares, so that is checked first.
            if zstandard.frame_content_size(frame) != header.raw_size:
                return None
            return zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
        except zstandard.ZstdError:
            return None

    def _nonce(self, number: int) -> bytes:
        return struct.pack("<IQ", self._kind, number)


def _digest(fields: bytes, stored: bytes | memoryview) -> bytes:
    digest = hashlib.sha256(fields)
    digest.update(stored)
    return digest.digest()
