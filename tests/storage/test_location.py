"""Telling folders from URLs."""

import sys
from pathlib import Path

import pytest

from jrc_archive.storage.location import is_url, local_path
from tests.support import make_files


@pytest.mark.parametrize(
    "path", ["C:", "C:\\A", "c:/A", "C://A", r"\\nas\share\A", "//nas/share", r"\\?\C:\A", "a::b", "./s3://A"]
)
def test_a_path_is_no_url(path):
    assert not is_url(path) and local_path(path) == path


@pytest.mark.parametrize("url", ["s3://b/A", "S3://b/A", "simplecache::s3://b/A", "zip::sftp://host/a.zip"])
def test_a_remote_url_is_no_path(url):
    assert is_url(url) and local_path(url) is None


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("file:///C:/my%20disk/A", r"C:\my disk\A"),
        ("file://localhost/C:/A", r"C:\A"),
        ("file://C:/A", r"C:\A"),
        ("file://C:\\A", r"C:\A"),
        ("file:///e|", "e:\\"),
        ("file://nas/share/A", r"\\nas\share\A"),
        ("file:////nas/share/A", r"\\nas\share\A"),
    ],
)
def test_file_urls_of_windows(url, path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        found = local_path(url)
    assert found == path


@pytest.mark.parametrize("start", ["file://", "file://localhost", "FILE:", "simplecache::file://"])
def test_a_file_url_names_its_folder(jrc, here, start):
    url = (here / "my disk #1" / "é").as_uri().replace("file://", start)
    assert jrc("create", make_files("data", 3000), "--to", url, "--packets", 8).code == 0
    assert sorted(path.name for path in here.iterdir()) == ["data", "my disk #1"]
    assert "same place" in jrc("verify", url, "my disk #1/é").err


def test_a_folder_that_exists_as_written_is_not_decoded(here):
    Path("a%20b").mkdir()
    assert Path(local_path(f"{here.as_uri()}/a%20b/new")) == here / "a%20b" / "new"


@pytest.mark.skipif(sys.platform == "win32", reason="there a host makes a UNC path")
def test_another_computer_is_not_taken_for_a_folder(jrc, here):
    result = jrc("create", make_files("data", 3000), "--to", "file://nas/share/A")
    assert result.code == 2 and "the computer nas" in result.err and not Path("nas").exists()
    assert local_path("file://data/A") == "data/A" and local_path("file://./A") == "./A"
