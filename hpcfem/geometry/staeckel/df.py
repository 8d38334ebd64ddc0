"""A finished DF in a Stäckel potential, in the potential's units."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.cells import DIRECTIONS
from hpcfem.geometry.flattened.confocal import Confocal
from hpcfem.geometry.flattened.projection import Moments, unfolded
from hpcfem.geometry.flattened.spline_df import SplineDF
from hpcfem.geometry.sampling.rejection import Draw, RejectionSampler, alias_table, choose
from hpcfem.geometry.staeckel.chart import Chart
from hpcfem.geometry.staeckel.orbits import (
    FAMILIES,
    Integrals,
    coordinate_limits,
    family_of,
    integrals_of,
    rotates,
    turning_points,
)
from hpcfem.geometry.staeckel.phases import place_on_orbits
from hpcfem.geometry.staeckel.velocities import velocity_nodes
from hpcfem.numerics.arrays import Floats, outer_product, subdivide
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, interpolate
from hpcfem.potential.staeckel import StaeckelPotential

# Orbits reach no further than this many times the mesh.
_SAMPLED_REACH = 1e3


@dataclass(frozen=True)
class StaeckelDF(SplineDF):
    """At degree 0 each cell's stars lie on the one orbit at its centre, and moments are means over the
    spatial cells.
    """

    chart: Chart
    geometry = "staeckel"

    def record(self) -> Tree:
        return {"core": self.chart.core, **self.spline_record()}

    @classmethod
    def from_record(cls, record: Tree, potential: StaeckelPotential) -> "StaeckelDF":
        return cls(*cls.spline_from(record, Confocal(*potential[:2])), Chart(potential, record["core"]))

    @property
    def _system(self) -> Confocal:
        return Confocal(*self.chart.potential[:2])

    @property
    def _is_library(self) -> bool:
        return self.space.axes[0].degree == 0

    @functools.cached_property
    def _log_prior(self) -> Piecewise:
        """Against ln((E - Φ(0)) / -E), which is quicker than inverting Φ."""
        (axis, log_value), labels = self.prior, np.arange(-26.0, 22, 0.1)
        return interpolate(lambda label: log_value(axis.inverse(axis.base[0] / (1 + np.exp(label)))), labels, 4)

    def _values(self, integrals: Integrals) -> tuple[Floats, Floats]:
        """The even and odd parts."""
        depth = np.maximum(integrals.energy - self.prior.axis.base[0], 1e-300)
        prior = np.exp(self._log_prior(np.log(depth / np.maximum(-integrals.energy, 1e-30))))
        even, odd = self.splines(*self.chart.labels(integrals))
        return prior * even, prior * odd * rotates(self.chart.potential, integrals.second, integrals.third)

    def at(self, points: Floats, velocities: Floats) -> Floats:
        potential, values = self.chart.potential, np.zeros(len(points))
        bound = np.flatnonzero((velocities**2).sum(axis=1) / 2 + potential(points) < 0)
        for part in np.array_split(bound, len(bound) // 2000 + 1) if len(bound) else ():
            turning, flow = turning_points(potential, points[part], velocities[part])
            even, odd = self._values(integrals_of(potential, turning)[0])
            values[part] = even + np.sign(flow) * odd
        return values

    def moments(self, points: Floats) -> Moments:
        if self._is_library:
            return self.projection.moments(points)
        (roots, frames), axis = self._system.roots(np.abs(points)), self._system.flow_axis
        sums, fineness = np.zeros((5, len(points))), 1 / np.median(np.diff(self.space.axes[0].edges))
        for n, radius in enumerate(np.linalg.norm(points, axis=1).tolist()):
            nodes = velocity_nodes(self.chart.potential, roots[n], self.chart.core, radius, fineness)
            even, odd = (part * nodes.weights for part in self._values(nodes.integrals))
            flow = np.vdot(odd, np.sqrt(np.abs(nodes.squares[axis])))
            sums[:, n] = even.sum(), *(np.vdot(even, square) for square in nodes.squares), flow
        names = ("density", *DIRECTIONS, f"flow_{DIRECTIONS[axis]}")
        return unfolded(points, frames, self._system.spin_axis, dict(zip(names, sums, strict=True)))

    def _orbit_masses(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, ...]:
        """The mass per dx dy dz, the turning points, and the odd part over the even."""
        x, y, z = np.broadcast_arrays(x, y, z)
        potential, (turning, volumes) = self.chart.potential, self.chart.orbits(x.ravel(), y.ravel(), z.ravel())
        even, odd = self._values(integrals_of(potential, turning)[0])
        volumes *= place_on_orbits(potential, turning, coordinate_limits(potential, turning), np.zeros((0, 3)))[:, 0]
        return tuple(each.reshape(x.shape) for each in (even * volumes, *turning.T, odd / np.maximum(even, 1e-300)))

    @functools.cached_property
    def _sampled_edges(self) -> tuple[Floats, Floats, Floats]:
        x = self.space.axes[0].edges
        x = np.append(x, x[-1] + np.linspace(0, math.log(_SAMPLED_REACH), 10)[1:])
        y, z = (subdivide(np.array(ends, float), np.full(len(ends) - 1, 8)) for ends in self.chart.seams)
        return x, y, z

    @functools.cached_property
    def _quadrature_orbits(self) -> tuple[Floats, ...]:
        """Orbits whose masses add up to the DF's. In a library they are its own."""
        if self._is_library:
            rules = [(axis.centres, np.diff(axis.edges)) for axis in self.space.axes]
        else:
            rules = [composite_gauss(edges, 2) for edges in self._sampled_edges]
        masses, *rest = (each.ravel() for each in self._orbit_masses(*np.ix_(*(rule[0] for rule in rules))))
        return masses * outer_product(rule[1] for rule in rules), *rest

    @property
    def family_shares(self) -> dict[str, float]:
        masses, _, second, third, _ = self._quadrature_orbits
        totals = np.bincount(family_of(self.chart.potential, second, third), masses, len(FAMILIES))
        return {name: total for name, total in zip(FAMILIES, (totals / totals.sum()).tolist(), strict=True) if total}

    def _orbit_draws(self) -> Draw:
        if self._is_library:
            table, rows = alias_table(self._quadrature_orbits[0]), np.array(self._quadrature_orbits[1:])
            return lambda count, generator: rows[:, choose(table, count, generator)]

        def density(x: Floats, y: Floats, z: Floats) -> tuple[Floats, ...]:
            # Periods are infinite on the chart's seams, where there is no mass.
            y, z = (
                np.where(np.abs(v - np.round(v)) < 1e-6, v + np.where(v < edges[-1] - 0.5, 2e-6, -2e-6), v)
                for v, edges in zip((y, z), self._sampled_edges[1:], strict=True)
            )
            return self._orbit_masses(np.maximum(x, 1e-6), y, z)

        return RejectionSampler(density, self._sampled_edges, cells=60_000, margin=1.2).draw

    def sampler(self) -> Draw:
        orbits, potential, system = self._orbit_draws(), self.chart.potential, self._system

        def draw(count: int, generator: np.random.Generator) -> Floats:
            *columns, spin = orbits(count, generator)
            turning = np.column_stack(columns)
            rows = place_on_orbits(
                potential, turning, coordinate_limits(potential, turning), generator.random((count, 3))
            )
            points, octant = system.points(*rows[:, 1:4].T), generator.choice([-1.0, 1.0], (count, 3))
            senses = generator.choice([-1.0, 1.0], (count, 3))
            prograde = np.where(2 * generator.random(count) - 1 < spin, 1, -1)
            senses[:, system.flow_axis] = prograde * octant.prod(axis=1) * octant[:, system.spin_axis]
            velocities = np.einsum("ni,nij->nj", rows[:, 4:] * senses, system.roots(points)[1])
            return np.hstack((points * octant, velocities * octant)).T

        return draw
