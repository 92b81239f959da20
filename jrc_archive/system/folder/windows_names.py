"""The names that Windows takes for something other than a plain file in a folder."""

import errno
import ntpath
import re

from jrc_archive.system.files import short_path

FORBIDDEN = re.compile(r'[\x00-\x1f<>:"/\\|?*]')
DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|\Z)", re.IGNORECASE)


def objection(leaf: bytes) -> str | None:
    """Why Windows cannot hold a name. Lone surrogates pass, because its own names may have them."""
    try:
        text = leaf.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        return "it is not UTF-8"
    if found := FORBIDDEN.search(text):
        return f"Windows allows no {found[0] if found[0] >= ' ' else 'control character'} in a name"
    if not text or text[-1] in ". ":
        return "Windows allows no dot or blank at the end"
    if DEVICE.match(text):
        return "Windows keeps it for a device"
    if len(text.encode("utf-16-le", "surrogatepass")) > 2 * 255:
        return "it is too long"
    return None


def link_target(folder: str, target: bytes) -> tuple[str, str]:
    """A stored target as Windows spells it, and where it leads from a folder. In a long path `..` would be a name."""
    text = target.decode("utf-8", "replace")
    parts = (text[2:] if text[1:3] == ":/" else text).split("/")
    odd = any(FORBIDDEN.search(part) or DEVICE.match(part) for part in parts)
    if odd or text.startswith("//") or text.encode() != target:
        raise OSError(errno.ENOTSUP, "Its target would mean something else on Windows")
    return text.replace("/", "\\"), ntpath.normpath(ntpath.join(short_path(folder), text))
