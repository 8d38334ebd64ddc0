"""The shape functions of a fitted DF in one potential, and the matrices that take their coefficients to the sky."""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import Demand
from hpcfem.constraints.context import Context
from hpcfem.constraints.moments import density_rows
from hpcfem.density.profile import Profile
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.errors import InputError
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.sphere.smooth.df import SmoothDF
from hpcfem.geometry.sphere.smooth.energy_mesh import EnergyMesh
from hpcfem.geometry.sphere.smooth.priors import Family, jeans_prior
from hpcfem.geometry.sphere.target import SphereTarget, radial_table
from hpcfem.inference.mesh import action_space, discretise, held_range
from hpcfem.inference.shapes import EnergyTable, energy_table, sum_shapes
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.observe.sky import COMPONENTS, SightNodes, apertures, projected_moments, sight_nodes
from hpcfem.request.problem import Problem

# Tables in radius have this many rows, and run this many e-folds past the held range, or nearly to the DF's edge.
_TABLE_RADII = 130
_TABLE_REACH = 4
_EDGE_CLEARANCE = 0.01
# Past a table's end, its power law is followed for this many rows.
_EXTRAPOLATED_ROWS = 2
_SIGHT_PANELS = 10
# Velocity distributions are tabulated at most this far apart in ln R, on sight lines this far past the held range.
_PROFILE_STEP = 0.3
_PROFILE_REACH = 1
# And at these speeds, in units of the largest dispersion. They crowd towards 0, for radii where the tracer is cold.
_PROFILE_SPEEDS = 0.8 * np.sinh(np.linspace(0, 2.7, 24))
# Allows for rounding at the ends of a range in ln r.
_SLACK = 1e-6


class VelocityProfiles(NamedTuple):
    """`table` holds Σ × the distribution of v_los, indexed by (ln R, v_los ≥ 0, function)."""

    log_radii: Floats
    speeds: Floats
    table: Floats


def _between_rows(grid: Floats, rows: Floats, places: Floats) -> Floats:
    """Interpolates rows of values that are not negative, whose sums follow a power law between the grid's points."""
    k = np.clip(np.searchsorted(grid, places) - 1, 0, len(grid) - 2)
    share = ((places - grid[k]) / np.diff(grid)[k])[:, None]
    sums = rows.sum(axis=1, keepdims=True) + TINY
    level = sums[k] * (sums[k + 1] / sums[k]) ** np.minimum(share, 1 + _EXTRAPOLATED_ROWS)
    shapes = rows / sums
    inside = share.clip(0, 1)
    return level * (shapes[k] * (1 - inside) + shapes[k + 1] * inside)


