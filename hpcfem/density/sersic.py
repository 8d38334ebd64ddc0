"""The sphere whose projection is Sérsic's law."""

import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.density.profile import REACH, STEP, Profile
from hpcfem.density.source import require
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, interpolate


@dataclass(frozen=True, kw_only=True)
class Sersic(Profile, name="sersic"):
    """The exact deprojection of Σ ∝ exp(-b (R / scale_radius)^(1/index)).

    scale_radius holds half of the projected mass, and the shape is 1 there.
    """

    index: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require("index", self.index, 0.5, 15, closed=True)

    def log_shape(self, log_x: Floats) -> Floats:
        table = self._log_abel_factor
        return table(log_x) - table(0.0) - self._b * np.expm1(log_x / self.index)

    def shape_slope(self, log_x: Floats) -> Floats:
        return self._log_abel_factor.derivative()(log_x) - self._b / self.index * np.exp(log_x / self.index)

    @functools.cached_property
    def _b(self) -> float:
        from scipy.special import gammaincinv

        return float(gammaincinv(2 * self.index, 0.5))

    @functools.cached_property
    def _log_abel_factor(self) -> Piecewise:
        """ln(ρ / Σ) against ln x, up to a constant. With R = r cosh t, Abel's integral is ρ ∝ ∫ -Σ′(R) dt."""
        power = 1 / self.index
        nodes, weights = composite_gauss(np.linspace(0, 1, 41), 10)

        def factor(log_x: Floats) -> Floats:
            depth = self._b * np.exp(power * log_x)[..., None]
            # The integrand has fallen by e^-40 at this t.
            growth = np.expm1(self.index * np.log1p(40 / depth))
            end = 2 * np.arcsinh(np.sqrt(growth / 2))
            log_cosh = np.log1p(2 * np.sinh(end * nodes**2 / 2) ** 2)
            integrand = np.exp((power - 1) * log_cosh - depth * np.expm1(power * log_cosh))
            return (power - 1) * log_x + np.log((integrand * end * 2 * nodes) @ weights)

        return interpolate(factor, np.arange(-REACH - 1, REACH + 2, 2 * STEP), 13)
