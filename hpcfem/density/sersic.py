"""The sphere whose projection is Sérsic's law."""

import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.density.halo import Halo
from hpcfem.density.profile import REACH, STEP
from hpcfem.density.source import require
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, interpolate

# The range of the index that is accepted. Below 1/2 the density would rise outwards from the centre.
_LEAST_INDEX = 0.5
_GREATEST_INDEX = 15
# Abel's integral ends where Σ has fallen by this many e-folds, which is below rounding.
_LAST_EFOLD = 40
# Its panels and the Gauss nodes in each. They are even in √t, to resolve the peak at t = 0.
_PANELS = np.linspace(0, 1, 41)
_NODES = 10
# The degree of the pieces in which ln(ρ / Σ) is tabulated.
_DEGREE = 13


@dataclass(frozen=True, kw_only=True)
class Sersic(Halo, name="sersic"):
    """The exact deprojection of Σ ∝ exp(-b (R / scale_radius)^(1/index)).

    scale_radius holds half of the projected mass, and the shape is 1 there.
    """

    index: float

    def _check_shape(self) -> None:
        require("index", self.index, _LEAST_INDEX, _GREATEST_INDEX, closed=True)

    def log_shape(self, log_x: Floats) -> Floats:
        table = self._log_abel_factor
        return table(log_x) - table(0.0) - self._b * np.expm1(log_x / self.index)

    def shape_slope(self, log_x: Floats) -> Floats:
        return self._log_abel_factor.derivative()(log_x) - self._b / self.index * np.exp(log_x / self.index)

    @functools.cached_property
    def _b(self) -> float:
        """The b that puts half of the projected mass inside scale_radius."""
        from scipy.special import gammaincinv

        return float(gammaincinv(2 * self.index, 0.5))

    @functools.cached_property
    def _log_abel_factor(self) -> Piecewise:
        """ln(ρ / Σ) against ln x, up to a constant. With R = r cosh t, Abel's integral is ρ ∝ ∫ -Σ′(R) dt."""
        power = 1 / self.index
        nodes, weights = composite_gauss(_PANELS, _NODES)

        def factor(log_x: Floats) -> Floats:
            # Axes: (..., node).
            exponent = self._b * np.exp(power * log_x)[..., None]
            last_cosh_minus_one = np.expm1(self.index * np.log1p(_LAST_EFOLD / exponent))
            last_t = 2 * np.arcsinh(np.sqrt(last_cosh_minus_one / 2))
            t = last_t * nodes**2
            log_cosh = np.log1p(2 * np.sinh(t / 2) ** 2)
            integrand = np.exp((power - 1) * log_cosh - exponent * np.expm1(power * log_cosh))
            integral = (integrand * last_t * 2 * nodes) @ weights
            return (power - 1) * log_x + np.log(integral)

        return interpolate(factor, np.arange(-REACH - 1, REACH + 2, 2 * STEP), _DEGREE)
