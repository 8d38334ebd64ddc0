"""The error of a DF in a figure that turns is the rms one, weighted by mass, of its density on fresh orbits."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.orbit_library.smooth.validation import ElementMeans
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import Validation
from hpcfem.numerics.arrays import TINY, Floats


@dataclass(frozen=True)
class TurningMeans(ElementMeans):
    """A disc's errors at points are those of its sum with the bars that it completes."""

    def _in_model_units(self, density: Floats) -> Floats:
        length, _, mass = self.target.scales
        return density * (mass / length**3)

    @functools.cached_property
    def _wanted(self) -> Floats:
        return self._in_model_units(self.target.wanted_at(self.cells.quadrature.points))

    @functools.cached_property
    def _whole(self) -> Floats:
        return self._in_model_units(self.target.whole_at(self.cells.quadrature.points))

    def _misses(self, density: Floats) -> tuple[Floats, Floats]:
        """The relative errors at the quadrature points, and the masses of those that count."""
        points = self.cells.quadrature.points
        errors = (density + self._in_model_units(self.target.built_at(points))) / (self._whole + TINY) - 1
        is_mostly_bar = self._whole > 2 * self._in_model_units(self.target.density_at(points))
        is_valid = (self.target.distance_outside(points) == 0) | is_mostly_bar
        return np.where(is_valid, errors, 0), self._whole * self.cells.quadrature.volumes * is_valid

    def _errors_at_points(self, density: Floats) -> TracerSummary:
        errors, masses = self._misses(density)
        return TracerSummary(
            rms_error=float(np.sqrt(np.average(errors**2, weights=masses))),
            largest_error_at_a_point=float(np.abs(errors).max()),
        )

    def largest_miss(self, df: DistributionFunction) -> float:
        """Here too the rms stands for the largest."""
        return self._errors_at_points(self.moments_of(df).density)["rms_error"]

    def worst_radii(self, df: DistributionFunction) -> Floats:
        """Those between which the middle half of the squared error lies."""
        errors, masses = self._misses(self.moments_of(df).density)
        radii = np.linalg.norm(self._points, axis=1)
        return np.quantile(radii, (0.25, 0.75), weights=masses * errors**2, method="inverted_cdf")

    def validation(self, df: DistributionFunction) -> Validation:
        validation = super().validation(df)
        figures = validation.figures | TracerSummary(largest_error_in_an_element=validation.errors["density"])
        errors = validation.errors | {"density": figures["rms_error"]}
        return dataclasses.replace(validation, errors=errors, figures=figures)
