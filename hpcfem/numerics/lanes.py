"""A Numba type of eight doubles that move together, so that kernels are vectorised by construction.

LLVM's loop vectoriser does poorly on the few orbits of one element. With this type a kernel reads like scalar code,
its sums stay in registers, and LLVM maps each operation to the widest instructions that the processor has.
Lanes support + - * / and mix with scalars.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
# Kernels call an intrinsic without its first argument, which its signature cannot say.
intrinsic: Any = extending.intrinsic
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)([0] * WIDTH))


def _define(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Teach Numba a function of two arguments, of which at least one is lanes."""

    @type_callable(function)
    def infer(_context: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = (_as_vector(context, builder, *pair) for pair in zip(args, signature.args, strict=True))
        return emit(builder, left, right)

    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *pair)(lower)


def maximum(left: Any, right: Any) -> Any:
    """The larger value in each lane."""
    raise TypeError("lanes exist only inside kernels")


def minimum(left: Any, right: Any) -> Any:
    """The smaller value in each lane."""
    raise TypeError("lanes exist only inside kernels")


_FUSE = ("contract",)
_define(operator.add, lambda builder, x, y: builder.fadd(x, y, flags=_FUSE))
_define(operator.iadd, lambda builder, x, y: builder.fadd(x, y, flags=_FUSE))
_define(operator.sub, lambda builder, x, y: builder.fsub(x, y, flags=_FUSE))
_define(operator.mul, lambda builder, x, y: builder.fmul(x, y, flags=_FUSE))
_define(operator.truediv, lambda builder, x, y: builder.fdiv(x, y))
_define(maximum, lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))
_define(minimum, lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(_context: Any, array: Any, index: Any) -> Any:
    """Eight values of a contiguous array, from a flat index on. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_LANES(array, types.intp), emit) if _is_flat(array) else None


@intrinsic
def broadcast(_context: Any, array: Any, index: Any) -> Any:
    """One value of a contiguous array in every lane, without the cost of Numba's check for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return _as_vector(context, builder, builder.load(builder.gep(data, [args[1]])), types.float64)

    return (_LANES(array, types.intp), emit) if _is_flat(array) else None


@intrinsic
def store(_context: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return (types.void(array, types.intp, _LANES), emit) if _is_flat(array) else None


@intrinsic
def in_lanes(_context: Any, value: Any) -> Any:
    """One scalar in every lane."""
    return _LANES(value), lambda context, builder, signature, args: _as_vector(context, builder, args[0], value)


@intrinsic
def sqrt(_context: Any, value: Any) -> Any:
    """The square root of each lane."""

    def emit(_target: Any, builder: Any, _signature: Any, args: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{WIDTH}f64"), args)

    return _LANES(_LANES), emit


@intrinsic
def where_positive(_context: Any, test: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where `test` is above zero, and `otherwise` in the rest."""

    def emit(_target: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[0], _VECTOR([0.0] * WIDTH)), args[1], args[2])

    return _LANES(_LANES, _LANES, _LANES), emit


@intrinsic
def totals(_context: Any, rows: Any) -> Any:
    """From a tuple of eight lanes: lane k is the sum over the k-th. Cheaper than eight separate sums."""

    def emit(_target: Any, builder: Any, _signature: Any, args: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, args[0])
        for run in (1, 2, 4):
            low = [k - run + WIDTH if k & run else k for k in range(WIDTH)]
            picks = [ir.VectorType(_INDEX, WIDTH)(pick) for pick in (low, [k + run for k in low])]
            pairs = zip(vectors[::2], vectors[1::2], strict=True)
            vectors = [builder.fadd(*(builder.shuffle_vector(x, y, pick) for pick in picks)) for x, y in pairs]
        return vectors[0]

    return _LANES(types.UniTuple(_LANES, WIDTH)), emit


@njit
def aligned_zeros(count: int) -> np.ndarray:
    """A work array that starts on a cache line, so that no load or store of lanes straddles two."""
    padded = np.zeros(count + WIDTH)
    start = (WIDTH - np.int64(padded.ctypes.data) // 8 % WIDTH) % WIDTH
    return padded[start : start + count]
