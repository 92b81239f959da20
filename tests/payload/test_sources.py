"""Naming, excluding, and sources that misbehave."""

import errno
import os
import random
import shutil
import subprocess
from pathlib import Path

import pytest

from jrc_archive.errors import JrcError, UsageError
from jrc_archive.payload.globs import Globs
from jrc_archive.payload.pack.measure import measure
from jrc_archive.payload.pack.sources import Sources
from tests.payload.support import contents, needs_posix, pack


@pytest.fixture
def source(tmp_path: Path) -> Path:
    root = tmp_path / "src"
    (root / "sub").mkdir(parents=True)
    (root / "a").write_bytes(b"first")
    (root / "big").write_bytes(random.Random(3).randbytes(3 << 20))
    (root / "sub/z.tmp").write_bytes(b"last")
    return root


@pytest.mark.parametrize(
    ("pattern", "name", "expected"),
    [
        ("*.jpg", "a/b/c.jpg", True),
        ("b", "a/b/c", True),
        ("b/", "a/b/c", True),
        ("b", "a/bb/c", False),
        ("a/b", "a/b/c/d", True),
        ("./a/b/", "a/b", True),
        ("b/c", "a/b/c", False),
        ("a/*/d", "a/b/c/d", True),
        ("x [1]", "a/x [1]/c", True),
        ("*.JPG", "a.jpg", False),
        ("a*", "a\nb", True),
        ("B\u00fc*", "a/Bu\u0308ro", True),
        ("a/Bu\u0308ro", "a/B\u00fcro/c", True),
    ],
)
def test_globs(pattern: str, name: str, expected: bool) -> None:
    assert Globs([pattern]).matches(name.encode()) is expected


def test_patterns_that_matched_nothing() -> None:
    globs = Globs(["*.jpg", "a/*", "b", "*.png", "c/d"])
    assert [globs.matches(name) for name in (b"a/b/x.jpg", b"c/e")] == [True, False]
    assert globs.unmatched == ["*.png", "c/d"]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("/home/me/docs/x", ["docs/x"]),
        ("me/docs/*", ["docs/x", "docs/2024/y"]),
        ("./x", ["docs/x", "2024/x"]),
        ("./docs/x", ["docs/x"]),
        ("docs/2024", ["docs/2024/y"]),
        ("/home/other/x", []),
    ],
)
def test_includes_as_typed(pattern: str, expected: list[str]) -> None:
    names = [b"docs/x", b"docs/2024/y", b"2024/x"]
    globs = Globs.in_archive([pattern], names)
    assert [name.decode() for name in names if globs.matches(name)] == expected


@pytest.mark.parametrize(
    ("folder", "given", "pattern"),
    [
        (".", "src", "{}/src/sub"),
        (".", "{}/src", "{}/s*/su?/"),
        ("..", "{name}/src", "{name}/src/sub"),
        ("src", ".", "./sub"),
        ("src", ".", "sub/*.tmp"),
        (".", "src", "./sub"),
        ("src/sub", "..", "../sub"),
    ],
)
def test_excludes_as_typed(
    source: Path, monkeypatch: pytest.MonkeyPatch, folder: str, given: str, pattern: str
) -> None:
    monkeypatch.chdir(source.parent / folder)
    given, pattern = (text.format(source.parent, name=source.parent.name) for text in (given, pattern))
    _, packer = pack([Path(given)], exclude=[pattern])
    assert (packer.files, packer.warnings) == (2, [])


def test_excludes_that_match_nothing_are_named(source: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(source.parent)
    _, packer = pack([source / "sub"], exclude=["*/*/*", "*.TMP"])
    assert packer.files == 1 and "Nothing was excluded by '*/*/*', '*.TMP'." in packer.warnings[0]


def test_exclude(source: Path) -> None:
    archive, packer = pack([source], exclude=["*.tmp", "src/big"])
    assert archive.names() == ["src", "src/a", "src/sub"]
    assert measure(Sources([str(source)], ["*.tmp", "src/big"])).content == packer.size == 5


@pytest.mark.parametrize(("given", "stored"), [(".", "sub"), ("..", "src"), ("../sub/", "sub")])
def test_source_names(source: Path, monkeypatch: pytest.MonkeyPatch, given: str, stored: str) -> None:
    monkeypatch.chdir(source / "sub")
    assert pack([Path(given)])[0].names()[0] == stored


def test_bad_sources(source: Path) -> None:
    with pytest.raises(JrcError, match=r"absent: (no such file|the system cannot find|file not found)"):
        pack([source / "absent"])
    (source / "sub/a").touch()
    with pytest.raises(UsageError, match="both be stored as a"):
        pack([source / "a", source / "sub/a"])


@needs_posix
def test_a_symlink_as_source_gets_a_warning(source: Path, tmp_path: Path) -> None:
    (tmp_path / "link").symlink_to(source)
    archive, packer = pack([tmp_path / "link"])
    assert [entry.kind for entry in archive.listing()] == ["symlink"]
    assert "only the link" in packer.warnings[0]
    for ending in "/", "/.":
        archive, packer = pack([f"{tmp_path}/link{ending}"], exclude=[f"{source}/big"])
        assert archive.names() == ["link", "link/a", "link/sub", "link/sub/z.tmp"]
        assert packer.warnings == []


@pytest.mark.parametrize("harm", ["grow", "shrink", "rewrite", "fail"])
def test_a_file_spoiled_mid_read_is_never_restored(
    source: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch, harm: str
) -> None:
    def unreadable(*args: int) -> bytes:
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    def interfere(count: int) -> None:
        if harm == "fail":
            monkeypatch.setattr("jrc_archive.payload.pack.reading.read_at", unreadable)
        elif harm == "rewrite":
            os.utime(source / "big", ns=(1, 1))
        else:
            os.truncate(source / "big", 4 << 20 if harm == "grow" else 1 << 20)

    archive, packer = pack([source], progress=interfere)
    monkeypatch.undo()
    assert [path for path, _ in packer.problems] == [str(source / "big")]
    assert (packer.files, packer.size) == (2, 9)
    assert archive.check().complete and "src/big" in archive.check().warnings[0]
    for each in archive, archive.without_catalog():
        for outcome in each.extract(tmp_path / "out"), each.extract(tmp_path / "out", "big"), each.tar()[0]:
            assert [name for name, _ in outcome.failures] == ["src/big"] and not outcome.complete
        assert contents(tmp_path / "out") == {"src/a": b"first", "src/sub/z.tmp": b"last"}
        assert "src/big" not in each.names()
    if shutil.which("tar") and shutil.which("zstd"):
        (tmp_path / "stock").mkdir()
        subprocess.run(["tar", "--zstd", "-xC", tmp_path / "stock"], input=archive.tar_zst(), check=True)
        assert contents(tmp_path / "stock") == contents(tmp_path / "out")


def test_a_small_file_that_keeps_growing(
    source: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    fstat = os.fstat

    def grow(file: int) -> os.stat_result:
        status = fstat(file)
        with (source / "a").open("ab") as log:
            log.write(b"more")
        return status

    monkeypatch.setattr(os, "fstat", grow)
    archive, packer = pack([source / "a"])
    monkeypatch.undo()
    assert packer.problems == [(str(source / "a"), "it changed while it was being read")]
    assert not archive.extract(tmp_path / "out").complete
    assert contents(tmp_path / "out") == {}


def test_a_vanished_folder_is_named(source: Path) -> None:
    _, packer = pack([source], progress=lambda count: shutil.rmtree(source / "sub", ignore_errors=True))
    assert (str(source / "sub"), "it vanished") in packer.problems
    assert packer.files == 2
