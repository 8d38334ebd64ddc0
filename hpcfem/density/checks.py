"""Checks of the parameters that are lists or paths."""

from pathlib import Path

import numpy as np

from hpcfem.density.source import require
from hpcfem.errors import InputError
from hpcfem.files.memory import MemoryTable

# Axes closer than this are made equal. A family of orbits would otherwise lie in a sliver that no mesh resolves.
EQUAL_AXES = 1 - 1e-5

# The columns of a file, each by its name in the header or its number from 1.
Columns = tuple[str | int, ...]


def checked_ratios(ratios: object) -> tuple[float, float]:
    """b/a and c/a, from a user's axis_ratios."""
    if not isinstance(ratios, list | tuple | np.ndarray) or np.asarray(ratios, dtype=object).shape != (2,):
        raise InputError(f"axis_ratios must be [b/a, c/a], such as [0.8, 0.5], but it is {ratios!r}.")
    for ratio in ratios:
        require("each of axis_ratios", ratio, closed=True)
    middle, short = map(float, ratios)
    if not 1 >= middle >= short or (short == 0 and middle < 1):
        raise InputError(
            f"axis_ratios = [{middle:g}, {short:g}] is out of order. It is [b/a, c/a] with 1 ≥ b/a ≥ c/a > 0, "
            "or [1, 0] for a razor-thin disc."
        )
    if middle > EQUAL_AXES:
        middle = 1.0
    if short > middle * EQUAL_AXES:
        short = middle
    return middle, short


def check_list(name: str, value: object, types: tuple[type, ...], lengths: tuple[int, ...], example: str) -> None:
    """Refuse anything but a list of one of these lengths, whose items are of these types."""
    if not (
        isinstance(value, list | tuple)
        and len(value) in lengths
        and all(isinstance(item, types) and not isinstance(item, bool) for item in value)
    ):
        raise InputError(f"{name} must be a list such as {example}, but it is {value!r}.")


def checked_sentinels(missing: object) -> list[float] | None:
    """The numbers that a user's key `missing` lists."""
    if missing is None:
        return None
    if not isinstance(missing, list | tuple):
        raise InputError(f"missing must be a list such as [-1, 99], but it is {missing!r}.")
    for value in missing:
        require("each of missing", value, -np.inf)
    return [float(value) for value in missing]


def checked_path(file: object, example: str, key: str = "file") -> Path | MemoryTable:
    if isinstance(file, MemoryTable):
        return file
    if not isinstance(file, str | Path):
        raise InputError(f'{key} must be a path such as "{example}", but it is {file!r}.')
    return Path(file)
