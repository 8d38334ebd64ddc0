"""The error of a DF in a figure that turns is the rms one, weighted by mass, of its density on fresh orbits."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcfem.density.body import Body
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.orbit_library.smooth.validation import ElementMeans
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import Validation
from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class TurningMeans(ElementMeans):
    def rms_error(self, df: DistributionFunction, body: Body) -> float:
        """Against one body's density, weighted by its mass, inside the surface that holds the valid share of that."""
        _, share = self.target.valid_mass
        is_valid = body.level(self._points) < body.level_enclosing(share)
        wanted = body.density_at(self._points)[is_valid]
        errors = self.moments_of(df).density[is_valid] / wanted - 1
        return float(np.sqrt(np.average(errors**2, weights=wanted * self.cells.quadrature.volumes[is_valid])))

    @functools.cached_property
    def _is_valid_point(self) -> NDArray[np.bool_]:
        return self.target.distance_outside(self.cells.quadrature.points) == 0

    def _misses(self, density: Floats) -> tuple[Floats, Floats]:
        """The relative errors at the quadrature points of the valid range, and their masses."""
        wanted = self._wanted[self._is_valid_point]
        return density[self._is_valid_point] / wanted - 1, wanted * self.cells.quadrature.volumes[self._is_valid_point]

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
        radii = np.linalg.norm(self._points[self._is_valid_point], axis=1)
        return np.quantile(radii, (0.25, 0.75), weights=masses * errors**2, method="inverted_cdf")

    def validation(self, df: DistributionFunction) -> Validation:
        validation = super().validation(df)
        figures = validation.figures | TracerSummary(largest_error_in_an_element=validation.errors["density"])
        errors = validation.errors | {"density": figures["rms_error"]}
        return dataclasses.replace(validation, errors=errors, figures=figures)
