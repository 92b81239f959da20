"""GNU ddrescue's map of an image: which of its bytes came from the disk.

After comments, a map has one status line (position, status and, in newer maps, pass) and then a line for
each area (position, size, status). Only `+` means read: any other area of the image may hold stale bytes.
"""

import io
import re
from collections.abc import Iterator

from jrc_archive.errors import JrcError, failing
from jrc_archive.payload.records.keys import marked_encoding
from jrc_archive.ranges import Ranges

_NUMBER = re.compile(r"\+?(?:0[xX]([0-9a-fA-F]{1,32})|(0[0-7]{0,32})|([1-9][0-9]{0,32}))")
_COMMENT = re.compile(r"(?:^|\s)#.*")
_AREA_STATES = tuple("?*/-+")
_RUN_STATES = (*_AREA_STATES, "F", "G")
_LONGEST_LINE = 1 << 16


def read_areas(path: str) -> Ranges:
    """The bytes that were read."""
    areas, end = list[tuple[int, int]](), None
    for number, line in enumerate(_lines(path), 1):
        with failing(
            f"use line {number} of the map {path}", "Give the map as ddrescue wrote it", (ValueError,)
        ):
            if len(line) == _LONGEST_LINE:
                raise ValueError("it is too long")
            if not (fields := _COMMENT.sub("", line).split()):
                continue
            if end is None:
                _check_status_line(fields)
                end = 0
                continue
            start, end = _area(fields, end)
        if fields[2] == "+" and start < end:
            areas.append((start, end))
    if not areas:
        raise JrcError(f"The map {path} marks nothing as read. Give another map, or leave out --mapfile.")
    return Ranges(areas)


def _lines(path: str) -> Iterator[str]:
    with failing(f"read the map {path}", "Check its name"), open(path, "rb") as file:
        text = io.TextIOWrapper(file, marked_encoding(file.peek(4)) or "utf-8-sig", "replace")
        yield from iter(lambda: text.readline(_LONGEST_LINE), "")


def _check_status_line(fields: list[str]) -> None:
    if len(fields) not in (2, 3) or fields[1] not in _RUN_STATES:
        raise ValueError("it is not a status line, such as `0x0 + 1`, with which a map starts")
    for field in fields[::2]:
        _number(field)


def _area(fields: list[str], after: int) -> tuple[int, int]:
    if len(fields) != 3:
        raise ValueError("it should hold a position, a size and a status")
    start, size = map(_number, fields[:2])
    if fields[2] not in _AREA_STATES:
        raise ValueError(f"its status {fields[2][:20]!r} is none of {' '.join(_AREA_STATES)}")
    if start + size >= 1 << 63:
        raise ValueError("its area ends beyond any disk")
    if start < after:
        raise ValueError("its area starts before the end of the one above")
    return start, start + size


def _number(field: str) -> int:
    if not (match := _NUMBER.fullmatch(field)):
        raise ValueError(f"{field[:40]!r} is not a decimal, hexadecimal or octal number")
    return int(match[1], 16) if match[1] else int(match[2], 8) if match[2] else int(match[3])
