"""Poisson's equation by finite elements on the cylindrical grid, and other potentials sampled on the same splines.

The grid holds only the excess over a monopole, which carries the cusp and the far field. So the excess of a density's
potential can vanish on the far walls.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.field import ForceField
from hpcfem.potential.grid import DEGREE, PADDING, Grid, to_uniform

# In units of the tracers' size: the cells are even inside the core, and grow in proportion out to the walls.
USUAL_CORE = 1e-4
_WALL = 1e4
# Gauss nodes in a cell, which integrate the product of two splines exactly.
_NODES = DEGREE + 1
# The azimuths in a quadrant at which a triaxial body is sampled, and the largest m that is taken, over their number.
USUAL_AZIMUTHS = 20
_M_PER_AZIMUTH = 1.6
# The first solve has the modes' rounding error, and the others remove it.
_SOLVES = 3
# The cells for a term added to a field that has no grid. A halo's excess is far smoother than the disc that causes it.
_ADDED_CELLS = 80


class _AxisMatrices(NamedTuple):
    """Integrals of pairs of splines along one axis: of their slopes, of their values, and of their values over R²."""

    stiffness: Floats
    mass: Floats
    centrifugal: Floats


def points_at(radii: Floats, azimuth: float, heights: Floats) -> Floats:
    """With the axes (radius, height, component)."""
    components = np.broadcast_arrays(radii[:, None] * math.cos(azimuth), radii[:, None] * math.sin(azimuth), heights)
    # Each component lies whole in memory, which makes sums over the three several times as fast.
    return np.moveaxis(np.array(components), 0, -1)


def _lower_bands(matrix: Floats) -> Floats:
    """A symmetric matrix of pairs of splines, in LAPACK's lower banded form."""
    return np.array([np.pad(np.diagonal(matrix, -band), (0, band)) for band in range(DEGREE + 1)])


