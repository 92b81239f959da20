"""The small files beside the packet files of a volume.

Verification compares them byte for byte, so the note's wording and recover.py are part of the format.
"""

from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from jrc_archive.format import names
from jrc_archive.format.header import Header
from jrc_archive.format.layout import Layout

SIGN = b"jrc-archive"  # near the start of every note and script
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
    """Their names and contents, from a header that has the sizes."""
    note = _NOTE.format(
        id=header.archive_id.hex(),
        created=datetime.fromtimestamp(header.created, UTC),
        media=header.media,
        volumes=Layout(header).volumes,
        encrypted="yes" if header.key_record else "no",
    )
    return {
        names.NOTE: note.encode(),
        names.SCRIPT: _script(),
        names.header_file(volume, medium): header.for_volume(volume, closing=True).pack()
        * names.HEADER_COPIES,
    }
