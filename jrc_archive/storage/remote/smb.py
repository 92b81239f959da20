"""SMB, through smbprotocol. fsspec's own backend cannot replace a file, nor drop a dead connection."""

import contextlib
import errno
import shutil
import stat
from collections.abc import Iterator
from typing import IO, Any

import smbclient
from smbprotocol.exceptions import SMBAuthenticationError, SMBException, SMBOSError

from jrc_archive.storage.remote.backend import FOLDER, TIMEOUT, Backend, Entries
from jrc_archive.storage.remote.refusals import DENIED, REFUSED, Refusal
from jrc_archive.storage.remote.url import Url

_BY_STATUS: dict[int | None, Refusal] = {  # of NT
    0xC00000CC: ("its share does not exist", "Check the name"),
    # Denied; no such user, a wrong password, and accounts that are restricted, expired, disabled or locked.
    **dict.fromkeys((0xC0000022, 0xC00000CA, 0xC0000061, 0xC0000064, 0xC000006A, 0xC000015B), DENIED),
    **dict.fromkeys((*range(0xC000006D, 0xC0000073), 0xC0000193, 0xC0000224, 0xC0000234), DENIED),
    **dict.fromkeys((0xC000007F, 0xC0000044, 0xC0000802), ("no space is left on its share", "Make room")),
    **dict.fromkeys((0xC00000A2, 0xC0000033, 0xC00000BB), REFUSED),  # read-only, a bad name, not supported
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
        try:
            smbclient.register_session(self._host, **self._login)
        except Exception as error:
            answered = bool(self._connections)
            self.close()
            if answered and type(error) in (SMBException, SMBAuthenticationError):  # as for a mere guest
                raise PermissionError(str(error)) from error
            raise

    @classmethod
    def refusal(cls, error: Exception) -> Refusal | None:
        status = getattr(error, "ntstatus", None) or getattr(error, "status", None)
        return _BY_STATUS.get(status) or super().refusal(error)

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
        parts, unc = [], self._unc(path)
        with _translated(), smbclient.open_file(unc, "rb", 0, share_access="rwd", **self._login) as file:
            file.seek(start)
            while start < stop and (part := file.read(stop - start)):
                parts.append(part)
                start += len(part)
        return b"".join(parts)

    def write(self, path: str, source: IO[bytes]) -> None:
        with smbclient.open_file(self._unc(path), "wb", **self._login) as file:
            shutil.copyfileobj(source, file, 1 << 20)
            file.flush()
            file.raw.flush()  # to the server's disk

    def replace(self, old: str, new: str) -> None:
        smbclient.replace(self._unc(old), self._unc(new), **self._login)

    def remove(self, path: str) -> None:
        with _translated():
            smbclient.remove(self._unc(path), **self._login)

    def make_folder(self, path: str) -> None:
        smbclient.makedirs(self._unc(path), exist_ok=True, **self._login)

    def close(self) -> None:
        while self._connections:
            self._connections.popitem()[1].disconnect(close=False)  # logging off would wait for an answer


@contextlib.contextmanager
def _translated() -> Iterator[None]:
    """smbprotocol's errors are of none of Python's own classes."""
    try:
        yield
    except SMBOSError as error:
        if error.errno == errno.ENOENT:
            raise FileNotFoundError(errno.ENOENT, error.strerror) from error
        raise
