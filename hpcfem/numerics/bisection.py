"""Bisection of many intervals at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hpcfem.numerics.arrays import Floats


def last_inside(
    is_inside: Callable[[Floats], NDArray[np.bool_]], inside: Floats, outside: Floats, halvings: int = 30
) -> Floats:
    """The boundary between values that are inside and values that are not."""
    for _ in range(halvings):
        middle = (inside + outside) / 2
        is_middle_inside = is_inside(middle)
        inside = np.where(is_middle_inside, middle, inside)
        outside = np.where(is_middle_inside, outside, middle)
    return inside
