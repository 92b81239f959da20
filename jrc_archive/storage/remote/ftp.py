"""FTP. fsspec only logs in: its listings hide errors, and it opens a connection for every 64 kB."""

import contextlib
import ftplib
import posixpath
from collections.abc import Iterator
from typing import IO, Any

from fsspec.implementations.ftp import FTPFileSystem

from jrc_archive.storage.remote.backend import FOLDER, Backend, Entries
from jrc_archive.storage.remote.refusals import DENIED, REFUSED, Refusal, RefusedError
from jrc_archive.storage.remote.url import Url

_UNKNOWN_COMMAND = ("500", "502")


class FtpBackend(Backend):
    """The reply 550 stands for "absent", "denied" and "failed" alike, so only a listing proves absence."""

    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        self._login = FTPFileSystem(**options)  # which closes the connection when it is dropped
        self._ftp: ftplib.FTP = self._login.ftp

    def list(self, path: str) -> Entries:
        with self._about(path):
            if self._enter(path):
                return self._entries()
            return {"": self.size(path)}

    def _enter(self, path: str) -> bool:
        with contextlib.suppress(ftplib.error_perm):
            self._ftp.cwd(path)
            return True
        return False

    def _facts(self) -> dict[str, dict[str, str]]:
        """Of the working folder. Servers without MLSD, such as vsftpd, give only names."""
        try:
            found = dict(self._ftp.mlsd())
        except ftplib.error_perm as error:
            if not str(error).startswith(_UNKNOWN_COMMAND):
                raise
            found = {posixpath.basename(name): {} for name in self._ftp.nlst()}
        dots = {name for name, facts in found.items() if facts.get("type", "").lower() in ("cdir", "pdir")}
        return {name: facts for name, facts in found.items() if name not in ("", ".", "..", *dots)}

    def _entries(self) -> Entries:
        found, folder = {}, self._ftp.pwd()
        for name, facts in self._facts().items():
            kind, path = facts.get("type", "").lower(), posixpath.join(folder, name)
            if kind == "file" and "size" in facts:
                found[name] = int(facts["size"])
            else:
                found[name] = FOLDER if kind == "dir" or self._enter(path) else self.size(path)
        return found

    def size(self, path: str) -> int:
        self._ftp.voidcmd("TYPE I")
        return int(self._ftp.sendcmd(f"SIZE {path}").split()[1])

    def _exists(self, path: str) -> bool:
        parent, name = posixpath.split(path)
        if not name:
            return True
        return name in self._facts() if self._enter(parent) else self._exists(parent)

    @contextlib.contextmanager
    def _about(self, path: str) -> Iterator[None]:
        try:
            yield
        except ftplib.error_perm as error:
            if str(error).startswith("550") and not self._exists(path):
                raise FileNotFoundError(path) from error
            raise

    def read(self, path: str, start: int, stop: int) -> bytes:
        with self._about(path):
            stop = min(stop, size := self.size(path))
            if stop <= start:
                return b""
            with self._ftp.transfercmd(f"RETR {path}", start or None) as link, link.makefile("rb") as stream:
                data = stream.read(stop - start if stop < size else -1)
            try:
                self._ftp.voidresp()
            except (ftplib.error_temp, ftplib.error_perm):
                if len(data) < stop - start:  # else it only complains that we hung up
                    raise
            return data[: stop - start]

    def write(self, path: str, source: IO[bytes]) -> None:
        self._ftp.storbinary(f"STOR {path}", source, 1 << 20)

    def replace(self, old: str, new: str) -> None:
        """Making way for the new file first could leave the medium with neither."""
        try:
            self._ftp.rename(old, new)
        except ftplib.error_perm as error:
            if not self._exists(new):
                raise
            raise RefusedError(
                f"its server does not replace files ({str(error).rstrip('.')})", "Write a new medium"
            ) from error

    def remove(self, path: str) -> None:
        with self._about(path):
            self._ftp.delete(path)

    def make_folder(self, path: str) -> None:
        self._make_parent(path)
        self._ftp.mkd(path)

    def close(self) -> None:
        self._ftp.close()

    @classmethod
    def refusal(cls, error: Exception) -> Refusal | None:
        """Replies from 500 up are final, and those from 400 up are worth another attempt."""
        if isinstance(error, ftplib.error_perm):
            return DENIED if str(error).startswith("530") else REFUSED
        return super().refusal(error)
