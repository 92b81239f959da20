"""The vector operations that the compiler does not find by itself.

They are written in target-independent LLVM IR, which LLVM lowers to whatever the processor has:
AVX-512, AVX2, SSE2 or NEON. Arrays must be contiguous, and offsets count elements from their start.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from . import intrinsic

_I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))
_LINE = ir.VectorType(_I64, 8)


def _data(context: Any, builder: Any, signature: Any, args: Any, index: int) -> Any:
    return context.make_array(signature.args[index])(context, builder, args[index]).data


def _vector_at(builder: Any, data: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _constant(vector: Any, value: int) -> Any:
    return ir.Constant(vector, [value] * vector.count)


def _splat(builder: Any, vector: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(vector, None), value, _I32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_I32, vector.count), None))


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _transposer(unit: int) -> Callable[..., Any]:
    def transpose(_typing: Any, words: Any, _offset: Any, _stride: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            data = _data(context, builder, signature, args, 0)
            offsets = [builder.add(args[1], builder.mul(args[2], _I64(row))) for row in range(8)]
            pointers = [_vector_at(builder, data, offset, _LINE) for offset in offsets]
            rows = [builder.load(pointer, align=8) for pointer in pointers]
            for distance in (1, 2, 4):
                shift = distance * unit
                mask = _constant(_LINE, sum(1 << bit for bit in range(64) if not bit & shift))
                for low in (row for row in range(8) if not row & distance):
                    high = low + distance
                    moved = builder.lshr(rows[low], _constant(_LINE, shift))
                    swap = builder.and_(builder.xor(moved, rows[high]), mask)
                    rows[high] = builder.xor(rows[high], swap)
                    rows[low] = builder.xor(rows[low], builder.shl(swap, _constant(_LINE, shift)))
            for row, pointer in zip(rows, pointers, strict=True):
                builder.store(row, pointer, align=8)

        return types.void(words, types.int64, types.int64), generate

    return intrinsic(transpose)


# Both take (words, offset, stride) and work on 8 rows of 8 words, `stride` apart, in place.
transpose_bits = _transposer(1)  # bit i of each byte of row r <-> bit r of that byte of row i
transpose_bytes = _transposer(8)  # byte i of each word of row r <-> byte r of that word of row i


def _chooser(count: int) -> Callable[..., Any]:
    costs_type, keys_type = ir.VectorType(_I8, count), ir.VectorType(_I16, count)

    def two_cheapest(
        _typing: Any, tables: Any, shifts: Any, _bounds: Any, _syndromes: Any, _floor: Any
    ) -> Any:
        """(tables, shifts, (first, middle, stop), (syndrome, syndrome of the copy), floor) -> two keys.

        The cost of the first `count` symbols is the saturating sum of one row from each of the tables first..stop.
        Table t has 16 rows and is indexed by the four bits of the syndrome at shifts[t]; tables from
        `middle` on use the second syndrome. A symbol's key is cost * 256 + symbol. The result is the two
        smallest keys that are at least `floor`; where there is no such key, it is 65536 or more.
        """

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            table_data, shift_data = (_data(context, builder, signature, args, i) for i in (0, 1))
            bounds = cgutils.unpack_tuple(builder, args[2])
            total = cgutils.alloca_once_value(builder, _constant(costs_type, 0))
            for part, syndrome in enumerate(cgutils.unpack_tuple(builder, args[3])):
                with cgutils.for_range(builder, bounds[part + 1], start=bounds[part]) as loop:
                    shift = builder.load(builder.gep(shift_data, [loop.index]))
                    nibble = builder.and_(builder.lshr(syndrome, shift), _I64(15))
                    row = builder.mul(builder.add(builder.mul(loop.index, _I64(16)), nibble), _I64(256))
                    costs = builder.load(_vector_at(builder, table_data, row, costs_type), align=1)
                    added = _call(
                        builder, f"llvm.uadd.sat.v{count}i8", costs_type, builder.load(total), costs
                    )
                    builder.store(added, total)
            keys = builder.shl(builder.zext(builder.load(total), keys_type), _constant(keys_type, 8))
            keys = builder.or_(keys, ir.Constant(keys_type, list(range(count))))
            floor, found = args[4], []
            for _ in range(2):  # keys below the floor wrap around and become the largest
                above = builder.sub(keys, _splat(builder, keys_type, builder.trunc(floor, _I16)))
                least = _call(builder, f"llvm.vector.reduce.umin.v{count}i16", _I16, above)
                found.append(builder.add(builder.zext(least, _I64), floor))
                floor = builder.add(found[-1], _I64(1))
            return context.make_tuple(builder, signature.return_type, found)

        bounds, syndromes = types.UniTuple(types.int64, 3), types.UniTuple(types.uint64, 2)
        return types.UniTuple(types.int64, 2)(tables, shifts, bounds, syndromes, types.int64), generate

    return intrinsic(two_cheapest)


FEW = 16
two_cheapest, two_cheapest_of_few = _chooser(256), _chooser(FEW)


@intrinsic
def prefetch(_typing: Any, words: Any) -> Any:
    """Start fetching the first 64 words of an array into the cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = _data(context, builder, signature, args, 0)
        for offset in range(0, 64, 8):
            line = _vector_at(builder, data, _I64(offset), _I8)
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _I32(0), _I32(2), _I32(1))

    return types.void(words), generate


def _on_word(instruction: str, result: Any) -> Callable[..., Any]:
    def on_word(_typing: Any, _word: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(args[0])

        return result(types.uint64), generate

    return intrinsic(on_word)


popcount, reverse_bits = _on_word("ctpop", types.int64), _on_word("bitreverse", types.uint64)


@intrinsic
def borrowed(_typing: Any, arrays: Any) -> Any:
    """A function's argument, an array or a tuple with arrays, without counts of references. The caller keeps it alive.

    numba counts each array that a loop passes on, and can remove that only from simple loops. A search would take
    four times as long.
    """

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        def uncounted(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                members = map(uncounted, kind, cgutils.unpack_tuple(builder, value))
                return context.make_tuple(builder, kind, list(members))
            if isinstance(kind, types.Array):
                slot = cgutils.alloca_once_value(builder, value)
                array = context.make_array(kind)(context, builder, ref=slot)
                array.meminfo = cgutils.get_null_value(array.meminfo.type)
                return builder.load(slot)
            return value

        return uncounted(arrays, args[0])

    return arrays(arrays), generate
