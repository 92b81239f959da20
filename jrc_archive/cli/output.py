"""Printing. Names and other user text stay text: nothing in them can steer a terminal."""

import contextlib
import json
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import asdict, is_dataclass
from itertools import chain, islice
from typing import Any, TextIO, TypeVar

from jrc_archive.errors import JrcError, explain
from jrc_archive.wording import size as size

T = TypeVar("T")

_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def _escape(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\x{code - 0xDC00:02x}" if 0xDC80 <= code <= 0xDCFF else ascii(match[0])[1:-1]


def say(line: str = "", file: TextIO | None = None) -> None:
    """Print one line, with control characters and bytes that are not text written as escapes."""
    file = file or sys.stdout
    encoding = file.encoding or "utf-8"
    print(_UNSAFE.sub(_escape, line).encode(encoding, "backslashreplace").decode(encoding), file=file)


def complain(message: str) -> None:
    with contextlib.suppress(OSError):  # A message that nobody takes must not change the outcome.
        say(f"jrc: {message}", sys.stderr)


def print_json(result: Any) -> None:
    """Print a dataclass or a dictionary."""
    print(json.dumps(result, default=lambda value: asdict(value) if is_dataclass(value) else str(value)))  # type: ignore[arg-type]


def print_json_list(key: str, items: Iterable[T], encode: Callable[[T], str]) -> int:
    """Print {key: [...]} item by item. An error on the way ends up in that object. Returns the exit code."""
    items = iter(items)
    first = list(islice(items, 1))  # an error before any output is reported as usual
    ending: dict[str, object] = {"complete": True}
    code = 0
    sys.stdout.write(f'{{"{key}": [')
    try:
        for number, item in enumerate(chain(first, items)):
            sys.stdout.write((",\n" if number else "\n") + encode(item))
    except (JrcError, KeyboardInterrupt) as error:
        message, code = explain(error)
        complain(message)
        ending = {"complete": False, "error": message, "exit_code": code}
    print("\n], " + json.dumps(ending)[1:])
    return code


def plural(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
