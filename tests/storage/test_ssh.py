"""Logging in to SFTP. Where host keys are concerned, OpenSSH's own client has to come to the same result."""

import asyncio
import subprocess
from pathlib import Path

import pytest

from jrc_archive.errors import UnreachableError
from jrc_archive.storage.remote.store import RemoteStore
from tests.extras import need, until
from tests.storage import servers
from tests.storage.support import put, refusal
from tests.support import contents

asyncssh, fsspec = need("asyncssh", "remote"), need("fsspec", "remote")

from fsspec.asyn import get_loop, sync  # noqa: E402

from jrc_archive.storage.remote import known_hosts, sftp  # noqa: E402

CHANGED, UNTRUSTED, NEW, KNOWN = "has changed", "not to be trusted", "new", "known"


@pytest.fixture(autouse=True)
def own_keys_only(here, monkeypatch):
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    for name in ("HOME", "USERPROFILE", "WIN_PD_OVERRIDE_LOCAL_APPDATA"):
        monkeypatch.setenv(name, str(here))
    monkeypatch.setattr(known_hosts, "SYSTEM_FOLDER", here)


@pytest.fixture
def server(tmp_path_factory, monkeypatch):
    with servers.sftp(tmp_path_factory.mktemp("server")) as server:
        monkeypatch.setenv("HOME", str(server.home))
        yield server


def keygen(*arguments):
    subprocess.run([servers.program("ssh-keygen"), "-q", *arguments], capture_output=True, check=True)


def configure(server, old, new):
    server.config.write_text(server.config.read_text().replace(old, new))


def openssh_gets_in(server, host, checking):
    options = {
        "UserKnownHostsFile": server.home / ".ssh/known_hosts",
        "GlobalKnownHostsFile": Path("ssh_known_hosts").absolute(),
        "StrictHostKeyChecking": checking,
        "IdentityFile": server.home / ".ssh/id_ed25519",
        "UpdateHostKeys": "no",
        "KexAlgorithms": "curve25519-sha256",  # which is quick
    }
    command = [servers.program("sftp"), "-4", "-F", "none", "-b", "-", "-P", str(server.port)]
    command += [f"-o{name}={value}" for name, value in options.items()]
    return not subprocess.run([*command, host], input=b"", capture_output=True, timeout=60).returncode


def check(server, lines, expected, host="localhost", file=None, hashed=False):
    """In the lines, {at} is the server, {key} its key, and {other} and {ecdsa} are other keys."""
    for name, kind in ("other", "ed25519"), ("ecdsa", "ecdsa"):
        if not Path(name).exists():
            servers.new_key(Path(name), kind)
    keys = {name: Path(f"{name}.pub").read_text().strip() for name in ("other", "ecdsa")}
    keys["key"] = server.key.with_suffix(".pub").read_text().strip()
    file = file or server.home / ".ssh/known_hosts"
    file.write_text(lines.format(at=f"[localhost]:{server.port}", port=server.port, **keys) + "\n")
    if hashed:
        keygen("-H", "-f", file)
    url = server.url.replace("127.0.0.1", host)
    if expected in (KNOWN, NEW):
        assert RemoteStore(url).files() == {}
        assert openssh_gets_in(server, host, "yes") == (expected == KNOWN)
    else:
        assert expected in refusal(url)
    assert Path("state/jrc-archive/known_hosts").exists() == (expected == NEW)
    if expected != KNOWN:
        assert openssh_gets_in(server, host, "accept-new") == (expected == NEW)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("[LocalHost]:{port} {key}", KNOWN),
        ("[LOCAL*]:{port} {other}", CHANGED),
        ("elsewhere,[l?calhost]:* {other}", CHANGED),
        ("*,!{at} {other}", NEW),
        ("{at} {other}\n{at} {key}", KNOWN),
        ("{at} {ecdsa}", CHANGED),
        ("localhost {key}", KNOWN),
        ("localhost {other}", NEW),
        ("[127.0.0.1]:{port} {key}\n{at} {other}", CHANGED),
        ("nonsense\n@odd * {other}\n|1|x {other}\n{at} ssh-ed25519 AAAA\n {at} {key}", KNOWN),
        ("@cert-authority *.example.com {other}\n{at} {key}", KNOWN),
        ("@revoked * {key}\n{at} {key}", UNTRUSTED),
        ("@revoked {at} {key}", UNTRUSTED),
    ],
)
def test_lines_of_known_hosts(server, lines, expected):
    check(server, lines, expected)


@pytest.mark.parametrize(("lines", "expected"), [("{at} {key}", KNOWN), ("{at} {other}", CHANGED)])
def test_capitals_hashed_names_and_the_file_of_the_system(server, here, lines, expected):
    check(server, lines, expected, host="LocalHost", file=here / "ssh_known_hosts", hashed=True)


