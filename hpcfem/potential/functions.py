"""Potentials given as Python functions."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.density.functions import TRUSTED, run_around, vectorised
from hpcfem.density.source import Source
from hpcfem.density.spatial_functions import of_points
from hpcfem.density.symmetry import Symmetry, symmetry_of_function
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.piecewise import Piecewise, interpolate


@dataclass(frozen=True)
class PotentialFunction(Source):
    """A potential Φ(r). Only its gradient is used, so its zero point does not matter."""

    function: Callable[[Any], Any]

    def rotation_curve(self, gravity: float, size: float) -> Function:
        """r Φ′(r), continued as a power law where rounding in Φ hides its gradient."""
        potential = vectorised(self.function, "the potential function")

        def pull(x: Floats) -> Floats:
            near, middle, far = (potential(np.exp(x + h)) - potential(np.exp(x - h)) for h in (0.01, 0.02, 0.03))
            return (45 * near - 9 * middle + far) / 0.6

        x = math.log(size) + np.arange(-TRUSTED, TRUSTED + 0.1, 0.5)
        with np.errstate(all="ignore"):
            values, depth = pull(x), np.abs(potential(np.exp(x)))
            # A formula such as ln(1 + r)/r has far more rounding error near the centre than its size suggests.
            steady = np.abs(pull(x + 1e-3) * pull(x - 1e-3) / values**2 - 1) < 1e-5
            first, last = run_around((values > 1e-7 * depth) & steady, len(x) // 2)
        repelling = (values < -1e-4 * depth) & (np.abs(x - x[len(x) // 2]) < 7)
        if repelling.any() or last - first < 6 or not values[len(x) // 2] > 0:
            where = math.exp(x[repelling][0]) if repelling.any() else size
            raise InputError(
                f"the potential function does not rise smoothly outwards near r = {where:.4g}. "
                "Gravity must pull inwards: check its sign, as in -1/(1 + r)."
            )
        table: Piecewise = interpolate(lambda points: np.log(pull(points)), x[first : last + 1], 11)
        for end, outward in ((x[first], -1), (x[last], 1)):
            table = table.continued(end + 200 * outward, float(table(end) - table(end - outward)) * outward)
        return lambda r: np.exp(table(np.log(r)))


@dataclass(frozen=True)
class SpatialPotential(Source):
    """Φ(x, y, z). `size` is that of the tracers."""

    function: Callable[..., Any]
    size: float = 1.0

    @functools.cached_property
    def symmetry(self) -> Symmetry:  # type: ignore[override]
        return symmetry_of_function(self.potential_function(), self.size)

    def beside(self, size: float) -> Source:
        return dataclasses.replace(self, size=size)

    def potential_function(self) -> Function:
        return of_points(self.function, "the potential function")
