"""The small files beside the packet files of a volume.

Verification compares them byte for byte, so the note's wording and recover.py are part of the format.
"""

from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from jrc_archive.format import names
from jrc_archive.format.discs import folder_of
from jrc_archive.format.header import Header
from jrc_archive.format.layout import Layout

SIGN = b"jrc-archive"  # near the start of every note and script
LARGEST = 2 << 20  # of one
ROOM = 48 << 10  # what they take at most

_NOTE = """\
This folder is part of an archive written by jrc-archive, format version 1.
Keep all of its files together, and do not edit them.

    archive    {id}
    written    {created:%Y-%m-%d %H:%M:%S} UTC
    media      {media} at first
    volumes    {volumes} on each medium
    encrypted  {encrypted}

The name of the header file tells which part this is: 0003m002.jrc belongs to
volume 3 of medium 2.

To get the files back, install the Python package jrc-archive and run

    jrc restore THIS_FOLDER --to NEW_FOLDER

Name every volume, and every other medium of the archive that you have, even
if it is damaged: media that are useless alone can be decoded together.

Without jrc-archive, an undamaged and unencrypted medium can be read with the
script beside this note. It needs only Python 3, and describes the format:

    python3 recover.py [FOLDERS OF OTHER VOLUMES] > archive.tar.zst
    zstd -d < archive.tar.zst | tar -x

The data is a tar stream, compressed with zstd and encoded with Joint
Reconstruction Codes (J. Duda, arXiv 1505.07056).
"""


@cache
def _script() -> bytes:
    return Path(__file__).with_name(names.SCRIPT).read_text("ascii").encode()


def companions(header: Header, volume: int, medium: int) -> dict[str, bytes]:
    """Their names and contents. Those of a disc that is written before the archive's end lack the sizes."""
    note = _NOTE.format(
        id=header.archive_id.hex(),
        created=datetime.fromtimestamp(header.created, UTC),
        media=header.media,
        volumes=Layout(header).volumes if header.sizes else "not yet known, the same",
        encrypted="yes" if header.key_record else "no",
    )
    return {
        names.NOTE: note.encode(),
        names.SCRIPT: _script(),
        names.header_file(volume, medium): header.for_volume(volume, closing=True).pack()
        * names.HEADER_COPIES,
    }


def is_as_written(header: Header, volume: int, medium: int, name: str, data: bytes) -> bool:
    versions = header, header.for_volume(volume, closing=False)
    return any(companions(each, volume, medium)[name] == data for each in versions)


def room(volume_size: int) -> int:
    """What the small files of a volume take at most, with the unused ends of all its files."""
    return ROOM + (64 << 10)


def medium_size(header: Header, volumes: int) -> int:
    """The bytes of a medium's first volumes."""
    layout, small = Layout(header), dict[str, int]()
    for volume in range(1, volumes + 1):
        small |= {
            folder_of(header, volume) + name: len(data)
            for name, data in companions(header, volume, 0).items()
        }
    return header.packets * sum(map(layout.file_size, range(1, volumes + 1))) + sum(small.values())
