"""All that a create needs to go on after a volume, as the bytes of a file. Those of an encrypted archive are sealed."""

import secrets
from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict

from jrc_archive.payload.parse.chunk_reader import find_records
from jrc_archive.payload.parse.stream import Piece
from jrc_archive.payload.records.chunk import CHECKPOINT, LAST, MAX_RAW, NO_MEMBER, ChunkCodec
from jrc_archive.payload.records.member import Member

# The name under which a file with hard links is stored, and the numbers of its first and last chunk.
FirstName = tuple[bytes, int, int]


@dataclass
class OpenFile:
    """A file whose header is packed, and some of its content."""

    member: Member
    first_chunk: int
    version: tuple[int, int, int]
    done: int = 0  # bytes, without holes
    failure: str | None = None


@dataclass
class Chunks:
    """Where a stream of chunks stands."""

    stops: list[int]  # of the records since the checkpoint before
    offset: int  # of the unfinished chunk, in the raw bytes
    unfinished: bytes


class Checkpoint(BaseModel):
    """It lies between two chunks of the payload. What only grows is given as far as it is new."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64", defer_build=True)

    payload: Chunks
    catalog: Chunks
    catalog_records: bytes
    hard_links: list[tuple[bytes, FirstName]]
    name: bytes | None  # the stored name at which the walk goes on; None once the payload is whole
    file: OpenFile | None  # if that is begun
    files: int
    size: int
    notes: str  # JSON of the problems, the warnings, and the patterns that have matched nothing
    tail: bytes = b""  # what of the payload's records lies beyond the volume
    media: list[int] = []  # those that have not failed

    def pack(self, archive_id: bytes, key: bytes | None) -> bytes:
        """As chunk records of a kind of their own. Their indexes are random, since a checkpoint may be made again."""
        raw, codec = self.model_dump_json().encode(), ChunkCodec(archive_id, CHECKPOINT, key)
        parts = list[bytes]()
        for at in range(0, len(raw), MAX_RAW):
            flags, number = LAST * (at + MAX_RAW >= len(raw)), secrets.randbits(64)
            parts += codec.encode(
                raw[at : at + MAX_RAW], flags=flags, first_member=NO_MEMBER, number=number, offset=at
            )
        return b"".join(parts)


def unpack_checkpoint(data: bytes, archive_id: bytes, key: bytes | None) -> Checkpoint | None:
    """None if it is damaged."""
    raw, codec = bytearray(), ChunkCodec(archive_id, CHECKPOINT, key)
    for record in find_records([Piece(0, memoryview(data))], codec):
        if record.header.offset != len(raw) or (part := codec.decode(record)) is None:
            break
        raw += part
        if record.header.flags & LAST:
            return Checkpoint.model_validate_json(raw)
    return None
