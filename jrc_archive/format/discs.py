"""Which volumes share a disc, and so a folder.

A volume's files stay under 2 GiB, so a large disc takes several volumes. Every reader finds them by their names
in any folder. Their number lies in the archive id, which the writer is free to choose, so that a header alone
tells on which disc a missing volume is.
"""

import hashlib

from jrc_archive.format.header import Header


def marked_id(archive_id: bytes, volumes: int) -> bytes:
    """The id for an archive with that many volumes on each disc."""
    if volumes == 1:
        return archive_id
    start = archive_id[:10] + volumes.to_bytes(2, "little")
    return start + hashlib.sha256(b"jrc discs" + start).digest()[:4]


def volumes_per_disc(header: Header) -> int:
    count = int.from_bytes(header.archive_id[10:12], "little")
    marked = header.folders and count and marked_id(header.archive_id, count) == header.archive_id
    return count if marked else 1


def disc_of(header: Header, volume: int) -> int:
    """Both count from 1."""
    return (volume - 1) // volumes_per_disc(header) + 1


def folder_of(header: Header, volume: int) -> str:
    """What precedes the names of a volume's files: nothing, or the folder of its disc and a slash."""
    return f"vol{disc_of(header, volume):04}/" if header.folders else ""
