"""Names as this system spells them: stored ones, which are bytes, and those in file:// URLs."""

import os
import re
import sys
import unicodedata


def name_text(name: bytes) -> str:
    """Never fails: bytes that are not text become surrogates. For reports and patterns, not for opening."""
    return name.decode("utf-8", "surrogateescape") if sys.platform == "win32" else os.fsdecode(name)


def name_bytes(text: str) -> bytes:
    """The inverse of `name_text`. Text that the system's encoding cannot hold is taken as UTF-8."""
    try:
        return text.encode("utf-8", "surrogateescape") if sys.platform == "win32" else os.fsencode(text)
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogatepass")


def composed(text: str) -> str:
    """One spelling for a letter with an accent, whether it came as one character or as two."""
    return unicodedata.normalize("NFC", text)


def name_key(name: bytes) -> bytes:
    """Equal for names that differ only in what this system changes by itself: macOS decomposes accents."""
    return name_bytes(composed(name_text(name))) if sys.platform == "darwin" else name


def with_slashes(path: str) -> str:
    """A typed path with `/` between its parts."""
    return path.replace("\\", "/") if sys.platform == "win32" else path


def native_path(host: str, path: str) -> str | None:
    """Of a file:// URL. None if the system has no path for the files of that host."""
    local = host.lower() in ("", "localhost")
    if sys.platform == "win32":
        whole = path if local else f"/{host}{path}"
        if drive := re.match(r"/([A-Za-z])[:|](?:[/\\]|$)", whole):
            return f"{drive[1]}:/{whole[drive.end() :]}".replace("/", "\\")
        return (path if local else f"//{host}{path}").replace("/", "\\")
    return path if local else None
