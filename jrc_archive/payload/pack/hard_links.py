"""Remembers under which name the content of a hard-linked file was stored."""

import os
import struct
from itertools import islice

# A name, and the numbers of the first and last chunk of its content.
FirstName = tuple[bytes, int, int]

_CHUNKS = struct.Struct("<QQ")


class FirstNames:
    """Packed tightly, because in a tree of snapshots every file has links."""

    def __init__(self) -> None:
        self._known: dict[bytes, bytes] = {}
        self._saved = 0

    def save(self) -> list[tuple[bytes, bytes]]:
        """Those that are new since the last call."""
        start, self._saved = self._saved, len(self._known)
        return list(islice(self._known.items(), start, None))

    def load(self, saved: list[tuple[bytes, bytes]]) -> None:
        self._known.update(saved)
        self._saved = len(self._known)

    def note(self, status: os.stat_result, first_name: FirstName) -> None:
        name, first, last = first_name
        self._known[_identity(status)] = _CHUNKS.pack(first, last) + name

    def find(self, status: os.stat_result) -> FirstName | None:
        known = self._known.get(_identity(status))
        if known is None:
            return None
        first, last = _CHUNKS.unpack_from(known)
        return known[_CHUNKS.size :], first, last


def _identity(status: os.stat_result) -> bytes:
    """A file that has changed since, or a new one with a reused inode, is another file."""
    facts = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return b"%x %x %x %x %x" % facts
