"""The finished f(E, L_z) of a cold razor-thin disc."""

import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.density.symmetry import Symmetry
from hpcfem.elements.records import space_from, space_record
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.disc.plane import moments_in_plane, stars_in_plane, values_in_plane
from hpcfem.geometry.distribution import DistributionFunction, OrbitMap
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.sampling.rejection import Draw, RejectionSampler
from hpcfem.geometry.thin_disc.prior import DehnenPrior, Slopes
from hpcfem.geometry.thin_disc.velocities import MOMENTS, Panels, Ring, Rule, VelocityNodes, epicycle_size
from hpcfem.geometry.two_integral.discretisation import crowded
from hpcfem.numerics.arrays import TINY, Floats, broadcast
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.radial import RadialPotential

# Radii are integrated this many at a time, which keeps their nodes in the cache.
_RADII_AT_ONCE = 16
# Moments keep their values inside the radius that lies this many e-folds above the start of the prior.
_INNER_CLEARANCE = 2.0
# Rounding may lift a circular orbit's L_z above L_circular by this share.
_CIRCULAR_SLACK = 1e-6
# The sampler's first grid has this many cells in energy and in θ, and a ceiling this far above their corners.
_ENERGY_CELLS, _ANGLE_CELLS, _SAMPLER_MARGIN = 60, 12, 1.1
# The map of the DF has this many energies, and this many angular momenta of each sign.
_MAP_ENERGIES, _MAP_MOMENTA = 200, 100


