"""A few numbers that tell one assembly from another. Unlike a hash, they survive another machine's rounding."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from hpcfem.numerics.arrays import Floats

# Signatures that differ by less than this differ only by rounding.
ROUNDING = 1e-11


def _arrays(value: object) -> Iterator[Floats]:
    """Every number and array in nested tuples, lists and dataclasses, in order, each as a finite vector."""
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, tuple | list):
        for item in value:
            yield from _arrays(item)
    elif value is not None:
        yield np.nan_to_num(np.asarray(value, dtype=float).ravel(), posinf=1.0, neginf=-1.0)


def signature(ingredients: object) -> Floats:
    """For each array: its length, the logarithm of its size, and a sum that depends on every entry and its place."""
    rows = []
    for values in _arrays(ingredients):
        size = np.abs(values).sum() or 1.0
        weights = np.sin(1.0 + np.arange(len(values)))
        rows.append((len(values), np.log(size), values @ weights / size))
    return np.ravel(rows)


def is_same(first: Floats, second: Floats, tolerance: float = ROUNDING) -> bool:
    return first.shape == second.shape and bool(np.abs(first - second).max() < tolerance)
