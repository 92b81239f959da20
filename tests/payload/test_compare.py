"""Compare finds every difference, and calls nothing the same that it could not check."""

import io
import os
import random
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from jrc_archive.payload import compare
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.system.names import composed
from tests.payload.support import KEY, needs_posix, pack
from tests.support import overwrite

modes = pytest.mark.parametrize("quick", [False, True], ids=["full", "quick"])


@pytest.fixture
def source(here):
    rng = random.Random(0)
    for name, size in {
        "a": 5,
        "a.b/c": 0,
        "d/big": 2_500_000,
        "d/e/f": 900,
        "d/z": 1_200_000,
        "m": 7,
    }.items():
        Path("src", name).parent.mkdir(parents=True, exist_ok=True)
        Path("src", name).write_bytes(rng.randbytes(size))
    Path("src/empty").mkdir()
    return Path("src")


def run(archive, quick=False, sources=("src",), **selection):
    """The findings that are not empty, and the number of files that are the same."""
    comparison = compare.Comparison(Sources(sources, **selection))
    (comparison.by_file_list if quick else comparison.by_contents)(archive)
    findings = {
        "different": comparison.different,
        "new": comparison.only_in_source(),
        "gone": comparison.only_in_archive(),
        "unchecked": comparison.unchecked,
    }
    named = {kind: sorted(name.decode() for name in names) for kind, names in findings.items() if names}
    return named, comparison.files


def flip(path, offset):
    """Change one bit, and neither size nor time."""
    status = os.stat(path)
    overwrite(path, offset, bytes([Path(path).read_bytes()[offset] ^ 1]))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@modes
@pytest.mark.parametrize("catalog", [True, False])
def test_every_kind_of_change(source, quick, catalog):
    archive = pack([source], key=KEY)[0]
    archive = archive if catalog else archive.without_catalog()
    assert run(archive, quick) == ({}, 6)
    shutil.rmtree("src/d/e")
    Path("src/d/e").write_text("was a folder")
    Path("src/a").unlink()
    Path("src/a/was a file").mkdir(parents=True)
    Path("src/m").write_text("longer than it was")
    Path("src/a.b/c").rename("src/a.b/C2")
    Path("src/new/deep").mkdir(parents=True)
    Path("src/new/deep/x").touch()
    assert run(archive, quick) == (
        {
            "different": ["src/a", "src/d/e", "src/m"],
            "new": ["src/a.b/C2", "src/a/was a file", "src/new/deep/x"],
            "gone": ["src/a.b/c", "src/d/e/f"],
        },
        2,
    )


