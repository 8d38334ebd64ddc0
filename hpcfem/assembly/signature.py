"""A few numbers that tell one assembly from another. Unlike a hash, they survive another machine's rounding."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcfem.numerics.arrays import Floats


def _arrays(value: Any) -> Iterator[Floats]:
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
        rows.append((len(values), np.log(size), values @ np.sin(1.0 + np.arange(len(values))) / size))
    return np.ravel(rows)


def is_same(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and bool(np.abs(first - second).max() < 1e-11)
