"""What holds whether or not the extras are installed."""

import sys

import pytest

import jrc_archive
from jrc_archive.storage.remote.url import Url
from tests.support import make_files


def test_a_url_says_what_to_install(jrc, monkeypatch):
    monkeypatch.setitem(sys.modules, "fsspec", None)
    result = jrc("verify", "sftp://me:hunter2@127.0.0.1/A")
    assert result.code == 1 and "hunter2" not in result.err
    assert 'pip install "jrc-archive[remote]"' in result.err and '".[remote]"' in result.err


def test_a_scheduler_says_what_to_install(jrc, monkeypatch):
    jrc_archive.create(make_files("data", 3000), "A")
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = jrc("verify", "A", "--scheduler", "tcp://127.0.0.1:8786")
    assert result.code == 1
    assert 'pip install "jrc-archive[cluster]"' in result.err and '".[cluster]"' in result.err


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://bucket/photos@2020", "s3://bucket/photos@2020"),
        ("sftp://me@host:22/a@b", "sftp://me@host:22/a@b"),
        ("sftp://host:22/a@b", "sftp://host:22/a@b"),
        ("sftp://me:secret@host:22/A", "sftp://***@host:22/A"),
        ("ftp://me:a/secret@b?c@host/A", "ftp://***@host/A"),
        ("https://secret@host/A", "https://***@host/A"),
        ("https://host/A?v=1&sig=secret", "https://host/A?***"),
        ("zip://A::ftp://me:secret@host/a.zip", "zip://A::ftp://***@host/a.zip"),
    ],
)
def test_credentials_are_hidden(url, shown):
    assert Url(url).shown == shown
    assert "secret" not in Url(url).scrub(f"cannot open {url}")
