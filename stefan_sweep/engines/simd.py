"""Short vectors as values in Numba kernels.

Numba's own vectoriser cannot select elements, and widens 32-bit arithmetic. These vectors are
LLVM's, which it maps to whatever the processor has, with the same results on each.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from stefan_sweep.engines.compiled import inline

# An intrinsic's callers leave out its first argument, which its declared type does not know.
intrinsic: Any = extending.intrinsic
# A constant passed as it is would make Numba compile the callee again, for that one value.
index: Any = np.int64

LANES = 8

_I32 = ir.IntType(32)


def aligned(size: int, dtype: type) -> Any:
    """Zeros that start on a cache line, so that no vector lies across two."""
    room = np.zeros(size * np.dtype(dtype).itemsize + 64, np.uint8)
    skip = -room.ctypes.data % 64
    return room[skip : len(room) - 64 + skip].view(dtype)


class Vector(types.Type):
    def __init__(self, dtype: types.Type, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    """A vector as it is, or a scalar in every lane of one."""
    if isinstance(given, Vector):
        return value
    empty = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, vector.dtype), _I32(0)
    )
    return builder.shuffle_vector(first, empty, ir.VectorType(_I32, vector.lanes)(None))


def _binary(symbol: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    """Give vectors an operator. A scalar operand takes the vector's type."""

    def typer(left: Any, right: Any) -> Vector | None:
        vectors = {side for side in (left, right) if isinstance(side, Vector)}
        if len(vectors) != 1:
            return None
        vector = vectors.pop()
        return Vector(types.boolean, vector.lanes) if compares else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = next(side for side in signature.args if isinstance(side, Vector))
        pairs = zip(values, signature.args, strict=True)
        operands = [_spread(context, builder, value, given, vector) for value, given in pairs]
        return emit(builder, vector.dtype, *operands)

    type_callable(symbol)(lambda _: typer)
    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(symbol, *operands)(lower)


def _instruction(integer: str, real: str = "") -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        return getattr(builder, real if isinstance(dtype, types.Float) else integer)(left, right)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        if isinstance(dtype, types.Float):
            return builder.fcmp_ordered(sign, left, right)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(sign, left, right)

    return emit


def _shift_right(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
    return (builder.ashr if dtype.signed else builder.lshr)(left, right)


def _choice(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        return builder.select(_comparison(sign)(builder, dtype, left, right), left, right)

    return emit


def maximum(left: Any, right: Any) -> Any:
    """The larger value in each lane. Only kernels can call it."""
    raise NotImplementedError


def minimum(left: Any, right: Any) -> Any:
    """Likewise the smaller."""
    raise NotImplementedError


_binary(operator.add, _instruction("add", "fadd"))
_binary(operator.sub, _instruction("sub", "fsub"))
_binary(operator.mul, _instruction("mul", "fmul"))
_binary(operator.truediv, _instruction("", "fdiv"))
_binary(operator.and_, _instruction("and_"))
_binary(operator.or_, _instruction("or_"))
_binary(operator.xor, _instruction("xor"))
_binary(operator.lshift, _instruction("shl"))
_binary(operator.rshift, _shift_right)
_binary(operator.lt, _comparison("<"), compares=True)
_binary(maximum, _choice(">"))
_binary(minimum, _choice("<"))


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any, to: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), to.as_pointer())


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    """array[at : at + lanes], unchecked."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(vector)
        return builder.load(_address(context, builder, array, values[0], values[1], kind), align=1)

    return vector(array, types.intp, lanes), emit


def _picked(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    array, _, picks = signature.args[:3]
    row = _address(
        context, builder, array, values[0], values[1], context.get_data_type(array.dtype)
    )
    places = _address(context, builder, picks, values[2], values[3], _I32)
    loaded = [builder.load(builder.gep(places, [_I32(lane)])) for lane in range(LANES)]
    return [builder.gep(row, [builder.zext(place, ir.IntType(64))]) for place in loaded]


@intrinsic
def take(typing: Any, array: Any, start: Any, picks: Any, at: Any) -> Any:
    """array[start + picks[at : at + 8]], unchecked. Loading each is quicker than AVX2's gather."""
    vector = Vector(array.dtype, LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = context.get_value_type(vector)(ir.Undefined)
        for lane, address in enumerate(_picked(context, builder, signature, values)):
            found = builder.insert_element(found, builder.load(address), _I32(lane))
        return found

    return vector(array, types.intp, picks, types.intp), emit


@intrinsic
def put(typing: Any, array: Any, start: Any, picks: Any, at: Any, vector: Any) -> Any:
    """The reverse of `take`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _picked(context, builder, signature, values)
        for lane, address in enumerate(addresses):
            builder.store(builder.extract_element(values[4], _I32(lane)), address)

    return types.none(array, types.intp, picks, types.intp, vector), emit


@intrinsic
def store(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    """Write a vector from array[at] on, unchecked."""
    if array.dtype != vector.dtype:
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], values[2].type)
        builder.store(values[2], address, align=1)

    return types.none(array, types.intp, vector), emit


@intrinsic
def fill(typing: Any, like: Any, scalar: Any) -> Any:
    """A vector of the type of `like`, with the scalar in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[1], scalar, like)

    return like(like, scalar), emit


