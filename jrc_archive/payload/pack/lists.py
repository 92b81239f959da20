"""Lists of paths or patterns, in whatever way an editor or a program saved them."""

import codecs
import contextlib
import os
import re
from collections.abc import Sequence

from jrc_archive.errors import UsageError
from jrc_archive.payload.records.keys import marked_encoding
from jrc_archive.system.names import name_bytes, name_text

EMPTY_LIST = "The list of files is empty, so there is nothing to do. Check what made it."
# UTF-16 without a mark. In a list with NUL between its entries, these would be entries of one character.
_WIDE = re.compile(rb"\0([\n/\\])\0|\0(\.)\0[^\0]\0").search
_LINE_END = re.compile(r"\r*\n|\r")
_SKIPPED = re.compile(r"#(\s|$)|\s*$").match  # `#recycle` is a name


def parse_list(data: bytes, source: str, *, trim: bool = False) -> list[str]:
    """One entry for each line, less blank ones and comments that name no file. With NULs, all are as they are."""
    encoding = marked_encoding(data)
    if not encoding and not data.startswith(codecs.BOM_UTF8) and len(data) % 2 == 0 and (wide := _WIDE(data)):
        encoding = "utf-16-le" if wide.start() % 2 else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else name_text(data.removeprefix(codecs.BOM_UTF8))
    except UnicodeDecodeError as error:
        raise UsageError(
            f"The list {source} starts as {error.encoding.upper()}, but byte {error.start} does not fit that. "
            "Save it as UTF-8 text."
        ) from None
    if "\0" in text:
        *entries, rest = text.split("\0")
        return [entry for entry in (*entries, rest.rstrip("\r\n")) if entry]
    lines = (line.removeprefix("\ufeff") for line in _LINE_END.split(text.removesuffix("\x1a")))
    kept = (line for line in lines if not _SKIPPED(line) or os.path.lexists(line))
    return [trimmed(line) if trim else line for line in kept]


def trimmed(line: str) -> str:
    """Without the blank space and the quotes around it, which "Copy as path" adds."""
    line = line.strip()
    return line[1:-1] if len(line) > 2 and line[0] == line[-1] and line[0] in "\"'" else line


def format_list(names: Sequence[str]) -> bytes:
    """Lines, unless a name would not come back from them. Then each name ends in NUL."""
    for end in b"\n", b"\0":
        data = b"".join(name_bytes(name) + end for name in names)
        with contextlib.suppress(UsageError):
            if parse_list(data, "") == list(names) and (end == b"\0" or not any(map(_SKIPPED, names))):
                return data
    return codecs.BOM_UTF8 + data  # It looked like UTF-16.
