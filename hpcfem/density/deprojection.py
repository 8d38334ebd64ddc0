"""The density of a sphere from its surface density, by Abel's integral: ρ(r) = -(1/π) ∫ Σ′(r cosh t) dt."""

import math

import numpy as np

from hpcfem.density.profile import REACH
from hpcfem.density.tabulated import Fit
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import interpolate

# The knots of the table of ln(ρ / Σ), in e-folds from the middle row: closer where the rows are likely to lie.
_KNOTS = np.concatenate((np.arange(-REACH - 2, -12), np.arange(-12, 12, 0.25), np.arange(12, REACH + 3)))
_DEGREE = 11
# ρ / Σ diverges at an edge. Within this much ln r of one, the knots are at these halving distances from it.
_EDGE_ZONE = 0.7
_EDGE_DISTANCES = 0.5 ** np.arange(1, 30)
# The integral runs for this many e-folds past the last row, or past r if that is further out.
_TAIL_EFOLDS = 25
# The edges of its panels as fractions of its range in t. They crowd towards t = 0, where a steep profile peaks.
_PANELS = np.concatenate(([0], np.geomspace(2e-3, 0.1, 8), np.arange(0.125, 1.01, 0.025)))
_NODES = 6


class Deprojection:
    """ln ρ against ln r, from a fit to ln Σ whose rows lie about `middle_radius`."""

    def __init__(self, surface: Fit, middle_radius: float) -> None:
        self._surface = surface
        self._log_edge = math.log(surface.stretch.edge)
        knots = math.log(middle_radius) + _KNOTS
        if math.isfinite(self._log_edge):
            knots = np.append(knots[knots < self._log_edge - _EDGE_ZONE], self._log_edge - _EDGE_DISTANCES)
        self._log_ratio = interpolate(self._abel_log_ratio, knots, _DEGREE)
        self._ratio_slope = self._log_ratio.derivative()

    def _abel_log_ratio(self, log_r: Floats) -> Floats:
        """ln(ρ / Σ); not finite where the integral is not positive."""
        surface = self._surface
        to_last_row = np.maximum(surface.curve.outer.at - log_r, 0)
        # Axes: (..., node).
        efolds = np.minimum(self._log_edge - log_r, to_last_row + _TAIL_EFOLDS)[..., None]
        last_t = 2 * np.arcsinh(np.sqrt(np.expm1(efolds) / 2))
        fractions, weights = composite_gauss(_PANELS, _NODES)
        log_cosh = np.log1p(2 * np.sinh(last_t * fractions / 2) ** 2)
        log_R = log_r[..., None] + log_cosh
        # Σ(R) / (R Σ(r)), which the logarithmic slope turns into Σ′(R) / Σ(r).
        scaled_surface = np.exp(surface.log_value(log_R) - surface.log_value(log_r)[..., None] - log_R)
        with np.errstate(invalid="ignore", divide="ignore"):
            integrand = -surface.slope(log_R) * scaled_surface
            return np.log((integrand * last_t) @ weights / np.pi)

    @property
    def negative_radii(self) -> Floats:
        """The outer radius of each piece in which Abel's integral is not positive."""
        is_sound = np.isfinite(self._log_ratio.coefficients).all(axis=1)
        return np.exp(self._log_ratio.knots[1:][~is_sound])

    def log_value(self, log_r: Floats) -> Floats:
        return self._surface.log_value(log_r) + self._log_ratio(log_r)

    def slope(self, log_r: Floats) -> Floats:
        return self._surface.slope(log_r) + self._ratio_slope(log_r)
