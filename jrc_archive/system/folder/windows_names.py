"""The names that Windows takes for something other than a plain file in a folder."""

import re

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
