"""Compare on real media, and the way from it to the next archive."""

import os
import shutil
import sys
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.storage.folder import FolderStore
from tests.support import contents, damaged, make_files

LISTS = "different", "only_in_source", "only_in_archive"


def names(medium):
    return [entry.name for entry in jrc_archive.list_files(medium) if entry.kind != "folder"]


def test_it_reads_past_the_cache_and_writes_nothing(archive, jrc, monkeypatch):
    forgotten, before = set(), contents(".")
    monkeypatch.setattr(FolderStore, "forget", lambda self, name: forgotten.add(name))
    result = jrc("compare", "A", "--with", "src")
    assert result.code == 0 and "3 files, 300.0 kB" in result.out and "byte for byte" in result.out
    assert forgotten >= {path.name for path in Path("A").glob("*p*.jrc")} and contents(".") == before
    assert "without --quick" in jrc("compare", "A", "--with", "src", "--quick").out


def test_exit_codes_and_json(archive, jrc):
    os.unlink("src/file000")
    result = jrc("compare", "A", "--with=src", "--json")
    assert (result.code, *map(result.json.get, LISTS)) == (0, [], [], ["src/file000"])
    Path("src/file001").write_text("other"), Path("src/new").touch()
    result = jrc("compare", "A", "--with=src", "--json")
    assert (result.code, *map(result.json.get, LISTS)) == (4, ["src/file001"], ["src/new"], ["src/file000"])
    assert jrc("compare", "A", "--with=src", "--exclude=new", "--exclude=src/*1").code == 0
    os.rename("src", "renamed")
    assert "such as src" in jrc("compare", "A", "--with=renamed").err
    assert [jrc("compare", "A", *more).code for more in ([], ["--with=src"])] == [2, 1]


def test_encrypted_media_that_only_work_together(here):
    jrc_archive.create(make_files("src", 60_000), ["A", "B"], passphrase="key")
    media = [damaged(medium, f"worn{medium}", seed, flips=12) for seed, medium in enumerate("AB")]
    report = jrc_archive.compare(media, "src", passphrase="key")
    assert (report.same, report.status) == (True, "recoverable") and report.frames.joint and report.advice
    with pytest.raises(jrc_archive.PassphraseError):
        jrc_archive.compare(media, "src")


def test_a_missing_volume(jrc):
    jrc_archive.create(make_files("src", 3_300_000), "A", volume_size="3MB")
    shutil.rmtree("A/vol0001")
    result = jrc("compare", "A", "--with=src", "--json")
    assert (result.code, result.json["status"], result.json["same"]) == (4, "lost", False)
    assert "src/file000" in result.json["lost_files"] and "missing" in result.err
    assert result.json["only_in_source"] == result.json["different"] == []
    assert "not at hand" in jrc("compare", "A", "--with=src", "--quick").err


def test_a_growing_collection(jrc):
    photos = make_files("far/photos", 3000)
    jrc("create", photos, "--to=A")
    odd = "#  odd" if sys.platform == "win32" else os.fsdecode(b"two\nlines \xff ")
    make_files(photos / "2025", 10, 1), (photos / odd).touch(), (photos / "file001").write_text("edited")
    assert jrc("compare", "A", "--with", photos, "--save-list=new").code == 4
    assert jrc("create", photos, "--files-from=new", "--to=B").code == 0
    assert sorted(names("B")) == sorted(["photos/2025/file000", "photos/file001", f"photos/{odd}"])
    (photos / "2025/later").touch()
    assert jrc("compare", "A", "--with", photos, "--save-list=new", "--quick").code == 4
    result = jrc("compare", "B", "--with", photos, "--files-from=new", "--save-list=-")
    assert (result.code, result.out) == (4, "photos/2025/later\n")
    jrc_archive.create(photos, "C", files=result.out.split())
    assert names("C") == ["photos/2025/later"]
    for medium in "ABC":
        jrc_archive.restore(medium, "out", overwrite=True)
    assert contents("out") == contents("far")


def test_a_medium_inside_the_source_is_not_new(jrc):
    jrc("create", make_files("src", 30), "--to=src/A")
    assert jrc("compare", "src/A", "--with=src").code == 0
