"""Short vectors for kernels: a few numbers that stay in a register and are worked on at once.

numba vectorises plain loops by itself, and kernels leave to it all that it can. It cannot keep a vector from
one round of a loop to the next, or make a bit mask of a comparison. These can, through LLVM's portable vector
types. They work only inside kernels. A vector takes +, - and *, and one of uint64 also &, ^ and >>, with
another or with a number after it.

`load` and `store` count elements from the start of a contiguous array of any shape, and check no bounds.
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


def _call(builder: Any, name: str, vector: Any) -> Any:
    kind = ir.FunctionType(vector.type, [vector.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])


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
    """A vector with this number in each of `count` lanes. `count` must be a constant."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(builder, values[0], count.literal_value)

    return _Vector(number, count.literal_value)(number, count), generate


@_intrinsic
def count_lanes(_: Any, vector: Any) -> Any:
    """The vector's length, which the compiler knows."""
    return types.int64(vector), lambda context, builder, signature, values: ir.IntType(64)(vector.count)


@_intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """One of the vector's numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return vector.dtype(vector, types.intp), generate


@_intrinsic
def root(_: Any, vector: Any) -> Any:
    """Each lane's square root."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.sqrt.v{vector.count}f{vector.dtype.bitwidth}", values[0])

    return vector(vector), generate


@_intrinsic
def alternate(_: Any, even: Any, odd: Any, count: Any) -> Any:
    """A vector with two floats by turns in its `count` lanes. `count` must be a constant."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = (_repeat(builder, value, 2) for value in values[:2])
        return _pick(builder, first, second, [0, 2] * (count.literal_value // 2))

    return _Vector(even, count.literal_value)(even, even, count), generate


@_intrinsic
def greater_bits(_: Any, first: Any, second: Any) -> Any:
    """A uint64 whose bit i says that lane i is greater in the first vector than in the second."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(first.count))
        return builder.zext(bits, ir.IntType(64))

    return types.uint64(first, first), generate


@_intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """How many bits are set in a uint64, or in each lane of a vector of them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(word, _Vector):
            return _call(builder, f"llvm.ctpop.v{word.count}i64", values[0])
        return builder.ctpop(values[0])

    return word(word) if isinstance(word, _Vector) else types.int64(types.uint64), generate


@_intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The place of a uint64's lowest set bit, or 64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


def _teach(operations: Sequence[Any], on_floats: str | None, on_integers: str | None) -> None:
    @_intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        is_number = not isinstance(second, _Vector)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            other = _repeat(builder, values[1], first.count) if is_number else values[1]
            if isinstance(first.dtype, types.Float):
                return getattr(builder, str(on_floats))(values[0], other, flags=["contract"])
            return getattr(builder, str(on_integers))(values[0], other)

        return first(first, first.dtype if is_number else first), generate

    def choose(first: Any, second: Any) -> Any:
        return (lambda first, second: apply(first, second)) if isinstance(first, _Vector) else None

    for operation in operations:
        extending.overload(operation, strict=False)(choose)


_teach((operator.add, operator.iadd), "fadd", "add")
_teach((operator.sub, operator.isub), "fsub", "sub")
_teach((operator.mul, operator.imul), "fmul", "mul")
_teach((operator.and_, operator.iand), None, "and_")
_teach((operator.xor, operator.ixor), None, "xor")
_teach((operator.rshift,), None, "lshr")
