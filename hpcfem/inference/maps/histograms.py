"""Maps in which each bin has a histogram of velocities."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcfem.elements.splines import SplineSpace
from hpcfem.equilibrium.summary import MapHistograms, MapPanel
from hpcfem.inference.map_data import Misfits
from hpcfem.inference.maps.measured import Field, MeasuredMap, scaled_to_one
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.gauss import composite_gauss

# A histogram may have two peaks, so the model resolves this share of the least dispersion, if the steps allow.
_PEAK_WIDTH = 0.5


@dataclass(frozen=True, eq=False)
class HistogramMap(MeasuredMap):
    """The data of a bin are its light between each two of the even `edges`, times an unknown factor.

    Published rows need not add up to 1, so the model's histogram takes the factor that fits the row best. That is
    the profile likelihood, and costs each bin one degree of freedom.
    """

    edges: Floats

    @property
    def _velocities(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def _step(self) -> float:
        return float(self.edges[1] - self.edges[0])

    def _moments(self, histograms: Floats) -> tuple[Floats, Floats]:
        """The mean and dispersion of each, with its light spread evenly over each step."""
        shares = histograms / np.maximum(histograms.sum(axis=1, keepdims=True), TINY)
        mean = shares @ self._velocities
        variance = np.sum(shares * (self._velocities - mean[:, None]) ** 2, axis=1)
        # Noise below zero in the wings can make the variance of a row negative.
        return mean, np.sqrt(np.maximum(variance, 0) + self._step**2 / 12)

    @property
    def fields(self) -> dict[str, Field]:
        """The errors are those that independent errors in the histogram would give."""
        mean, sigma = self._moments(self.values)
        share_errors = self.errors / self.values.sum(axis=1, keepdims=True)
        offsets = self._velocities - mean[:, None]
        variance_slopes = offsets**2 + self._step**2 / 12 - sigma[:, None] ** 2
        return {
            "v": Field(mean, np.linalg.norm(offsets * share_errors, axis=1), is_odd=True),
            "sigma": Field(sigma, np.linalg.norm(variance_slopes * share_errors, axis=1) / (2 * sigma), is_odd=False),
        }

    @property
    def least_dispersion(self) -> float:
        return max(self._step, _PEAK_WIDTH * super().least_dispersion)

    def at_rest(self, systemic_velocity: float) -> Self:
        return dataclasses.replace(self, edges=self.edges - systemic_velocity, systemic_velocity=systemic_velocity)

    def velocity_weights(self, splines: SplineSpace) -> Floats:
        """Exact, as no piece crosses an edge of the histogram or of the splines. 𝓛 is 0 past the splines' ends."""
        cuts = np.union1d(splines.edges, np.clip(self.edges, splines.edges[0], splines.edges[-1]))
        velocities, weights = composite_gauss(cuts, splines.degree // 2 + 1)
        is_inside = (self.edges[:-1, None] <= velocities) & (velocities < self.edges[1:, None])
        return ((is_inside * weights) @ splines.design(velocities))[None]

    def misfits(self, integrals: Floats) -> Misfits:
        # Both are in units of the errors.
        data = self.values / self.errors
        model, factor = scaled_to_one(integrals / self.errors)
        norm = np.sum(model**2, axis=1, keepdims=True) + TINY
        amplitude = np.sum(model * data, axis=1, keepdims=True) / norm
        amplitude_slopes = factor * (data - 2 * amplitude * model) / norm
        slopes = model[:, :, None] * amplitude_slopes[:, None, :]
        slopes += (factor * amplitude)[:, :, None] * np.eye(model.shape[1])
        return Misfits(amplitude * model - data, slopes / self.errors[:, None, :])

    def panel(self, splines: SplineSpace, amplitudes: Floats) -> MapPanel:
        integrals = amplitudes @ self.velocity_weights(splines)[0].T
        misfits = self.misfits(integrals).values
        moments = np.column_stack(self._moments(integrals))
        observed = np.column_stack([field.values for field in self.fields.values()])
        errors = np.column_stack([field.errors for field in self.fields.values()])
        measurements = misfits.size - len(misfits)
        panel = self._panel(moments, (moments - observed) / errors, float(np.sum(misfits**2)), measurements)
        panel["histograms"] = MapHistograms(
            velocities=self._velocities.tolist(),
            data=self.values.tolist(),
            errors=self.errors.tolist(),
            model=(self.values + misfits * self.errors).tolist(),
        )
        return panel
