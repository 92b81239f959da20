"""A member of the tar stream, and the limits that writer and reader share."""

from dataclasses import dataclass
from stat import S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG
from typing import Literal

BLOCK = 512
END_OF_TAR = bytes(2 * BLOCK)

MAX_NAME = 32 << 10
MAX_EXTENTS = 1 << 16
MAX_SIZE = (1 << 63) - 1

STREAM_NAME = b"stdin"
VOID_LINK = b"this file changed or could not be read while it was being archived"

# A void member stands for a file of which the archive holds no good copy.
Kind = Literal["file", "folder", "symlink", "hardlink", "fifo", "void"]
FILE_TYPES = {"file": S_IFREG, "hardlink": S_IFREG, "folder": S_IFDIR, "symlink": S_IFLNK, "fifo": S_IFIFO}
Extents = list[tuple[int, int]]
Xattrs = tuple[tuple[bytes, bytes], ...]


@dataclass(slots=True)
class Member:
    name: bytes
    kind: Kind
    size: int
    mode: int
    uid: int
    gid: int
    mtime_ns: int
    link: bytes = b""
    xattrs: Xattrs = ()
    extents: Extents | None = None  # (offset, length) of the data of a sparse file
    linked: bool = False  # Hard links to this file may follow.
    part: int | None = None  # the offset of this part in a stream of unknown length
    more: bool = False  # Another part follows.
    position: int = 0  # the offset of the header in the tar stream

    @property
    def stored_size(self) -> int:
        """The number of content bytes in the tar stream: the size without holes."""
        return self.size if self.extents is None else sum(length for _, length in self.extents)


def padding(size: int) -> bytes:
    return bytes(-size % BLOCK)
