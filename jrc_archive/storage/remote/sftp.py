"""SFTP, through asyncssh. fsspec's own backend trusts any host, and waits for each 32 kB in turn."""

import contextlib
import logging
import stat
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import asyncssh
from fsspec.asyn import get_loop, sync
from fsspec.implementations.ftp import FTPFileSystem

from jrc_archive.errors import cause
from jrc_archive.storage.remote.backend import FOLDER, TIMEOUT, Backend, Entries
from jrc_archive.storage.remote.known_hosts import HostKeys
from jrc_archive.storage.remote.refusals import DENIED, REFUSED, Refusal
from jrc_archive.storage.remote.url import Url

_PIECE = 2 << 20  # bytes that are in flight together, and have TIMEOUT to arrive
_PLAIN_KEYS = "ssh-ed25519,ecdsa-sha2-nistp???,rsa-sha2-???,ssh-rsa"
_NO_LOGIN = "the login was refused ({})", "Check the credentials; a key with a passphrase needs the SSH agent"
_BY_TYPE: dict[Any, Refusal | None] = {  # the first that fits
    asyncssh.HostKeyNotVerifiable: ("its host key is not to be trusted ({})", "Ask who runs the server"),
    (asyncssh.PermissionDenied, asyncssh.KeyImportError): _NO_LOGIN,
    asyncssh.SFTPPermissionDenied: DENIED,
    (asyncssh.ConnectionLost, asyncssh.MACError): None,
    (asyncssh.SFTPConnectionLost, asyncssh.SFTPNoConnection): None,
    asyncssh.Error: REFUSED,  # any other status, or reason for hanging up
}

logging.getLogger("asyncio").addHandler(logging.NullHandler())  # it would print each request that is cut off


def _run(request: Callable[..., Any], *arguments: object, **options: object) -> Any:
    try:
        return sync(get_loop(), request, *arguments, timeout=TIMEOUT, **options)
    except asyncssh.SFTPNoSuchFile as error:
        raise FileNotFoundError(error.reason) from error


def _own_keys(options: dict[str, Any]) -> list[Any]:
    """Those that are named or in the usual places, and can be opened. The agent may hold the others."""
    named = options.get("key_filename") or []
    usual = (Path.home() / ".ssh" / f"id_{kind}" for kind in ("ed25519", "ecdsa", "rsa"))
    keys = []
    for file in [*([named] if isinstance(named, str) else named), *filter(Path.is_file, usual)]:
        try:
            keys += asyncssh.load_keypairs(file, options.get("passphrase", options.get("password")))
        except OSError as error:
            raise PermissionError(f"the key {file} cannot be read: {cause(error)}") from error
        except (asyncssh.KeyImportError, asyncssh.KeyEncryptionError):
            continue
    return keys


def _connect(options: dict[str, Any]) -> Any:
    host, port = options["host"].lower(), int(options.get("port", 22))
    known = HostKeys(host, port, reject=options.get("host_key_policy") == "reject")
    login = {name: options[name] for name in ("username", "password") if options.get(name)}
    login |= {"client_keys": _own_keys(options), "client_factory": lambda: known, "config": None}
    login |= {} if options.get("allow_agent", True) else {"agent_path": None}

    def connect(authorities: list[Any]) -> Any:
        kinds = ("+" if known.keys or authorities else "") + _PLAIN_KEYS  # + puts the known ones first
        lists = known.keys, authorities, known.revoked
        return _run(asyncssh.connect, host, port, known_hosts=lists, server_host_key_algs=kinds, **login)

    try:
        return connect(known.authorities)
    except asyncssh.HostKeyNotVerifiable:  # in place of a certificate that fails, a known key will do
        if not (known.keys and known.authorities and set(known.authorities).isdisjoint(known.revoked)):
            raise
        return connect([])


class SftpBackend(Backend):
    class Urls(FTPFileSystem):  # type: ignore[misc]
        """Reads URLs and the configuration as fsspec's class for SFTP does, which needs paramiko."""

        protocol = "sftp", "ssh"

    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        self._connection = _connect(options)
        try:
            self._sftp = _run(self._connection.start_sftp_client, path_errors="surrogateescape")
        except BaseException:
            self.close()
            raise

    @classmethod
    def refusal(cls, error: Exception) -> Refusal | None:
        return next((_BY_TYPE[kind] for kind in _BY_TYPE if isinstance(error, kind)), super().refusal(error))

    def list(self, path: str) -> Entries:
        status = _run(self._sftp.stat, path)
        if not stat.S_ISDIR(status.permissions):
            return {"": status.size}
        found = {}
        for entry in _run(self._sftp.readdir, path):
            name, status = entry.filename, entry.attrs
            if stat.S_ISLNK(status.permissions):
                with contextlib.suppress(FileNotFoundError):  # a dangling link
                    status = _run(self._sftp.stat, f"{path}/{name}")
            if stat.S_IFMT(status.permissions) in (stat.S_IFDIR, stat.S_IFREG) and name not in (".", ".."):
                found[name] = FOLDER if stat.S_ISDIR(status.permissions) else status.size
        return found

    def size(self, path: str) -> int:
        return int(_run(self._sftp.stat, path).size)

    def read(self, path: str, start: int, stop: int) -> bytes:
        """Here and in `write`, a failure closes the connection, and the file with it."""
        file = _run(self._sftp.open, path, "rb")
        stop = min(stop, size := _run(file.stat).size)
        data = b"".join(_run(file.read, min(_PIECE, stop - at), at) for at in range(start, stop, _PIECE))
        if _run(file.stat).size != size:  # asyncssh would fill a gap with zeros
            raise OSError(f"{path} changed while it was read")
        _run(file.close)
        return data

    def write(self, path: str, source: IO[bytes]) -> None:
        file = _run(self._sftp.open, path, "wb")
        while piece := source.read(_PIECE):
            _run(file.write, piece)
        with contextlib.suppress(asyncssh.SFTPOpUnsupported):
            _run(file.fsync)
        _run(file.close)

    def replace(self, old: str, new: str) -> None:
        try:
            _run(self._sftp.posix_rename, old, new)
        except asyncssh.SFTPOpUnsupported:
            _run(self._sftp.rename, old, new)

    def remove(self, path: str) -> None:
        _run(self._sftp.remove, path)

    def make_folder(self, path: str) -> None:
        self._make_parent(path)
        _run(self._sftp.mkdir, path)

    def close(self) -> None:
        get_loop().call_soon_threadsafe(self._connection.abort)
