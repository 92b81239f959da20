"""The header: all that a reader must know before it can decode. It is stored hundreds of times over."""

import hashlib
import struct
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from jrc_archive.codec.design import MAX_PACKETS, PHASES, media_limit, steering
from jrc_archive.errors import NoArchiveError

VERSION = 1
SIZE = 256
MAGIC = b"JRC-ARCH" + bytes(255 - byte for byte in b"JRC-ARCH")  # half ones, so no filler resembles it
MAX_VOLUMES = 9999
MAX_VOLUME_FRAMES = 1 << 22

_FIELDS = struct.Struct("<16sHBBBBHII16s64s64sqQQ24x")
_CLOSING, _FOLDERS = 1, 2
_NO_KEY = bytes(64)


class Header(BaseModel):
    """The same on every medium of an archive, but for the volume number."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    archive_id: Annotated[bytes, Field(min_length=16, max_length=16)]
    created: Annotated[int, Field(ge=0, lt=1 << 37)]  # seconds since 1970
    packets: Annotated[int, Field(ge=1, le=MAX_PACKETS)]  # on each medium
    phases: int
    parity: Annotated[int, Field(ge=0, le=100)]  # percent
    media: Annotated[int, Field(ge=1)]  # how many were written at first
    rows: tuple[int, ...]  # of the linear transition function
    key_record: bytes | None = None  # only in an encrypted archive
    folders: bool  # whether each volume has a folder of its own
    volume: Annotated[int, Field(ge=1, le=MAX_VOLUMES)] = 1
    volume_frames: Annotated[int, Field(ge=1, le=MAX_VOLUME_FRAMES)]  # data frames in a full volume
    # Of the payload and the catalog. None until they are known.
    sizes: tuple[int, Annotated[int, Field(lt=1 << 36)]] | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.phases not in PHASES or (self.packets < 8 and self.phases > 1):
            raise ValueError("its number of phases is impossible")
        if self.media > media_limit(self.packets, self.phases):
            raise ValueError("its media need more packets than its code has")
        if len(self.rows) != 8 // self.phases or steering(self.rows) is None:
            raise ValueError("its transition function is unusable")
        return self

    def pack(self) -> bytes:
        """The header's 256 bytes."""
        fields = _FIELDS.pack(
            MAGIC,
            VERSION,
            self.packets,
            self.phases,
            self.parity,
            _CLOSING * (self.sizes is not None) | _FOLDERS * self.folders,
            self.media,
            self.volume,
            self.volume_frames,
            self.archive_id,
            struct.pack(f"<{len(self.rows)}Q", *self.rows),
            self.key_record or _NO_KEY,
            self.created,
            *(self.sizes or (0, 0)),
        )
        return fields + hashlib.sha256(fields).digest()

    def for_volume(self, volume: int, *, closing: bool) -> "Header":
        """This header as a volume holds it, with the sizes or without."""
        return self.model_copy(update={"volume": volume, "sizes": self.sizes if closing else None})


def is_intact(data: bytes) -> bool:
    return data.startswith(MAGIC) and hashlib.sha256(data[: _FIELDS.size]).digest() == data[_FIELDS.size :]


def unpack(data: bytes) -> Header | None:
    """The header in these 256 bytes, or None if they are damaged or something else."""
    if not is_intact(data):
        return None
    _, version, packets, phases, parity, flags, media, volume, frames, *rest = _FIELDS.unpack_from(data)
    archive_id, rows, key_record, created, payload_size, catalog_size = rest
    if version != VERSION:
        raise NoArchiveError(
            f"it has format version {version}, and this program reads version {VERSION}. "
            "Install a newer jrc-archive"
        )
    try:
        return Header(
            archive_id=archive_id,
            created=created,
            packets=packets,
            phases=phases,
            parity=parity,
            media=media,
            rows=struct.unpack("<8Q", rows)[: 8 // max(phases, 1)],
            key_record=None if key_record == _NO_KEY else key_record,
            folders=bool(flags & _FOLDERS),
            volume=volume,
            volume_frames=frames,
            sizes=(payload_size, catalog_size) if flags & _CLOSING else None,
        )
    except ValidationError as error:
        problem = error.errors()[0]
        what = " ".join([*map(str, problem["loc"]), problem["msg"].removeprefix("Value error, ")])
        raise NoArchiveError(f"its header breaks the format's limits ({what}). Try another copy") from None
