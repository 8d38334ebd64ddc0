"""Densities given as Python functions of x, y and z."""

import functools
import inspect
from dataclasses import dataclass

import numpy as np

from hpcfem.density.body import Body
from hpcfem.density.functions import UserFunction, vectorised
from hpcfem.density.symmetry import Symmetry, symmetry_of_function
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function

# The radii along the long axis among which a density's size is sought, in whatever unit it is written.
_SEARCH_RADII = np.exp(np.arange(-25.0, 55, 0.5))
# The size is the first of them after which r³ρ grows by less than this factor.
_SLOW_GROWTH = 1.2
_NAME = "the density function"


def takes_three(function: UserFunction) -> bool:
    """Whether it has three parameters without a default, and so is a function of x, y and z."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return False
    return sum(each.default is each.empty for each in parameters) == 3


def of_points(function: UserFunction, name: str, *, may_be_negative: bool) -> Function:
    """A user's function of x, y and z as a function of points, which refuses a value that is not finite."""
    call = vectorised(function, name)

    def checked(points: Floats) -> Floats:
        values = call(*np.moveaxis(points, -1, 0))
        wrong = ~np.isfinite(values)
        if not may_be_negative:
            wrong = wrong | (values < 0)
        if wrong.any():
            raise InputError(f"{name} gives {values[wrong][0]:g} at {points[wrong][0].tolist()}. Correct it there.")
        return values

    return checked


@dataclass(frozen=True)
class SpatialDensity(Body):
    """ρ(x, y, z), which should fall outwards."""

    function: UserFunction

    def density_at(self, points: Floats) -> Floats:
        return of_points(self.function, _NAME, may_be_negative=False)(points)

    @functools.cached_property
    def size(self) -> float:
        r = _SEARCH_RADII
        zeros = np.zeros_like(r)
        densities = np.nan_to_num(vectorised(self.function, _NAME)(r, zeros, zeros))
        mass_per_efold = densities * r**3
        is_slow = mass_per_efold[1:] < _SLOW_GROWTH * mass_per_efold[:-1]
        return float(r[np.argmax(is_slow)])

    @functools.cached_property
    def symmetry(self) -> Symmetry:
        return symmetry_of_function(self.density_at, self.size)
