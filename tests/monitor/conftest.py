"""A small archive of several groups on two media."""

import contextlib
import json
import os
import re
import shutil
import sqlite3
import sys
from pathlib import Path

import pytest

import jrc_archive
from tests.support import make_files

GROUPS = 3
CAT = f'"{sys.executable}" -I -S -c "print(input())"' if sys.platform == "win32" else "cat"
SAVE = f"{CAT} > told"  # a command for problems
TELL = ("--state", "h.db", "--metrics", "m.prom", "--on-problem", f"{SAVE} && echo chatter", "--json")


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jrc_archive.commands.create.new_archive_id", lambda: bytes(range(16)))
        source = make_files(folder / "photos", 1_100_000, 6)
        made = jrc_archive.create(source, [folder / name for name in "AB"], volume_size="2MB")
    assert made.volumes == GROUPS
    return folder


@pytest.fixture(autouse=True)
def own_state_folder(here, monkeypatch):
    monkeypatch.setenv("WIN_PD_OVERRIDE_LOCAL_APPDATA", str(here / "state"))


@pytest.fixture(autouse=True)
def history_without_syncs(monkeypatch):
    """No test cuts the power, and waiting for the disk would take a third of their time."""
    connect = sqlite3.connect

    def unsynced(*arguments, **options):
        database = connect(*arguments, **options)
        with contextlib.suppress(sqlite3.DatabaseError):  # the caller shall meet that itself
            database.execute("PRAGMA synchronous = OFF")
        return database

    monkeypatch.setattr(sqlite3, "connect", unsynced)


@pytest.fixture
def pair(originals, here):
    """Copies of the media, in the working folder."""
    for name in "AB":
        shutil.copytree(originals / name, here / name)
    return ["A", "B"]


@pytest.fixture(scope="session")
def small_archives(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    for number, name in enumerate(("films", "mail", "tax"), 1):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("jrc_archive.commands.create.new_archive_id", lambda n=number: bytes([n] * 16))
            source = make_files(folder / "sources" / name, 3000, seed=number)
            jrc_archive.create(source, [folder / "a" / name, folder / "b" / "old" / name])
    return folder


@pytest.fixture
def disks(small_archives, here):
    """Two folders with a medium each of the archives 0101..., 0202... and 0303..."""
    for name in "ab":
        shutil.copytree(small_archives / name, here / name)
    return ["a", "b"]


def series(text):
    """{(name, ((label, value), ...)): value}, read by the format's own grammar."""
    label, found = r'([a-z]+)="((?:[^"\\\n]|\\[\\"n])*)"', {}
    for line in text.removesuffix("\n").split("\n"):
        if not line.startswith("# "):
            match = re.fullmatch(rf"jrc_(\w+)\{{({label}(?:,{label})*)\}} (?P<value>\S+)", line)
            labels = tuple((name, json.loads(f'"{value}"')) for name, value in re.findall(label, match[2]))
            assert (match[1], labels) not in found
            found[match[1], labels] = float(match["value"])
    return found


def told():
    return json.loads(Path("told").read_text())


def states(report):
    return [medium.state for medium in report.media]


def rot(medium, volume, sectors=1, files=1):
    """Blank the start of some packet files, and leave their sizes and dates as they were."""
    for path in sorted(Path(medium).rglob(f"{volume:04}p*.jrc"))[:files]:
        before, data = path.stat(), bytearray(path.read_bytes())
        data[: 512 * sectors] = bytes(min(len(data), 512 * sectors))
        path.write_bytes(data)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
