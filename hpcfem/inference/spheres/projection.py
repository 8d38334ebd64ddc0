"""The projection matrix, which takes the coefficients of a fitted DF to the sky. Each kind of data picks its rows."""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcfem.density.profile import Profile
from hpcfem.elements.splines import spline_space
from hpcfem.inference.error_nodes import ErrorNodes
from hpcfem.inference.spheres.shape_functions import ShapeFunctions
from hpcfem.inference.spheres.shape_sums import SightLines, sum_along_sight_lines
from hpcfem.inference.spheres.sight_lines import rough_dispersion, sight_lines
from hpcfem.inference.spheres.velocity_table import VelocityTable, velocity_table
from hpcfem.numerics.arrays import TINY, Floats, Integers
from hpcfem.observe.annuli import Annuli
from hpcfem.observe.sky import COMPONENTS, projected_moments

# The panels along a line of sight, for moments and for one star.
_SIGHT_PANELS = 10
_STAR_PANELS = 5
# Past a table's end, its power law is followed for this many rows.
_EXTRAPOLATED_ROWS = 2


class StarRows(NamedTuple):
    """The distribution of a star's velocities is numerators·c / denominator·c.

    `numerators` is indexed by (star, function). The denominator, Σ(R), is linear between the rows of `totals`, which is
    indexed by (radius, function), and `places` holds each star's fractional row.
    """

    numerators: Floats
    places: Floats
    totals: Floats

    @property
    def intervals(self) -> tuple[Integers, Floats]:
        """The row inside each star, and the weight of the next."""
        inner = np.minimum(self.places.astype(np.int64), len(self.totals) - 2)
        return inner, self.places - inner


def _sums_at(grid: Floats, rows: Floats, x: Floats) -> Floats:
    """The sum of a row of values that are not negative, between the even grid's points and a little past its ends."""
    from scipy.interpolate import PchipInterpolator

    log_sums = PchipInterpolator(grid, np.log(rows.sum(axis=1) + TINY))
    inside = x.clip(grid[0], grid[-1])
    beyond = np.minimum(x - inside, _EXTRAPOLATED_ROWS * (grid[1] - grid[0]))
    return np.exp(log_sums(inside) + beyond * log_sums(inside, 1))


def _shares(rows: Floats) -> Floats:
    """Each function's share of its row, which changes slowly enough with radius to be linear between the rows."""
    return rows / (rows.sum(axis=1, keepdims=True) + TINY)


@dataclass(frozen=True, eq=False)
class SkyTables:
    """The costly part of the projection, which serves every potential of one shape."""

    functions: ShapeFunctions
    _velocity_tables: dict[tuple[float, float], VelocityTable] = field(default_factory=dict, repr=False)
    _star_lines: dict[bytes, tuple[SightLines, Floats]] = field(default_factory=dict, repr=False)

    @property
    def log_radii(self) -> Floats:
        """In ln R. Projected moments are smoother than those in space, so every other radius will do."""
        return self.functions.log_radii[:-1:2]

    @functools.cached_property
    def moments(self) -> Floats:
        """Σ, and Σ⟨v²⟩ for each of COMPONENTS, indexed by (quantity, radius, function)."""
        reach = math.exp(self.functions.log_radii[-1])
        return projected_moments(self.functions.moments, np.exp(self.log_radii), reach, _SIGHT_PANELS)

    def velocity_table(self, inner: float, outer: float) -> VelocityTable:
        """For stars between these projected radii."""
        if (inner, outer) not in self._velocity_tables:
            self._velocity_tables[inner, outer] = velocity_table(self.functions, inner, outer)
        return self._velocity_tables[inner, outer]

    def star_lines(self, radius: Floats) -> tuple[SightLines, Floats]:
        """The stars' lines of sight, with weights divided by the sum of Σ over the functions; and rough dispersions."""
        key = radius.tobytes()
        if key not in self._star_lines:
            x = np.log(radius)
            lines = sight_lines(self.functions, radius, _STAR_PANELS)
            sums = _sums_at(self.log_radii, self.moments[0], x)
            on_grid = rough_dispersion(
                self.functions, sight_lines(self.functions, np.exp(self.log_radii), _STAR_PANELS)
            )
            dispersions = np.interp(x, self.log_radii, on_grid)
            self._star_lines[key] = lines._replace(weights=lines.weights / (sums[:, None] + TINY)), dispersions
        return self._star_lines[key]


@dataclass(frozen=True)
class Projection:
    """Each method gives rows of the matrix, indexed by (datum, function).

    The potential is `speed`² times that of the tables, so every orbit is the same but `speed` times as fast.
    """

    tables: SkyTables
    speed: float = 1.0

    @property
    def profile(self) -> Profile:
        """The tracer's."""
        return self.tables.functions.target.profile

    def _mean_in(self, annuli: Annuli, table: Floats) -> Floats:
        radii, weights = annuli.quadrature()
        grid = self.tables.log_radii
        x = np.log(radii.ravel())
        rows = spline_space(grid, 1).sparse_design(x) @ _shares(table)
        weights = weights * _sums_at(grid, table, x).reshape(radii.shape)
        return np.einsum("ank,an->ak", rows.reshape(*radii.shape, -1), weights)

    def surface_density(self, annuli: Annuli) -> Floats:
        """The mean Σ in each annulus."""
        return self._mean_in(annuli, self.tables.moments[0])

    def surface_pressure(self, annuli: Annuli, component: str) -> Floats:
        """The mean Σ⟨v²⟩ in each annulus, for one of COMPONENTS."""
        return self.speed**2 * self._mean_in(annuli, self.tables.moments[1 + COMPONENTS.index(component)])

    def velocity_distribution(self, radius: Floats, v_los: Floats, errors: Floats) -> StarRows:
        """The distribution of v_los at each star, convolved with its error."""
        table = self.tables.velocity_table(radius.min(), radius.max())
        return StarRows(table.at_stars(radius, v_los, errors, self.speed), table.places(radius), table.totals)

    def space_velocity_distribution(self, radius: Floats, errors: ErrorNodes) -> StarRows:
        """The distribution of all three velocities at each star, convolved with its errors."""
        grid = self.tables.log_radii
        lines, dispersions = self.tables.star_lines(radius)
        numerators = sum_along_sight_lines(self.tables.functions.table, lines, dispersions, errors, self.speed)
        return StarRows(
            numerators, np.interp(np.log(radius), grid, np.arange(len(grid))), _shares(self.tables.moments[0])
        )
