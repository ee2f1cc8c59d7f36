"""Instructions that a kernel needs and Python cannot express. LLVM has a form of each for every processor."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.cpython.unsafe import numbers

from atrm.core.compiler.jit import intrinsic

leading_zeros: Any = numbers.leading_zeros
trailing_zeros: Any = numbers.trailing_zeros

_WORD = ir.IntType(64)


def _call(builder: Any, name: str, returned: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returned, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, held: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), held.as_pointer())


@intrinsic
def rarely(_: Any, condition: Any) -> Any:
    """The condition of an `if` whose body is to be kept out of the way of the usual path."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "llvm.expect.i1", ir.IntType(1), arguments[0], cgutils.false_bit)

    return types.boolean(types.boolean), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an element of a one-dimensional array into the cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _pointer(context, builder, array, arguments[0], arguments[1], ir.IntType(8))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(ir.IntType(32), (0, 3, 1)))  # read, keep, data

    return types.none(array, types.int64), generate


@intrinsic
def flags_as_bits(_: Any, flags: Any, start: Any) -> Any:
    """Which of the 64 bytes from `start` on are set, as the bits of one word."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), 64)
        loaded = builder.load(_pointer(context, builder, flags, arguments[0], arguments[1], vector), align=1)
        return builder.bitcast(builder.icmp_unsigned("!=", loaded, vector(None)), _WORD)

    return types.uint64(flags, types.int64), generate


@intrinsic
def count_at_most(_: Any, doubles: Any, limit: Any) -> Any:
    """How many of the first 16 are at most `limit`; all, if that is NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, index = ir.VectorType(ir.DoubleType(), 16), ir.IntType(32)
        loaded = builder.load(_pointer(context, builder, doubles, arguments[0], _WORD(0), vector), align=8)
        first = builder.insert_element(vector(None), arguments[1], index(0))
        limits = builder.shuffle_vector(first, first, ir.VectorType(index, 16)(None))
        bits = builder.bitcast(builder.fcmp_unordered("<=", loaded, limits), ir.IntType(16))
        return builder.ctpop(builder.zext(bits, _WORD))

    return types.uint64(doubles, types.float64), generate