@intrinsic
def convert(typing: Any, vector: Any, to: Any) -> Any:
    """The same values in another type: unsigned to unsigned, signed to real, or real to real."""
    source, target = vector.dtype, to.instance_type
    if isinstance(target, types.Float):
        resize = "fpext" if target.bitwidth > source.bitwidth else "fptrunc"
        name = resize if isinstance(source, types.Float) else "sitofp"
    else:
        name = "zext" if target.bitwidth > source.bitwidth else "trunc"
    return _retyped(name, vector, to)


@intrinsic
def reinterpret(typing: Any, vector: Any, to: Any) -> Any:
    """The same bits as another type of the same width."""
    return _retyped("bitcast", vector, to)


def _retyped(instruction: str, vector: Vector, to: Any) -> Any:
    result = Vector(to.instance_type, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(values[0], context.get_value_type(result))

    return result(vector, to), emit


@intrinsic
def look_up(typing: Any, table: Any, places: Any) -> Any:
    """table[place % 8] for the place in each lane. LLVM makes one permutation of it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = values[0]
        places = builder.and_(values[1], values[1].type([LANES - 1] * LANES))
        for lane in map(_I32, range(LANES)):
            value = builder.extract_element(values[0], builder.extract_element(places, lane))
            found = builder.insert_element(found, value, lane)
        return found

    return table(table, places), emit


@intrinsic
def where(typing: Any, mask: Any, vector: Any) -> Any:
    """The vector in the lanes where the mask holds, and zero elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(*values, values[1].type(None))

    return vector(mask, vector), emit


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}", *values)

    return vector(vector), emit


@intrinsic
def fma(typing: Any, factor: Any, other: Any, term: Any) -> Any:
    """factor·other + term with one rounding, which IEEE 754 fixes as it does that of a sum."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [_spread(context, builder, value, given, factor) for value, given in pairs]
        return _call(builder, f"llvm.fma.v{factor.lanes}f{factor.dtype.bitwidth}", *operands)

    return factor(factor, other, term), emit


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """A comparison's result as an integer, with lane 0 as its lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def _count(typing: Any, chosen: Any) -> Any:
    """The number of bits that are set."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.ctpop(values[0])


# For each choice among eight lanes, those that are chosen, in order, and then the others.
_CHOSEN_FIRST = np.array(
    [sorted(range(LANES), key=lambda k: not chosen >> k & 1) for chosen in range(2**LANES)],
    np.uint32,
).ravel()


@inline
def lanes() -> Any:
    """0, 1, …, 7."""
    return load(_CHOSEN_FIRST, 0, LANES)


@inline
def pack(array: Any, at: int, vector: Any, chosen: int) -> int:
    """Write from array[at] on the lanes whose bits are set in `chosen`, as `pick` does."""
    store(array, at, look_up(vector, load(_CHOSEN_FIRST, LANES * chosen, LANES)))
    return at + _count(chosen)


@inline
def pick(picks: Any, at: int, first: int, chosen: int) -> int:
    """List from picks[at] on the indices first + lane whose bits are set in `chosen`.

    It writes a whole vector and has no branch. Returns the position after the last pick.
    """
    store(picks, at, load(_CHOSEN_FIRST, LANES * chosen, LANES) + first)
    return at + _count(chosen)
