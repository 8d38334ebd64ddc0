"""Finished DFs on a mesh in semi-major axis and eccentricity. They are zero outside it."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.elements.records import space_from, space_record
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.sampling.orientation import on_spheres
from hpcfem.geometry.sampling.rejection import Draw, RejectionSampler
from hpcfem.geometry.sphere.nodal.axis_mesh import AxisMesh
from hpcfem.geometry.sphere.orbits import Orbits, turning_points
from hpcfem.numerics.arrays import Floats, flat, subdivide
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.potential.radial import RadialPotential

# Closer than this to a turning point, in the angle θ of r = a(1 - e cos θ), v_r has too few digits to divide by.
_NEAREST_TURN = 2e-3


def _at_least(edges: Floats, cells: int) -> Floats:
    return subdivide(edges, np.full(len(edges) - 1, math.ceil(cells / (len(edges) - 1))))


@dataclass(frozen=True)
class NodalDF:
    potential: RadialPotential
    space: TensorSpace
    coefficients: Floats
    kind = "nodal"

    def record(self) -> Tree:
        return {"mesh": space_record(self.space), "coefficients": self.coefficients}

    @classmethod
    def from_record(cls, record: Tree, potential: RadialPotential) -> "NodalDF":
        arrays = {name: value for name, value in record.items() if name != "mesh"}
        return cls(potential, space_from(record["mesh"]), **arrays)

    def at(self, a: Floats, e: Floats, derivative_axis: int = -1) -> Floats:
        a, e = np.broadcast_arrays(a, e)
        a_edges, e_edges = (axis.edges for axis in self.space.axes)
        inside = (a >= a_edges[0]) & (a <= a_edges[-1]) & (e >= e_edges[0]) & (e <= e_edges[-1])
        return np.where(inside, self.space.evaluate(self.coefficients, (a, e), derivative_axis).reshape(a.shape), 0.0)

    def _turning_points(self, energy: Floats, momentum: Floats) -> list[Floats]:
        return [r.reshape(energy.shape) for r in turning_points(self.potential, flat(energy), flat(momentum**2))]

    def value(self, energy: Floats, momentum: Floats) -> Floats:
        near, far = self._turning_points(energy, momentum)
        return np.where(np.isnan(energy + momentum), np.nan, self.at((far + near) / 2, (far - near) / (far + near)))

    def gradient(self, energy: Floats, momentum: Floats) -> tuple[Floats, Floats]:
        near, far = self._turning_points(energy, momentum)
        a, e = (far + near) / 2, (far - near) / (far + near)
        by_a, by_e = self.at(a, e, 0), self.at(a, e, 1)
        by_energy, by_momentum = np.zeros_like(a), np.zeros_like(a)
        with np.errstate(all="ignore"):
            for r, e_slope in ((near, -far / (2 * a**2)), (far, near / (2 * a**2))):
                change = np.nan_to_num((by_a / 2 + by_e * e_slope) / (self.potential.force(r) - momentum**2 / r**3))
                by_energy, by_momentum = by_energy + change, by_momentum - np.nan_to_num(change * momentum / r**2)
        return by_energy, by_momentum

    def orbits(self, a: Floats, e: Floats) -> Orbits:
        a, e = np.broadcast_arrays(a, e)
        return Orbits(*(field.reshape(a.shape) for field in AxisMesh(self.potential, self.space).orbits_at(a, e)))

    def _radial_speed(self, orbits: Orbits, r: Floats) -> Floats:
        base, rest = self.potential.parts(np.log(r))
        squared = 2 * ((orbits.energy_base - base) + (orbits.energy_rest - rest)) - orbits.l_squared / r**2
        return np.sqrt(np.maximum(squared, 1e-16 * orbits.l_squared / r**2))

    def _moments_at(self, r: float) -> Floats:
        """At each e, the orbits through r have r/(1 + e) < a < r/(1 - e), and a cosine takes up both square roots."""
        a_edges, e_edges = (axis.edges for axis in self.space.axes)
        total, (nodes, weights) = np.zeros(4), gauss(4)
        all_e, all_weights = composite_gauss(_at_least(e_edges, 120), 4)
        for part in np.array_split(np.arange(len(all_e)), math.ceil(len(all_e) * len(a_edges) / 2e5)):
            e = all_e[part, None]
            middle, half = r / (1 - e**2), r * e / (1 - e**2)
            angles = np.arccos(np.clip((middle - _at_least(a_edges, 30)) / half, -1, 1))
            row, cell = np.nonzero(np.diff(angles) > 0)
            width = np.diff(angles)[row, cell, None]
            angle = angles[row, cell, None] + width * nodes
            a = middle[row] - half[row] * np.cos(angle)
            orbits = self.orbits(a, e[row])
            speed = self._radial_speed(orbits, np.array(r))
            mass = self.at(a, e[row]) * orbits.weight * half[row] * np.sin(angle) * width * weights / speed
            mass *= all_weights[part][row, None] / (4 * np.pi * r**2)
            across = orbits.l_squared / r**2
            total += mass.sum(), (mass * speed**2).sum(), (mass * across).sum(), (mass * np.sqrt(across)).sum()
        return total

    def _all_moments(self, r: Floats) -> Floats:
        return np.array([self._moments_at(x) if 0 < x < math.inf else np.zeros(4) for x in r]).reshape(-1, 4).T

    def moments(self, r: Floats) -> Floats:
        return self._all_moments(r)[:3]

    def flow(self, r: Floats) -> Floats:
        """ρ⟨v_t⟩."""
        return self._all_moments(r)[3]

    def _along_orbits(self, a: Floats, e: Floats, angle: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Mass per da de dθ and per unit of f, and r, |v_r| and v_t."""
        orbits, safe = self.orbits(a, e), np.clip(angle, _NEAREST_TURN, np.pi - _NEAREST_TURN)
        r = a * (1 - e * np.cos(angle))
        time = a * e * np.sin(safe) / self._radial_speed(orbits, a * (1 - e * np.cos(safe)))
        return orbits.weight * time, r, self._radial_speed(orbits, r), np.sqrt(orbits.l_squared) / r

    def _stars(self, a: Floats, e: Floats, angle: Floats) -> tuple[Floats, ...]:
        mass, *star = self._along_orbits(a, e, angle)
        return mass * self.at(a, e), *star

    @functools.cached_property
    def mass(self) -> float:
        count = self.space.axes[0].degree + (1 if self.space.size > 10**5 else 3)
        (all_a, a_weights), (e, e_weights) = (composite_gauss(axis.edges, count) for axis in self.space.axes)
        angle, angle_weights = composite_gauss(np.array([0, 0.3, np.pi]), 4 if self.space.size > 10**5 else 8)
        rows = (e_weights @ self._stars(np.array(a), e[:, None], angle)[0] @ angle_weights for a in all_a)
        return float(a_weights @ list(rows))

    def sampler(self) -> Draw:
        edges = [_at_least(axis.edges, 30) for axis in self.space.axes]
        return on_spheres(RejectionSampler(self._stars, (*edges, np.linspace(0, np.pi, 7))).draw)