@dataclass(frozen=True)
class CylindricalMesh:
    """`cells` along each of R and z. Harmonics come as coefficients of `_space` × `_space`, from m = 0 upwards."""

    cells: int
    is_axisymmetric: bool
    core: float = USUAL_CORE
    azimuths: int = USUAL_AZIMUTHS

    @functools.cached_property
    def _space(self) -> SplineSpace:
        return spline_space(np.linspace(0, math.asinh(_WALL / self.core), self.cells + 1), DEGREE)

    def _free(self, m: int) -> Floats:
        """Columns that combine the splines into those with no slope at 0 and, unless m = 0, no value there either."""
        combinations = np.eye(self._space.size)[:, 1:]
        combinations[0, 0] = 1
        return combinations[:, 1:] if m else combinations

    def _harmonics_of(self, at_azimuth: Callable[[float], Floats]) -> Iterator[tuple[int, Floats]]:
        """Each m, with the coefficient of cos mφ in an array that depends on φ."""
        count = 1 if self.is_axisymmetric else self.azimuths
        azimuths = np.pi / 2 * (np.arange(count) + 0.5) / count
        samples = np.array([at_azimuth(azimuth) for azimuth in azimuths])
        yield 0, samples.mean(axis=0)
        if not self.is_axisymmetric:
            for m in range(2, round(_M_PER_AZIMUTH * count) + 1, 2):
                yield m, np.tensordot(2 * np.cos(m * azimuths) / count, samples, 1)

    @functools.cached_property
    def _quadrature(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Distances and their weights; and the splines and their slopes there, with the axes (node, spline)."""
        u, weights = composite_gauss(self._space.edges, _NODES)
        stretch = self.core * np.cosh(u)
        slopes = self._space.design(u, derivative=True) / stretch[:, None]
        return self.core * np.sinh(u), weights * stretch, self._space.design(u), slopes

    def _matrices(self, free: Floats, measure: Floats) -> _AxisMatrices:
        distances, _, values, slopes = self._quadrature
        values = values @ free
        slopes = slopes @ free
        return _AxisMatrices(
            stiffness=slopes.T * measure @ slopes,
            mass=values.T * measure @ values,
            centrifugal=values.T * (measure / distances**2) @ values,
        )

    def _inside(self, m: int) -> Floats:
        """As `_free`, without the spline that is not zero on the wall."""
        return self._free(m)[:, :-1]

    @functools.cached_property
    def _vertical(self) -> _AxisMatrices:
        _, weights, _, _ = self._quadrature
        return self._matrices(self._inside(0), weights)

    @functools.cached_property
    def _vertical_modes(self) -> tuple[Floats, Floats]:
        """The mass of each mode, whose stiffness is 1 less that; and the modes as columns.

        Stiffness over mass spans eighteen decades. Measured against their sum, neither end is lost in rounding.
        """
        vertical = self._vertical
        return linalg.eigh(vertical.mass, vertical.stiffness + vertical.mass)

    def _solution(self, m: int, load: Floats) -> Floats:
        """The harmonic a for which ∫ (∂_R a ∂_R b + ∂_z a ∂_z b + m² a b / R²) R dR dz is the load of each spline b.

        The modes in z separate it into one banded system in R for each.
        """
        distances, weights, _, _ = self._quadrature
        radial = self._matrices(self._inside(m), weights * distances)
        planar = radial.stiffness + m**2 * radial.centrifugal
        masses, modes = self._vertical_modes
        # Axes: (band, mode, spline in R).
        bands = _lower_bands(planar)[:, None] * masses[:, None]
        bands += _lower_bands(radial.mass)[:, None] * (1 - masses[:, None])
        factor = linalg.cholesky_banded(bands.reshape(DEGREE + 1, -1), lower=True, check_finite=False)

        right_side = self._inside(m).T @ load @ self._inside(0)
        solution = np.zeros_like(right_side)
        for _ in range(_SOLVES):
            residual = right_side - planar @ solution @ self._vertical.mass
            residual -= radial.mass @ solution @ self._vertical.stiffness
            by_mode = linalg.cho_solve_banded((factor, True), (residual @ modes).T.ravel(), check_finite=False)
            solution += by_mode.reshape(len(masses), -1).T @ modes.T
        return self._inside(m) @ solution @ self._inside(0).T

    def solved(self, density: Function, monopole: ForceField | None) -> Iterator[Floats]:
        """The harmonics of Φ less the monopole, where ∇²Φ = 4πρ. Each is solved only when it is asked for."""
        distances, weights, values, slopes = self._quadrature
        volumes = np.outer(weights * distances, weights)

        def load_at(azimuth: float) -> Floats:
            return -4 * np.pi * values.T @ (volumes * density(points_at(distances, azimuth, distances))) @ values

        for m, load in self._harmonics_of(load_at):
            if m == 0 and monopole is not None:
                by_radius, _, by_height = np.moveaxis(monopole.gradient(points_at(distances, 0, distances)), -1, 0)
                load = load - slopes.T @ (volumes * by_radius) @ values - values.T @ (volumes * by_height) @ slopes
            yield self._solution(m, load)

    def sampled(self, potential: Function, monopole: ForceField) -> Iterator[Floats]:
        """The harmonics of a function Φ less the monopole. It is not called on the axis or the plane."""
        u = self._space.centres[1:]
        distances = self.core * np.sinh(u)
        round_part = monopole(points_at(distances, 0, distances))

        def interpolator(m: int) -> Floats:
            return self._free(m) @ np.linalg.pinv(self._space.design(u) @ self._free(m))

        vertical = interpolator(0)
        off_axis = interpolator(2)
        for m, excess in self._harmonics_of(lambda phi: potential(points_at(distances, phi, distances)) - round_part):
            yield (off_axis if m else vertical) @ excess @ vertical.T

    @functools.cached_property
    def _to_uniform(self) -> Floats:
        return to_uniform(self.cells)

    def grid(self, harmonics: list[Floats]) -> Grid:
        coefficients = self._to_uniform @ np.array(harmonics) @ self._to_uniform.T
        spacing = float(self._space.edges[1])
        return Grid(np.pad(coefficients, ((0, 0), (0, 0), (0, PADDING))), self.core, spacing)

    def added_to(self, field: ForceField, mean: Floats) -> ForceField:
        """The field with more of the harmonic m = 0. Any grid that it has must be on this mesh."""
        grid = self.grid([mean])
        if field.grid is None:
            return field._replace(grid=grid)
        coefficients = field.grid.coefficients.copy()
        coefficients[:1] += grid.coefficients
        return field._replace(grid=grid._replace(coefficients=coefficients))


def mesh_of(field: ForceField) -> CylindricalMesh:
    """The axisymmetric mesh on which terms can be added to a field."""
    if field.grid is None:
        return CylindricalMesh(_ADDED_CELLS, is_axisymmetric=True)
    return CylindricalMesh(field.grid.coefficients.shape[1] - DEGREE, is_axisymmetric=True, core=field.grid.core)
