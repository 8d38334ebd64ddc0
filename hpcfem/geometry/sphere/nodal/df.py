"""A finished DF on a mesh in semi-major axis and eccentricity. It is zero outside the mesh."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.elements.records import space_record
from hpcfem.elements.splines import SplineSpace
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.distribution import OrbitMap
from hpcfem.geometry.moments import Moments, RadialMoments
from hpcfem.geometry.sampling.orientation import on_spheres
from hpcfem.geometry.sampling.rejection import Draw, RejectionSampler
from hpcfem.geometry.sphere.df import SphereDF
from hpcfem.geometry.sphere.nodal.axis_mesh import AxisMesh
from hpcfem.geometry.sphere.orbits import Orbits, turning_points
from hpcfem.numerics.arrays import Floats, broadcast, flat, subdivide
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.potential.radial import RadialPotential

# Closer than this to a turning point, in the angle θ of r = a(1 - e cos θ), v_r has too few digits to divide by.
_NEAREST_TURN = 2e-3
# Panels in θ. The time per radian changes fastest near the pericentre.
PHASE_PANELS = np.array([0, 0.3, np.pi])
# The fewest cells of quadrature along a and along e. A mesh with more unknowns than this needs few nodes in each.
_A_CELLS, _E_CELLS = 30, 120
_LARGE_MESH = 10**5
# This many cells are integrated at a time, which bounds the memory.
_CELLS_AT_ONCE = 2e5


def _at_least(edges: Floats, cells: int) -> Floats:
    return subdivide(edges, np.full(len(edges) - 1, math.ceil(cells / (len(edges) - 1))))


class ShellProjection(NamedTuple):
    """ρ, τʳʳ and τᵗᵗ as splines on the shells, one a column."""

    shells: SplineSpace
    coefficients: Floats

    @classmethod
    def from_nodes(cls, shells: SplineSpace, nodes: Mapping[str, Floats]) -> "ShellProjection":
        radial = nodes["density"] * np.nan_to_num(nodes["sigma_r"]) ** 2
        values = np.column_stack((nodes["density"], radial, 2 * (1 - np.nan_to_num(nodes["beta"])) * radial))
        return cls(shells, np.linalg.solve(shells.design(nodes["r"]), values).astype(float))

    def at(self, r: Floats) -> RadialMoments:
        """NaN outside the shells."""
        is_inside = (r >= self.shells.edges[0]) & (r <= self.shells.edges[-1])
        return RadialMoments(*np.where(is_inside, (self.shells.design(r) @ self.coefficients).T, np.nan))


class OrbitPlaces(NamedTuple):
    """Stars at phases θ of their orbits. `mass` is per da de dθ."""

    mass: Floats
    r: Floats
    radial_speed: Floats
    tangential_speed: Floats


@dataclass(frozen=True)
class NodalDF(SphereDF):
    potential: RadialPotential
    space: TensorSpace
    coefficients: Floats
    projection: ShellProjection

    def record(self) -> Tree:
        return {"geometry": "nodal_sphere", "mesh": space_record(self.space), "coefficients": self.coefficients}

    def on_mesh(self, a: Floats, e: Floats, derivative_axis: int = -1) -> Floats:
        """The DF, or its slope, at semi-major axes and eccentricities."""
        a, e = broadcast(a, e)
        a_edges, e_edges = (axis.edges for axis in self.space.axes)
        is_inside = (a >= a_edges[0]) & (a <= a_edges[-1]) & (e >= e_edges[0]) & (e <= e_edges[-1])
        return np.where(
            is_inside, self.space.evaluate(self.coefficients, (a, e), derivative_axis).reshape(a.shape), 0.0
        )

    def _turning_points(self, energy: Floats, momentum: Floats) -> tuple[Floats, Floats]:
        pericentre, apocentre = turning_points(self.potential, flat(energy), flat(momentum**2))
        return pericentre.reshape(energy.shape), apocentre.reshape(energy.shape)

    def of_integrals(self, energy: Floats, momentum: Floats) -> Floats:
        pericentre, apocentre = self._turning_points(energy, momentum)
        a = (apocentre + pericentre) / 2
        e = (apocentre - pericentre) / (2 * a)
        return np.where(np.isnan(energy + momentum), np.nan, self.on_mesh(a, e))

    def gradient(self, energy: Floats, momentum: Floats) -> tuple[Floats, Floats]:
        """By the chain rule through each turning point, which moves by (dE - L dL/r²) / (Φ′ - L²/r³)."""
        pericentre, apocentre = self._turning_points(energy, momentum)
        a = (apocentre + pericentre) / 2
        e = (apocentre - pericentre) / (2 * a)
        by_a = self.on_mesh(a, e, 0)
        by_e = self.on_mesh(a, e, 1)
        by_energy = np.zeros_like(a)
        by_momentum = np.zeros_like(a)
        with np.errstate(all="ignore"):
            for r, e_slope in ((pericentre, -apocentre / (2 * a**2)), (apocentre, pericentre / (2 * a**2))):
                change = np.nan_to_num((by_a / 2 + by_e * e_slope) / (self.potential.force(r) - momentum**2 / r**3))
                by_energy = by_energy + change
                by_momentum = by_momentum - np.nan_to_num(change * momentum / r**2)
        return by_energy, by_momentum

    def orbits(self, a: Floats, e: Floats) -> Orbits:
        a, e = broadcast(a, e)
        return Orbits(*(field.reshape(a.shape) for field in AxisMesh(self.potential, self.space).orbits_at(a, e)))

    def _radial_speed(self, orbits: Orbits, r: Floats) -> Floats:
        base, rest = self.potential.parts(np.log(r))
        squared = 2 * ((orbits.energy_base - base) + (orbits.energy_rest - rest)) - orbits.l_squared / r**2
        return np.sqrt(np.maximum(squared, 1e-16 * orbits.l_squared / r**2))

    def _sums_at(self, r: float, e: Floats, e_weights: Floats) -> Floats:
        """ρ, τʳʳ, τᵗᵗ and ρ⟨v_t⟩ from some eccentricities.

        At each e the orbits through r have r/(1 + e) < a < r/(1 - e), and a cosine takes up both square roots.
        """
        a_cells = _at_least(self.space.axes[0].edges, _A_CELLS)
        middle = (r / (1 - e**2))[:, None]
        half = middle * e[:, None]
        cell_angles = np.arccos(np.clip((middle - a_cells) / half, -1, 1))  # (e, edge in a)
        row, cell = np.nonzero(np.diff(cell_angles) > 0)
        steps, weights = gauss(2 if self.space.size > _LARGE_MESH else 4)
        width = np.diff(cell_angles)[row, cell, None]
        angle = cell_angles[row, cell, None] + width * steps  # (crossed cell, node)

        a = middle[row] - half[row] * np.cos(angle)
        orbits = self.orbits(a, e[row, None])
        radial_speed = self._radial_speed(orbits, np.array(r))
        tangential_squared = orbits.l_squared / r**2
        area = half[row] * np.sin(angle) * width * weights * e_weights[row, None]
        density = self.on_mesh(a, e[row, None]) * orbits.weight * area / (4 * np.pi * r**2 * radial_speed)
        factors = (1, radial_speed**2, tangential_squared, np.sqrt(tangential_squared))
        return np.array([(density * factor).sum() for factor in factors])

    def _sums(self, radii: Floats) -> Floats:
        """As `_sums_at`, over all eccentricities, with a column for each radius."""
        a_axis, e_axis = self.space.axes
        e, weights = composite_gauss(_at_least(e_axis.edges, _E_CELLS), 2 if self.space.size > _LARGE_MESH else 4)
        parts = np.array_split(np.arange(len(e)), math.ceil(len(e) * len(a_axis.edges) / _CELLS_AT_ONCE))
        sums = np.zeros((4, len(radii)))
        for n in np.flatnonzero((radii > 0) & np.isfinite(radii)):
            sums[:, n] = np.sum([self._sums_at(radii[n], e[part], weights[part]) for part in parts], axis=0)
        return sums

    def radial_moments(self, r: Floats) -> RadialMoments:
        return RadialMoments(*self._sums(r)[:3])

    def tangential_flow(self, r: Floats) -> Floats:
        return self._sums(r)[3]

    def rough_moments(self, points: Floats) -> Moments:
        return self.projection.at(np.linalg.norm(points, axis=1)).cartesian(points)

    def orbit_integrals(self, valid_range: tuple[float, float]) -> tuple[OrbitMap, Floats]:
        a_edges, e_edges = (axis.edges for axis in self.space.axes)
        a = np.geomspace(a_edges[0], a_edges[-1], 400).clip(a_edges[0], a_edges[-1])
        e = np.linspace(e_edges[0], e_edges[-1], 300)
        chart = OrbitMap(a, e, self.on_mesh(a, e[:, None]), "semi-major axis $a$", "eccentricity $e$")
        return chart, np.sqrt(self.orbits(a, e[:, None]).l_squared)

    def along_orbits(self, a: Floats, e: Floats, phase: Floats) -> OrbitPlaces:
        """For a DF of 1."""
        orbits = self.orbits(a, e)
        r = a * (1 - e * np.cos(phase))
        safe = np.clip(phase, _NEAREST_TURN, np.pi - _NEAREST_TURN)
        time = a * e * np.sin(safe) / self._radial_speed(orbits, a * (1 - e * np.cos(safe)))
        return OrbitPlaces(orbits.weight * time, r, self._radial_speed(orbits, r), np.sqrt(orbits.l_squared) / r)

    def _stars(self, a: Floats, e: Floats, phase: Floats) -> OrbitPlaces:
        places = self.along_orbits(a, e, phase)
        return places._replace(mass=places.mass * self.on_mesh(a, e))

    @functools.cached_property
    def mass(self) -> float:
        a_axis, e_axis = self.space.axes
        is_large = self.space.size > _LARGE_MESH
        count = a_axis.degree + (1 if is_large else 3)
        all_a, a_weights = composite_gauss(a_axis.edges, count)
        e, e_weights = composite_gauss(e_axis.edges, count)
        phase, phase_weights = composite_gauss(PHASE_PANELS, 4 if is_large else 8)
        per_a = [e_weights @ self._stars(np.array(a), e[:, None], phase).mass @ phase_weights for a in all_a]
        return float(a_weights @ per_a)

    def sampler(self) -> Draw:
        edges = [_at_least(axis.edges, _A_CELLS) for axis in self.space.axes]
        return on_spheres(RejectionSampler(self._stars, (*edges, np.linspace(0, np.pi, 7))).draw)
