"""Media on SFTP, FTP and SMB, against real servers."""

import getpass
import subprocess
import threading
from functools import partial

import pytest

import jrc_archive
from jrc_archive.change.door import Door
from jrc_archive.errors import UnreachableError
from jrc_archive.storage.remote.store import RemoteStore
from tests.extras import need
from tests.storage import servers
from tests.storage.support import check_replace, editor, put, refusal
from tests.support import contents, make_files, overwrite

fsspec = need("fsspec", "remote")

KINDS = {
    "sftp": servers.sftp,
    "smb": servers.smb,
    "ftp": servers.ftp,
    "ftp without MLSD": partial(servers.ftp, without=("MLSD", "MLST")),
}


@pytest.fixture(params=KINDS)
def server(request, here, tmp_path_factory, monkeypatch):
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    with KINDS[request.param](tmp_path_factory.mktemp("server")) as server:
        if hasattr(server, "home"):
            monkeypatch.setenv("HOME", str(server.home))
        yield server


def only(*kinds):
    return pytest.mark.parametrize("server", kinds, indirect=True)


def test_a_medium_is_created_verified_repaired_and_restored(jrc, server):
    source, place = make_files("data", 300_000), "new/photos [2024] é"
    url, folder = f"{server.url}/{place}", server.root / place
    results = [jrc("create", source, "--to", url, "--packets", 9, "--volume-size", "1MB", "--json")]
    first_day = contents(folder)
    assert results[0].json["volumes"] > 1 and jrc_archive.verify(folder).status == "intact"
    overwrite(folder / "vol0001/0001p003.jrc", 1000, bytes(5000))
    (folder / "vol0002/0002p000.jrc").unlink()
    for command in (
        ["verify"],
        ["restore", "--to", "out"],
        ["repair"],
        ["verify"],
        ["create", source, "--to"],
    ):
        results.append(jrc(*command, url, "--json"))
    assert [result.code for result in results] == [0, 3, 0, 0, 0, 1]
    assert "already holds an archive" in results[-1].err
    assert contents(folder) == first_day and contents("out/data") == contents(source)
    assert not any(servers.PASSWORD in result.out + result.err for result in results)


def test_ranges_are_exact_across_lost_connections_and_only_absent_bytes_are_zeros(server):
    data = (make_files("data", 1_500_000, count=1) / "file000").read_bytes()
    store = RemoteStore(f"{server.url}/A")
    for name, content in {"large": data, "empty": b"", "gone": b"123", "cut": b"12345"}.items():
        put(store, name, content)
    assert store.files() == {"large": len(data), "empty": 0, "gone": 3, "cut": 5}
    for start, size in (0, len(data)), (70_001, 10), (5, 200_000), (len(data) - 2, 2):
        assert store.read_bytes("large", start, size) == data[start : start + size]
    server.cut()
    (server.root / "A/gone").unlink()
    (server.root / "A/cut").write_bytes(b"123")
    assert [store.read_bytes(name, 2, 3) for name in ("gone", "cut")] == [bytes(3), b"3\0\0"]
    editor(store).remove("gone")
    (server.root / "A/cut.jrc-draft").write_bytes(b"of an earlier run")
    server.cut()
    put(store, "cut", b"new")
    assert contents(server.root / "A") == {
        "large": data,
        "empty": b"",
        "cut": b"new",
        "cut.jrc-draft": b"of an earlier run",
    }


def test_a_rename_replaces_nothing(server):
    check_replace(RemoteStore(f"{server.url}/A [1]"))


def test_what_is_missing_or_denied_is_named(jrc, server):
    (server.root / "file").write_bytes(b"1")
    assert "no such folder" in jrc("verify", f"{server.url}/absent/A").err
    assert "it is a file" in jrc("create", make_files("data", 30), "--to", f"{server.url}/file").err
    result = jrc("verify", f"{server.stranger}/A")
    assert result.code == 1 and "credentials" in result.err and servers.PASSWORD not in result.err
    assert "credentials" in refusal(server.stranger)


@only("ftp", "ftp without MLSD")
def test_a_failing_ftp_server_is_never_taken_for_lost_data(server):
    jrc_archive.create(make_files("data", 3000), server.root / "A", packets=8, volume_size=2_000_000)
    url, expected = f"{server.url}/A", {name: len(data) for name, data in contents(server.root / "A").items()}
    replies = iter(["450 Busy.", None, "425 No data connection."])
    server.fault = lambda command, _: next(replies, None) if command in ("MLSD", "NLST") else None
    assert RemoteStore(url).files() == expected
    for commands, path, reply in [
        (("MLSD", "NLST"), "vol0001", "451 Local error."),
        (("MLSD", "NLST"), "vol0001", "550 Input/output error."),
        (("CWD",), "vol0001", "550 Input/output error."),
        (("RETR",), "p00", "550 Input/output error."),
    ]:
        server.fault = lambda command, on: command in commands and path in on and reply  # noqa: B023
        with pytest.raises(UnreachableError):
            jrc_archive.verify(url)


