"""The shape functions of a fitted DF in one potential, and their moments. Matrices have them as the last axis."""

import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import Demand
from hpcfem.constraints.context import Context
from hpcfem.constraints.moments import density_rows
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.sphere.smooth.df import SmoothDF
from hpcfem.geometry.sphere.smooth.energy_mesh import EnergyMesh
from hpcfem.geometry.sphere.smooth.priors import Family, jeans_prior
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.inference.spheres.mesh import action_space, discretise, held_edges
from hpcfem.inference.spheres.shape_sums import ShapeTable, shape_table
from hpcfem.numerics.arrays import Floats
from hpcfem.parallel.resources import ThreadCounts
from hpcfem.request.settings import Settings

# Tables in radius have this many rows, and run this many e-folds inside and outside the held range, or nearly to
# the DF's edge. If ρ ∝ r⁻⁴, five stars in a million lie further out.
_TABLE_RADII = 150
_INNER_REACH = 4
_OUTER_REACH = 7
_EDGE_CLEARANCE = 0.01
# Allows for rounding at the ends of the held range, in ln r.
_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class ShapeFunctions:
    """Splines in the coordinates of a smooth DF, times its isotropic prior."""

    target: SphereTarget

    @functools.cached_property
    def held_edges(self) -> Floats:
        """The ln r of the edges of the shells in which the density is held."""
        return held_edges(self.target)

    @property
    def held_range(self) -> Floats:
        """In ln r."""
        return self.held_edges[[0, -1]]

    @functools.cached_property
    def mesh(self) -> EnergyMesh:
        prior = jeans_prior(self.target, Family(beta=0.0, kappa=0.0))
        return EnergyMesh(self.target.potential, prior, action_space(self.target, self.held_range))

    @property
    def space(self) -> TensorSpace:
        return self.mesh.space

    def df(self, coefficients: Floats) -> SmoothDF:
        return SmoothDF(self.mesh.potential, self.mesh.prior, self.space, coefficients)

    @functools.cached_property
    def _discretisation(self) -> SphericalDiscretisation:
        return discretise(self.target, self.mesh.prior, self.space, self.held_edges)

    @functools.cached_property
    def shells(self) -> Shells:
        return Shells(self._discretisation.shells, self._discretisation.moments)

    @functools.cached_property
    def _matrix(self) -> Floats:
        """The moment matrix's transpose. Ranks share a scan by whole potentials, so one thread assembles each."""
        job = Job()
        job.threads = ThreadCounts(1, 1)
        assembled = job.assemble(self._discretisation, Demand(self.shells.space.size))
        return assembled.matrix.values.T @ np.eye(self.space.size)

    @functools.cached_property
    def held_density(self) -> Floats:
        """The matrix that gives the DF's density over the tracer's, about each of the held edges."""
        density = self.target.profile.density(self.shells.r)
        (rows,) = density_rows(Context(self.shells, self.target, density, Settings()))
        inner, outer = self.held_range
        x = np.log(rows.radii)
        held_rows = rows.where((x > inner - _SLACK) & (x < outer + _SLACK))
        return held_rows.operator @ self._matrix

    @functools.cached_property
    def log_radii(self) -> Floats:
        """An even grid for tables."""
        inner, outer = self.held_range
        last = min(outer + _OUTER_REACH, self.mesh.prior.edge - _EDGE_CLEARANCE)
        return np.linspace(inner - _INNER_REACH, last, _TABLE_RADII)

    @functools.cached_property
    def _dispersions(self) -> Floats:
        return np.sqrt(self.target.dispersion_squared(self.log_radii))

    def rough_dispersion(self, r: Floats) -> Floats:
        """That of the isotropic Jeans equation."""
        return np.interp(np.log(r), self.log_radii, self._dispersions)

    def _isotropic_moments(self, r: Floats) -> Floats:
        """The tracer's ρ, and its τʳʳ and τᵗᵗ if it were isotropic."""
        density = self.target.profile.density(r)
        pressure = density * self.rough_dispersion(r) ** 2
        return np.array([density, pressure, 2 * pressure])

    @functools.cached_property
    def _moment_ratios(self) -> list[tuple[Floats, Floats]]:
        """For each moment: the mean ln r in each shell, and the functions' moments there over the isotropic one."""
        shells = self.shells
        ratios = []
        for name, isotropic in zip(shells.moments, self._isotropic_moments(shells.r), strict=True):
            totals = shells.integrate(isotropic)
            is_filled = totals > 0
            centres = shells.integrate(isotropic * np.log(shells.r))[is_filled] / totals[is_filled]
            integrals = shells.select(name) @ self._matrix
            ratios.append((centres, integrals[is_filled] / totals[is_filled, None]))
        return ratios

    def moments(self, r: Floats) -> Floats:
        """ρ, τʳʳ and τᵗᵗ, indexed by (moment, radius, function).

        The isotropic moments carry the many decades of range, and only the slowly varying ratio is interpolated.
        """
        moments = np.empty((len(self._moment_ratios), len(r), self.space.size))
        for k, isotropic in enumerate(self._isotropic_moments(r)):
            centres, ratios = self._moment_ratios[k]
            moments[k] = spline_space(centres, 1).sparse_design(np.log(r)) @ ratios * isotropic[:, None]
        return moments

    @functools.cached_property
    def table(self) -> ShapeTable:
        return shape_table(self.target, self.mesh, self.held_range)