@pytest.mark.parametrize(
    ("lines", "name", "expected"),
    [
        ("@cert-authority {at} {other}", "localhost", KNOWN),
        ("@cert-authority local*t {other}", "localhost", KNOWN),
        ("@cert-authority * {other}\n{at} {ecdsa}", "localhost", KNOWN),
        ("@cert-authority * {ecdsa}\n{at} {key}", "localhost", KNOWN),
        ("@cert-authority * {other}\n{at} {ecdsa}", "elsewhere", CHANGED),
        ("@cert-authority * {other}\n@revoked * {other}\n{at} {key}", "localhost", UNTRUSTED),
        ("@cert-authority * {other}\n@revoked * {key}", "localhost", UNTRUSTED),
        ("", "localhost", NEW),
    ],
)
def test_a_server_with_a_certificate(server, lines, name, expected):
    servers.new_key(Path("other"))
    keygen("-s", "other", "-h", "-I", "host", "-n", name, server.key)
    configure(server, "StrictModes", f"HostCertificate {server.key}-cert.pub\nStrictModes")
    check(server, lines, expected)


def test_a_key_with_a_passphrase_needs_that_or_the_agent(server, monkeypatch, tmp_path_factory):
    key, socket = server.home / ".ssh/id_ed25519", tmp_path_factory.mktemp("agent") / "s"
    with subprocess.Popen(
        [servers.program("ssh-agent"), "-D", "-a", socket], stdout=subprocess.DEVNULL
    ) as agent:
        try:
            until(socket.exists)
            subprocess.run([servers.program("ssh-add"), "-q", key], env={"SSH_AUTH_SOCK": socket}, check=True)
            keygen("-p", "-a", "1", "-P", "", "-N", "open sesame", "-f", key)
            assert "a key with a passphrase needs" in refusal(server.url)
            with monkeypatch.context() as patch:
                patch.setenv("SSH_AUTH_SOCK", str(socket))
                assert RemoteStore(server.url).files() == {}
        finally:
            agent.terminate()
    moved = {"key_filename": str(key.rename("moved")), "passphrase": "open sesame"}
    monkeypatch.setitem(fsspec.config.conf, "sftp", moved)
    assert RemoteStore(server.url).files() == {}


def test_other_refusals_come_at_once(server, monkeypatch):
    configure(server, "ForceCommand internal-sftp", "ForceCommand internal-sftp -R")
    assert "access is denied" in refusal(server.url, lambda store: put(store, "file", b"1"))
    configure(server, "Subsystem sftp internal-sftp\nForceCommand internal-sftp -R", "")
    assert "was refused" in refusal(server.url)
    (server.home / ".ssh/id_ed25519").unlink()
    monkeypatch.setitem(fsspec.config.conf, "sftp", {"key_filename": "stranger"})
    assert "the key stranger cannot be read" in refusal(server.url)
    servers.new_key(Path("stranger"), "ecdsa")
    assert "the login was refused" in refusal(server.url)


@pytest.fixture
def plain_server(here):
    """One in this process, so also on Windows. It takes a password, and has none of OpenSSH's extensions."""

    class Login(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, user, password):
            return (user, password) == ("me", servers.PASSWORD)

    class Files(asyncssh.SFTPServer):
        def fsync(self, *_):
            raise asyncssh.SFTPOpUnsupported("Not here.")

        posix_rename = fsync

        async def read(self, *arguments):
            await asyncio.sleep(1 if Path("silent").exists() else 0)
            return super().read(*arguments)

    Path("root").mkdir()
    options = {"server_host_keys": [asyncssh.generate_private_key("ssh-ed25519")], "gss_host": None}
    options |= {"server_factory": Login, "sftp_factory": lambda channel: Files(channel, bytes(here / "root"))}
    listener = sync(get_loop(), asyncssh.listen, "127.0.0.1", 0, **options)
    yield f"sftp://me:{servers.PASSWORD}@127.0.0.1:{listener.get_port()}/A"
    get_loop().call_soon_threadsafe(listener.close)


def test_passwords_and_a_server_without_extensions(plain_server, monkeypatch):
    put(RemoteStore(plain_server), "file", b"123")
    assert contents("root") == {"A/file": b"123"}
    assert "the login was refused" in refusal(plain_server.replace("@", "x@"))
    monkeypatch.setitem(fsspec.config.conf, "sftp", {"password": servers.PASSWORD})
    assert RemoteStore(plain_server.replace(f":{servers.PASSWORD}", "")).read_bytes("file", 1, 2) == b"23"


def test_a_server_that_falls_silent_is_given_up(plain_server, monkeypatch):
    put(store := RemoteStore(plain_server), "file", b"123")
    Path("silent").touch()
    monkeypatch.setattr(sftp, "TIMEOUT", 0.2)
    monkeypatch.setattr("jrc_archive.storage.remote.link.PAUSES", ())
    with pytest.raises(UnreachableError, match="keeps failing"):
        store.read_bytes("file", 0, 3)