@dataclass(frozen=True)
class ThinDiscDF(DistributionFunction):
    """The even part is the prior times the spline `even`. The odd part has the spline `odd`, and the sign of L_z.

    If it `turns_smoothly`, the prior's turn takes the place of that sign, which leaves f no step at L_z = 0.
    `rule` integrates its moments.
    """

    prior: DehnenPrior
    space: TensorSpace
    even: Floats
    odd: Floats
    turns_smoothly: bool
    rule: Rule

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.DISC

    def record(self) -> Tree:
        return {
            "geometry": "thin_disc",
            "prior": self.prior.record(),
            "mesh": space_record(self.space),
            "coefficients": self.even,
            "odd_coefficients": self.odd,
            "turns_smoothly": self.turns_smoothly,
            "rule": self.rule._asdict(),
        }

    @classmethod
    def from_record(cls, record: Tree, potential: RadialPotential) -> "ThinDiscDF":
        return cls(
            DehnenPrior.from_record(record["prior"], potential),
            space_from(record["mesh"]),
            record["coefficients"],
            record["odd_coefficients"],
            record["turns_smoothly"],
            Rule(**record["rule"]),
        )

    def _spline(self, coefficients: Floats, x: Floats, heat: Floats, derivative_axis: int = -1) -> Floats:
        return self.space.evaluate(coefficients, broadcast(x, heat), derivative_axis).reshape(heat.shape)

    def _turn(self, x: Floats, y: Floats) -> Floats:
        return self.prior.turn(x, y) if self.turns_smoothly else np.sign(y)

    def _even_and_odd(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The two parts over the prior. Here y has the sign of L_z."""
        heat = self.prior.heat(x, y)
        return self._spline(self.even, x, heat), self._turn(x, y) * self._spline(self.odd, x, heat)

    def _labels(self, energy: Floats, momentum: Floats) -> tuple[Floats, Floats, Floats]:
        """x; y with its sign; and 1 for an orbit that has stars, 0 for any other, or NaN for NaN."""
        lowest, highest = self.prior.potential(0.0), self.prior.energy(self.prior.knots[-1])
        x = self.prior.x_of(np.clip(np.nan_to_num(energy), *self.prior.energy(self.prior.knots[[0, -1]])))
        y = momentum / self.prior.l_circular(x)
        has_stars = (energy >= lowest) & (energy < highest) & (np.abs(y) <= 1 + _CIRCULAR_SLACK)
        return x, np.clip(np.nan_to_num(y), -1, 1), np.where(np.isnan(energy) | np.isnan(y), np.nan, has_stars)

    def _value(self, x: Floats, y: Floats) -> Floats:
        even, odd = self._even_and_odd(x, y)
        return self.prior.value(x, np.abs(y)) * np.maximum(even + odd, 0)  # Where they cancel, rounding has a sign.

    def of_integrals(self, energy: Floats, momentum: Floats) -> Floats:
        x, y, has_stars = self._labels(energy, momentum)
        return has_stars * self._value(x, y)

    def _spline_slopes(self, coefficients: Floats, x: Floats, y: Floats) -> Floats:
        """The rows are by x and by y."""
        heat, heat_slopes = self.prior.heat(x, y), self.prior.heat_slopes(x, y)
        by_x, by_heat = (self._spline(coefficients, x, heat, axis) for axis in (0, 1))
        return np.array([by_x + by_heat * heat_slopes.by_x, by_heat * heat_slopes.by_y])

    def _slopes(self, x: Floats, y: Floats) -> Slopes:
        """Of f, by the product rule."""
        over_prior = self._spline_slopes(self.even, x, y) + self._turn(x, y) * self._spline_slopes(self.odd, x, y)
        if self.turns_smoothly:
            over_prior += np.array(self.prior.turn_slopes(x, y)) * self._spline(self.odd, x, self.prior.heat(x, y))
        of_prior = self._value(x, y) * np.array(self.prior.log_slopes(x, y))
        return Slopes(*(self.prior.value(x, np.abs(y)) * over_prior + of_prior))

    def gradient(self, energy: Floats, momentum: Floats) -> tuple[Floats, Floats]:
        """Along the circular orbits, d ln L / dE = 1 / v_circ²."""
        x, y, has_stars = self._labels(energy, momentum)
        by_x, by_y = self._slopes(x, y)
        by_energy = by_x / self.prior.energy_slope(x) - by_y * y / self.prior.potential.v_circ_squared(x)
        return has_stars * by_energy, has_stars * by_y / self.prior.l_circular(x)

    def at(self, points: Floats, velocities: Floats) -> Floats:
        return values_in_plane(self, self.prior.potential, points, velocities)

    def _integrated(self, log_radius: Floats) -> Floats:
        """A row for each of MOMENTS."""
        x_axis, heat_axis = self.space.axes
        panels = Panels.at(self.prior, log_radius, x_axis.edges)
        if len(panels.owner) == 0:  # No star gets so far out.
            return np.zeros((len(MOMENTS), len(log_radius)))
        nodes = VelocityNodes.on(self.prior, panels, heat_axis.edges, self.rule)
        in_panels = nodes.integrands(*self._even_and_odd(nodes.x, nodes.y)).sum(axis=(2, 3))
        return np.array([np.bincount(panels.owner, each, len(log_radius)) for each in in_panels])

    def moments(self, points: Floats) -> Moments:
        """Per unit area, and 0 off the plane."""
        radii, places = np.unique(np.hypot(points[:, 0], points[:, 1]), return_inverse=True)
        log_radii = np.log(np.maximum(radii, np.exp(self.prior.knots[0] + _INNER_CLEARANCE)))
        sums = np.zeros((len(MOMENTS), len(radii)))
        for start in range(0, len(radii), _RADII_AT_ONCE):
            run = slice(start, start + _RADII_AT_ONCE)
            sums[:, run] = self._integrated(log_radii[run])
        return moments_in_plane(points, *sums[:, places])

    @functools.cached_property
    def _ring_edges(self) -> Floats:
        """In ln R: the mesh's edges, and then whole e-folds to the ends of the prior."""
        edges = self.space.axes[0].edges
        inward = np.arange(edges[0], self.prior.knots[0] + _INNER_CLEARANCE, -1)
        outward = np.arange(edges[-1], self.prior.knots[-1] + 1)
        return np.unique(np.concatenate((inward, edges, outward)))

    @functools.cached_property
    def mass(self) -> float:
        log_radius, weights = composite_gauss(self._ring_edges, self.rule.energies)
        radius = np.exp(log_radius)
        return float(self.radial_moments(radius).density @ (2 * np.pi * radius**2 * weights))

    def orbit_map(self, valid_range: tuple[float, float]) -> OrbitMap:
        radii = np.geomspace(*valid_range, _MAP_ENERGIES)
        circularity = np.linspace(-1, 1, 2 * _MAP_MOMENTA)
        values = self._value(*broadcast(np.log(radii), circularity[:, None]))
        return OrbitMap(radii, circularity, values, "radius of the circular orbit", r"$L_z / L_\mathrm{circular}(E)$")

    def _stars(self, log_radius: Floats, step: Floats, share: Floats) -> tuple[Floats, ...]:
        """The density of stars; and their R, |v_R|, |v_φ|, and odd part over even.

        `step` runs from 0 to 1 over the energies at each radius, and `share` over the angles that have stars.
        """
        size = epicycle_size(self.prior, log_radius)
        last = self.prior.knots[-1]
        start, end = (np.minimum(self.prior.least_x(log_radius), last) - log_radius) / size, (last - log_radius) / size
        epicycles, rate = crowded(start, end, np.zeros(1), 1.0, step)
        x = log_radius + size * epicycles
        speed, largest_y, last_angle = Ring.at(self.prior, log_radius, x)
        angle = last_angle * share
        y = largest_y * np.cos(angle)
        even, odd = self._even_and_odd(x, y)
        radius = np.exp(log_radius)
        volume = radius**2 * self.prior.energy_slope(x) * size * rate * last_angle
        density = self.prior.value(x, y) * even * volume
        return density, radius, speed * np.sin(angle), speed * np.cos(angle), odd / np.maximum(even, TINY)

    def sampler(self) -> Draw:
        edges = self._ring_edges, np.linspace(0, 1, _ENERGY_CELLS + 1), np.linspace(0, 1, _ANGLE_CELLS + 1)
        stars = RejectionSampler(self._stars, edges, margin=_SAMPLER_MARGIN)

        def draw(count: int, generator: np.random.Generator) -> Floats:
            radius, v_R, v_phi, spin = stars.draw(count, generator)
            v_R *= generator.choice([-1, 1], count)
            return stars_in_plane(radius, radius * v_R, radius * v_phi, spin, generator)

        return draw
