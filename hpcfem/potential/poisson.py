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
from scipy import linalg, sparse

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.field import ForceField
from hpcfem.potential.grid import DEGREE, PADDING, Grid, to_uniform

# In units of the tracers' size: the cells are even inside the core, and grow in proportion out to the walls.
_CORE = 1e-4
_WALL = 1e4
# Gauss nodes in a cell, which integrate the product of two splines exactly.
_NODES = DEGREE + 1
# The azimuths in a quadrant at which a triaxial body is sampled, and the largest m that is taken from them.
_AZIMUTHS = 20
_LARGEST_M = 32


class _AxisMatrices(NamedTuple):
    """Integrals of pairs of splines along one axis: of their slopes, of their values, and of their values over R²."""

    stiffness: Floats
    mass: Floats
    centrifugal: Floats


def _points(radii: Floats, azimuth: float, heights: Floats) -> Floats:
    """With the axes (radius, height, component)."""
    radius, z = np.meshgrid(radii, heights, indexing="ij")
    return np.stack((radius * math.cos(azimuth), radius * math.sin(azimuth), z), axis=-1)


def _banded_factor(matrix: sparse.coo_array) -> Floats:
    """The Cholesky factor of a symmetric matrix, in LAPACK's lower banded form."""
    is_lower = matrix.row >= matrix.col
    columns = matrix.col[is_lower]
    bands = matrix.row[is_lower] - columns
    banded = np.zeros((bands.max() + 1, matrix.shape[0]), order="F")
    banded[bands, columns] = matrix.data[is_lower]
    return linalg.cholesky_banded(banded, overwrite_ab=True, lower=True, check_finite=False)


@dataclass(frozen=True)
class CylindricalMesh:
    """`cells` along each of R and z. Harmonics come as coefficients of `_space` × `_space`, from m = 0 upwards."""

    cells: int
    is_axisymmetric: bool

    @functools.cached_property
    def _space(self) -> SplineSpace:
        return spline_space(np.linspace(0, math.asinh(_WALL / _CORE), self.cells + 1), DEGREE)

    def _free(self, m: int) -> Floats:
        """Columns that combine the splines into those with no slope at 0 and, unless m = 0, no value there either."""
        combinations = np.eye(self._space.size)[:, 1:]
        combinations[0, 0] = 1
        return combinations[:, 1:] if m else combinations

    def _harmonics_of(self, at_azimuth: Callable[[float], Floats]) -> Iterator[tuple[int, Floats]]:
        """Each m, with the coefficient of cos mφ in an array that depends on φ."""
        count = 1 if self.is_axisymmetric else _AZIMUTHS
        azimuths = np.pi / 2 * (np.arange(count) + 0.5) / count
        samples = np.array([at_azimuth(azimuth) for azimuth in azimuths])
        yield 0, samples.mean(axis=0)
        if not self.is_axisymmetric:
            for m in range(2, _LARGEST_M + 1, 2):
                yield m, np.tensordot(2 * np.cos(m * azimuths) / count, samples, 1)

    @functools.cached_property
    def _quadrature(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Distances and their weights; and the splines and their slopes there, with the axes (node, spline)."""
        u, weights = composite_gauss(self._space.edges, _NODES)
        stretch = _CORE * np.cosh(u)
        slopes = self._space.design(u, derivative=True) / stretch[:, None]
        return _CORE * np.sinh(u), weights * stretch, self._space.design(u), slopes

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

    def _factor(self, m: int) -> Floats:
        """Of ∫ (∂_R a ∂_R b + ∂_z a ∂_z b + m² a b / R²) R dR dz, over pairs of splines a and b."""
        distances, weights, _, _ = self._quadrature
        radial = self._matrices(self._inside(m), weights * distances)
        vertical = self._matrices(self._inside(0), weights)
        planar = sparse.kron(sparse.csr_array(radial.stiffness + m**2 * radial.centrifugal), vertical.mass, "csr")
        upright = sparse.kron(sparse.csr_array(radial.mass), vertical.stiffness, "csr")
        return _banded_factor(sparse.coo_array(planar + upright))

    @functools.cached_property
    def _axisymmetric_factor(self) -> Floats:
        """Kept, since a halo that responds to a disc is solved for many times."""
        return self._factor(0)

    def solved(self, density: Function, monopole: ForceField | None) -> Iterator[Floats]:
        """The harmonics of Φ less the monopole, where ∇²Φ = 4πρ. Each is solved only when it is asked for."""
        distances, weights, values, slopes = self._quadrature
        volumes = np.outer(weights * distances, weights)

        def load_at(azimuth: float) -> Floats:
            return -4 * np.pi * values.T @ (volumes * density(_points(distances, azimuth, distances))) @ values

        for m, load in self._harmonics_of(load_at):
            if m == 0 and monopole is not None:
                by_radius, _, by_height = np.moveaxis(monopole.gradient(_points(distances, 0, distances)), -1, 0)
                load = load - slopes.T @ (volumes * by_radius) @ values - values.T @ (volumes * by_height) @ slopes
            radial = self._inside(m)
            vertical = self._inside(0)
            right_side = radial.T @ load @ vertical
            factor = self._factor(m) if m else self._axisymmetric_factor
            solution = linalg.cho_solve_banded((factor, True), right_side.ravel(), check_finite=False)
            yield radial @ solution.reshape(right_side.shape) @ vertical.T

    def sampled(self, potential: Function, monopole: ForceField) -> Iterator[Floats]:
        """The harmonics of a function Φ less the monopole. It is not called on the axis or the plane."""
        u = self._space.centres[1:]
        distances = _CORE * np.sinh(u)
        round_part = monopole(_points(distances, 0, distances))

        def interpolator(m: int) -> Floats:
            return self._free(m) @ np.linalg.pinv(self._space.design(u) @ self._free(m))

        vertical = interpolator(0)
        off_axis = interpolator(2)
        for m, excess in self._harmonics_of(lambda phi: potential(_points(distances, phi, distances)) - round_part):
            yield (off_axis if m else vertical) @ excess @ vertical.T

    @functools.cached_property
    def _to_uniform(self) -> Floats:
        return to_uniform(self.cells)

    def grid(self, harmonics: list[Floats]) -> Grid:
        coefficients = self._to_uniform @ np.array(harmonics) @ self._to_uniform.T
        spacing = float(self._space.edges[1])
        return Grid(np.pad(coefficients, ((0, 0), (0, 0), (0, PADDING))), _CORE, spacing)
