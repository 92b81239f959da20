"""Reading sources on Windows."""

import os
import stat
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import jrc_archive
from jrc_archive.system import sources
from jrc_archive.system.files import long_path
from tests.support import make_files

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")


def listed(medium):
    return {entry.name: entry for entry in jrc_archive.list_files(medium)}


@pytest.mark.parametrize(
    ("tag", "expected"),
    [(0, stat.S_IFDIR), (0xA000_0003, stat.S_IFLNK), (0x9000_001A, stat.S_IFDIR)],
    ids=["plain", "junction", "cloud"],
)
def test_which_reparse_points_are_links(tag, expected):
    assert sources.file_type(SimpleNamespace(st_mode=stat.S_IFDIR | 0o777, st_reparse_tag=tag)) == expected


@on_windows
def test_a_junction_is_not_followed(here):
    import _winapi

    make_files("src", 30), make_files("other", 30)
    try:
        _winapi.CreateJunction(str(here / "other"), str(here / "src/junction"))
        os.readlink("src/junction")
    except (OSError, ValueError):
        pytest.skip("this Windows has no junctions")
    assert jrc_archive.create("src", "A").files == 4 and listed("A")["src/junction"].kind == "symlink"


@on_windows
def test_long_paths_wildcards_modes_and_bytes(jrc):
    deep = Path(long_path("Src [1]")).joinpath(*["d" * 60] * 6)
    deep.mkdir(parents=True)
    (deep / "\u65b0.txt").write_bytes(b"a\r\nb\x1a\n"), (deep / "private").touch()
    os.utime(deep / "\u65b0.txt", ns=(0, 1_234_567_890_123_456_700))
    below = "\\".join(deep.parts[-6:])
    assert jrc("create", "src [1*", "--to=A", "--exclude", f".\\Src [1]\\{below}\\private").code == 0
    *folders, file = listed("A").values()
    assert file.name == "/".join([*deep.parts[-7:], "\u65b0.txt"])
    assert (file.size, file.mode, file.mtime_ns, folders[0].mode) == (
        6,
        0o644,
        1_234_567_890_123_456_700,
        0o755,
    )
    assert jrc("compare", "A*", "--with", "SRC [1]", "--exclude=private").code == 0


@on_windows
def test_the_names_of_drives_and_shares():
    paths = "Q:\\", "Q:", "\\\\?\\Q:\\", "\\\\?\\Q:\\photos"
    assert [sources.own_name(path) for path in paths] == ["Q", "Q", "Q", "photos"]
    leaves = [b"$RECYCLE.BIN", b"photos"]
    for top in b"\\\\?\\Q:\\", b"\\\\?\\UNC\\server\\share":
        assert sources.system_leaves(top, leaves) == leaves[:1]
    assert sources.system_leaves(b"\\\\?\\Q:\\old", leaves) == []


@on_windows
def test_output_is_utf8_whatever_the_code_page(here):
    Path("\u65b0").touch()
    jrc_archive.create("\u65b0", "A")
    result = subprocess.run(
        [sys.executable, "-m", "jrc_archive", "list", "A"], capture_output=True, check=True
    )
    assert result.stdout.decode().split()[-1] == "\u65b0"
