"""A small archive of several groups on two media."""

import os
import shutil
from pathlib import Path

import pytest

import jrc_archive
from tests.support import make_files

GROUPS = 3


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


@pytest.fixture
def pair(originals, here):
    """Copies of the media, in the working folder."""
    for name in "AB":
        shutil.copytree(originals / name, here / name)
    return ["A", "B"]


def rot(medium, volume, sectors=1, files=1):
    """Blank the start of some packet files, and leave their sizes and dates as they were."""
    for path in sorted(Path(medium, f"vol{volume:04}").glob("*p*.jrc"))[:files]:
        before, data = path.stat(), bytearray(path.read_bytes())
        data[: 512 * sectors] = bytes(min(len(data), 512 * sectors))
        path.write_bytes(data)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
