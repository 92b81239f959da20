"""Everything about a file comes back, through our reader and through stock tools."""

import io
import os
import random
import shutil
import socket
import subprocess
import sys
import tarfile
from dataclasses import replace
from pathlib import Path

import pytest

from jrc_archive.payload.pack import packer as packing
from jrc_archive.payload.pack import reading
from jrc_archive.payload.pack.measure import measure
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.payload.unpack import tar_sink
from jrc_archive.system.names import name_text
from jrc_archive.system.space import stored_bytes
from tests.payload.support import KEY, contents, needs_posix, pack, snapshot

WINDOWS = sys.platform == "win32"
needs_holes = pytest.mark.skipif(sys.platform != "linux", reason="only Linux is asked for holes")
needs_tools = pytest.mark.skipif(
    not (shutil.which("tar") and shutil.which("zstd")), reason="needs GNU tar and zstd"
)


def write_sparse(path: Path, size: int, data: dict[int, bytes]) -> None:
    with path.open("wb") as file:
        for offset, block in data.items():
            file.seek(offset)
            file.write(block)
        file.truncate(size)


@pytest.fixture(scope="module")
def tree(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return make_tree(tmp_path_factory.mktemp("round-trip"))


def make_tree(tmp_path: Path) -> Path:
    rng = random.Random(1)
    root = tmp_path / "tree"
    deep = root.joinpath(*["d" * 70] * 5)
    deep.mkdir(parents=True)
    (root / "empty folder").mkdir(mode=0o750)
    (root / "locked").mkdir()
    odd, far = (["新しい"], "far") if WINDOWS else (["新しい\nファイル", "latin-\udce9"], "far\udcff")
    for name in [*odd, "n" * 95, "n" * 96, "locked/inside", "-"]:
        (root / name).write_bytes(rng.randbytes(700))
    (deep / far).write_bytes(b"far")
    for size in 0, 1, 511, 512, 513, 1 << 17, (1 << 20) - 1536, 2_500_000:
        (root / f"size-{size}").write_bytes(rng.randbytes(size))
    write_sparse(root / "holes", 5_000_001, {8192: b"a" * 5000, 2_000_000: rng.randbytes(1_200_000)})
    write_sparse(root / "hole-first", 1_000_003, {1_000_000: b"end"})
    write_sparse(root / "only-hole", 70_000, {})
    os.link(root / "size-2500000", root / "twin")
    os.link(deep / far, root / "far-twin")
    if WINDOWS:
        return root
    (root / "symlink").symlink_to("size-1")
    (root / "dangling").symlink_to("x" * 200)
    (root / "to-folder").symlink_to("locked")
    os.mkfifo(root / "pipe")
    (root / "size-511").chmod(0o4751)
    os.utime(root / "size-0", ns=(0, -1_500_000_001))
    os.utime(root / "size-1", ns=(0, 1_234_567_890_000_000_001))
    os.utime(root / "size-512", ns=(0, 1_500_000_000 * 10**9))
    os.utime(root / "size-513", ns=(0, 10**19 + 7))
    try:
        os.setxattr(root / "size-513", "user.a=b%3D", b"\0\xff\n")
        os.setxattr(root / "locked", "user.note", b"folder")
    except (AttributeError, OSError):
        pass  # The trees then compare equal without them.
    if os.geteuid() == 0:
        os.chown(root / "size-512", 3_000_000_000, 77)
        os.chown(root / "symlink", 12, 13, follow_symlinks=False)
    (root / "locked").chmod(0o555)
    return root


@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "sealed"])
@pytest.mark.parametrize("catalog", [True, False])
def test_tree_comes_back_identical(tree: Path, tmp_path: Path, key: bytes | None, catalog: bool) -> None:
    counts: list[int] = []
    archive, packer = pack([tree], key=key, progress=counts.append)
    outcome = (archive if catalog else archive.without_catalog()).extract(tmp_path / "out")
    copy = tmp_path / "out/tree"
    assert snapshot(copy) == snapshot(tree)
    assert outcome == type(outcome)(files=packer.files, size=packer.size)
    assert packer.problems == packer.warnings == []
    content, payload, catalog, _ = measure(Sources([str(tree)]))
    assert sum(counts) == packer.size == content
    assert (
        len(archive.data) <= payload < len(archive.data) + (200_000 if sys.platform == "linux" else content)
    )
    assert len(archive.rows) <= catalog
    assert (copy / "twin").samefile(copy / "size-2500000")
    assert stored_bytes((copy / "holes").stat()) <= stored_bytes((tree / "holes").stat()) + 4096


