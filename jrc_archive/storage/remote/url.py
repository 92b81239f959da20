"""Keeping the credentials in a URL out of everything that is shown."""

import re
from urllib.parse import unquote

_HIDDEN = "***"
_CHAIN = re.compile(r"::(?=(?:[A-Za-z][A-Za-z0-9+.-]*::)*[A-Za-z][A-Za-z0-9+.-]*://)")
# A password may hold a raw "/" or "@", so it runs to the last "@", unless it looks like a port and a path.
_LOGIN = re.compile(r"[^/:\[]*:(?!\d+/).*(?=@)|[^/]*(?=@)", re.DOTALL)
_NAMED_USERS = ("abfs", "abfss", "az", "ftp", "hdfs", "sftp", "smb", "ssh")  # elsewhere it may be a token
_IN_COMMAND = re.compile(r"(?<=://)[^/:\[\s]*:(?!\d+/)(?:(?!://| --).)*(?=@)")  # up to the next URL or option


def hide_passwords(text: str) -> str:
    """Those of the URLs in a command line, however it is quoted."""
    return _IN_COMMAND.sub(_HIDDEN, text)


class Url:
    def __init__(self, text: str) -> None:
        self.protocol = text.partition(":")[0].lower()
        self.text = text = self.protocol + text[len(self.protocol) :]
        self._secrets: set[str] = set()
        chain = _CHAIN.split(text)  # zip://folder::s3://bucket/file.zip
        self.outermost = chain[0] if "://" in chain[0] else chain[0] + "://"
        self.shown = "::".join(map(self._hide, chain))

    def _hide(self, url: str) -> str:
        protocol, separator, rest = url.partition("://")
        login = None if protocol.startswith("s3") and rest.startswith("arn:") else _LOGIN.match(rest)
        if login and (":" in login[0] or protocol not in _NAMED_USERS):
            password = login[0].split(":", 1)[-1]
            self._secrets.update([login[0], password, *re.split("[/@?#]", password)])
            rest = _HIDDEN + rest[login.end() :]
        rest, _, query = rest.partition("?")
        self._secrets.update([query, *(pair.partition("=")[2] for pair in query.split("&"))])
        return protocol + separator + rest + (f"?{_HIDDEN}" if query else "")

    @property
    def has_login(self) -> bool:
        return f"://{_HIDDEN}@" in self.shown

    def scrub(self, message: str) -> str:
        """A library's message, which may quote any part of the URL."""
        secrets = {form for secret in self._secrets if secret for form in (secret, unquote(secret))}
        for secret in sorted(secrets, key=len, reverse=True):
            whole_word = rf"(?<![A-Za-z0-9]){re.escape(secret)}(?![A-Za-z0-9])"
            message = re.sub(whole_word if len(secret) < 6 else re.escape(secret), _HIDDEN, message)
        return message
