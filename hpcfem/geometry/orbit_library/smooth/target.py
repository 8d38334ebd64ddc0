"""What a hot body's DF should reproduce, and how thin the body is at each radius."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from hpcfem.density.body import latitude_means
from hpcfem.geometry.flattened.target import EnergyPrior, FlattenedTarget
from hpcfem.geometry.orbit_library.smooth.labelling import HotBody
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.piecewise import Piecewise, interpolate
from hpcfem.potential.base import LONG_AXIS

# A body may be this thin, and its mean over latitude is taken on these panels.
_THINNEST = 1e-4
_LATITUDE_EDGES = np.pi / 2 * np.append(0, np.geomspace(_THINNEST, 1, 12))
# Starts crowd below an inclination of this many times the body's axis ratio; or, if less, its thinness there.
_BY_AXIS_RATIO, _BY_THINNESS = 4.0, 6.0
# The prior is lowered where the thinness is below this.
_THIN = 0.3


@dataclass(frozen=True)
class HotBodyTarget(FlattenedTarget):
    @property
    def _knots(self) -> Floats:
        return self._axis_jeans.log_peak.knots

    @functools.cached_property
    def _thinness(self) -> Floats:
        """At each knot, the mean density over latitude as a share of that on the long axis. For a disc it is h/R."""
        radii = np.exp(self._knots)
        means = latitude_means(self.density_at, radii, _LATITUDE_EDGES)
        on_axis = self.density_at(radii[:, None] * LONG_AXIS)
        return np.clip((means + TINY) / (on_axis + TINY), _THINNEST, 1)

    def _table(self, values: Floats) -> Piecewise:
        return interpolate(PchipInterpolator(self._knots, values), self._knots, 3)

    @functools.cached_property
    def labelling(self) -> HotBody:
        long, _, short = self.surface(0.5, np.eye(3))
        flatness = np.minimum(_BY_AXIS_RATIO * short / long, _BY_THINNESS * self._thinness)
        return HotBody(self._table(np.log(flatness)), self.symmetry.about_z)

    @functools.cached_property
    def prior(self) -> EnergyPrior:
        """A function of energy fills whole spheres, and would give a disc's outskirts far too much mass."""
        isotropic = self._axis_jeans.log_peak
        lowering = self._table(np.log(np.minimum(self._thinness / _THIN, 1)))
        return EnergyPrior(self.tables.axis, interpolate(lambda x: isotropic(x) + lowering(x), self._knots, 3))
