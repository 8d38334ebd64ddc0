"""A finished DF in a Stäckel potential."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.files.tree import Tree
from hpcfem.geometry.distribution import kinetic_energies
from hpcfem.geometry.flattened.cells import DIRECTIONS
from hpcfem.geometry.flattened.confocal import Confocal
from hpcfem.geometry.flattened.projection import unfolded
from hpcfem.geometry.flattened.spline_df import SplineDF, Splines
from hpcfem.geometry.flattened.target import coordinates_of
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.sampling.favour import Favour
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
from hpcfem.numerics.arrays import TINY, Floats, broadcast, outer_product, subdivide
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, interpolate
from hpcfem.potential.base import KernelTables

# Orbits reach no further than this many times the mesh. Each family's range of y and z is cut into this many cells.
_SAMPLED_REACH = 1e3
_CELLS_PER_FAMILY = 8
# The sampler's grid has this many cells, and a ceiling this far above its corners.
_SAMPLER_CELLS, _SAMPLER_MARGIN = 60_000, 1.2
# Periods are infinite on the chart's seams, where there is no mass, so the sampler keeps this far from them.
_SEAM = 1e-6
# The knots of the prior's table, in ln((E - Φ(0)) / -E).
_PRIOR_KNOTS = np.arange(-26.0, 22, 0.1)
_STARS_AT_ONCE = 2000


class _WeighedOrbits(NamedTuple):
    """Each orbit's mass, its three turning points, and the DF's odd part over its even one."""

    mass: Floats
    first: Floats
    second: Floats
    third: Floats
    spin: Floats


def _off_the_seams(values: Floats, edges: Floats) -> Floats:
    nudged = values + np.where(values < edges[-1] - 0.5, 2 * _SEAM, -2 * _SEAM)
    return np.where(np.abs(values - np.round(values)) < _SEAM, nudged, values)


@dataclass(frozen=True)
class StaeckelDF(SplineDF):
    """In Schwarzschild's method each element's stars lie on the orbit at its centre, and moments are cell means."""

    chart: Chart

    def record(self) -> Tree:
        return {"geometry": "staeckel", "core": self.chart.core, **self.splines.record()}

    @classmethod
    def from_record(cls, record: Tree, tables: KernelTables) -> "StaeckelDF":
        assert tables.staeckel is not None
        return cls(Splines.from_record(record, coordinates_of(tables)), Chart(tables.staeckel, record["core"]))

    @property
    def _system(self) -> Confocal:
        return Confocal(self.chart.potential.gap, self.chart.potential.span)

    @property
    def _central_potential(self) -> float:
        return self.splines.prior.axis.base[0]

    @functools.cached_property
    def _log_prior(self) -> Piecewise:
        """Against ln((E - Φ(0)) / -E), which is quicker than inverting Φ."""
        axis, log_value = self.splines.prior
        return interpolate(
            lambda label: log_value(axis.inverse(self._central_potential / (1 + np.exp(label)))), _PRIOR_KNOTS, 4
        )

    def _values(self, integrals: Integrals) -> tuple[Floats, Floats]:
        """The even and odd parts."""
        above_centre = np.maximum(integrals.energy - self._central_potential, TINY)
        prior = np.exp(self._log_prior(np.log(above_centre / np.maximum(-integrals.energy, 1e-30))))
        even, odd = self.splines.at(*self.chart.labels(integrals))
        return prior * even, prior * odd * rotates(self.chart.potential, integrals.second, integrals.third)

    def at(self, points: Floats, velocities: Floats) -> Floats:
        potential = self.chart.potential
        values = np.zeros(len(points))
        bound = np.flatnonzero(kinetic_energies(velocities) + potential(points) < 0)
        for start in range(0, len(bound), _STARS_AT_ONCE):
            part = bound[start : start + _STARS_AT_ONCE]
            turning, flow = turning_points(potential, points[part], velocities[part])
            integrals, _ = integrals_of(potential, turning)
            even, odd = self._values(integrals)
            values[part] = even + np.sign(flow) * odd
        return values

    def moments(self, points: Floats) -> Moments:
        if self.splines.is_piecewise_constant:
            return self.splines.projection.moments(points)
        system = self._system
        roots, frames = system.roots(np.abs(points))
        fineness = 1 / np.median(np.diff(self.splines.space.axes[0].edges))
        names = ("density", *DIRECTIONS, f"flow_{DIRECTIONS[system.flow_axis]}")
        sums = np.zeros((len(names), len(points)))
        for n, radius in enumerate(np.linalg.norm(points, axis=1).tolist()):
            nodes = velocity_nodes(self.chart.potential, roots[n], self.chart.core, radius, fineness)
            even, odd = (part * nodes.weights for part in self._values(nodes.integrals))
            stresses = [np.vdot(even, square) for square in nodes.squares]
            flow = np.vdot(odd, np.sqrt(np.abs(nodes.squares[system.flow_axis])))
            sums[:, n] = even.sum(), *stresses, flow
        return unfolded(points, frames, system.spin_axis, dict(zip(names, sums, strict=True)))

    def _weighed_orbits(self, x: Floats, y: Floats, z: Floats) -> _WeighedOrbits:
        """With the mass per dx dy dz."""
        potential = self.chart.potential
        x, y, z = broadcast(x, y, z)
        turning, jacobian = self.chart.orbits(x.ravel(), y.ravel(), z.ravel())
        integrals, _ = integrals_of(potential, turning)
        even, odd = self._values(integrals)
        volumes = place_on_orbits(potential, turning, coordinate_limits(potential, turning), np.zeros((0, 3)))[:, 0]
        columns = (even * (jacobian * volumes), *turning.T, odd / np.maximum(even, TINY))
        return _WeighedOrbits(*(each.reshape(x.shape) for each in columns))

    @functools.cached_property
    def _sampled_edges(self) -> tuple[Floats, Floats, Floats]:
        x = self.splines.space.axes[0].edges
        x = np.append(x, x[-1] + np.linspace(0, math.log(_SAMPLED_REACH), 10)[1:])
        y, z = (
            subdivide(np.array(ends, float), np.full(len(ends) - 1, _CELLS_PER_FAMILY)) for ends in self.chart.seams
        )
        return x, y, z

    @functools.cached_property
    def _quadrature_orbits(self) -> _WeighedOrbits:
        """Orbits whose masses add up to the DF's. In Schwarzschild's method they are its own."""
        if self.splines.is_piecewise_constant:
            rules = [(axis.centres, np.diff(axis.edges)) for axis in self.splines.space.axes]
        else:
            rules = [composite_gauss(edges, 2) for edges in self._sampled_edges]
        on_grid = self._weighed_orbits(*np.ix_(*(nodes for nodes, _ in rules)))
        orbits = _WeighedOrbits(*(each.ravel() for each in on_grid))
        return orbits._replace(mass=orbits.mass * outer_product(weights for _, weights in rules))

    @property
    def mass(self) -> float:
        return float(self._quadrature_orbits.mass.sum())

    @property
    def family_shares(self) -> dict[str, float]:
        orbits = self._quadrature_orbits
        masses = np.bincount(family_of(self.chart.potential, orbits.second, orbits.third), orbits.mass, len(FAMILIES))
        return {name: share for name, share in zip(FAMILIES, (masses / masses.sum()).tolist(), strict=True) if share}

    def _placed(self, turning: Floats, uniforms: Floats) -> tuple[Floats, Floats, Floats]:
        """A point on each orbit in the first octant, the speeds along the coordinates there, and their directions."""
        potential = self.chart.potential
        placed = place_on_orbits(potential, turning, coordinate_limits(potential, turning), uniforms)
        coordinates, speeds = np.hsplit(placed[:, 1:], 2)
        points = self._system.points(*coordinates.T)
        _, frames = self._system.roots(points)
        return points, speeds, frames

    def _favoured(self, orbits: _WeighedOrbits, favour: Favour | None) -> _WeighedOrbits:
        if favour is None:
            return orbits
        turning = np.column_stack([each.ravel() for each in (orbits.first, orbits.second, orbits.third)])
        points, speeds, frames = self._placed(turning, np.full(turning.shape, 0.5))
        chances = favour(np.hstack((points, np.einsum("ni,nij->nj", speeds, frames))).T)
        return orbits._replace(mass=orbits.mass * chances.reshape(orbits.mass.shape))

    def _orbit_draws(self, favour: Favour | None) -> Draw:
        """Draws the three turning points and the spin."""
        if self.splines.is_piecewise_constant:
            masses, *rows = self._favoured(self._quadrature_orbits, favour)
            table = alias_table(masses)
            orbits = np.array(rows)
            return lambda count, generator: orbits[:, choose(table, count, generator)]
        _, y_edges, z_edges = self._sampled_edges

        def density(x: Floats, y: Floats, z: Floats) -> _WeighedOrbits:
            orbits = self._weighed_orbits(np.maximum(x, _SEAM), _off_the_seams(y, y_edges), _off_the_seams(z, z_edges))
            return self._favoured(orbits, favour)

        return RejectionSampler(density, self._sampled_edges, cells=_SAMPLER_CELLS, margin=_SAMPLER_MARGIN).draw

    def sampler(self, favour: Favour | None = None) -> Draw:
        draw_orbits = self._orbit_draws(favour)
        system = self._system

        def draw(count: int, generator: np.random.Generator) -> Floats:
            *columns, spin = draw_orbits(count, generator)
            points, speeds, frames = self._placed(np.column_stack(columns), generator.random((count, 3)))

            octant = generator.choice([-1.0, 1.0], (count, 3))
            senses = generator.choice([-1.0, 1.0], (count, 3))
            prograde = np.where(2 * generator.random(count) - 1 < spin, 1, -1)
            senses[:, system.flow_axis] = prograde * octant.prod(axis=1) * octant[:, system.spin_axis]
            velocities = np.einsum("ni,nij->nj", speeds * senses, frames)
            return np.hstack((points * octant, velocities * octant)).T

        return draw
