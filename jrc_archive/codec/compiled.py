"""How kernels are compiled: once, into a cache, without the GIL and without allocating.

Kernels get all their memory from the caller. That lets them run without numba's reference counting,
whose atomic operations would otherwise sit inside the hot loops.
"""

import math
import pickle
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numpy.typing import NDArray

from . import cache

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# numba turns a sum of unsigned and signed 64-bit integers into a float, so kernels cast with these.
u64: Any = np.uint64
i64: Any = np.int64

F = TypeVar("F", bound=Callable[..., Any])

_thread = threading.local()
_OPTIONS = {
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _key(self, signature: Any, codegen: Any) -> str:
        module = self._function.__module__
        made_by = sys.version, numba.__version__, np.__version__, codegen.magic_tuple()
        return repr((module, self._function.__qualname__, cache.sources_of(module), signature, made_by))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        data = cache.load(self._key(signature, context.codegen()))
        return data and CompileResult._rebuild(context, *pickle.loads(data))

    def save_overload(self, signature: Any, result: Any) -> None:
        cache.save(self._key(signature, result.codegen), dumps(result._reduce()))


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = _Cache(function)
    return cast(F, compiled)


def inner(function: F) -> F:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return cast(F, numba.extending.register_jitable(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """Like `inner`, for the body of a hot loop."""
    return cast(F, numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function))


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
