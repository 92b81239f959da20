"""What a release wrote and offered must work for ever. Never change a fixture to make these pass."""

import os
import shutil
import stat
import subprocess
import tarfile
from pathlib import Path

import pytest

import jrc_archive
from tests.support import contents
from tests.surface import surface

POSIX = os.name == "posix"  # Windows has no modes, and symlinks only for some users
RELEASES = sorted((Path(__file__).parents[1] / "fixtures").glob("v*"))
LACKING = {"discs": ["v1"], "burnt": ["v1", "v1.1"]}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def each_archive(*names):
    """Those that each release has."""
    pairs = [(r, name) for r in RELEASES for name in names if r.name not in LACKING.get(name, ())]
    return pytest.mark.parametrize(("release", "name"), pairs, ids=lambda part: Path(part).name)


def unpack(release, name):
    if POSIX:
        subprocess.run(["tar", "--no-same-owner", "-xpf", release / f"{name}.tar.xz"], check=True)
    else:
        with tarfile.open(release / f"{name}.tar.xz") as tar:
            tar.extractall(members=[member for member in tar if not member.issym()], filter="data")
    return sorted(Path(name).glob("*"))


def facts(folder):
    found = {str(path.relative_to(folder)): path.lstat() for path in Path(folder).rglob("*")}
    links = {name: status.st_nlink for name, status in found.items() if stat.S_ISREG(status.st_mode)}
    return (
        contents(folder),
        links,
        {name: (status.st_mode, status.st_mtime_ns) for name, status in found.items()},
    )


@each_archive("plain", "encrypted", "volumes", "discs", "burnt", "interleaved", "spread", "damaged")
def test_archives_of_format_1_open_whole(here, release, name):
    media, passphrase = unpack(release, name), "fixture" if name == "encrypted" else None
    unpack(release, "originals")
    status = "recoverable" if name == "damaged" else "intact"
    assert jrc_archive.restore(media, "out", passphrase=passphrase).status == status
    if POSIX:
        assert facts("out/sample") == facts("sample") and os.readlink("out/sample/symlink") == "numbers.txt"
    assert contents("sample").items() <= contents("out/sample").items()
    assert contents("out/large") == (contents("large") if name in ("volumes", "discs", "burnt") else {})
    assert jrc_archive.verify(media, deep=True, passphrase=passphrase).status == status
    assert "sample/folder/größe 大小.txt" in [
        e.name for e in jrc_archive.list_files(media, passphrase=passphrase)
    ]
    assert all(manifest.frames for manifest in jrc_archive.read_manifests(media))


@each_archive("plain", "encrypted", "volumes", "discs", "interleaved", "spread")
def test_media_of_format_1_are_written_anew_with_the_same_packets_and_headers(here, release, name):
    media = unpack(release, name)
    jrc_archive.repair(media, to="new", numbers=[int(media[-1].name)])
    new, old = (
        {name: data for name, data in contents(m).items() if ".jrc" in name} for m in ("new", media[-1])
    )
    assert new == old and jrc_archive.verify([*media[:-1], "new"]).status == "intact"


@each_release
def test_the_damaged_archive_needs_both_media_and_heals(here, release):
    media = unpack(release, "damaged")
    assert [medium.restores_alone for medium in jrc_archive.verify(media).media] == [False, False]
    assert len(jrc_archive.repair(media).healed) == 2 and jrc_archive.verify(media).status == "intact"


@each_release
def test_a_history_of_schema_1_opens_whole_and_goes_on(here, release):
    state = shutil.copy(release / "history.sqlite", "history.sqlite")
    assert jrc_archive.scrub(unpack(release, "plain"), state=state).status == "intact"
    jrc_archive.write_report("report.html", state=state)
    page = Path("report.html").read_text("utf-8")
    assert all(f"/tmp/jrc-fixtures/{medium}" in page for medium in ("plain/1", "whole/1", "whole/2"))
    assert "There is damage" in page


@each_release
def test_nothing_that_was_released_has_left_the_public_surface(release):
    assert set((release / "surface.txt").read_text().splitlines()) <= set(surface())
