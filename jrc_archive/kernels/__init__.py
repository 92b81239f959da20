"""How kernels are declared and called. They run without the GIL, and get all their memory from the caller."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import extending
from numpy.typing import NDArray

from .cache import compiled
from .cache import on_compile as on_compile

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# numba turns a sum of unsigned and signed 64-bit integers into a float, so kernels cast with these.
u64: Any = np.uint64
i64: Any = np.int64

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_thread = threading.local()
_loading = threading.RLock()

# For functions that only kernels call, and for the bodies of hot loops. Both are cached as a part of their kernels.
inner: Callable[[F], F] = extending.register_jitable(**_OPTIONS)
inlined: Callable[[F], F] = extending.register_jitable(forceinline=True, **_OPTIONS)
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


def kernel(function: F) -> F:
    """For a function that Python calls. It is compiled or loaded at the first call with each kind of arguments."""
    versions: dict[object, Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if (kind := _kind(arguments)) not in versions:
            with _loading:
                if kind not in versions:
                    versions[kind] = compiled(function, arguments, nogil=True, **_OPTIONS)
        return versions[kind](*arguments)

    extending.overload(call, jit_options=_OPTIONS, strict=False)(lambda *_: function)  # for other kernels
    return cast(F, call)


def _kind(value: Any) -> object:
    """What `numba.typeof` tells apart, in a fraction of its time."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, "C" if flags.c_contiguous else flags.f_contiguous, flags.writeable
    if isinstance(value, tuple):
        return type(value), *map(_kind, value)
    return type(value), isinstance(value, int) and value >= 2**63


def aligned(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """An uninitialised array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return np.ndarray(shape, dtype, raw, start)


def scratch(purpose: str, shape: tuple[int, ...]) -> Words:
    """Words that this thread may use until it next asks for that purpose. Fresh pages would cost more."""
    size, held = math.prod(shape), vars(_thread)
    if purpose not in held or len(held[purpose]) < size:
        held[purpose] = aligned((size + size // 16,), np.uint64)
    words: Words = held[purpose]
    return words[:size].reshape(shape)
