"""The cube's axes, as the maps need them, in the units of the potential's tables."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcfem.density.view import View
from hpcfem.elements.splines import SplineSpace
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.inference.map_data import KinematicMap
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.observe.apertures import Windows
from hpcfem.observe.cube_axes import SkyAxes, velocity_splines

# In e-folds of radius; and the least number of sectors in a quadrant.
_RING_WIDTH = 0.35
SECTORS = 4
# A cold disc's mean velocity changes by its dispersion in a small angle. Its sectors are this many times rms v / σ.
_SECTORS_BY_COLDNESS = 1.4
# The rings end where the field does, or where only this share of the tracer is left.
_MASS_BEYOND = 1e-4
# The axis ratio of an isophote is sought among these.
_FLATTENINGS = np.geomspace(0.05, 1, 60)
# Velocities, as multiples of the rms one. The step is half the least dispersion, within these limits. It is even up
# to the next speed, and the axis ends at the last, which only stars next to a black hole reach.
_FINEST_STEP, _COARSEST_STEP = 0.15, 0.3
_EVEN_SPEED, _FASTEST = 1.7, 8.0


def resolution(data: Sequence[KinematicMap]) -> float:
    """The least length that the sharpest map can tell, in the model's units."""
    return min(max(each.apertures.seeing.widths.min(), min(each.apertures.pixel_size) / 2) for each in data)


@dataclass(frozen=True)
class FieldOfView:
    target: FlattenedTarget
    data: Sequence[KinematicMap]
    most_sectors: int = SECTORS

    @property
    def view(self) -> View:
        view = self.target.tracer.body.view
        assert view is not None
        return view

    def surface_density(self, points: Floats) -> Floats:
        length, _, mass = self.target.scales
        return self.target.tracer.body.projected_density(self.view, points * length) * (length**2 / mass)

    @functools.cached_property
    def windows(self) -> list[Windows]:
        length = self.target.scales.length
        unscaled = (each.apertures.windows for each in self.data)
        return [Windows(points / length, weights / length**2) for points, weights in unscaled]

    @functools.cached_property
    def _points(self) -> Floats:
        return np.vstack([each.points for each in self.windows])

    @functools.cached_property
    def _shares(self) -> Floats:
        """What each of those points adds to a mean over the bins."""
        shares = []
        for points, weights in self.windows:
            light = self.surface_density(points)
            shares.append(light * ((1 / (weights @ light + TINY)) @ weights))
        return np.concatenate(shares)

    @property
    def _flattening(self) -> float:
        """That of the isophote through a typical bin."""
        radius = np.average(np.hypot(*self._points.T), weights=self._shares)
        level = self.surface_density(np.array([[radius, 0.0]]))
        on_minor_axis = self.surface_density(radius * _FLATTENINGS[:, None] * [0, 1])
        return float(np.interp(-level, -on_minor_axis, _FLATTENINGS)[0])

    @functools.cached_property
    def sky(self) -> SkyAxes:
        flattening = self._flattening
        core = resolution(self.data) / self.target.scales.length
        field_reach = np.hypot(self._points[:, 0], self._points[:, 1] / flattening).max()
        efolds = math.log1p(min(field_reach, float(self.target.surface(1 - _MASS_BEYOND))) / core)
        rings = math.ceil(efolds / _RING_WIDTH)
        sectors = min(max(round(_SECTORS_BY_COLDNESS / self._least_dispersion), SECTORS), self.most_sectors)
        return SkyAxes(core, flattening, efolds / rings, rings, sectors, self.target.symmetry.about_z)

    @functools.cached_property
    def model_speed(self) -> float:
        """The rms velocity that the virial theorem leads one to expect of the bins."""
        log_radii = np.log(np.maximum(np.hypot(*self._points.T), self.sky.core))
        return math.sqrt(np.average(self.target.tables.axis.v_circ_squared(log_radii), weights=self._shares) / 3)

    @property
    def observed_speed(self) -> float:
        """In the model's units."""
        counts = [each.apertures.count for each in self.data]
        return math.sqrt(np.average([each.typical_speed**2 for each in self.data], weights=counts))

    @property
    def _least_dispersion(self) -> float:
        """As a share of the rms velocity."""
        return min(each.least_dispersion for each in self.data) / self.observed_speed

    @functools.cached_property
    def velocities(self) -> SplineSpace:
        """They suit the overall mass that fits the data, whatever that of this potential."""
        step = min(max(self._least_dispersion / 2, _FINEST_STEP), _COARSEST_STEP)
        return velocity_splines(step * self.model_speed, math.ceil(_EVEN_SPEED / step), math.ceil(_FASTEST / step))
