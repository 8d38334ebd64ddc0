"""The projection matrix, which takes the coefficients of a fitted DF to the sky. Each kind of data picks its rows."""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcfem.density.profile import Profile
from hpcfem.elements.splines import spline_space
from hpcfem.inference.spheres.shape_functions import ShapeFunctions
from hpcfem.numerics.arrays import TINY, Floats, flat
from hpcfem.observe.annuli import Annuli
from hpcfem.observe.sky import COMPONENTS, projected_moments, sight_nodes, star_nodes

# The panels along a line of sight, for moments.
_SIGHT_PANELS = 10
# Past a table's end, its power law is followed for this many rows.
_EXTRAPOLATED_ROWS = 2
# Velocity distributions are tabulated at most this far apart in ln R, on sight lines this far past the held range.
_PROFILE_STEP = 0.3
_PROFILE_REACH = 1
# And at these speeds, in units of the largest dispersion. They crowd towards 0, for radii where the tracer is cold.
_PROFILE_SPEEDS = 0.8 * np.sinh(np.linspace(0, 2.7, 24))
# Keeps a table's ends apart in ln R, should every star have one radius.
_LEAST_SPAN = 1e-6
# The Gauss-Hermite nodes over a star's error in v_los.
_ERROR_NODES = 9
# Bounds the memory that the nodes of stars with three velocities take.
_STARS_AT_ONCE = 500


class _VelocityTable(NamedTuple):
    """`profiles` holds Σ × the distribution of v_los, indexed by (ln R, v_los ≥ 0, function), and `totals` holds Σ.

    Both are divided at each radius by the sum of Σ over the functions, so that they vary slowly with radius.
    """

    log_radii: Floats
    speeds: Floats
    profiles: Floats
    totals: Floats


def _between_rows(grid: Floats, rows: Floats, places: Floats) -> Floats:
    """Interpolates rows of values that are not negative, whose sums follow a power law between the grid's points."""
    k = np.clip(np.searchsorted(grid, places) - 1, 0, len(grid) - 2)
    share = ((places - grid[k]) / np.diff(grid)[k])[:, None]
    sums = rows.sum(axis=1, keepdims=True) + TINY
    level = sums[k] * (sums[k + 1] / sums[k]) ** np.minimum(share, 1 + _EXTRAPOLATED_ROWS)
    shapes = rows / sums
    inside = share.clip(0, 1)
    return level * (shapes[k] * (1 - inside) + shapes[k + 1] * inside)


def _error_weights(speeds: Floats, v_los: Floats, errors: Floats) -> Floats:
    """The (star, speed) matrix that averages an even function, tabulated at these speeds, over each star's error."""
    steps, weights = np.polynomial.hermite_e.hermegauss(_ERROR_NODES)
    trials = np.abs(v_los[:, None] + errors[:, None] * steps)  # (star, node)
    weights = weights / weights.sum() * (trials < speeds[-1])
    interval, shares = spline_space(speeds, 1).local(trials)
    first_entry = interval + len(speeds) * np.repeat(np.arange(len(v_los)), _ERROR_NODES)
    entries = first_entry[:, None] + np.arange(2)
    matrix = np.bincount(entries.ravel(), (shares * weights.reshape(-1, 1)).ravel(), len(v_los) * len(speeds))
    return flat(matrix).reshape(len(v_los), len(speeds))


