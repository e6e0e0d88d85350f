"""Short vectors as values in Numba kernels, for loops that treat several numbers at once.

Numba's own vectoriser cannot select elements, and widens 32-bit arithmetic. These vectors are
LLVM's, which it maps to whatever the processor has, with the same results on each. A vector's
elements are its *lanes*. The operators + − * / & | ^ << >> and < act lane by lane, and a scalar
operand takes the vector's type. A comparison gives a *mask*, which is a vector of booleans.
This lists the indices of an array's negative numbers, with no branch:

    for i in range(0, size, LANES):
        count = pack_indices(found, count, i, bits(load(x, i, LANES) < 0))

No index is checked, and vectors are read and written whole, so arrays need padding at their ends.
Only compiled code can call these functions, except `aligned`. Most are Numba's *intrinsics*: such a
function is given the types of a call's arguments, and returns the call's signature and a function
`emit`, which writes its LLVM code. Its docstring describes the call, which leaves out `typing`.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from stefan_sweep.engines.compiled import UInt32s, inline

# A vector in a kernel. It exists only in compiled code, so Python has no class for it.
Vector: TypeAlias = Any
# What Numba's compiler gives an intrinsic: the type of a value, the context in which a call is
# compiled, and the call's signature. Numba declares no types for their attributes.
Type: TypeAlias = Any
Context: TypeAlias = Any
Signature: TypeAlias = Any
# LLVM's writer of code, and the values in that code.
Builder: TypeAlias = ir.IRBuilder
Value: TypeAlias = ir.Value
Values: TypeAlias = Sequence[Value]
# What an intrinsic returns. None refuses the arguments' types.
Typed: TypeAlias = tuple[Signature, Callable[..., Value | None]] | None

# An intrinsic's callers leave out its first argument, which its declared type does not know.
intrinsic: Any = extending.intrinsic
# `index(0)` is an ordinary integer. For a bare 0, Numba would compile the callee once more.
index: Any = np.int64

# The usual width. `take`, `put`, `look_up` and the packing functions work with no other.
LANES = 8

_I32 = ir.IntType(32)
# Taylor's series of exp(−x/128), from the highest power down.
_EXP_SERIES = tuple((-1 / 128) ** k / math.factorial(k) for k in range(8, -1, -1))


def aligned(size: int, dtype: type) -> NDArray:
    """Make an array of zeros that starts on a cache line, so that few vectors lie across two."""
    memory = np.zeros(size * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(size, dtype, memory.data, offset=-memory.ctypes.data % 64)


class _VectorType(types.Type):
    """Numba's type for a vector of so many lanes."""

    def __init__(self, dtype: types.Type, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """The rule by which Numba holds a vector as one LLVM value."""

    def __init__(self, manager: Context, vector: _VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _broadcast(context: Context, builder: Builder, value: Value, given: Type, to: Type) -> Value:
    """Put a scalar of the `given` type in every lane of a vector. A vector stays as it is."""
    if isinstance(given, _VectorType):
        return value
    empty = context.get_value_type(to)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, to.dtype), _I32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_I32, to.lanes)(None))