@only("ftp")
def test_a_server_that_does_not_replace_keeps_the_old_file(server):
    store = RemoteStore(server.url)
    put(store, "file", b"old")
    server.fault = lambda command, _: command == "RNTO" and "550 File exists."
    with pytest.raises(OSError, match="does not replace"):
        put(store, "file", b"new")
    assert contents(server.root) == {"file": b"old"}


@only("sftp")
def test_a_host_key_is_noted_and_must_stay_the_same(server, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(fsspec.config.conf, "sftp", {"host_key_policy": "reject"})
        with pytest.raises(UnreachableError, match="host key is not known"):
            RemoteStore(server.url).files()
    assert RemoteStore(server.url).files() == RemoteStore(server.url).files() == {}
    servers.new_key(server.key)
    with pytest.raises(UnreachableError, match="host key has changed"):
        RemoteStore(server.url).files()
    host = "[127.0.0.1]:" + server.url.split(":")[2].partition("/")[0]
    (server.home / ".ssh/known_hosts").write_text(f"{host} {server.key.with_suffix('.pub').read_text()}")
    assert RemoteStore(server.url).files() == {}


@only("smb")
def test_a_share_must_be_named_and_exist(jrc, server):
    assert "share does not exist" in jrc("verify", server.url + "s/A").err
    assert jrc("verify", server.url.removesuffix("share")).code == 2


@only("smb")
def test_accounts_and_shares_that_smb_turns_away(server):
    settings = server.config.read_text()
    server.config.write_text(settings.replace("read only = no", "read only = yes"))
    assert "access is denied" in refusal(server.url, lambda store: put(store, "file", b"1"))
    server.config.write_text(settings.replace("[share]", "map to guest = bad user\n[share]"))
    assert "as a guest" in refusal(server.url.replace(f"//{getpass.getuser()}:", "//stranger:"))
    disable = [servers.program("pdbedit"), "-s", server.config, "-c", "[D]", "-u", getpass.getuser()]
    subprocess.run(disable, capture_output=True, check=True)
    assert "access is denied" in refusal(server.url)


@only("ftp")
def test_a_password_may_be_configured_and_a_cache_is_passed_by(jrc, server, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "ftp", {"password": servers.PASSWORD})
    url = "simplecache::" + server.url.replace(f":{servers.PASSWORD}", "") + "/A"
    assert jrc("create", make_files("data", 3000), "--to", url, "--packets", 9).code == 0
    assert jrc("verify", url).code == 0
    overwrite(server.root / "A/0001p003.jrc", 1000, bytes(5000))
    assert jrc("verify", url).code == 3


@only("sftp", "smb", "ftp")
@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_connection_that_is_cut_during_a_transfer_costs_only_time(server, capfd):
    data = (make_files("data", 8 << 20, count=1) / "file000").read_bytes()
    store = RemoteStore(server.url)
    for transfer in partial(put, store, "file", data), partial(store.read_bytes, "file", 0, len(data)):
        store.files()
        cutting = threading.Timer(0.03, server.cut)
        cutting.start()
        assert transfer() in (None, data)
        cutting.join()
    assert contents(server.root) == {"file": data} and capfd.readouterr().err == ""


@only("sftp", "ftp")
def test_a_create_goes_on_from_the_last_volume_on_the_server(server, monkeypatch):
    def commit(door, drafts, real=Door.commit):
        if (server.root / "A/0002stop.jrc").exists():
            raise KeyboardInterrupt
        real(door, drafts)

    job = partial(
        jrc_archive.create, make_files("data", 1_500_000), f"{server.url}/A", packets=8, volume_size="900kB"
    )
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Door, "commit", commit)
        job()
    times = {path: path.stat().st_mtime_ns for path in server.root.glob("A/vol000[12]/*p0*")}
    assert "Going on after volume 2" in job().warnings[0] and len(times) == 16
    assert times == {path: path.stat().st_mtime_ns for path in times}
    assert jrc_archive.verify(server.root / "A").status == "intact"
    assert jrc_archive.compare(server.root / "A", "data").same