@dataclass(frozen=True, eq=False)
class SkyTables:
    """The costly part of the projection, which serves every potential of one shape."""

    functions: ShapeFunctions
    _velocity_tables: dict[tuple[float, float], _VelocityTable] = field(default_factory=dict, repr=False)

    @property
    def log_radii(self) -> Floats:
        """In ln R. Projected moments are smoother than those in space, so every other radius will do."""
        return self.functions.log_radii[:-1:2]

    @functools.cached_property
    def moments(self) -> Floats:
        """Σ, and Σ⟨v²⟩ for each of COMPONENTS, indexed by (quantity, radius, function)."""
        reach = math.exp(self.functions.log_radii[-1])
        return projected_moments(self.functions.moments, np.exp(self.log_radii), reach, _SIGHT_PANELS)

    def velocity_table(self, inner: float, outer: float) -> _VelocityTable:
        """On an even grid of ln R between these radii."""
        if (inner, outer) not in self._velocity_tables:
            self._velocity_tables[inner, outer] = self._tabulate_velocities(inner, outer)
        return self._velocity_tables[inner, outer]

    def _tabulate_velocities(self, inner: float, outer: float) -> _VelocityTable:
        functions = self.functions
        held_inner, held_outer = functions.held_range
        held_radii = np.exp(functions.log_radii[functions.log_radii > held_inner])
        speeds = _PROFILE_SPEEDS * functions.rough_dispersion(held_radii).max()
        reach = math.exp(held_outer + _PROFILE_REACH)

        def profile_at(radius: float) -> Floats:
            nodes = sight_nodes(functions.target.potential, functions.rough_dispersion, radius, speeds, reach, 1)
            return functions.summed(nodes)

        count = 3 + math.ceil(math.log(outer / inner) / _PROFILE_STEP)
        log_radii = np.linspace(math.log(inner), math.log(outer) + _LEAST_SPAN, count)
        profiles = np.array([profile_at(radius) for radius in np.exp(log_radii)])
        totals = 2 * np.trapezoid(profiles, speeds, axis=1)
        scale = np.maximum(totals.sum(axis=1), TINY)
        return _VelocityTable(log_radii, speeds, profiles / scale[:, None, None], totals / scale[:, None])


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
        rows = _between_rows(self.tables.log_radii, table, np.log(radii.ravel()))
        return np.einsum("ank,an->ak", rows.reshape(*radii.shape, -1), weights)

    def surface_density(self, annuli: Annuli) -> Floats:
        """The mean Σ in each annulus."""
        return self._mean_in(annuli, self.tables.moments[0])

    def surface_pressure(self, annuli: Annuli, component: str) -> Floats:
        """The mean Σ⟨v²⟩ in each annulus, for one of COMPONENTS."""
        return self.speed**2 * self._mean_in(annuli, self.tables.moments[1 + COMPONENTS.index(component)])

    def velocity_distribution(self, radius: Floats, v_los: Floats, errors: Floats) -> list[Floats]:
        """Two matrices, whose ratio gives the distribution of v_los for each star, convolved with its error."""
        table = self.tables.velocity_table(radius.min(), radius.max())
        blur = _error_weights(table.speeds, v_los / self.speed, errors / self.speed) / self.speed
        in_radius = spline_space(table.log_radii, 1)
        intervals, shares = in_radius.local(np.log(radius))
        rows = np.empty((len(radius), table.totals.shape[1]))
        for k in np.unique(intervals):
            here = intervals == k
            weights = shares[here, :, None] * blur[here, None, :]  # (star, end of the interval, speed)
            rows[here] = weights.reshape(len(weights), -1) @ np.vstack((table.profiles[k], table.profiles[k + 1]))
        return [rows, in_radius.sparse_design(np.log(radius)) @ table.totals]

    def along_sight_lines(self, radius: Floats, velocities: Floats, weights: Floats) -> Floats:
        """∫ f dz for each star, averaged with these weights over its trial velocities.

        `velocities` is indexed by (star, trial, component): v_los, and radial and tangential on the sky.
        """
        functions = self.tables.functions
        _, held_outer = functions.held_range
        blocks = []
        for stars in np.array_split(np.arange(len(radius)), len(radius) // _STARS_AT_ONCE + 1):
            rescaled = velocities[stars] / self.speed
            nodes = star_nodes(functions.target.potential, radius[stars], rescaled, math.exp(held_outer))
            blocks.append(functions.summed(nodes._replace(weights=nodes.weights * weights[:, None, None])))
        return np.vstack(blocks) / self.speed**3
