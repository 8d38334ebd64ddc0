"""A Numba type of eight doubles that move together, so that kernels are vectorised by construction.

LLVM's loop vectoriser does poorly on the few orbits of one element. With this type a kernel reads like scalar code,
its sums stay in registers, and LLVM maps each operation to the widest instructions that the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.jit import helper

# The doubles in a cache line, and in the widest vector registers.
WIDTH = 8
_DOUBLE_BYTES = 8


class Lanes(Protocol):
    """Eight doubles, which exist only inside kernels. They mix with scalars, and have no unary minus."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __radd__(self, other: float) -> "Lanes": ...
    def __rsub__(self, other: float) -> "Lanes": ...
    def __rmul__(self, other: float) -> "Lanes": ...
    def __rtruediv__(self, other: float) -> "Lanes": ...


def maximum(left: Lanes | float, right: Lanes | float) -> Lanes:
    """The larger value in each lane."""
    raise TypeError("lanes exist only inside kernels")


def minimum(left: Lanes | float, right: Lanes | float) -> Lanes:
    """The smaller value in each lane."""
    raise TypeError("lanes exist only inside kernels")


# The contexts, builders, types and values of Numba and llvmlite, which have no usable annotations.
Compiler: TypeAlias = Any

# An intrinsic is given the types of its arguments, and returns its signature and a function that emits its code.
# Kernels call it without the first argument.
intrinsic: Compiler = extending.intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_INDICES = ir.VectorType(_INDEX, WIDTH)
# Lets LLVM fuse a multiplication with an addition.
_FUSE = ("contract",)
# The layout of a double.
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023

_ROOT_TWO = math.sqrt(2)
_LOG_TWO = math.log(2)
# The series of artanh is exact to rounding by this power, for mantissas within √2 of 1.
_LAST_ODD_POWER = 19


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Compiler, numba_type: Compiler) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_vector(context: Compiler, builder: Compiler, value: Compiler, numba_type: Compiler) -> Compiler:
    """Lanes as they are, or a scalar copied to every lane."""
    if numba_type == _LANES:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * WIDTH))


def _define(function: Callable[..., object], emit: Callable[[Compiler, Compiler, Compiler], Compiler]) -> None:
    """Teach Numba a function of two arguments, of which at least one is lanes."""

    @type_callable(function)
    def infer(_context: Compiler) -> Compiler:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    def lower(context: Compiler, builder: Compiler, signature: Compiler, args: Compiler) -> Compiler:
        left = _as_vector(context, builder, args[0], signature.args[0])
        right = _as_vector(context, builder, args[1], signature.args[1])
        return emit(builder, left, right)

    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(lower)


_define(operator.add, lambda builder, x, y: builder.fadd(x, y, flags=_FUSE))
_define(operator.iadd, lambda builder, x, y: builder.fadd(x, y, flags=_FUSE))
_define(operator.sub, lambda builder, x, y: builder.fsub(x, y, flags=_FUSE))
_define(operator.isub, lambda builder, x, y: builder.fsub(x, y, flags=_FUSE))
_define(operator.mul, lambda builder, x, y: builder.fmul(x, y, flags=_FUSE))
_define(operator.imul, lambda builder, x, y: builder.fmul(x, y, flags=_FUSE))
_define(operator.truediv, lambda builder, x, y: builder.fdiv(x, y))
_define(maximum, lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))
_define(minimum, lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))


def _scalar_address(context: Compiler, builder: Compiler, signature: Compiler, args: Compiler) -> Compiler:
    """The address of array[index], for an intrinsic whose arguments begin with those two."""
    array, index = args[:2]
    data = context.make_array(signature.args[0])(context, builder, array).data
    return builder.gep(data, [index])


def _vector_address(context: Compiler, builder: Compiler, signature: Compiler, args: Compiler) -> Compiler:
    return builder.bitcast(_scalar_address(context, builder, signature, args), _VECTOR.as_pointer())


def _is_contiguous_doubles(array: Compiler) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(_context: Compiler, array: Compiler, index: Compiler) -> Compiler:
    """Eight values of a contiguous array, from a flat index on. Bounds are not checked."""

    def emit(context: Compiler, builder: Compiler, signature: Compiler, args: Compiler) -> Compiler:
        return builder.load(_vector_address(context, builder, signature, args), align=_DOUBLE_BYTES)

    return (_LANES(array, types.intp), emit) if _is_contiguous_doubles(array) else None


@intrinsic
def broadcast(_context: Compiler, array: Compiler, index: Compiler) -> Compiler:
    """One value of a contiguous array in every lane, without the cost of Numba's check for a negative index."""

    def emit(context: Compiler, builder: Compiler, signature: Compiler, args: Compiler) -> Compiler:
        scalar = builder.load(_scalar_address(context, builder, signature, args))
        return _as_vector(context, builder, scalar, types.float64)

    return (_LANES(array, types.intp), emit) if _is_contiguous_doubles(array) else None


@intrinsic
def store(_context: Compiler, array: Compiler, index: Compiler, value: Compiler) -> Compiler:
    """Write lanes to a contiguous array, from a flat index on. Bounds are not checked."""

    def emit(context: Compiler, builder: Compiler, signature: Compiler, args: Compiler) -> None:
        builder.store(args[2], _vector_address(context, builder, signature, args), align=_DOUBLE_BYTES)

    return (types.void(array, types.intp, _LANES), emit) if _is_contiguous_doubles(array) else None


