"""What users type out of habit is done as it was meant, or refused."""

import os
import shutil
import threading
from pathlib import Path

import pytest

import jrc_archive
from jrc_archive.payload.globs import Globs
from jrc_archive.storage.location import local_path
from tests.payload.support import needs_posix
from tests.support import contents, make_files, overwrite


def names(medium, **options):
    return [entry.name for entry in jrc_archive.list_files(medium, **options) if entry.kind != "folder"]


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.mark.parametrize(
    ("typed", "right"),
    [
        ("me@localhost:/backup", "sftp://me@localhost/backup"),
        ("me@127.0.0.1:2024", "sftp://me@127.0.0.1/PATH/OF/HOME/2024"),
        ("sftp:me@localhost:/backup", "sftp://me@localhost/backup"),
        ("localhost:/backup", "sftp://localhost/backup"),
        ("smb:/localhost/share", "smb://localhost/share"),
        ("s3:bucket/photos", "s3://bucket/photos"),
    ],
)
def test_a_server_as_other_tools_spell_it_is_refused(here, jrc, typed, right):
    jrc_archive.create(make_files("src", 1000), "A")
    for command in ("create", "src"), ("repair", "A"), ("restore", "A"), ("damage", "A", "--flips=1"):
        result = jrc(*command, "--to", typed)
        assert result.code == 2 and f"Write {right}, or ./{typed} " in result.err
    assert sorted(os.listdir()) == ["A", "src"]


@pytest.mark.parametrize(
    "name", ["./me@host:x", "2024-01-01T12:30", "Photos: 2024", "a/b:c", "C:\\x", "me@home"]
)
def test_other_names_are_folders(here, name):
    assert local_path(name) == name


def test_a_url_is_no_folder_to_restore_into(here, jrc):
    jrc_archive.create(make_files("src", 1000), "A")
    assert jrc("restore", "A", "--to", "sftp://localhost/out").code == 2 and len(os.listdir()) == 2


def test_an_image_named_as_a_medium_points_to_salvage(here, jrc):
    Path("disc.iso").write_bytes(bytes(5000))
    result = jrc("verify", "disc.iso")
    assert result.code == 1 and "jrc salvage disc.iso" in result.err


@needs_posix
def test_a_pipe_or_an_open_file_is_archived_as_a_stream(here, jrc):
    os.mkfifo("pipe"), write({"file": "precious"})
    threading.Thread(target=Path("pipe").write_text, args=["precious"], daemon=True).start()
    with open("file") as file:
        for medium, source in ("A", "pipe"), ("B", f"/dev/fd/{file.fileno()}"):
            assert jrc("create", source, "--to", medium).code == 0
            jrc_archive.restore(medium, f"out{medium}")
            assert contents(f"out{medium}") == {"stdin": b"precious"}


@needs_posix
def test_a_device_among_other_sources_is_not_passed_over(here, jrc):
    write({"file": "x"})
    assert jrc("create", "file", os.devnull, "--to", "A").code == 4
    assert jrc("compare", "A", "--with", os.devnull).code == 4


@pytest.mark.parametrize("name", [b"docs/a.key", b"docs/x/a.key", b"docs/x/y/a.key"])
def test_two_stars_also_stand_for_no_folder(name):
    for pattern in "docs/**/*.key", "**/docs/**/a.key", "**/**/docs":
        assert (globs := Globs([pattern])).matches(name) and not globs.unmatched
    assert not Globs(["docs/**/key", "doc**/x.key"]).matches(name)


def test_nothing_is_added_to_a_list_or_dropped_from_it_without_a_word(here, jrc):
    write({"s/letter": "x", "s/private/key": "y", "s/a.tmp": "z", "# 1 hit": "!", "t/other": "o"})
    Path("list").write_text("# a comment\n# 1 hit\ns\ns/letter\ns/a.tmp\n")
    result = jrc("create", "t", "--files-from", "list", "--exclude", "*.tmp", "--to", "A")
    assert sorted(names("A")) == ["# 1 hit", "s/letter", "s/private/key", "t/other"]
    said = result.err.replace(os.sep, "/")
    assert "not listed, such as s/private" in said and "excluded: 1, such as s/a.tmp" in said
    assert "Nothing in t is listed, so all of it is taken" in said
    whole = jrc_archive.create([], "B", files=["t", "t/other"])
    assert not any("listed" in warning for warning in whole.warnings)


def test_restore_and_list_take_a_list_of_paths_as_they_are(here, jrc):
    write({"s/a [1].jpg": "a", "s/a 1.jpg": "b", "s/d/e": "c", "s/d/s/x": "d", "s/f": "e"})
    jrc_archive.create("s", "A")
    Path("list").write_text(f's/a [1].jpg\r\n"{Path("s/d/e").absolute()}"\r\n')
    assert jrc("restore", "A", "--to", "out", "--files-from", "list").code == 0
    assert sorted(contents("out")) == names("A", files=["s/a [1].jpg", "s/d/e"]) == ["s/a [1].jpg", "s/d/e"]
    assert jrc("list", "A", "--files-from", "list").out.count("\n") == 2
    report = jrc_archive.restore("A", "two", files=["s/f", "x"])
    assert (report.status, [p.path for p in report.failures], [*contents("two")]) == ("lost", ["x"], ["s/f"])
    Path("list").write_text("")
    assert jrc("restore", "A", "--to", "none", "--files-from", "list").code == 2


@pytest.mark.parametrize("passphrase", [None, "secret"])
def test_since_takes_what_no_earlier_archive_has(here, passphrase):
    write({"s/old": "1", "s/d/edited": "2"})
    jrc_archive.create("s", "s/A", passphrase=passphrase)
    write({"s/d/edited": "two", "s/new/file": "3"})
    jrc_archive.create("s", "B", since="s/A", passphrase=passphrase)
    write({"s/newer": "4"}), Path("s/empty").mkdir()
    jrc_archive.create("s", "C", since=["s/A", "B"], passphrase=passphrase)
    report = jrc_archive.create("s", "D", since=["C", "B", "s/A"], passphrase=passphrase)
    held = [names(medium, passphrase=passphrase) for medium in "BCD"]
    assert held == [["s/d/edited", "s/new/file"], ["s/newer"], []] and "Nothing is new" in str(
        report.warnings
    )
    for medium in "s/A", "B", "C":
        jrc_archive.restore(medium, "out", overwrite=True, passphrase=passphrase)
    shutil.rmtree("s/A")
    assert contents("out/s") == contents("s") and Path("out/s/empty").is_dir()


def test_since_needs_the_earlier_archive(here, jrc):
    write({"s/old": "1"}), Path("empty").mkdir()
    for medium in "absent", "empty":
        assert jrc("create", "s", "--to", "B", "--since", medium).code == 1 and not Path("B").exists()


def test_a_file_that_rotted_is_named_apart(here, jrc):
    write({"s/rotted": "same size", "s/edited": "same size"})
    for name in "s/rotted", "s/edited":
        os.utime(name, (1e9, 1e9))
    jrc_archive.create("s", "A")
    overwrite("s/rotted", 2, b"!"), overwrite("s/edited", 2, b"!"), os.utime("s/rotted", (1e9, 1e9))
    report = jrc_archive.compare("A", "s")
    assert (report.different, report.rotted) == (["s/edited", "s/rotted"], ["s/rotted"])
    result = jrc("compare", "A", "--with", "s")
    assert "same size and time: s/rotted" in result.out and "only good copy" in result.err
