"""What a release wrote and offered must work for ever. Never change a fixture to make these pass."""

import os
import shutil
import stat
import subprocess
from pathlib import Path

import pytest

import jrc_archive
from tests.support import contents
from tests.surface import surface

V1 = Path(__file__).parents[1] / "fixtures/v1"


def unpack(name):
    subprocess.run(["tar", "--no-same-owner", "-xpf", V1 / f"{name}.tar.xz"], check=True)
    return sorted(Path(name).glob("*"))


def facts(folder):
    found = {str(path.relative_to(folder)): path.lstat() for path in Path(folder).rglob("*")}
    links = {name: status.st_nlink for name, status in found.items() if stat.S_ISREG(status.st_mode)}
    return (
        contents(folder),
        links,
        {name: (status.st_mode, status.st_mtime_ns) for name, status in found.items()},
    )


@pytest.mark.parametrize("name", ["plain", "encrypted", "volumes", "interleaved", "spread", "damaged"])
def test_archives_of_format_1_open_whole(here, name):
    media, passphrase = unpack(name), "fixture" if name == "encrypted" else None
    unpack("originals")
    status = "recoverable" if name == "damaged" else "intact"
    assert jrc_archive.restore(media, "out", passphrase=passphrase).status == status
    assert facts("out/sample") == facts("sample") and os.readlink("out/sample/symlink") == "numbers.txt"
    assert contents("out/large") == (contents("large") if name == "volumes" else {})
    assert jrc_archive.verify(media, deep=True, passphrase=passphrase).status == status
    assert "sample/folder/größe 大小.txt" in [
        e.name for e in jrc_archive.list_files(media, passphrase=passphrase)
    ]
    assert all(manifest.frames for manifest in jrc_archive.read_manifests(media))


@pytest.mark.parametrize("name", ["plain", "encrypted", "volumes", "interleaved", "spread"])
def test_media_of_format_1_are_written_anew_byte_for_byte(here, name):
    media = unpack(name)
    jrc_archive.repair(media, to="new", numbers=[int(media[-1].name)])
    assert contents("new") == contents(media[-1])


def test_the_damaged_archive_needs_both_media_and_heals(here):
    media = unpack("damaged")
    assert [medium.restores_alone for medium in jrc_archive.verify(media).media] == [False, False]
    assert len(jrc_archive.repair(media).healed) == 2 and jrc_archive.verify(media).status == "intact"


def test_a_history_of_schema_1_opens_whole_and_goes_on(here):
    state = shutil.copy(V1 / "history.sqlite", "history.sqlite")
    assert jrc_archive.scrub(unpack("plain"), state=state).status == "intact"
    jrc_archive.write_report("report.html", state=state)
    page = Path("report.html").read_text()
    assert all(f"/tmp/jrc-fixtures/{medium}" in page for medium in ("plain/1", "whole/1", "whole/2"))
    assert "There is damage" in page


def test_nothing_that_was_released_has_left_the_public_surface():
    assert set((V1 / "surface.txt").read_text().splitlines()) <= set(surface())
