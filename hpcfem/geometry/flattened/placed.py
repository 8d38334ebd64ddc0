"""A three-dimensional DF, brought from its own units into the model's."""

from dataclasses import dataclass

import numpy as np

from hpcfem.constraints.context import Scales
from hpcfem.density.symmetry import Symmetry
from hpcfem.files.tree import Tree
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.flattened.spline_df import SplineDF
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.sampling.favour import Favour
from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class PlacedDF(DistributionFunction):
    scaled: SplineDF
    scales: Scales
    built_symmetry: Symmetry

    @property
    def symmetry(self) -> Symmetry:
        return self.built_symmetry

    @property
    def mass(self) -> float:
        return self.scales.mass * self.scaled.mass

    @property
    def spin_axis(self) -> int:
        return self.scaled.splines.projection.coordinates.spin_axis

    @property
    def is_disc(self) -> bool:
        return self.scaled.splines.projection.coordinates.is_cylindrical

    def record(self) -> Tree:
        return self.scaled.record() | {"mass_unit": self.scales.mass}

    @property
    def _phase_density(self) -> float:
        return self.scales.mass / (self.scales.length * self.scales.speed) ** 3

    def _in_model_units(self, moments: Moments) -> Moments:
        length, speed, mass = self.scales
        unit = mass / length**3
        return Moments(moments.density * unit, moments.flow * (unit * speed), moments.stress * (unit * speed**2))

    def moments(self, points: Floats) -> Moments:
        return self._in_model_units(self.scaled.moments(points / self.scales.length))

    def rough_moments(self, points: Floats) -> Moments:
        return self._in_model_units(self.scaled.splines.projection.moments(points / self.scales.length))

    def at(self, points: Floats, velocities: Floats) -> Floats:
        return self._phase_density * self.scaled.at(points / self.scales.length, velocities / self.scales.speed)

    def of_integrals(self, energy: Floats, momentum: Floats) -> Floats:
        length, speed, _ = self.scales
        values = self.scaled.of_integrals(energy / speed**2, momentum / (length * speed))
        return super().of_integrals(energy, momentum) if values is None else self._phase_density * values

    def sampler(self, favour: Favour | None = None) -> Draw:
        units = np.repeat([self.scales.length, self.scales.speed], 3)[:, None]
        draw = self.scaled.sampler(None if favour is None else lambda phase: favour(units * phase))
        return lambda count, generator: units * draw(count, generator)

    def favouring(self, favour: Favour) -> Draw:
        return self.sampler(favour)
