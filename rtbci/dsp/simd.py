"""Short vectors for kernels: a few numbers that stay in a register and are worked on at once.

numba vectorises plain loops by itself, and kernels leave to it all that it can. It cannot keep a vector from
one round of a loop to the next, or make a bit mask of a comparison. These can, through LLVM's portable
vector types. They work only inside kernels. A vector takes +, - and * with another, or with a number after
it.

`load` and `store` count elements from the start of a contiguous array, whatever its shape, and check no
bounds.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

_INDEX = ir.IntType(32)
_intrinsic: Callable[[Any], Any] = extending.intrinsic(prefer_literal=True)


class _Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({count} x {dtype})")


@extending.register_model(_Vector)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), kind.count))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, vector_type: Any) -> Any:
    if array_type.layout != "C":
        raise TypeError("vectors need a contiguous array")
    start = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(start, [index]), vector_type.as_pointer())


def _pick(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _repeat(builder: Any, number: Any, count: int) -> Any:
    one = builder.insert_element(ir.VectorType(number.type, count)(ir.Undefined), number, _INDEX(0))
    return _pick(builder, one, one, [0] * count)


@_intrinsic
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """Elements from `index` on. `count` is a constant, or a vector with as many lanes."""
    kind = _Vector(array.dtype, count.count if isinstance(count, _Vector) else count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], context.get_value_type(kind))
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return kind(array, types.intp, count), generate


@_intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write the vector's lanes from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], values[2].type)
        builder.store(values[2], address, align=array.dtype.bitwidth // 8)

    return (types.void(array, types.intp, vector), generate) if vector.dtype == array.dtype else None


@_intrinsic
def repeat(_: Any, number: Any, count: Any) -> Any:
    """A vector with this float in each of `count` lanes. `count` must be a constant."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(builder, values[0], count.literal_value)

    return _Vector(number, count.literal_value)(number, count), generate


@_intrinsic
def root(_: Any, vector: Any) -> Any:
    """Each lane's square root."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = values[0].type, f"llvm.sqrt.v{vector.count}f{vector.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        return builder.call(function, values)

    return vector(vector), generate


@_intrinsic
def running_sum(_: Any, vector: Any) -> Any:
    """Each lane, plus all before it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, n = values[0], vector.count
        for shift in (2**power for power in range((n - 1).bit_length())):
            total = builder.fadd(
                total, _pick(builder, total.type(None), total, range(n - shift, 2 * n - shift))
            )
        return total

    return vector(vector), generate


@_intrinsic
def repeat_last(_: Any, vector: Any) -> Any:
    """The last lane, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _pick(builder, values[0], values[0], [vector.count - 1] * vector.count)

    return vector(vector), generate


@_intrinsic
def greater_bits(_: Any, first: Any, second: Any) -> Any:
    """A uint64 whose bit i says that lane i is greater in the first vector than in the second."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(first.count))
        return builder.zext(bits, ir.IntType(64))

    return types.uint64(first, first), generate


@_intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """How many bits of a uint64 are set."""
    return types.int64(types.uint64), lambda context, builder, signature, values: builder.ctpop(values[0])


@_intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The place of a uint64's lowest set bit, or 64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


def _teach(operations: Sequence[Any], instruction: str) -> None:
    @_intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        is_number = not isinstance(second, _Vector)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            other = _repeat(builder, values[1], first.count) if is_number else values[1]
            return getattr(builder, instruction)(values[0], other, flags=["contract"])

        return first(first, first.dtype if is_number else first), generate

    def choose(first: Any, second: Any) -> Any:
        return (lambda first, second: apply(first, second)) if isinstance(first, _Vector) else None

    for operation in operations:
        extending.overload(operation, strict=False)(choose)


_teach((operator.add, operator.iadd), "fadd")
_teach((operator.sub, operator.isub), "fsub")
_teach((operator.mul, operator.imul), "fmul")
