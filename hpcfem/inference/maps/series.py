"""Maps of V and σ: the parameters of a Gauss-Hermite series, with any of its h3, h4 and so on, or true moments."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcfem.elements.splines import SplineSpace
from hpcfem.equilibrium.summary import MapPanel
from hpcfem.inference.map_data import Misfits
from hpcfem.inference.maps.measured import Field, MeasuredMap, scaled_to_one
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.gauss import composite_gauss

# A ratio of two integrals levels off at the inverse of this, so that it stays finite as its denominator vanishes.
# A ratio h changes by only h³/2 times its square.
_LEAST_DENOMINATOR = 1e-3
# A model's variance counts as at least this share of the observed one. Its splines may dip below zero.
_LEAST_VARIANCE = 1e-6
# Gauss points in each element of velocity: so many, and one more for each least σ in its width.
_FEWEST_POINTS = 4
_MOST_POINTS = 16
# The Gaussian that fits a model is found to this share of its σ, in steps of at most half of it.
_FIT_TOLERANCE = 1e-6
_LONGEST_STEP = 0.5
_MOST_STEPS = 100


def hermite_functions(w: Floats, highest_order: int) -> Floats:
    """√2 exp(-w²/2) H_m(w) for m from 0, along a new second axis, with H_m the physicists' over √(2^m m!)."""
    functions = [math.sqrt(2) * np.exp(-(w**2) / 2)]
    functions.append(math.sqrt(2) * w * functions[0])
    for order in range(2, highest_order + 1):
        functions.append(math.sqrt(2 / order) * w * functions[-1] - math.sqrt(1 - 1 / order) * functions[-2])
    return np.stack(functions, axis=1)


def _ratios(integrals: Floats) -> tuple[Floats, Floats]:
    """Each later integral over the first: (bin, ratio), with the slopes (bin, ratio, integral). No light gives 0."""
    scaled, factor = scaled_to_one(integrals)
    count = integrals.shape[1]
    softening = np.append(1, np.full(count - 1, _LEAST_DENOMINATOR**2))
    denominator = np.sqrt(scaled**2 @ softening + TINY)[:, None]
    ratios = scaled[:, 1:] / denominator
    denominator_slopes = scaled * softening / denominator
    slopes = np.eye(count)[1:] - ratios[:, :, None] * denominator_slopes[:, None, :]
    return ratios, slopes * (factor / denominator)[:, :, None]


@dataclass(frozen=True, eq=False)
class _SeriesMap(MeasuredMap):
    """The data of a bin are V, σ, and h_m for each of the `higher_orders`."""

    higher_orders: tuple[int, ...] = ()

    @property
    def fields(self) -> dict[str, Field]:
        names = {1: "v", 2: "sigma"} | {order: f"h{order}" for order in self.higher_orders}
        return {
            name: Field(self.values[:, place], self.errors[:, place], is_odd=order % 2 == 1)
            for place, (order, name) in enumerate(names.items())
        }

    @property
    def _mean(self) -> Floats:
        return self.values[:, 0]

    @property
    def _sigma(self) -> Floats:
        return self.values[:, 1]

    def at_rest(self, systemic_velocity: float) -> Self:
        values = self.values.copy()
        values[:, 0] -= systemic_velocity
        return dataclasses.replace(self, values=values, systemic_velocity=systemic_velocity)

    def _quadrature(self, splines: SplineSpace) -> tuple[Floats, Floats]:
        """Velocities, and each spline times the weight there: (velocity, spline). 𝓛 is 0 past the splines' ends."""
        count = _FEWEST_POINTS + int(np.diff(splines.edges).max() / self.least_dispersion)
        velocities, weights = composite_gauss(splines.edges, min(count, _MOST_POINTS))
        return velocities, splines.design(velocities) * weights[:, None]

    def _misfits_of(self, splines: SplineSpace, amplitudes: Floats) -> Floats:
        return self.misfits(np.einsum("bik,bk->bi", self.velocity_weights(splines), amplitudes)).values


