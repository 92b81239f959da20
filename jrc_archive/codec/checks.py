"""Checks of the library's arguments. The kernels trust whatever gets past these."""

import numpy as np

WORD_MAX = 2**64 - 1


def integer(name: str, value: object, low: int, high: int) -> int:
    """`value` as a Python integer, if it is one from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise ValueError(f"{name} must be an integer, not {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high}, not {value}")
    return int(value)


def octets(name: str, value: object) -> bytes:
    """`value` as immutable bytes."""
    if not isinstance(value, bytes | bytearray | memoryview):
        raise ValueError(f"{name} must be bytes, not {type(value).__name__}")
    return bytes(value)
