"""Whether an SSH server is the one that was meant, as OpenSSH judges with StrictHostKeyChecking=accept-new."""

import contextlib
import os
import re
from pathlib import Path
from typing import Any

import asyncssh

from jrc_archive.storage.remote.refusals import RefusedError
from jrc_archive.system.state import state_folder

SYSTEM_FOLDER = Path(os.environ.get("PROGRAMDATA", "/etc"), "ssh")
_NAMES = re.compile(r"^\s*(@\S+\s+)?[^|@\s]\S*")  # the start of a line, unless it is hashed


class HostKeys(asyncssh.SSHClient):  # type: ignore[misc]
    """What the lists say of one server. asyncssh checks that, and asks about a key that is in none of them."""

    def __init__(self, host: str, port: int, *, reject: bool) -> None:
        self._name, self._reject = host if port == 22 else f"[{host}]:{port}", reject
        self._ours = state_folder() / "known_hosts"
        lists = Path.home() / ".ssh" / "known_hosts", SYSTEM_FOLDER / "ssh_known_hosts"
        known = _read([*lists, *(Path(f"{file}2") for file in lists), self._ours])
        self.keys, self.authorities, self.revoked = known.match(self._name, "", None)[:3]
        # Lines without the port can vouch for a server that has none of its own, but not speak against it.
        self._portless, authorities, revoked = known.match(host, "", None)[:3]
        self.authorities += [] if self.keys else authorities
        self.revoked += revoked

    def validate_host_public_key(self, host: str, address: str, port: int, key: Any) -> bool:
        if self.keys and key not in self.keys:
            raise RefusedError(
                "its host key has changed, so another server may be posing as it",
                f"If the change is expected, delete the host's line from ~/.ssh/known_hosts and {self._ours}",
            )
        if key not in self.keys + self._portless:
            if self._reject:
                raise RefusedError("its host key is not known", "Connect to it once with ssh")
            self._ours.parent.mkdir(parents=True, exist_ok=True)
            with self._ours.open("a", encoding="utf-8") as file:
                file.write(f"{self._name} {key.export_public_key().decode()}")
            self.keys.append(key)
        return True


def _read(files: list[Path]) -> Any:
    """Unlike asyncssh, OpenSSH ignores the case of names, and passes over lines that make no sense."""
    known = asyncssh.SSHKnownHosts()
    for file in filter(os.path.isfile, files):
        for line in file.read_text("utf-8", "replace").splitlines():
            with contextlib.suppress(ValueError):
                known.load(_NAMES.sub(lambda names: names[0].lower(), line))
    return known
