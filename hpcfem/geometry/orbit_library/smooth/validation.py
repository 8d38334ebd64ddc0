"""The errors of a DF whose moments are sums over fresh orbits. They include those orbits' own noise."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.flattened.cells import Cells, Elements
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.geometry.flattened.validation import mean_radii, ratio_errors
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import PointNodes, Validation, largest_errors
from hpcfem.numerics.arrays import TINY, Floats, Integers
from hpcfem.potential.base import LONG_AXIS


def _outward_runs(masses: Floats, least: float) -> list[Integers]:
    """The elements with mass, in runs that each hold `least`. What is left at the end joins the last run."""
    runs: list[list[int]] = [[]]
    for element in np.flatnonzero(masses):
        if runs[-1] and masses[runs[-1]].sum() >= least and masses[element:].sum() >= least:
            runs.append([])
        runs[-1].append(int(element))
    return [np.array(run) for run in runs if run]


@dataclass(frozen=True)
class ElementMeans:
    """Means over the elements of some cells, in the model's units.

    Elements with less than `least_share` of the mass are judged together with their outer neighbours.
    """

    target: FlattenedTarget
    cells: Cells
    least_share: float

    @functools.cached_property
    def _elements(self) -> Elements:
        return Elements(self.cells)

    @property
    def _points(self) -> Floats:
        return self.cells.quadrature.points * self.target.scales.length

    @functools.cached_property
    def _wanted(self) -> Floats:
        """The requested density at the quadrature points."""
        length, _, mass = self.target.scales
        return self.target.density_at(self.cells.quadrature.points) * (mass / length**3)

    @functools.cached_property
    def _is_valid(self) -> NDArray[np.bool_]:
        return self.target.distance_outside(self._elements.centres) == 0

    @functools.cached_property
    def _pools(self) -> Floats:
        """A row for each pool of valid elements, with ones on its members."""
        masses = self._elements.integrate(self._wanted)
        elements = np.arange(len(masses)).reshape(self.cells.space.element_shape[0], -1)
        pools = [
            np.isin(elements.ravel(), line[run])
            for line in elements.T
            for run in _outward_runs((masses * self._is_valid)[line], self.least_share * masses.sum())
        ]
        return np.array(pools, dtype=float)

    def _pooled(self, values: Floats) -> Floats:
        """∫ value d³x over each pool."""
        return self._pools @ self._elements.integrate(values)

    def _by_layer(self, values: Floats) -> Floats:
        """∫ value d³x over each layer of elements."""
        return (self.cells.quadrature.volumes * values).reshape(self.cells.space.element_shape[0], -1).sum(axis=1)

    @functools.cached_property
    def layer_radii(self) -> Floats:
        return mean_radii(self.cells, self._elements.space.axes[0].centres) * self.target.scales.length

    def moments_of(self, df: DistributionFunction) -> Moments:
        return df.moments(self._points)

    def _layer_stresses(self, moments: Moments) -> Floats:
        """With the axes (layer, direction)."""
        frames = self.cells.quadrature.frames
        return np.column_stack(
            [self._by_layer(each) for each in np.einsum("nki,nij,nkj->kn", frames, moments.stress, frames)]
        )

    def sigma_R_ratios(self, moments: Moments) -> Floats:
        """σ_R in each layer, over the requested one."""
        sigma_R = self.target.motions.sigma_R
        assert sigma_R is not None
        wanted = self._by_layer(moments.density * sigma_R(np.hypot(*self._points[:, :2].T)) ** 2)
        return np.sqrt(np.maximum(self._layer_stresses(moments)[:, 0] / wanted, 0))

    @property
    def is_valid_layer(self) -> NDArray[np.bool_]:
        return self.target.distance_outside(self.layer_radii[:, None] / self.target.scales.length * LONG_AXIS) == 0

    @property
    def holds_sigma_R(self) -> NDArray[np.bool_]:
        return self.is_valid_layer & (self.layer_radii > self.target.motions.free_radius)

    def largest_miss(self, df: DistributionFunction) -> float:
        return float(np.abs(self._pooled(self.moments_of(df).density) / self._pooled(self._wanted) - 1).max())

    def noise(self, first: DistributionFunction, second: DistributionFunction) -> TracerSummary:
        """Of either sum of one DF, from the difference between two sums over independent orbits."""
        difference = self.moments_of(first).density - self.moments_of(second).density
        shares = self._pooled(difference) / self._pooled(self._wanted)
        noise = np.abs(shares) / np.sqrt(2)
        return TracerSummary(noise=float(np.sqrt(np.mean(noise**2))), largest_noise=float(noise.max()))

    def _errors_at_points(self, density: Floats) -> TracerSummary:
        is_valid = self._elements.spread(self._is_valid)
        errors = density[is_valid] / self._wanted[is_valid] - 1
        masses = (self._wanted * self.cells.quadrature.volumes)[is_valid]
        rms = np.sqrt(np.average(errors**2, weights=masses))
        return TracerSummary(rms_error=float(rms), largest_error_at_a_point=float(np.abs(errors).max()))

    def _streaming_error(self, moments: Moments, wanted_speeds: Floats) -> float:
        """In ⟨v_φ⟩, as a fraction of the rms speed."""
        integrate = self._pooled
        flows = np.einsum("ni,ni->n", moments.flow, self.cells.quadrature.frames[:, 1])
        masses = np.maximum(integrate(moments.density), TINY)
        rms_speeds = np.sqrt(np.maximum(integrate(np.einsum("nii->n", moments.stress)), TINY) / masses)
        wanted = integrate(self._wanted * wanted_speeds) / np.maximum(integrate(self._wanted), TINY)
        return float(np.abs((integrate(flows) / masses - wanted) / rms_speeds).max())

    def validation(self, df: DistributionFunction) -> Validation:
        motions = self.target.motions
        moments = self.moments_of(df)
        centres = self._pools @ self._elements.centres / self._pools.sum(axis=1)[:, None] * self.target.scales.length
        order = np.argsort(np.linalg.norm(centres, axis=1))
        volumes = self._pooled(np.ones(1))
        found, wanted = (self._pooled(each) / volumes for each in (moments.density, self._wanted))
        nodes = PointNodes(centres[order], found[order], wanted[order])

        layers = self.is_valid_layer
        errors = largest_errors(nodes) | ratio_errors(
            motions, self.layer_radii[layers], self._layer_stresses(moments)[layers]
        )
        arrays = {}
        if motions.sigma_R is not None:
            ratios = self.sigma_R_ratios(moments)
            errors["sigma_R"] = float(np.abs(ratios - 1)[self.holds_sigma_R].max(initial=0))
            wanted_sigma = motions.sigma_R(self.layer_radii)
            arrays["sigma_R"] = np.column_stack((self.layer_radii, wanted_sigma * ratios, wanted_sigma))[layers]
        if motions.streaming is not None:
            errors["streaming"] = self._streaming_error(moments, motions.streaming(self._points))
        return Validation(nodes, errors, self._errors_at_points(moments.density), arrays)
