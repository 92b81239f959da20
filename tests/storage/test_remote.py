"""Remote media on the protocols that are left to fsspec, and their cache."""

import os

import pytest

import jrc_archive
from jrc_archive.errors import UnreachableError
from jrc_archive.storage.remote import cache
from jrc_archive.storage.remote.store import RemoteStore
from tests.extras import need
from tests.storage.support import put, refusal
from tests.support import contents, make_files, overwrite

fsspec = need("fsspec", "remote")

from fsspec.implementations.local import LocalFileSystem  # noqa: E402

MIB = 1 << 20


class LoginFileSystem(LocalFileSystem):
    """Takes login://user:password@host/path for a local path."""

    protocol = "login"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.partition("@host/")[2] if "://" in str(path) else path)

    def mv(self, old, new):
        os.replace(old, new)


@pytest.fixture
def url(here):
    fsspec.register_implementation("login", LoginFileSystem, clobber=True)
    return f"login://me:hunter2@host/{here.as_posix()}/A"


def test_a_medium_is_created_healed_and_restored_without_showing_its_password(jrc, url):
    source = make_files("data")
    results = [jrc("create", source, "--to", url, "--volume-size", "5MB", "--json")]
    first_day = contents("A")
    overwrite("A/vol0001/0001p003.jrc", 1000, bytes(5000))
    results += [
        jrc(*command, url, "--json") for command in (["verify"], ["repair"], ["restore", "--to", "out"])
    ]
    assert [result.code for result in results] == [0, 3, 0, 0]
    assert contents("A") == first_day and contents("out/data") == contents(source)
    assert all("login://***@host" in r.out and "hunter2" not in r.out + r.err for r in results)


def test_a_backends_message_is_cleaned_of_the_password(url, monkeypatch):
    def fail(*_, **__):
        raise ConnectionError(f"no route to {url} with hunter2")

    monkeypatch.setattr(LoginFileSystem, "ls", fail)
    with pytest.raises(UnreachableError, match="no route") as caught:
        jrc_archive.verify(url)
    assert "hunter2" not in str(caught.value) and caught.value.__suppress_context__


@pytest.mark.parametrize("field", ["status", "status_code", "code"])
def test_a_refusal_is_known_by_its_status_and_not_by_its_name(url, monkeypatch, field):
    class TokenError(Exception):
        pass

    def fail(*_, **__):
        raise error

    error = TokenError("authentication is busy")
    monkeypatch.setattr(LoginFileSystem, "ls", fail)
    with pytest.raises(UnreachableError, match="keeps failing"):
        RemoteStore(url).files()
    setattr(error, field, 403)
    assert "access is denied" in refusal(url)


def test_a_dead_connection_is_replaced(url, monkeypatch):
    put(RemoteStore(url), "file", b"123")
    store, ls, used = RemoteStore(url), LoginFileSystem.ls, []

    def dead_on_the_first_connection(fs, *arguments, **options):
        used.append(fs)
        if fs is used[0]:
            raise EOFError
        return ls(fs, *arguments, **options)

    monkeypatch.setattr(LoginFileSystem, "ls", dead_on_the_first_connection)
    assert store.files() == {"file": 3} and len(used) == 2


def test_a_failed_rename_keeps_the_old_file_and_leaves_no_draft(url, monkeypatch):
    def fail(*_, **__):
        raise ConnectionResetError("reset")

    store = RemoteStore(url)
    put(store, "file", b"old")
    monkeypatch.setattr(LoginFileSystem, "mv", fail)
    with pytest.raises(OSError, match="reset"):
        put(store, "file", b"new")
    assert contents("A") == {"file": b"old"}


def test_a_folder_that_vanishes_is_unreachable(url, here):
    store = RemoteStore(url)
    put(store, "file", b"123")
    store.files()
    (here / "A").rename("B")
    with pytest.raises(UnreachableError, match="vanished"):
        store.read_bytes("file", 0, 3)


def test_the_cache_is_bounded_and_never_stale(url, monkeypatch):
    monkeypatch.setattr(cache, "CAPACITY", 2 * MIB)
    store = RemoteStore(url)
    for name in "abc":
        put(store, name, name.encode() * MIB)
        store.will_read(name, 0, MIB)
        assert store.read_bytes(name, 5, 2) == name.encode() * 2
    assert store.read_bytes("b", 9, 1) == b"b" and store.bytes_read == 3 * MIB
    assert store.read_bytes("a", 9, 1) == b"a" and store.bytes_read == 3 * MIB + 1
    put(store, "b", b"new")
    overwrite("A/c", 0, b"rot")
    store.forget("c")
    assert (store.read_bytes("b", 0, 4), store.read_bytes("c", 0, 4)) == (b"new\0", b"rotc")


def test_brackets_in_a_path_are_no_glob(jrc, monkeypatch):
    memory = fsspec.get_filesystem_class("memory")
    monkeypatch.setattr(memory, "store", {})
    monkeypatch.setattr(memory, "pseudo_dirs", [""])
    monkeypatch.setattr(memory, "mv", fsspec.AbstractFileSystem.mv)
    url = "memory://photos [2024]/A"
    assert jrc("create", make_files("data", 3000), "--to", url, "--packets", 8).code == 0
    assert jrc("verify", url).code == 0 and not any("draft" in name for name in memory.store)


@pytest.mark.parametrize("url", ["sftp:///A", "ftp://me:a/hunter2@127.0.0.1/A", "smb://127.0.0.1:x/share"])
def test_a_url_without_host_and_port_is_wrong_usage(jrc, url):
    result = jrc("verify", url)
    assert result.code == 2 and "host" in result.err and "hunter2" not in result.err


def test_an_unknown_protocol_is_wrong_usage(jrc):
    result = jrc("verify", "nonsense://host/A")
    assert result.code == 2 and "unknown protocol nonsense" in result.err


def test_a_missing_backend_is_named(jrc, monkeypatch):
    def fail(protocol):
        raise ImportError("Please install gcsfs to access Google Storage")

    monkeypatch.setattr(fsspec, "get_filesystem_class", fail)
    assert 'pip install "jrc-archive[remote]"' in jrc("verify", "s3://bucket/A").err
    assert "install gcsfs" in jrc("verify", "gs://bucket/A").err
