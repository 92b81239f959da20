"""GNU ddrescue's maps."""

import random
from pathlib import Path

import pytest

from jrc_archive.errors import JrcError
from jrc_archive.raw.mapfile import read_areas

pytestmark = pytest.mark.usefixtures("here")

MAP = """\
# Mapfile. Created by GNU ddrescue version 1.27
# current_pos  current_status  current_pass
0x00120000     ?               1
#      pos        size  status
0x00000000  0x00000200  +
0x00000200  0x00000200  +
0x00000400  0x00000200  -
0x00000600  0x00000200  /
0x00000800  0x00000200  *
0x00000A00  0x00000200  +
0x00000C00  0x00000200  ?
"""


def areas(text, encoding="utf-8"):
    Path("map").write_bytes(text.encode(encoding))
    return list(read_areas("map"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (MAP, "utf-8"),
        (MAP.replace("\n", "\r\n"), "utf-8-sig"),
        (MAP, "utf-16"),
        (MAP.replace("Mapfile", "Größe").replace("+\n", "+ # gut\n\n"), "latin-1"),
        (MAP.replace("?               1", "+").rstrip(), "utf-8"),
        ("0 F 2\n0\t1024\t+\n1024 03000 -\n05000 0X200 +", "utf-8"),
    ],
)
def test_only_finished_areas_count(text, encoding):
    assert areas(text, encoding) == [(0, 1024), (2560, 3072)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# no status line\n0 512 +", "line 2 .* not a status line"),
        ("0 +\n0 512", "line 2 .* a position, a size and a status"),
        ("0 +\n0 512 x", "line 2 .* status 'x'"),
        ("0 +\n0 089 +", "line 2 .* '089' is not"),
        ("0 +\n-1 5 +", "line 2 .* '-1' is not"),
        ("0 +\n0 512 -\n500 12 +", "line 3 .* starts before"),
        ("0 +\n0 0x8000000000000000 +", "line 2 .* beyond any disk"),
        pytest.param("\0" * 99_999, "line 1 .* too long", id="an image"),
        ("0 ?\n0 512 ?", "nothing as read"),
        ("", "nothing as read"),
    ],
)
def test_errors_name_the_line(text, message):
    with pytest.raises(JrcError, match=message):
        areas(text)


def test_fuzzed_maps_are_refused_or_give_ordered_areas():
    rng, accepted = random.Random(1), 0
    for _ in range(600):
        data = bytearray(MAP.encode())
        for _ in range(rng.randint(1, 4)):
            at = rng.choice([0, rng.randrange(len(data)), rng.randrange(len(data))])
            data[at : at + rng.randrange(3)] = rng.choice(
                [rng.randbytes(2), b"\xff\xfe", *b"9 x # + -".split()]
            )
        Path("map").write_bytes(data)
        try:
            edges = [edge for area in read_areas("map") for edge in area]
        except JrcError:
            continue
        accepted += 1
        assert edges == sorted(set(edges))
    assert 20 < accepted < 550
