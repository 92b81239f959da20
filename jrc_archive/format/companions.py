"""The small files beside the packet files of a volume.

Verification compares them byte for byte. So when the note or recover.py changes after a release, the hash of the
released one goes into `_EARLIER`.
"""

import hashlib
from datetime import UTC, datetime
from functools import cache, lru_cache
from pathlib import Path

from jrc_archive.format import names
from jrc_archive.format.discs import folder_of, volumes_per_disc
from jrc_archive.format.header import Header
from jrc_archive.format.layout import Layout

SIGN = b"jrc-archive"  # near the start of every text
LARGEST = 4 << 20  # of one
_ROOM = 48 << 10  # what they take at most, without the spare scripts
_MOST_SPARES, _SECTOR = 64, 4096

# Releases 1.0 and 1.1 wrote these, and no spare scripts. The note is hashed without its facts.
_EARLIER = {
    "4bd5f695520e959fcfb321ec99104fdf5a7626389b32c28eebc598e7d185f9f7",
    "3ae48a4a9415d92d1157863df4075dd4ea4446056a1a1590d5248ac0cab48ea6",
}

_FACTS = """\
    archive    {id}
    written    {created:%Y-%m-%d %H:%M:%S} UTC
    media      {media} at first
    volumes    {volumes} on each medium
    encrypted  {encrypted}
"""

_NOTE = """\
This folder is part of an archive written by jrc-archive, format version 1.
Keep all of its files together, and do not edit them.

{facts}
The name of the header file tells which part this is: 0003m002.jrc belongs to
volume 3 of medium 2.

To get the files back, install the Python package jrc-archive and run

    jrc restore THIS_FOLDER --to NEW_FOLDER

Name every volume, and every other medium of the archive that you have, even
if it is damaged: media that are useless alone can be decoded together.

Without jrc-archive, use the script beside this note. It needs only Python 3.8
or later, corrects much damage, and describes the format:

    python3 recover.py [OTHER VOLUMES AND MEDIA] > archive.tar.zst
    zstd -d < archive.tar.zst | tar -x

{spares}
The data is a tar stream, compressed with zstd and encoded with Joint
Reconstruction Codes (J. Duda, arXiv 1505.07056).
"""

_SPARES = """\
A whole recover.py has {size} bytes, and this SHA-256:

    {digest}

All but very small volumes have spare copies of it in 0000copy.txt, one every
{step} bytes. This cuts them out, and shows the SHA-256 of each:

    split -b {step} 0000copy.txt copy-
    for f in copy-*; do head -c {size} $f > $f.py; sha256sum $f.py; done

If none is whole, this takes each byte from the majority of the copies:

    python3 -c "import sys; d = open('0000copy.txt', 'rb').read(); sys.stdout.buffer.write(bytes(max(set(c) - {{0, 255}} or {{0}}, key=c.count) for c in (d[i::{step}] for i in range({size}))))" > voted.py

Name this folder to a script that lies elsewhere.
"""  # noqa: E501


@cache
def _script() -> tuple[bytes, str, bytes]:
    """recover.py, how to mend it, and one spare copy. That ends with the same advice, since the note may be gone."""
    script = Path(__file__).with_name(names.SCRIPT).read_text("ascii").encode()
    step = -(-(len(script) + len(_SPARES) + 300) // _SECTOR) * _SECTOR
    advice = _SPARES.format(size=len(script), step=step, digest=hashlib.sha256(script).hexdigest())
    comment = "".join(f"# {line}\n" for line in advice.splitlines())
    return script, advice, (script + b"\n" + comment.encode()).ljust(step, b"\n")


def _spare_count(volume_size: int) -> int:
    return min(_MOST_SPARES, volume_size // 100 // len(_script()[2]))


@lru_cache(2)
def _spares(count: int) -> bytes:
    return _script()[2] * count


def room(volume_size: int) -> int:
    """What the small files take at most, beside packet files of that many bytes in all."""
    return _ROOM + _spare_count(volume_size) * len(_script()[2])


def _facts(header: Header) -> str:
    return _FACTS.format(
        id=header.archive_id.hex(),
        created=datetime.fromtimestamp(header.created, UTC),
        media=header.media,
        volumes=Layout(header).volumes if header.sizes else "as yet unknown, the same",
        encrypted="yes" if header.key_record else "no",
    )


@lru_cache(8)
def companions(header: Header, volume: int, medium: int) -> dict[str, bytes]:
    """Their names and contents. Those of a disc that is written before the archive's end lack the sizes.

    The volumes in one folder share all but the header file, which comes last.
    """
    script, advice, _ = _script()
    first = volume - (volume - 1) % volumes_per_disc(header) if header.folders else 1
    spares = _spares(_spare_count(header.packets * Layout(header).file_size(first)))
    return {
        names.NOTE: _NOTE.format(facts=_facts(header), spares=advice).encode(),
        names.SCRIPT: script,
        **({names.SPARES: spares} if spares else {}),
        names.header_file(volume, medium): header.for_volume(volume, closing=True).pack()
        * names.HEADER_COPIES,
    }


def is_earlier(header: Header, name: str, data: bytes) -> bool:
    """Whether a note or a script is as an earlier release wrote it."""
    before, facts, after = data.partition(_facts(header).encode())
    return bool(facts) == (name == names.NOTE) and hashlib.sha256(before + after).hexdigest() in _EARLIER


def is_as_written(header: Header, volume: int, medium: int, name: str, data: bytes) -> bool:
    versions = header, header.for_volume(volume, closing=False)
    if any(companions(each, volume, medium).get(name) == data for each in versions):
        return True
    return name in (names.NOTE, names.SCRIPT) and is_earlier(header, name, data)


def medium_size(header: Header, volumes: int) -> int:
    """The bytes of a medium's first volumes."""
    layout, small = Layout(header), dict[str, int]()
    for volume in range(1, volumes + 1):
        files = companions(header, volume, 0)
        small |= {folder_of(header, volume) + name: len(data) for name, data in files.items()}
    return header.packets * sum(map(layout.file_size, range(1, volumes + 1))) + sum(small.values())