@dataclass(frozen=True)
class OrbitLibrary(NodalDF):
    """Schwarzschild's DF: all the stars of a cell lie on the one orbit at (axes[i], eccentricities[j]).

    Its values are the means over the cells. Its moments are singular at every turning point, so it gives their means
    over the shells, and NaN outside them.
    """

    axes: Floats
    eccentricities: Floats
    shell_edges: Floats
    shell_moments: Floats
    kind = "schwarzschild"

    def record(self) -> Tree:
        names = ("axes", "eccentricities", "shell_edges", "shell_moments")
        return super().record() | {name: getattr(self, name) for name in names}

    def moments(self, r: Floats) -> Floats:
        padded = np.pad(self.shell_moments, ((0, 0), (1, 1)), constant_values=np.nan)
        return padded[:, np.searchsorted(self.shell_edges, r) + (r == self.shell_edges[0])]

    def flow(self, r: Floats) -> Floats:
        angles = (np.arange(4000) + 0.5) * np.pi / 4000
        mass, radii, _, across = self._on_orbit(np.arange(len(self._filled[0]), dtype=float)[:, None], angles)
        flows = np.histogram(radii, self.shell_edges, weights=mass * across)[0] * np.pi / len(angles)
        flows /= 4 / 3 * np.pi * np.diff(self.shell_edges**3)
        return np.pad(flows, 1, constant_values=np.nan)[np.searchsorted(self.shell_edges, r)]

    @functools.cached_property
    def _filled(self) -> tuple[Floats, Floats, Floats]:
        """a, e and f × cell area of the orbits that hold stars."""
        values = self.coefficients.reshape(self.space.shape) * np.outer(*(np.diff(a.edges) for a in self.space.axes))
        i, j = np.nonzero(values)
        return self.axes[i], self.eccentricities[j], values[i, j]

    def _on_orbit(self, place: Floats, angle: Floats) -> tuple[Floats, ...]:
        a, e, weights = (values[np.minimum(place.astype(np.int64), len(values) - 1)] for values in self._filled)
        mass, *star = self._along_orbits(a, e, angle)
        return mass * weights, *star

    @functools.cached_property
    def mass(self) -> float:
        angle, weights = composite_gauss(np.array([0, 0.3, np.pi]), 8)
        return float((self._on_orbit(np.arange(len(self._filled[0]), dtype=float)[:, None], angle)[0] @ weights).sum())

    def sampler(self) -> Draw:
        edges = np.arange(len(self._filled[0]) + 1.0), np.linspace(0, np.pi, 17)
        return on_spheres(RejectionSampler(self._on_orbit, edges, cells=0).draw)
