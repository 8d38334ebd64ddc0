"""Array types, and the conversion that keeps every kernel to one compiled signature."""

import functools
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Function = Callable[[Floats], Floats]
Summable = TypeVar("Summable", float, Floats)

# Guards a division or a logarithm against zero.
TINY = 1e-300
FLOAT_BYTES = 8


def flat(values: ArrayLike) -> Floats:
    """The values as a writable, contiguous vector of doubles."""
    return np.require(values, np.float64, ("C", "W")).reshape(-1)


def broadcast(*arrays: Floats) -> tuple[Floats, ...]:
    """The arrays in their common shape, fit for `flat`. NumPy warns if asked whether its own results are writable."""
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    return tuple(np.asarray(each) if np.shape(each) == shape else np.broadcast_to(each, shape) for each in arrays)


def offsets_of(counts: ArrayLike) -> Integers:
    """Where each of several runs starts when they are laid end to end, followed by their total length."""
    return np.concatenate(([0], np.cumsum(counts, dtype=np.int64)))


def outer_product(factors: Iterable[np.ndarray]) -> np.ndarray:
    """Every product of one entry of each vector, with the last running fastest."""
    return functools.reduce(lambda left, right: np.outer(left, right).ravel(), factors)


def subdivide(edges: Floats, counts: Integers) -> Floats:
    """The edges, with interval i cut into counts[i] equal parts."""
    offsets = offsets_of(counts)
    return np.interp(np.arange(offsets[-1] + 1), offsets, edges)
