"""A finished f(E, L_z)."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.elements.splines import SplineSpace
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.distribution import kinetic_energies
from hpcfem.geometry.flattened.cells import ONE_AZIMUTH, product_quadrature
from hpcfem.geometry.flattened.confocal import sine_and_cosine
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.projection import unfolded
from hpcfem.geometry.flattened.spline_df import SplineDF, Splines
from hpcfem.geometry.flattened.target import coordinates_of, scaled_potential
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.sampling.favour import Favour, chances_at
from hpcfem.geometry.sampling.rejection import Draw, RejectionSampler
from hpcfem.geometry.two_integral.discretisation import MOMENTS, coldness, crowded, odd_axis
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.base import KernelTables, ScaledPotential

# In x: how far past a point its orbits are followed, and past the mesh its stars are drawn.
_REACH = 7.0
# Points are integrated this many at a time, which keeps their nodes in the cache.
_POINTS_AT_ONCE = 20
# The sampler's grid has this many cells, and a ceiling this far above its corners. The first element is cut finer.
_SAMPLER_CELLS, _SAMPLER_MARGIN = 500_000, 1.25
_CENTRAL_CUTS = np.array([0.03, 0.1, 0.3])
# So is the first in L_z, if small values are favoured.
_FAVOURED_CUTS = 4.0 ** np.arange(-6, 0)


class _Velocities(NamedTuple):
    """The even and odd mass per d³x d(step) d(cosine), and the speed. v_φ is `cosine` times the speed."""

    even: Floats
    odd: Floats
    speed: Floats


@dataclass(frozen=True)
class TwoIntegralDF(SplineDF):
    """If it `streams`, its odd part has splines of its own."""

    potential: ScaledPotential
    chart: EnergyChart
    streams: bool

    def record(self) -> Tree:
        return {"geometry": "two_integral", "core": self.chart.core, "streams": self.streams, **self.splines.record()}

    @classmethod
    def from_record(cls, record: Tree, tables: KernelTables) -> "TwoIntegralDF":
        splines = Splines.from_record(record, coordinates_of(tables))
        return cls(
            splines, scaled_potential(tables), EnergyChart.make(splines.prior.axis, record["core"]), record["streams"]
        )

    @property
    def family_shares(self) -> dict[str, float]:
        return {"short_axis_tube": 1.0}

    @property
    def _energy_axis(self) -> SplineSpace:
        return self.splines.space.axes[0]

    @property
    def _momentum_axis(self) -> SplineSpace:
        return self.splines.space.axes[1]

    @functools.cached_property
    def _odd_space(self) -> TensorSpace | None:
        return TensorSpace((self._energy_axis, odd_axis(self._momentum_axis))) if self.streams else None

    def of_integrals(self, energy: Floats, momentum: Floats) -> Floats:
        x = self.chart.x_of(energy)
        log_radius, _, circular = self.chart.at(x)
        even, odd = self.splines.at(x, np.abs(momentum) / circular, odd_space=self._odd_space)
        log_prior = self.splines.prior.log_value
        return (log_radius < log_prior.knots[-1]) * np.exp(log_prior(log_radius)) * (even + np.sign(momentum) * odd)

    def at(self, points: Floats, velocities: Floats) -> Floats:
        return self.of_integrals(
            kinetic_energies(velocities) + self.potential(points), np.cross(points, velocities)[:, 2]
        )

    def _velocities(self, points: Floats, step: Floats, cosine: Floats) -> _Velocities:
        """`step` runs from 0 to 1 over the energies of the orbits through each point, closest about the roundest."""
        depth = self.potential(points.reshape(-1, 3)).reshape(points.shape[:-1])
        least = self.chart.x_of(depth)
        # x = least + scale (exp(efolds u²) - 1). Near the centre the DF changes on a scale of the point's own x.
        scale = np.minimum(least + 1e-5, 1)
        efolds = np.log1p(_REACH / scale)
        roundest = np.sqrt(np.log1p(np.maximum(self.chart.most_circular(points, depth) - least, 0) / scale) / efolds)
        u, u_rate = crowded(np.zeros_like(least), np.ones_like(least), roundest, coldness(self._momentum_axis), step)
        x = least + scale * np.expm1(efolds * u**2) + 1e-12
        x_rate = 2 * u * u_rate * efolds * (x - least + scale)

        log_radius, energy_slope, circular = self.chart.at(x)
        speed = np.sqrt(2 * np.maximum(self.chart.plane(np.exp(log_radius)) - depth, 0))
        circularity = np.hypot(points[..., 0], points[..., 1]) * speed / circular * cosine
        even, odd = self.splines.at(x, circularity, odd_space=self._odd_space)
        measure = 4 * np.pi * speed * energy_slope * x_rate * np.exp(self.splines.prior.log_value(log_radius))
        return _Velocities(measure * even, measure * odd, speed)

    def _integrated(self, points: Floats) -> Floats:
        """A row for each of MOMENTS."""
        step, step_weights = composite_gauss(np.linspace(0, 1, 5 + self._energy_axis.elements), 5)
        cosine, cosine_weights = composite_gauss(self._momentum_axis.edges, 4)
        sums = np.empty((len(MOMENTS), len(points)))
        for part in np.array_split(np.arange(len(points)), len(points) // _POINTS_AT_ONCE + 1):
            even, odd, speed = self._velocities(points[part, None, None], step[:, None], cosine)
            meridional = even * speed**2 * (1 - cosine**2) / 2
            azimuthal = even * (speed * cosine) ** 2
            integrands = np.array([even, meridional, azimuthal, meridional, odd * speed * cosine])
            sums[:, part] = integrands @ cosine_weights @ step_weights
        return sums

    def moments(self, points: Floats) -> Moments:
        projection = self.splines.projection
        if self.splines.is_piecewise_constant:
            return projection.moments(points)
        _, frames = projection.coordinates.locate(np.abs(points))
        return unfolded(points, frames, 2, dict(zip(MOMENTS, self._integrated(points), strict=True)))

    @functools.cached_property
    def mass(self) -> float:
        """The projection keeps the mass of the cells. Beyond them the density is integrated afresh."""
        projection = self.splines.projection
        outward, _, up = projection.space.axes
        angles = [ONE_AZIMUTH, composite_gauss(up.edges, 4)]
        cells = product_quadrature(projection.coordinates, [composite_gauss(outward.edges, 5), *angles])
        efolds, weights = composite_gauss(np.array([0, 0.5, 2, _REACH]), 4)
        radii = outward.edges[-1] * np.exp(efolds)
        angles = [ONE_AZIMUTH, composite_gauss(up.edges[[0, up.elements // 3, 2 * up.elements // 3, -1]], 3)]
        beyond = product_quadrature(projection.coordinates, [(radii, radii * weights), *angles])
        return float(
            cells.volumes @ projection.moments(cells.points).density
            + beyond.volumes @ self._integrated(beyond.points)[0]
        )

    def _stars(self, x: Floats, tangent: Floats, step: Floats, cosine: Floats) -> tuple[Floats, ...]:
        """The density of stars; and their R, z, |v_φ|, meridional speed, and odd part over even."""
        r = self.chart.core * np.sinh(x + 1e-9)
        sin_latitude, cos_latitude = sine_and_cosine(tangent)
        radius = r * cos_latitude
        height = r * sin_latitude
        even, odd, speed = self._velocities(np.stack((radius, np.zeros_like(radius), height), axis=-1), step, cosine)
        volume = r**2 * np.cosh(x) * cos_latitude / (1 + tangent**2)
        return (
            even * volume,
            radius,
            height,
            speed * cosine,
            speed * np.sqrt(1 - cosine**2),
            odd / np.maximum(even, TINY),
        )

    def _favoured_stars(self, favour: Favour, *coordinates: Floats) -> tuple[Floats, ...]:
        density, radius, height, rotation, meridional, spin = self._stars(*coordinates)
        chances = chances_at(favour, radius, 0, height, meridional, rotation, 0)
        return density * chances, radius, height, rotation, meridional, spin

    def sampler(self, favour: Favour | None = None) -> Draw:
        x = self._energy_axis.edges
        x = np.concatenate((x[:1], x[1] * _CENTRAL_CUTS, x[1:], x[-1] + np.arange(1, _REACH)))
        _, _, up = self.splines.projection.space.axes
        cosines = self._momentum_axis.edges
        if favour is not None:
            cosines = np.concatenate((cosines[:1], cosines[1] * _FAVOURED_CUTS, cosines[1:]))
        edges = (x, up.edges, np.linspace(0, 1, 21), cosines)
        density = self._stars if favour is None else functools.partial(self._favoured_stars, favour)
        stars = RejectionSampler(density, edges, cells=_SAMPLER_CELLS, margin=_SAMPLER_MARGIN)

        def draw(count: int, generator: np.random.Generator) -> Floats:
            radius, height, rotation, meridional, spin = stars.draw(count, generator)
            # Vectors in the plane are complex numbers, and so is the direction of the meridional velocity.
            azimuth, heading = np.exp(2j * np.pi * generator.random((2, count)))
            rotation *= np.where(2 * generator.random(count) - 1 < spin, 1, -1)
            height *= generator.choice([-1, 1], count)
            place = radius * azimuth
            motion = (meridional * heading.real + 1j * rotation) * azimuth
            return np.array([place.real, place.imag, height, motion.real, motion.imag, meridional * heading.imag])

        return draw