@intrinsic
def add_to(_context: Compiler, array: Compiler, index: Compiler, value: Compiler) -> Compiler:
    """Add lanes to a contiguous array, from a flat index on. Bounds are not checked."""

    def emit(context: Compiler, builder: Compiler, signature: Compiler, args: Compiler) -> None:
        address = _vector_address(context, builder, signature, args)
        total = builder.fadd(builder.load(address, align=_DOUBLE_BYTES), args[2], flags=_FUSE)
        builder.store(total, address, align=_DOUBLE_BYTES)

    return (types.void(array, types.intp, _LANES), emit) if _is_contiguous_doubles(array) else None


@intrinsic
def in_lanes(_context: Compiler, value: Compiler) -> Compiler:
    """One scalar in every lane."""

    def emit(context: Compiler, builder: Compiler, _signature: Compiler, args: Compiler) -> Compiler:
        return _as_vector(context, builder, args[0], value)

    return _LANES(value), emit


def _call_on_lanes(builder: Compiler, name: str, value: Compiler) -> Compiler:
    function_type = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{WIDTH}f64"), [value]
    )


@intrinsic
def sqrt(_context: Compiler, value: Compiler) -> Compiler:
    """The square root of each lane."""
    return _LANES(_LANES), lambda _target, builder, _signature, args: _call_on_lanes(builder, "sqrt", *args)


@intrinsic
def floor(_context: Compiler, value: Compiler) -> Compiler:
    """The whole number at or below each lane."""
    return _LANES(_LANES), lambda _target, builder, _signature, args: _call_on_lanes(builder, "floor", *args)


@intrinsic
def _split_binary(_context: Compiler, value: Compiler) -> Compiler:
    """Positive lanes as a mantissa from 1 to 2, and a power of two."""

    def emit(context: Compiler, builder: Compiler, signature: Compiler, args: Compiler) -> Compiler:
        def everywhere(number: int) -> Compiler:
            return _BITS([number] * WIDTH)

        bits = builder.bitcast(args[0], _BITS)
        power = builder.sub(builder.lshr(bits, everywhere(_MANTISSA_BITS)), everywhere(_EXPONENT_BIAS))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, everywhere(_MANTISSA_BITS))), _VECTOR)
        exponent = builder.sitofp(builder.trunc(power, _INDICES), _VECTOR)
        return context.make_tuple(builder, signature.return_type, (mantissa, exponent))

    return types.UniTuple(_LANES, 2)(_LANES), emit


@helper
def log(value: Lanes) -> Lanes:
    """The natural logarithm of positive lanes, as 2 artanh((m - 1) / (m + 1)) for a mantissa m near 1."""
    scaled, exponent = _split_binary(value * _ROOT_TWO)
    mantissa = scaled * (1 / _ROOT_TWO)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = in_lanes(2 / _LAST_ODD_POWER)
    for power in range(_LAST_ODD_POWER - 2, 0, -2):
        series = series * square + 2 / power
    return series * ratio + exponent * _LOG_TWO


@intrinsic
def where_positive(_context: Compiler, test: Compiler, chosen: Compiler, otherwise: Compiler) -> Compiler:
    """`chosen` in the lanes where `test` is above zero, and `otherwise` in the rest."""

    def emit(_target: Compiler, builder: Compiler, _signature: Compiler, args: Compiler) -> Compiler:
        is_positive = builder.fcmp_ordered(">", args[0], _VECTOR([0.0] * WIDTH))
        return builder.select(is_positive, args[1], args[2])

    return _LANES(_LANES, _LANES, _LANES), emit


@intrinsic
def totals(_context: Compiler, rows: Compiler) -> Compiler:
    """From a tuple of eight `Lanes`: lane k is the sum over the k-th. Cheaper than eight separate sums."""

    def emit(_target: Compiler, builder: Compiler, _signature: Compiler, args: Compiler) -> Compiler:
        vectors = cgutils.unpack_tuple(builder, args[0])
        # Each round merges the vectors in pairs, and adds the lanes that are `stride` apart.
        for stride in (1, 2, 4):
            low = [k - stride + WIDTH if k & stride else k for k in range(WIDTH)]
            high = [k + stride for k in low]
            vectors = [
                builder.fadd(builder.shuffle_vector(x, y, _INDICES(low)), builder.shuffle_vector(x, y, _INDICES(high)))
                for x, y in zip(vectors[::2], vectors[1::2], strict=True)
            ]
        return vectors[0]

    return _LANES(types.UniTuple(_LANES, WIDTH)), emit


@intrinsic
def transposed(_context: Compiler, rows: Compiler) -> Compiler:
    """From a tuple of eight `Lanes`: the tuple whose k-th holds lane k of each."""

    def emit(context: Compiler, builder: Compiler, signature: Compiler, args: Compiler) -> Compiler:
        vectors = cgutils.unpack_tuple(builder, args[0])
        # Each round swaps the blocks of one size that lie off the diagonal.
        for stride in (1, 2, 4):
            low = [k - stride + WIDTH if k & stride else k for k in range(WIDTH)]
            high = [k + stride for k in low]
            vectors = [
                builder.shuffle_vector(vectors[k & ~stride], vectors[k | stride], _INDICES(high if k & stride else low))
                for k in range(WIDTH)
            ]
        return context.make_tuple(builder, signature.return_type, vectors)

    return types.UniTuple(_LANES, WIDTH)(types.UniTuple(_LANES, WIDTH)), emit


@njit
def aligned_zeros(count: int) -> Floats:
    """A work array that starts on a cache line, so that no load or store of lanes straddles two."""
    padded = np.zeros(count + WIDTH)
    misalignment = np.int64(padded.ctypes.data) // _DOUBLE_BYTES % WIDTH
    start = (WIDTH - misalignment) % WIDTH
    return padded[start : start + count]