@pytest.mark.parametrize("offset", [0, 1 << 20, 2_499_999])
def test_only_contents_show_a_flipped_bit_and_only_times_a_touch(source, offset):
    archive = pack([source])[0]
    flip("src/d/big", offset)
    os.utime("src/a", ns=(0, os.stat("src/a").st_mtime_ns // 100 * 100))  # as by a copy to Windows
    os.utime("src/m", (1, 1))
    assert run(archive) == ({"different": ["src/d/big"]}, 5)
    assert run(archive, quick=True) == ({"different": ["src/m"]}, 5)


@pytest.mark.parametrize("chunk", range(4))
def test_what_is_lost_is_never_the_same(source, chunk):
    whole = pack([source])[0]
    start = whole.records()[chunk].start
    archive = replace(whole, lost=[(start + 99, start + 100)])
    lost = archive.extract(Path("out")).lost_files
    assert lost and run(archive) == ({"unchecked": sorted(lost)}, 6 - len(lost))
    findings, same = run(archive.without_catalog())
    assert same == 6 - len(lost) and set(lost) <= {*findings.get("unchecked", ()), *findings.get("new", ())}


@modes
def test_sources_in_any_order_and_in_part(source, quick):
    archive = pack([source / "m", source / "d", source / "a"])[0]
    assert run(archive, quick, ["src/a", "src/d", "src/m"]) == ({}, 5)
    assert run(archive, quick, ["src/d"], exclude=["z", "m"]) == ({"gone": ["a"]}, 2)
    assert run(archive, quick, ["src/d"], files=["d/e", "d/none"]) == ({"unchecked": ["d/none"]}, 1)


def test_hard_links_count_by_their_contents(source):
    os.link("src/d/big", "src/twin")
    archive = pack([source])[0]
    assert run(archive) == ({}, 7)
    os.unlink("src/twin")
    shutil.copy("src/d/big", "src/twin")
    assert run(archive) == ({}, 7) and run(archive, exclude=["big"]) == ({}, 6)
    flip("src/twin", 2_000_000)
    assert run(archive) == ({"different": ["src/twin"]}, 6)
    os.unlink("src/d/big")
    os.link("src/twin", "src/d/big")
    assert run(archive) == ({"different": ["src/d/big", "src/twin"]}, 5)


def test_data_in_a_hole(here):
    Path("src").mkdir()
    with open("src/a", "wb") as file:
        file.write(b"start")
        file.truncate(1 << 20)
    os.link("src/a", "src/b")
    archive = pack([Path("src")])[0]
    os.unlink("src/b")
    shutil.copy("src/a", "src/b")
    assert run(archive) == ({}, 2)
    flip("src/a", 500_000), flip("src/b", 500_000)
    assert run(archive) == ({"different": ["src/a", "src/b"]}, 0)


@needs_posix
def test_links_and_fifos(source):
    os.symlink("d", "src/link"), os.mkfifo("src/pipe")
    archive = pack([source])[0]
    assert run(archive) == ({}, 8)
    os.unlink("src/link"), os.symlink("./d", "src/link")
    os.rename("src/m", "m"), os.symlink("../m", "src/m")
    os.unlink("src/pipe"), Path("src/pipe").touch()
    os.unlink("src/a.b/c"), os.mkfifo("src/a.b/c")
    assert run(archive) == ({"different": ["src/a.b/c", "src/link", "src/m", "src/pipe"]}, 4)


@modes
def test_a_file_that_changed_while_it_was_archived(source, quick):
    archive = pack([source / "d/big"], progress=lambda _: os.utime("src/d/big", (1, 1)))[0]
    assert run(archive, quick, ["src/d/big"]) == ({"different": ["big"]}, 0)


def test_sources_that_change_or_cannot_be_read(source, monkeypatch):
    archive, has_content, enter = pack([source])[0], compare.has_content, Sources.enter

    def meddle(file, member, content):
        if member.name == b"src/a":
            raise OSError(5, "Input/output error")
        os.utime("src/m", (len(member.name), 1 + (member.name == b"src/m")))
        return has_content(file, member, content)

    def refuse(self, found, complain):
        return enter(self, (found[0], b"absent", *found[2:]) if found[2] == b"src/d" else found, complain)

    monkeypatch.setattr(compare, "has_content", meddle)
    monkeypatch.setattr(Sources, "enter", refuse)
    assert run(archive) == ({"unchecked": ["src/a", "src/d", "src/m"]}, 1)


def test_a_stream(here):
    Path("stdin").write_bytes(bytes(9 << 20))
    archive = pack(io.BytesIO(bytes(9 << 20)))[0]
    assert run(archive, sources=["stdin"]) == ({}, 1)
    for size in 8 << 20, 10 << 20:
        os.truncate("stdin", size)
        assert run(archive, sources=["stdin"]) == ({"different": ["stdin"]}, 0)


@pytest.mark.skipif(sys.platform == "darwin", reason="plays macOS")
def test_decomposed_names_are_the_same_only_on_macos(source, monkeypatch):
    os.rename("src/d", "src/\u00e9")
    archive = pack([source])[0]
    os.rename("src/\u00e9", "src/e\u0301")
    assert run(archive)[1] == 3
    monkeypatch.setattr(compare, "name_key", lambda name: composed(name.decode()).encode())
    assert run(archive) == ({}, 6)
    os.mkdir("src/\u00e9")
    assert run(archive)[0]
