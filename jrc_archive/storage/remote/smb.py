"""SMB, through smbprotocol. fsspec's own backend cannot replace a file, nor drop a dead connection."""

import contextlib
import errno
import shutil
import stat
from collections.abc import Iterator
from typing import IO, Any

import smbclient
from smbprotocol.exceptions import SMBOSError, SMBResponseException
from smbprotocol.header import NtStatus

from jrc_archive.storage.remote.backend import FOLDER, TIMEOUT, Backend, Entries, RefusedError
from jrc_archive.storage.remote.url import Url

_ERRORS = {
    NtStatus.STATUS_ACCESS_DENIED: (errno.EACCES, "Permission denied"),
    NtStatus.STATUS_LOGON_FAILURE: (errno.EACCES, "The name or the password is wrong"),
    NtStatus.STATUS_PASSWORD_EXPIRED: (errno.EACCES, "The password has expired"),
    0xC000007F: (errno.ENOSPC, "No space left on the share"),
    0xC00000A2: (errno.EROFS, "The share is read-only"),
}


class SmbBackend(Backend):
    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        self._host = options["host"]
        user = options.get("username")
        self._connections: dict[str, Any] = {}
        self._login = {
            "username": user and user.replace(";", "\\"),  # smb://DOMAIN;user@host
            "password": options.get("password"),
            "port": options.get("port") or 445,
            "encrypt": options.get("encrypt"),
            "connection_timeout": options.get("timeout", TIMEOUT),
            "connection_cache": self._connections,
        }

    def _unc(self, path: str) -> str:
        return f"//{self._host}{path}".replace("/", "\\")

    def size(self, path: str) -> int:
        with _translated():
            status = smbclient.stat(self._unc(path), **self._login)
        return FOLDER if stat.S_ISDIR(status.st_mode) else int(status.st_size)

    def list(self, path: str) -> Entries:
        """Each file is asked for its size, since that in a listing of NTFS may be out of date."""
        with _translated():
            if (size := self.size(path)) != FOLDER:
                return {"": size}
            names = smbclient.listdir(self._unc(path), **self._login)
        found = {}
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                found[name] = self.size(f"{path}/{name}")
        return found

    def read(self, path: str, start: int, stop: int) -> bytes:
        parts = []
        with (
            _translated(),
            smbclient.open_file(self._unc(path), "rb", 0, share_access="rwd", **self._login) as file,
        ):
            file.seek(start)
            while start < stop and (part := file.read(stop - start)):
                parts.append(part)
                start += len(part)
        return b"".join(parts)

    def write(self, path: str, source: IO[bytes]) -> None:
        with _translated(), smbclient.open_file(self._unc(path), "wb", **self._login) as file:
            shutil.copyfileobj(source, file, 1 << 20)
            file.flush()
            file.raw.flush()  # to the server's disk

    def replace(self, old: str, new: str) -> None:
        with _translated():
            smbclient.replace(self._unc(old), self._unc(new), **self._login)

    def remove(self, path: str) -> None:
        with _translated():
            smbclient.remove(self._unc(path), **self._login)

    def make_folder(self, path: str) -> None:
        with _translated():
            smbclient.makedirs(self._unc(path), exist_ok=True, **self._login)

    def close(self) -> None:
        while self._connections:
            self._connections.popitem()[1].disconnect(close=False)  # logging off would wait for an answer


@contextlib.contextmanager
def _translated() -> Iterator[None]:
    """smbprotocol's errors are of none of Python's own classes."""
    try:
        yield
    except (SMBOSError, SMBResponseException) as error:
        status = error.ntstatus if isinstance(error, SMBOSError) else error.status
        if status == NtStatus.STATUS_BAD_NETWORK_NAME:
            raise RefusedError("its share does not exist", "Check the name") from error
        if status in _ERRORS:
            raise OSError(*_ERRORS[status]) from error
        if isinstance(error, SMBOSError) and error.errno == errno.ENOENT:
            raise FileNotFoundError(errno.ENOENT, error.strerror) from error
        raise