def _binary(symbol: Callable, emit: Callable[..., Value], compares: bool = False) -> None:
    """Give vectors an operator. A scalar operand takes the vector's type."""

    def typer(left: Type, right: Type) -> _VectorType | None:
        vectors = {side for side in (left, right) if isinstance(side, _VectorType)}
        if len(vectors) != 1:
            return None
        vector = vectors.pop()
        return _VectorType(types.boolean, vector.lanes) if compares else vector

    def lower(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        vector = next(side for side in signature.args if isinstance(side, _VectorType))
        pairs = zip(values, signature.args, strict=True)
        operands = [_broadcast(context, builder, value, given, vector) for value, given in pairs]
        return emit(builder, vector.dtype, *operands)

    type_callable(symbol)(lambda _: typer)
    for operands in (
        (_VectorType, _VectorType),
        (_VectorType, types.Number),
        (types.Number, _VectorType),
    ):
        lower_builtin(symbol, *operands)(lower)


def _instruction(integer: str, real: str = "") -> Callable[..., Value]:
    """Make an `emit` from the names of LLVM's instructions for integers and for reals."""

    def emit(builder: Builder, dtype: Type, left: Value, right: Value) -> Value:
        return getattr(builder, real if isinstance(dtype, types.Float) else integer)(left, right)

    return emit


def _comparison(sign: str) -> Callable[..., Value]:
    def emit(builder: Builder, dtype: Type, left: Value, right: Value) -> Value:
        if isinstance(dtype, types.Float):
            return builder.fcmp_ordered(sign, left, right)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(sign, left, right)

    return emit


def _shift_right(builder: Builder, dtype: Type, left: Value, right: Value) -> Value:
    return (builder.ashr if dtype.signed else builder.lshr)(left, right)


def _choice(sign: str) -> Callable[..., Value]:
    """Make an `emit` that takes the left operand where the comparison holds, or else the right."""

    def emit(builder: Builder, dtype: Type, left: Value, right: Value) -> Value:
        return builder.select(_comparison(sign)(builder, dtype, left, right), left, right)

    return emit


# These two are only names, to which `_binary` gives their code.
def maximum(left: Vector, right: Vector) -> Vector:
    """Take the larger value in each lane."""
    raise NotImplementedError


def minimum(left: Vector, right: Vector) -> Vector:
    """Take the smaller value in each lane."""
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


def _address(context: Context, builder: Builder, kind: Type, array: Value, at: Value) -> Value:
    """Emit the address of array[at], for an array of the type `kind`."""
    return builder.gep(context.make_array(kind)(context, builder, array).data, [at])


@intrinsic(prefer_literal=True)
def load(typing: object, array: Type, at: Type, lanes: Type) -> Typed:
    """Read array[at : at + lanes] as a vector. `lanes` must be a constant."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = _VectorType(array.dtype, lanes.literal_value)

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        address = _address(context, builder, array, *values[:2])
        pointer = context.get_value_type(vector).as_pointer()
        return builder.load(builder.bitcast(address, pointer), align=1)

    return vector(array, types.intp, lanes), emit


@intrinsic
def prefetch(typing: object, array: Type, at: Type) -> Typed:
    """Begin to bring array[at] into the cache. The place may lie past the array's end."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> None:
        address = builder.bitcast(_address(context, builder, array, *values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # to read, keep, as data

    return types.none(array, types.intp), emit


def _addresses(context: Context, builder: Builder, signature: Signature, values: Values) -> Values:
    """Emit the eight addresses that a call of `take` or `put` names."""
    row = _address(context, builder, signature.args[0], *values[:2])
    picks = _address(context, builder, signature.args[2], *values[2:4])
    indices = [builder.load(builder.gep(picks, [_I32(lane)])) for lane in range(LANES)]
    return [builder.gep(row, [builder.zext(each, ir.IntType(64))]) for each in indices]


@intrinsic
def take(typing: object, array: Type, start: Type, picks: Type, at: Type) -> Typed:
    """Read array[start + picks[at : at + 8]]. Eight loads are quicker than AVX2's gather."""
    vector = _VectorType(array.dtype, LANES)

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        found = context.get_value_type(vector)(ir.Undefined)
        for lane, address in enumerate(_addresses(context, builder, signature, values)):
            found = builder.insert_element(found, builder.load(address), _I32(lane))
        return found

    return vector(array, types.intp, picks, types.intp), emit


@intrinsic
def put(typing: object, array: Type, start: Type, picks: Type, at: Type, vector: Type) -> Typed:
    """Write a vector to array[start + picks[at : at + 8]]."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> None:
        for lane, address in enumerate(_addresses(context, builder, signature, values)):
            builder.store(builder.extract_element(values[4], _I32(lane)), address)

    return types.none(array, types.intp, picks, types.intp, vector), emit


@intrinsic
def store(typing: object, array: Type, at: Type, vector: Type) -> Typed:
    """Write a vector from array[at] on."""
    if array.dtype != vector.dtype:
        return None

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> None:
        address = _address(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=1)

    return types.none(array, types.intp, vector), emit


@intrinsic
def fill(typing: object, like: Type, scalar: Type) -> Typed:
    """Make a vector of the type of `like`, with the scalar in every lane."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        return _broadcast(context, builder, values[1], scalar, like)

    return like(like, scalar), emit


@intrinsic
def convert(typing: object, vector: Type, to: Type) -> Typed:
    """Convert each lane's value: unsigned to unsigned, signed to real, or real to real."""
    source, target = vector.dtype, to.dtype
    if isinstance(target, types.Float):
        resize = "fpext" if target.bitwidth > source.bitwidth else "fptrunc"
        name = resize if isinstance(source, types.Float) else "sitofp"
    else:
        name = "zext" if target.bitwidth > source.bitwidth else "trunc"
    return _retyped(name, vector, to, vector.lanes)


@intrinsic
def reinterpret(typing: object, vector: Type, to: Type) -> Typed:
    """Read a vector's bits as lanes of another type. If that is narrower, there are more."""
    lanes = vector.lanes * vector.dtype.bitwidth // to.dtype.bitwidth
    return _retyped("bitcast", vector, to, lanes)


def _retyped(instruction: str, vector: Type, to: Type, lanes: int) -> Typed:
    result = _VectorType(to.dtype, lanes)

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        return getattr(builder, instruction)(values[0], context.get_value_type(result))

    return result(vector, to), emit


@intrinsic
def look_up(typing: object, table: Type, indices: Type) -> Typed:
    """Read table[index % 8] for each lane's index, from a vector. It compiles to one shuffle."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        found = values[0]
        indices = builder.and_(values[1], values[1].type([LANES - 1] * LANES))
        for lane in map(_I32, range(LANES)):
            value = builder.extract_element(values[0], builder.extract_element(indices, lane))
            found = builder.insert_element(found, value, lane)
        return found

    return table(table, indices), emit


@intrinsic
def where(typing: object, mask: Type, vector: Type) -> Typed:
    """Keep a vector's lanes where the mask holds, and set the others to zero."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        return builder.select(*values, values[1].type(None))

    return vector(mask, vector), emit


@intrinsic
def choose(typing: object, mask: Type, chosen: Type, other: Type) -> Typed:
    """Take the lanes of `chosen` where the mask holds, and those of `other` elsewhere."""
    return chosen(mask, chosen, other), lambda context, builder, _, values: builder.select(*values)


def _call(builder: Builder, name: str, *values: Value) -> Value:
    """Emit a call of LLVM's function of this name, whose result has its arguments' type."""
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def sqrt(typing: object, vector: Type) -> Typed:
    """Take the square root in each lane."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        return _call(builder, f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}", *values)

    return vector(vector), emit


@intrinsic
def fma(typing: object, factor: Type, other: Type, term: Type) -> Typed:
    """Compute factor·other + term with one rounding, which IEEE 754 fixes for all processors."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        pairs = zip(values, signature.args, strict=True)
        operands = [_broadcast(context, builder, value, given, factor) for value, given in pairs]
        return _call(builder, f"llvm.fma.v{factor.lanes}f{factor.dtype.bitwidth}", *operands)

    return factor(factor, other, term), emit


@intrinsic
def total(typing: object, vector: Type) -> Typed:
    """Add up a vector's real lanes. They are added half to half, in an order that is fixed."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        found, lanes = values[0], vector.lanes
        while lanes > 1:
            parts = 2 if lanes % 2 == 0 else lanes
            lanes //= parts
            picks = (list(range(k * lanes, (k + 1) * lanes)) for k in range(parts))
            masks = map(ir.VectorType(_I32, lanes), picks)
            found = reduce(builder.fadd, [builder.shuffle_vector(found, found, m) for m in masks])
        return builder.extract_element(found, _I32(0))

    return vector.dtype(vector), emit


@intrinsic
def bits(typing: object, mask: Type) -> Typed:
    """Turn a mask into an integer, with lane 0 as its lowest bit."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def count_bits(typing: object, chosen: Type) -> Typed:
    """Count the bits that are set."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.ctpop(values[0])


# Row b lists the lanes whose bits are set in b, in order, and then the others. It is kept flat.
_CHOSEN_FIRST = np.array(
    [sorted(range(LANES), key=lambda k: not chosen >> k & 1) for chosen in range(2**LANES)],
    np.uint32,
).ravel()


@inline
def gaussian(square: Vector) -> Vector:
    """Compute exp(−square/2) ± 1e-14 as the 64th power of a series. There is no vector exp."""
    square = minimum(square, 100.0)
    value = fill(square, _EXP_SERIES[0])
    for k in range(1, 9):
        value = value * square + _EXP_SERIES[k]
    for _ in range(6):
        value = value * value
    return value


@inline
def lanes() -> Vector:
    """Make the vector 0, 1, …, 7."""
    return load(_CHOSEN_FIRST, 0, LANES)


@inline
def pack(array: UInt32s, at: int, vector: Vector, chosen: int) -> int:
    """Write from array[at] on the lanes whose bits are set in `chosen`. Returns where they end.

    It writes a whole vector, so that it needs no branch.
    """
    store(array, at, look_up(vector, load(_CHOSEN_FIRST, LANES * chosen, LANES)))
    return at + count_bits(chosen)


@inline
def pack_indices(array: UInt32s, at: int, first: int, chosen: int) -> int:
    """Do as `pack` does with the vector first, first + 1, …, first + 7."""
    store(array, at, load(_CHOSEN_FIRST, LANES * chosen, LANES) + first)
    return at + count_bits(chosen)