def test_a_rerun_keeps_everything(tree: Path, tmp_path: Path) -> None:
    archive, _ = pack([tree])
    first = archive.extract(tmp_path / "out")
    inode = (tmp_path / "out/tree/holes").stat().st_ino
    assert archive.extract(tmp_path / "out") == first
    assert (tmp_path / "out/tree/holes").stat().st_ino == inode
    assert archive.extract(tmp_path / "out", overwrite=True) == first
    assert snapshot(tmp_path / "out/tree") == snapshot(tree)


@needs_tools
@pytest.mark.parametrize("route", ["chunks", "write_tar"])
def test_gnu_tar_unpacks_it(tree: Path, tmp_path: Path, route: str) -> None:
    archive, _ = pack([tree])
    data, options = (archive.tar_zst(), ["--zstd"]) if route == "chunks" else (archive.tar()[1].read(), [])
    (tmp_path / "out").mkdir()
    command = ["tar", *options, "--xattrs", "--warning=no-timestamp", "-xpf", "-", "-C", tmp_path / "out"]
    result = subprocess.run(command, input=data, capture_output=True, check=True)
    assert set(result.stderr.splitlines()) <= {b"tar: Ignoring unknown extended header keyword 'hdrcharset'"}
    assert snapshot(tmp_path / "out/tree") == snapshot(tree)


@needs_posix
@pytest.mark.skipif(not shutil.which("bsdtar"), reason="needs bsdtar")
def test_bsdtar_takes_names_that_are_not_utf8(tmp_path: Path) -> None:
    tree = make_tree(tmp_path)
    write_sparse(tree / "holes\udcff", 70_000, {})
    (tree / "odd-link").symlink_to("\udcff" * 101)
    (tmp_path / "out").mkdir()
    command, utf8 = ["bsdtar", "-xf", "-", "-C", tmp_path / "out"], os.environ | {"LC_ALL": "C.UTF-8"}
    result = subprocess.run(command, input=pack([tree])[0].tar()[1].read(), capture_output=True, env=utf8)
    assert (result.returncode, result.stderr) == (0, b"")
    assert contents(tmp_path / "out/tree") == contents(tree)


