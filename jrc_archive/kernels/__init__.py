"""How kernels are declared and called. They run without the GIL, and get all their memory from the caller.

numba takes longer to import than a small job takes to do. So it is imported only to compile: see `compiler`. A kernel
is machine code that needs nothing from numba, and takes its arguments as a row of words.
"""

import ctypes
import functools
import math
import os
import threading
from array import array
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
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

CONTIGUOUS, ALIGNED = 0x1, 0x100  # numpy's flags
DECLARED: list[tuple[str, Any]] = []  # (decorator, function) that numba has yet to be told of
on_compile: list[Callable[[], None]] = []

_thread = threading.local()
_loading = threading.RLock()
_Entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_WORD = 2**64 - 1
_RESULTS: dict[str, Callable[[int], Any]] = {"b": bool, "u": int, "i": lambda word: word - (word >> 63 << 64)}
_ROOM = (0,) * 8  # for the results, and for what numba's functions return besides


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._entries: dict[object, tuple[Callable[..., int], str]] = {}

    def __call__(self, *arguments: Any) -> Any:
        words = array("Q", _ROOM)
        shape = _flatten(arguments, words.append)
        entry, results = self._entries.get(shape) or self._load(shape)
        address = words.buffer_info()[0]
        if entry(address + 48, address + 56, address) not in (0, -2):  # which are a value and None
            raise RuntimeError(f"the kernel {self.function.__qualname__} failed")
        if not results:
            return None
        values = tuple(_RESULTS[kind](word) for kind, word in zip(results, words, strict=False))
        return values if len(values) > 1 else values[0]

    def _load(self, shape: object) -> tuple[Callable[..., int], str]:
        with _loading:
            if shape not in self._entries:
                import llvmlite
                from llvmlite import binding

                function, (machine, target, engine) = self.function, _machine()
                made_for = (
                    llvmlite.__version__,
                    target,
                    object.__basicsize__,
                    cache.sources_of(function.__module__),
                )
                key = repr((function.__module__, function.__qualname__, shape, made_for))
                name = f"jrc_{cache.name_of(key)}"
                if (code := cache.load(key)) is None:
                    for notify in on_compile:
                        notify()
                    from .compiler import compile_kernel

                    cache.save(key, code := compile_kernel(self, shape, name, machine))
                results, _, code = code.partition(b" ")
                engine.add_object_file(binding.ObjectFileRef.from_data(code))
                engine.finalize_object()
                self._entries[shape] = _Entry(engine.get_function_address(name)), results.decode()
            return self._entries[shape]


def _flatten(values: tuple[Any, ...], append: Callable[[int], None]) -> tuple[Any, ...]:
    """Append a word for each number and the address of each array object, and return the types of it all."""
    shape: list[Any] = [type(values)]
    for value in values:
        if isinstance(value, np.ndarray):
            append(id(value))
            shape.append((value.dtype, value.ndim, value.flags.num & (CONTIGUOUS | ALIGNED)))
        elif isinstance(value, tuple):
            shape.append(_flatten(value, append))
        elif isinstance(value, float):
            append(int(np.float64(value).view(np.uint64)))
            shape.append("float64")
        else:
            append(value.__index__() & _WORD if not isinstance(value, np.bool_) else int(value))
            unsigned = isinstance(value, np.uint64) or value >= 1 << 63
            shape.append(
                "boolean" if isinstance(value, bool | np.bool_) else "uint64" if unsigned else "int64"
            )
    return tuple(shape)


@functools.cache
def _machine() -> tuple[Any, tuple[str, ...], Any]:
    """LLVM's target, its description, and what loads code for it."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, cpu = (
        binding.get_process_triple(),
        os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name(),
    )
    try:
        features = "" if cpu == "generic" else binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    features = os.environ.get("NUMBA_CPU_FEATURES", features)
    options = {
        "reloc": "static" if triple.startswith("x86") else "default",
        "codemodel": "jitdefault",
        "jit": True,
    }
    machine, owned = (
        binding.Target.from_triple(triple).create_target_machine(cpu, features, 3, **options) for _ in "12"
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(f'target triple = "{triple}"'), owned)
    return machine, (triple, cpu, features), engine


def kernel(function: F) -> F:
    """Compile a function that Python calls, when it is first called. It returns nothing, or up to 6 integers."""
    DECLARED.append(("kernel", compiled := Kernel(function)))
    return cast(F, compiled)


def inner(function: F) -> F:
    """Compile a function that only kernels call. It is cached as a part of them."""
    DECLARED.append(("inner", function))
    return function


def inlined(function: F) -> F:
    """Like `inner`, for the body of a hot loop."""
    DECLARED.append(("inlined", function))
    return function


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like numba's `intrinsic`."""
    DECLARED.append(("intrinsic", function))
    return function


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