@dataclass(frozen=True, eq=False)
class Basis:
    """Splines in the coordinates of a smooth DF, times its isotropic prior. Matrices have them as the last axis.

    Nothing is computed until it is asked for, so data that need only the tracer's profile do not pay for orbits.
    """

    problem: Problem
    _velocity_profiles: dict[tuple[float, float], VelocityProfiles] = field(default_factory=dict, repr=False)

    @property
    def profile(self) -> Profile:
        if not self.problem.is_spherical:
            raise InputError(
                "hpcfem fit takes only spheres. Remove the flattening, or use hpcfem.Observable in Python."
            )
        return self.problem.tracers[0].body.stratified

    @functools.cached_property
    def target(self) -> SphereTarget:
        return SphereTarget(self.profile, radial_table(self.problem.potential))

    @functools.cached_property
    def held_range(self) -> Floats:
        """The values of ln r between which the density is held."""
        return held_range(self.target)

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
        return discretise(self.target, self.mesh.prior, self.space, self.held_range)

    @functools.cached_property
    def _shells(self) -> Shells:
        return Shells(self._discretisation.shells, self._discretisation.moments)

    @functools.cached_property
    def _matrix(self) -> Floats:
        """The moment matrix's transpose. Ranks share a scan by whole potentials, so one rank assembles each."""
        assembled = Job().assemble(self._discretisation, Demand(self._shells.space.size))
        return assembled.matrix.values.T @ np.eye(self.space.size)

    @functools.cached_property
    def held_density(self) -> Floats:
        """The matrix that gives the DF's density over the tracer's, in each shell of the held range."""
        context = Context(self._shells, self.target, self.profile.density(self._shells.r), self.problem.settings)
        (rows,) = density_rows(context)
        inner, outer = self.held_range
        x = np.log(rows.radii)
        return rows.where((x > inner - _SLACK) & (x < outer + _SLACK)).operator @ self._matrix

    @functools.cached_property
    def _log_radii(self) -> Floats:
        inner, outer = self.held_range
        last = min(outer + _TABLE_REACH, self.mesh.prior.edge - _EDGE_CLEARANCE)
        return np.linspace(inner - _TABLE_REACH, last, _TABLE_RADII)

    @functools.cached_property
    def _dispersions(self) -> Floats:
        return np.sqrt(self.target.dispersion_squared(self._log_radii))

    def _dispersion(self, r: Floats) -> Floats:
        """That of the isotropic Jeans equation, roughly."""
        return np.interp(np.log(r), self._log_radii, self._dispersions)

    def _isotropic_moments(self, r: Floats) -> Floats:
        """The tracer's ρ, and its τʳʳ and τᵗᵗ if it were isotropic."""
        density = self.profile.density(r)
        pressure = density * self._dispersion(r) ** 2
        return np.array([density, pressure, 2 * pressure])

    @functools.cached_property
    def _moment_ratios(self) -> list[tuple[Floats, Floats]]:
        """For each moment: the mean ln r in each shell, and the functions' moments there over the isotropic one."""
        shells = self._shells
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

    @property
    def _sky_radii(self) -> Floats:
        """In ln R."""
        return self._log_radii[:-1:2]

    @functools.cached_property
    def _sky_table(self) -> Floats:
        """Σ, and Σ⟨v²⟩ for each of COMPONENTS, indexed by (quantity, radius, function)."""
        return projected_moments(self.moments, np.exp(self._sky_radii), math.exp(self._log_radii[-1]), _SIGHT_PANELS)

    def _in_annuli(self, table: Floats, inner: Floats, outer: Floats, psf: float) -> Floats:
        radii, weights = apertures(inner, outer, psf)
        rows = _between_rows(self._sky_radii, table, np.log(radii.ravel()))
        return np.einsum("ank,an->ak", rows.reshape(*radii.shape, -1), weights)

    def surface_density(self, inner: Floats, outer: Floats, psf: float = 0.0) -> Floats:
        """The mean Σ in each annulus."""
        return self._in_annuli(self._sky_table[0], inner, outer, psf)

    def surface_pressure(self, component: str, inner: Floats, outer: Floats, psf: float = 0.0) -> Floats:
        """The mean Σ⟨v²⟩ in each annulus, for one of COMPONENTS."""
        return self._in_annuli(self._sky_table[1 + COMPONENTS.index(component)], inner, outer, psf)

    @functools.cached_property
    def _energy_table(self) -> EnergyTable:
        return energy_table(self.mesh, self.held_range)

    def summed(self, nodes: SightNodes) -> Floats:
        """Σ weight × shape function over every axis of the nodes but the first."""
        return sum_shapes(self.mesh, self._energy_table, nodes)

    def velocity_profiles(self, inner: float, outer: float) -> VelocityProfiles:
        """On an even grid of ln R between these radii. Each is kept, to serve every overall mass."""
        if (inner, outer) not in self._velocity_profiles:
            count = 3 + math.ceil(math.log(outer / inner) / _PROFILE_STEP)
            log_radii = np.linspace(math.log(inner), math.log(outer) + _SLACK, count)
            held_inner, held_outer = self.held_range
            speeds = _PROFILE_SPEEDS * self._dispersions[self._log_radii > held_inner].max()
            reach = math.exp(held_outer + _PROFILE_REACH)
            table = [
                self.summed(sight_nodes(self.target.potential, self._dispersion, radius, speeds, reach, 1))
                for radius in np.exp(log_radii)
            ]
            self._velocity_profiles[inner, outer] = VelocityProfiles(log_radii, speeds, np.array(table))
        return self._velocity_profiles[inner, outer]
