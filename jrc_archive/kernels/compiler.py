"""From a kernel to machine code that needs nothing from numba: no Python objects and no reference counting."""

import contextlib
import gc
from collections.abc import Iterator
from itertools import count
from typing import Any
from unittest import mock

import numba
import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils, codegen, cpu, registry, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.np.arrayobj import populate_array

from . import ALIGNED, CONTIGUOUS, DECLARED, Kernel

_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_I64 = ir.IntType(64)


def declare() -> None:
    """Tell numba of all functions that kernels may call."""
    context = registry.cpu_target.typing_context
    while DECLARED:
        kind, callee = DECLARED.pop()
        if kind == "intrinsic":
            made = extending.intrinsic(callee)
            context.refresh()
            typing.templates.infer_global(callee, context.resolve_value_type(made))
        else:
            _overload(callee, callee.function if kind == "kernel" else callee, kind == "inlined")


def _overload(callee: Any, function: Any, inline: bool) -> None:
    options = _OPTIONS | {"forceinline": inline}
    extending.overload(callee, jit_options=options, strict=False)(lambda *_, **__: function)


def compile_kernel(kernel: Kernel, shape: Any, name: str, machine: Any) -> bytes:
    """The kinds of its results, a space, and an object file with the function `name`."""
    results: list[str] = []
    read, write = _reader(_type(shape)), _writer(results)
    with global_compiler_lock, _only_translating():
        declare()
        entry = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(
            lambda words: write(words, kernel(*read(words)))
        )
        entry.compile((types.int64,))
        (made,) = entry.overloads.values()
        made.library.finalize()
        module = binding.parse_assembly(made.library.get_llvm_str())
    for value in (*module.functions, *module.global_variables):
        if value.name == made.fndesc.llvm_func_name:
            value.name = name
        elif not value.is_declaration and not value.name.startswith("llvm."):
            value.linkage = "internal"
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = True
    # These double the time that LLVM takes, and make no kernel faster.
    tuning.loop_interleaving = tuning.loop_unrolling = tuning.slp_vectorization = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return "".join(results).encode() + b" " + bytes(machine.emit_object(module))


@contextlib.contextmanager
def _only_translating() -> Iterator[None]:
    """numba would optimise and assemble each function once by itself, and again in each one that calls it."""
    with contextlib.ExitStack() as stack:
        for step in ("_optimize_functions", "_optimize_final_module", "_finalize_specific"):
            stack.enter_context(mock.patch.object(codegen.JITCodeLibrary, step, lambda *_: None))
        stack.enter_context(mock.patch.object(codegen.JITCPUCodegen, "_add_module", lambda *_: None))
        stack.enter_context(mock.patch.object(cpu.CPUContext, "get_executable", lambda *_: object().__dir__))
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        yield


def _type(shape: Any) -> Any:
    if isinstance(shape, str):
        return getattr(types, shape)
    if isinstance(shape[0], np.dtype):
        dtype, dimensions, flags = shape
        layout = "C" if flags & CONTIGUOUS else "A"
        return types.Array(numba.from_dtype(dtype), dimensions, layout, aligned=bool(flags & ALIGNED))
    return types.BaseTuple.from_types(list(map(_type, shape[1:])), shape[0])


def _word_at(builder: Any, address: Any, offset: int) -> Any:
    return builder.inttoptr(builder.add(address, _I64(offset)), _I64.as_pointer())


def _reader(arguments: Any) -> Any:
    """An intrinsic that makes the arguments from their words."""

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        offsets = count(64, 8)

        def value(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [value(member) for member in kind])
            word = builder.load(_word_at(builder, given[0], next(offsets)))
            if isinstance(kind, types.Array):
                return _array(context, builder, kind, word)
            if kind == types.float64:
                return builder.bitcast(word, ir.DoubleType())
            return context.cast(builder, word, types.int64, kind)

        return value(arguments)

    return extending.intrinsic(lambda typing, words: (arguments(words), generate))


def _array(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    """numpy's ABI: an array object starts with its data, its number of dimensions, its shape and its strides."""
    data, shape, strides = (
        builder.load(_word_at(builder, address, object.__basicsize__ + at)) for at in (0, 16, 24)
    )
    array = context.make_array(kind)(context, builder)
    populate_array(
        array,
        data=builder.inttoptr(data, array.data.type),
        shape=[builder.load(_word_at(builder, shape, 8 * i)) for i in range(kind.ndim)],
        strides=[builder.load(_word_at(builder, strides, 8 * i)) for i in range(kind.ndim)],
        itemsize=context.get_abi_sizeof(context.get_data_type(kind.dtype)),
        meminfo=None,
    )
    return array._getvalue()


def _writer(results: list[str]) -> Any:
    """An intrinsic that puts a kernel's results into the first words, and notes their kinds."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        kinds, values = [signature.args[1]], [given[1]]
        if isinstance(kinds[0], types.BaseTuple):
            kinds, values = list(kinds[0]), cgutils.unpack_tuple(builder, given[1])
        for i, kind in enumerate(kind for kind in map(types.unliteral, kinds) if kind != types.none):
            results.append("b" if kind == types.boolean else "i" if kind.signed else "u")
            builder.store(
                context.cast(builder, values[i], kind, types.int64), _word_at(builder, given[0], 8 * i)
            )

    return extending.intrinsic(lambda typing, words, result: (types.void(words, result), generate))