class GaussHermiteMap(_SeriesMap):
    """With w = (v - V)/σ at the observed V and σ, the integrals are g_m = √2 ∫ 𝓛 exp(-w²/2) H_m(w) dv.

    The model's h_m is g_m/g_0. The data have h1 = h2 = 0, with the errors δV/(√2 σ) and δσ/(√2 σ).
    """

    def _functions(self, velocities: Floats, mean: Floats, sigma: Floats) -> Floats:
        """Those of the orders that are measured: (bin, integral, velocity)."""
        orders = [0, 1, 2, *self.higher_orders]
        return hermite_functions((velocities - mean[:, None]) / sigma[:, None], orders[-1])[:, orders]

    def velocity_weights(self, splines: SplineSpace) -> Floats:
        velocities, weighted_splines = self._quadrature(splines)
        return np.tensordot(self._functions(velocities, self._mean, self._sigma), weighted_splines, axes=1)

    def misfits(self, integrals: Floats) -> Misfits:
        observed = self.values.copy()
        observed[:, :2] = 0
        errors = self.errors.copy()
        errors[:, :2] /= math.sqrt(2) * self._sigma[:, None]
        ratios, slopes = _ratios(integrals)
        return Misfits((ratios - observed) / errors, slopes / errors[:, :, None])

    def _fitted_series(self, splines: SplineSpace, amplitudes: Floats) -> Floats:
        """The model's (bin, datum). V and σ are those of the Gaussian that fits 𝓛 best, at which h1 = h2 = 0."""
        velocities, weighted_splines = self._quadrature(splines)
        light = amplitudes @ weighted_splines.T
        mean = self._mean
        sigma = self._sigma
        for _ in range(_MOST_STEPS):
            ratios, _ = _ratios(np.einsum("biv,bv->bi", self._functions(velocities, mean, sigma), light))
            steps = np.clip(math.sqrt(2) * ratios[:, :2], -_LONGEST_STEP, _LONGEST_STEP)
            mean = mean + sigma * steps[:, 0]
            sigma = sigma * np.exp(steps[:, 1])
            if np.abs(steps).max() < _FIT_TOLERANCE:
                break
        return np.column_stack([mean, sigma, ratios[:, 2:]])

    def panel(self, splines: SplineSpace, amplitudes: Floats) -> MapPanel:
        misfits = self._misfits_of(splines, amplitudes)
        return self._panel(self._fitted_series(splines, amplitudes), misfits, float(np.sum(misfits**2)), misfits.size)


class MomentMap(_SeriesMap):
    """V and σ are the mean and the dispersion of 𝓛. The integrals are those of 1, w and w², with w = (v - V)/σ."""

    def velocity_weights(self, splines: SplineSpace) -> Floats:
        velocities, weighted_splines = self._quadrature(splines)
        w = (velocities - self._mean[:, None]) / self._sigma[:, None]
        return np.tensordot(np.stack([np.ones_like(w), w, w**2], axis=1), weighted_splines, axes=1)

    def misfits(self, integrals: Floats) -> Misfits:
        ratios, ratio_slopes = _ratios(integrals)
        mean, mean_square = ratios.T
        mean_slopes = ratio_slopes[:, 0]
        variance = mean_square - mean**2
        variance_slopes = ratio_slopes[:, 1] - 2 * mean[:, None] * mean_slopes
        dispersion = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
        dispersion_slopes = variance_slopes * ((variance > _LEAST_VARIANCE) / (2 * dispersion))[:, None]
        errors = self.errors / self._sigma[:, None]
        values = np.column_stack([mean, dispersion - 1])
        slopes = np.stack([mean_slopes, dispersion_slopes], axis=1)
        return Misfits(values / errors, slopes / errors[:, :, None])

    def panel(self, splines: SplineSpace, amplitudes: Floats) -> MapPanel:
        misfits = self._misfits_of(splines, amplitudes)
        return self._panel(self.values + misfits * self.errors, misfits, float(np.sum(misfits**2)), misfits.size)
