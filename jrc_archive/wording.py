"""Numbers and names as the reports spell them."""

import re
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import PurePath


def percent(share: float) -> str:
    """Never rounds a little to 0%, nor nearly all to 100%."""
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{100 * share:.2g}%" if 0 < share < 0.1 else f"{share:.0%}"


def size(count: float) -> str:
    """12.3 MB"""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.95 or unit == "TB":
            break
        count /= 1000
    return f"{count:.0f} bytes" if unit == "bytes" else f"{count:.1f} {unit}"


def day(seconds: float) -> str:
    return time.strftime("%Y-%m-%d", time.localtime(seconds))


def archive_name(paths: Iterable[str]) -> str:
    """An archive has no name but those of its media's folders: the one that they share, or else the first path."""
    paths = list(paths)
    common = Counter(PurePath(path).name for path in paths).most_common(1)
    return common[0][0] if common and common[0][0] and common[0][1] > 1 else min(paths, default="")


def printable(text: str) -> str:
    """Text that UTF-8 can hold: the bytes of a name that are not text become escapes."""
    text = re.sub("[\ud800-\udc7f\udd00-\udfff]", lambda half: ascii(half[0])[1:-1], text)  # from Windows
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
