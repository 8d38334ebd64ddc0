"""Two-integral models: their meshes, and the finished f(E, L_z)."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.elements.records import coordinates_of
from hpcfem.elements.splines import level_at_start, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.cell_edges import CellEdges
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.confocal import sine_and_cosine
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.mesh import Basis
from hpcfem.geometry.flattened.projection import Moments, Projection, unfolded
from hpcfem.geometry.flattened.spline_df import SplineDF
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.geometry.sampling.rejection import Draw, RejectionSampler
from hpcfem.geometry.two_integral.discretisation import (
    MOMENTS,
    TwoIntegralDiscretisation,
    coldness,
    crowded,
    odd_axis,
)
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.request.settings import Settings

# In x: how far past a point its orbits are followed, and past the mesh its stars are drawn.
_REACH = 7.0


@dataclass(frozen=True)
class TwoIntegralDF(SplineDF):
    potential: Any
    chart: EnergyChart
    streams: bool
    geometry = "two_integral"

    def record(self) -> Tree:
        return {"core": self.chart.core, "streams": self.streams, **self.spline_record()}

    @classmethod
    def from_record(cls, record: Tree, potential: Any) -> "TwoIntegralDF":
        spline = cls.spline_from(record, coordinates_of(potential))
        return cls(*spline, potential, EnergyChart.make(spline[0].axis, record["core"]), record["streams"])

    @property
    def family_shares(self) -> dict[str, float]:
        return {"short_axis_tube": 1.0}

    @functools.cached_property
    def odd_space(self) -> TensorSpace:
        return TensorSpace((self.space.axes[0], odd_axis(self.space.axes[1]))) if self.streams else self.space

    def value(self, energy: Floats, momentum: Floats) -> Floats:
        x = self.chart.x_of(energy)
        log_radius, _, circular = self.chart.at(x)
        even, odd = self.splines(x, np.abs(momentum) / circular)
        bound = log_radius < self.prior.log_value.knots[-1]
        return bound * np.exp(self.prior.log_value(log_radius)) * (even + np.sign(momentum) * odd)

    def at(self, points: Floats, velocities: Floats) -> Floats:
        return self.value((velocities**2).sum(axis=1) / 2 + self.potential(points), np.cross(points, velocities)[:, 2])

    def _velocities(self, points: Floats, along: Floats, share: Floats) -> tuple[Floats, Floats, Floats]:
        """The even and odd mass per d³x d(along) d(share), and the speed. v_φ is `share` of the speed."""
        depth = self.potential(points.reshape(-1, 3)).reshape(points.shape[:-1])
        least = self.chart.x_of(depth)
        # Near the centre the DF changes on a scale of the point's own x.
        step = np.minimum(least + 1e-5, 1)
        end = np.log1p(_REACH / step)
        peak = np.sqrt(np.log1p(np.maximum(self.chart.most_circular(points, depth) - least, 0) / step) / end)
        along, rate = crowded(0 * peak, 1 + 0 * peak, peak, coldness(self.space.axes[1]), along)
        x = least + step * np.expm1(end * along**2) + 1e-12
        log_radius, slope, circular = self.chart.at(x)
        speed = np.sqrt(2 * np.maximum(self.chart.plane(np.exp(log_radius)) - depth, 0))
        even, odd = self.splines(x, np.hypot(points[..., 0], points[..., 1]) * speed / circular * share)
        measure = (
            4
            * np.pi
            * speed
            * slope
            * 2
            * along
            * rate
            * end
            * (x - least + step)
            * np.exp(self.prior.log_value(log_radius))
        )
        return measure * even, measure * odd, speed

    def moments(self, points: Floats) -> Moments:
        if self.space.axes[0].degree == 0:
            return self.projection.moments(points)
        along, along_weights = composite_gauss(np.linspace(0, 1, 5 + self.space.axes[0].elements), 5)
        share, share_weights = composite_gauss(self.space.axes[1].edges, 4)
        sums = np.empty((5, len(points)))
        for part in np.array_split(np.arange(len(points)), len(points) // 20 + 1):
            even, odd, speed = self._velocities(points[part, None, None], along[:, None], share)
            meridional, azimuthal = even * speed**2 * (1 - share**2) / 2, even * (speed * share) ** 2
            sums[:, part] = (
                np.array([even, meridional, azimuthal, meridional, odd * speed * share]) @ share_weights @ along_weights
            )
        frames = self.projection.coordinates.locate(np.abs(points))[1]
        return unfolded(points, frames, 2, dict(zip(MOMENTS, sums, strict=True)))

    def _stars(self, x: Floats, tangent: Floats, along: Floats, share: Floats) -> tuple[Floats, ...]:
        r, (sine, cosine) = self.chart.core * np.sinh(x + 1e-9), sine_and_cosine(tangent)
        radius, height = r * cosine, r * sine
        even, odd, speed = self._velocities(np.stack((radius, 0 * radius, height), axis=-1), along, share)
        volume = r**2 * np.cosh(x) * cosine / (1 + tangent**2)
        return (
            even * volume,
            radius,
            height,
            speed * share,
            speed * np.sqrt(1 - share**2),
            odd / np.maximum(even, 1e-300),
        )

    def sampler(self) -> Draw:
        x = self.space.axes[0].edges
        x = np.concatenate((x[:1], x[1] * np.array([0.03, 0.1, 0.3]), x[1:], x[-1] + np.arange(1, _REACH)))
        edges = (x, self.projection.space.axes[2].edges, np.linspace(0, 1, 21), self.space.axes[1].edges)
        stars = RejectionSampler(self._stars, edges, cells=500_000, margin=1.25)

        def draw(count: int, generator: np.random.Generator) -> Floats:
            radius, height, rotation, meridional, spin = stars.draw(count, generator)
            azimuth, heading = np.exp(2j * np.pi * generator.random((2, count)))
            rotation *= np.where(2 * generator.random(count) - 1 < spin, 1, -1)
            place, motion = radius * azimuth, (meridional * heading.real + 1j * rotation) * azimuth
            height *= generator.choice([-1, 1], count)
            return np.array([place.real, place.imag, height, motion.real, motion.imag, meridional * heading.imag])

        return draw


@dataclass(frozen=True)
class TwoIntegralRoute:
    request: FlattenedTarget
    settings: Settings

    @functools.cached_property
    def layout(self) -> CellEdges:
        return CellEdges(self.request)

    @functools.cached_property
    def _chart(self) -> EnergyChart:
        return EnergyChart.make(self.request.axis, self.layout.core)

    def discretise(self, shells: int) -> TwoIntegralDiscretisation:
        degree, layout = self.settings.element_degree, self.layout
        cells = Cells(layout.coordinates, layout.tests(shells, degree), MOMENTS)
        # A thin tube tilted by θ has y near cos θ. The DF needs more freedom than the cells have constraints.
        x, y = (
            np.arcsinh(layout.edges(0, 1.5 * shells) / layout.core),
            sine_and_cosine(layout.edges(2, 2 * shells))[1][::-1],
        )
        space = TensorSpace(
            tuple(level_at_start(spline_space(each, degree)) for each in (np.append(x, x[-1] + 0.6), y))
        )
        depths, nodes = (
            self.request.potential(cells.quadrature.points),
            self.settings.quadrature.orbit_nodes or (8 if coldness(space.axes[1]) > 0.03 else 12),
        )
        return TwoIntegralDiscretisation(
            self._chart,
            self.request.prior.log_value,
            cells,
            depths,
            space,
            nodes,
            self.request.tracer.streaming is not None,
        )

    def basis(self, mesh: TwoIntegralDiscretisation, matrix: MomentMatrix) -> Basis:
        def finished(even: Floats, odd: Floats, projection: Projection) -> TwoIntegralDF:
            prior, potential = self.request.prior, self.request.potential
            return TwoIntegralDF(prior, mesh.space, even, odd, projection, potential, mesh.chart, mesh.streams)

        return Basis(matrix, np.ones(mesh.space.size), finished)
