"""SFTP, through paramiko. fsspec's own backend trusts any host, and waits for each 32 kB in turn."""

import contextlib
import logging
import stat
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import paramiko
import platformdirs

from jrc_archive.storage.remote.backend import FOLDER, TIMEOUT, Backend, Entries, RefusedError
from jrc_archive.storage.remote.url import Url

_UNSUPPORTED = "unsupported"  # in the message for a status that paramiko gives no number

logging.getLogger("paramiko").addHandler(logging.NullHandler())  # it would print what it also raises


class _FirstContact:
    """What becomes of a host that is in no list: its key is noted, and must stay the same from then on."""

    def __init__(self, file: Path, *, reject: bool) -> None:
        self._file, self._reject = file, reject

    def missing_host_key(self, _: object, host: str, key: Any) -> None:
        if self._reject:
            raise RefusedError("its host key is not known", "Connect to it once with ssh")
        self._file.parent.mkdir(parents=True, exist_ok=True)
        with self._file.open("a", encoding="utf-8") as file:
            file.write(f"{host} {key.get_name()} {key.get_base64()}\n")


def _quietly(send_requests: Callable[..., None], *arguments: object) -> None:
    """On a dead connection paramiko's thread would print a traceback. The reader gets an error of its own."""
    with contextlib.suppress(OSError, EOFError, paramiko.SSHException):
        send_requests(*arguments)


class SftpBackend(Backend):
    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        ours = platformdirs.user_state_path("jrc-archive", appauthor=False) / "known_hosts"
        self._client = client = paramiko.SSHClient()
        client.load_system_host_keys()
        if ours.exists():
            client.get_host_keys().load(ours)
        reject = options.pop("host_key_policy", None) == "reject"
        client.set_missing_host_key_policy(_FirstContact(ours, reject=reject))
        try:
            client.connect(options.pop("host"), **{"timeout": TIMEOUT} | options)
            self._sftp = client.open_sftp()
            self._sftp.get_channel().settimeout(TIMEOUT)
        except BaseException as error:
            client.close()
            if isinstance(error, paramiko.BadHostKeyException):
                raise RefusedError(
                    "its host key has changed, so another server may be posing as it",
                    f"If the change is expected, delete the host's line from ~/.ssh/known_hosts and {ours}",
                ) from None
            if isinstance(error, paramiko.SSHException) and "authentication methods" in str(error):
                raise PermissionError("there is no key or password to log in with") from None
            raise

    def list(self, path: str) -> Entries:
        status = self._sftp.stat(path)
        if not stat.S_ISDIR(status.st_mode):
            return {"": status.st_size}
        found = {}
        for entry in self._sftp.listdir_attr(path):
            with contextlib.suppress(FileNotFoundError):  # a dangling link
                status = self._sftp.stat(f"{path}/{entry.filename}") if stat.S_ISLNK(entry.st_mode) else entry
                if stat.S_ISDIR(status.st_mode) or stat.S_ISREG(status.st_mode):
                    found[entry.filename] = FOLDER if stat.S_ISDIR(status.st_mode) else status.st_size
        return found

    def size(self, path: str) -> int:
        return int(self._sftp.stat(path).st_size)

    def read(self, path: str, start: int, stop: int) -> bytes:
        with self._sftp.open(path, "rb") as file:
            file._prefetch_thread = partial(_quietly, file._prefetch_thread)
            size = min(stop, file.stat().st_size) - start
            step = file.MAX_REQUEST_SIZE
            blocks = [(start + at, min(step, size - at)) for at in range(0, size, step)]
            data = []
            for block, (_, length) in zip(file.readv(blocks) if blocks else (), blocks, strict=True):
                if len(block) != length:
                    raise OSError(f"{path} changed while it was read")
                data.append(block)
            return b"".join(data)

    def write(self, path: str, source: IO[bytes]) -> None:
        with self._sftp.open(path, "wb", 0) as file:
            block = source.read(file.MAX_REQUEST_SIZE)
            while block:
                following = source.read(file.MAX_REQUEST_SIZE)
                file.set_pipelined(bool(following))  # only a write that waits checks the answers before it
                file.write(block)
                block = following
            try:
                self._sftp._request(paramiko.sftp.CMD_EXTENDED, "fsync@openssh.com", file.handle)
            except OSError as error:
                if _UNSUPPORTED not in str(error).lower():
                    raise

    def replace(self, old: str, new: str) -> None:
        try:
            self._sftp.posix_rename(old, new)
        except OSError as error:
            if _UNSUPPORTED not in str(error).lower():
                raise
            self._sftp.rename(old, new)

    def remove(self, path: str) -> None:
        self._sftp.remove(path)

    def make_folder(self, path: str) -> None:
        self._make_parent(path)
        self._sftp.mkdir(path)

    def close(self) -> None:
        self._client.close()
