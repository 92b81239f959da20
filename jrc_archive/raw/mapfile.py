"""GNU ddrescue's map of an image: which of its bytes came from the disk.

After comments, a map has one status line (position, status and, in newer maps, pass) and then a line for
each area (position, size, status). Only `+` means read: any other area of the image may hold stale bytes.
"""

import codecs
import re
from collections.abc import Iterator

from jrc_archive.errors import JrcError, cause
from jrc_archive.ranges import Ranges

_NUMBER = re.compile(r"\+?(?:0[xX]([0-9a-fA-F]{1,32})|(0[0-7]{0,32})|([1-9][0-9]{0,32}))")
_COMMENT = re.compile(r"(?:^|\s)#.*")
_AREA_STATES = tuple("?*/-+")
_RUN_STATES = (*_AREA_STATES, "F", "G")
_LONGEST_LINE = 1 << 16


def read_areas(path: str) -> Ranges:
    """The bytes that were read."""
    areas, end, started = list[tuple[int, int]](), 0, False
    for number, fields in _lines(path):
        try:
            if not started:
                _check_status_line(fields)
                started = True
                continue
            start, stop = _area(fields)
            if start < end:
                raise ValueError("its area starts before the end of the one above")
        except ValueError as error:
            raise _bad_line(path, number, str(error)) from None
        if fields[2] == "+" and start < stop:
            areas.append((start, stop))
        end = stop
    if not areas:
        raise JrcError(f"The map {path} marks nothing as read. Give another map, or leave out --mapfile.")
    return Ranges(areas)


def _bad_line(path: str, number: int, problem: str) -> JrcError:
    return JrcError(
        f"Cannot use line {number} of the map {path}: {problem}. Give the map as ddrescue wrote it."
    )


def _lines(path: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the fields of each line that has any."""
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            if file.buffer.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):  # type: ignore[attr-defined]
                file.reconfigure(encoding="utf-16", errors="replace")
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                if len(line) == _LONGEST_LINE:
                    raise _bad_line(path, number, "it is too long")
                if fields := _COMMENT.sub("", line).split():
                    yield number, fields
    except OSError as error:
        raise JrcError(f"Cannot read the map {path}: {cause(error)}. Check its name.") from error


def _check_status_line(fields: list[str]) -> None:
    if len(fields) not in (2, 3) or fields[1] not in _RUN_STATES:
        raise ValueError("it is not a status line, such as `0x0 + 1`, with which a map starts")
    for field in fields[::2]:
        _number(field)


def _area(fields: list[str]) -> tuple[int, int]:
    if len(fields) != 3:
        raise ValueError("it should hold a position, a size and a status")
    start, size = map(_number, fields[:2])
    if fields[2] not in _AREA_STATES:
        raise ValueError(f"its status {fields[2][:20]!r} is none of {' '.join(_AREA_STATES)}")
    if start + size >= 1 << 63:
        raise ValueError("its area ends beyond any disk")
    return start, start + size


def _number(field: str) -> int:
    if not (match := _NUMBER.fullmatch(field)):
        raise ValueError(f"{field[:40]!r} is not a decimal, hexadecimal or octal number")
    return int(match[1], 16) if match[1] else int(match[2], 8) if match[2] else int(match[3])