def test_tarfile_reads_it(tree: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(tar_sink, "HELD_SIZE", 1 << 20)
    expected = snapshot(tree)
    with tarfile.open(fileobj=pack([tree])[0].tar()[1]) as tar:
        assert set(tar.getnames()) == set(expected)
        for info in tar:
            if info.isreg():
                assert tar.extractfile(info).read() == expected[info.name][0]


def test_listing_is_the_same_from_catalog_and_headers(tree: Path) -> None:
    archive, _ = pack([tree], key=KEY)
    listing, scanned = archive.listing(), archive.without_catalog().listing()
    entries = list(listing)
    assert entries == list(scanned)
    assert listing.complete and scanned.complete
    assert {name_text(entry.name): entry.mtime_ns for entry in entries} == {
        k: v[3] for k, v in snapshot(tree).items()
    }


@pytest.mark.parametrize("piece_size", [1, 7, 75, 76, 77])
def test_records_may_span_any_pieces(tmp_path: Path, piece_size: int) -> None:
    (tmp_path / "zeros").write_bytes(bytes(3 << 20))
    archive = replace(pack([tmp_path / "zeros"])[0], piece_size=piece_size)
    assert archive.check().complete
    assert replace(archive, lost=[(3, 9)]).records()[0].header.number == 1


@needs_holes
def test_sparse_file_over_8_gib(tmp_path: Path) -> None:
    write_sparse(tmp_path / "disk", 9 << 30, {0: b"boot", (8 << 30) + 5: b"far"})
    archive, _ = pack([tmp_path / "disk"])
    assert archive.extract(tmp_path / "out").size == 9 << 30
    assert archive.extract(tmp_path / "out").conflicts == []
    with (tmp_path / "out/disk").open("r+b") as file:
        assert os.pread(file.fileno(), 5, (8 << 30) + 4) == b"\0far\0"
        assert os.fstat(file.fileno()).st_blocks < 100
        os.pwrite(file.fileno(), b"in a hole", 1 << 30)
    assert archive.extract(tmp_path / "out").conflicts == ["disk"]


def test_small_holes_give_way_when_there_are_too_many(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(reading, "MAX_EXTENTS", 4)
    write_sparse(tmp_path / "comb", 4 << 20, {i * i * 8192: b"tooth" for i in range(20)})
    pack([tmp_path / "comb"])[0].extract(tmp_path / "out")
    assert (tmp_path / "out/comb").read_bytes() == (tmp_path / "comb").read_bytes()


@needs_posix
def test_paths_longer_than_the_system_limit(tmp_path: Path) -> None:
    folder = os.open(tmp_path, os.O_RDONLY)
    for name in ["deep", *["x" * 250] * 20]:
        os.mkdir(name, dir_fd=folder)
        folder, above = os.open(name, os.O_RDONLY, dir_fd=folder), folder
        os.close(above)
    os.close(os.open("leaf", os.O_CREAT, dir_fd=folder))
    os.close(folder)
    archive, packer = pack([tmp_path / "deep"])
    assert packer.problems == packer.warnings == []
    assert archive.extract(tmp_path / "out").files == 1
    assert [e[:7] for e in pack([tmp_path / "out/deep"])[0].listing()] == [e[:7] for e in archive.listing()]


@needs_posix
def test_sockets_are_skipped(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("plug")
        _, packer = pack([tmp_path])
    assert (packer.files, packer.problems) == (0, [])
    assert packer.warnings == [f"Skipped {tmp_path}/plug: it is a socket."]


@pytest.mark.parametrize("size", [0, 5, (2 << 20) - 1, 2 << 20, 4 << 20, 5_000_001])
def test_a_stream_is_one_file(tmp_path: Path, monkeypatch: pytest.MonkeyPatch, size: int) -> None:
    monkeypatch.setattr(packing, "PART_SIZE", 2 << 20)
    monkeypatch.setattr(tar_sink, "HELD_SIZE", 3 << 20)
    data = random.Random(size).randbytes(size)
    whole, packer = pack(io.BytesIO(data))
    assert (packer.files, packer.size) == (1, size)
    for archive in whole, whole.without_catalog():
        outcome = archive.extract(tmp_path, "stdin")
        assert outcome == type(outcome)(files=1, size=size)
        assert contents(tmp_path) == {"stdin": data}
        assert [(entry.name, entry.size) for entry in archive.listing()] == [(b"stdin", size)]
        with tarfile.open(fileobj=archive.tar()[1]) as tar:
            assert [(info.name, tar.extractfile(info).read()) for info in tar] == [("stdin", data)]


@needs_tools
def test_stock_tar_joins_the_parts_of_a_stream() -> None:
    data = random.Random(2).randbytes(packing.PART_SIZE + 77)
    stream = pack(io.BytesIO(data))[0].tar_zst()
    assert (
        subprocess.run(["tar", "--zstd", "-xO"], input=stream, capture_output=True, check=True).stdout == data
    )
