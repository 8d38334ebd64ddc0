"""The velocity moments of a DF."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats


class Moments(NamedTuple):
    """ρ, ρ⟨v_i⟩ and ρ⟨v_i v_j⟩ at each point, in Cartesian components."""

    density: Floats
    flow: Floats
    stress: Floats

    @classmethod
    def joined(cls, parts: Sequence["Moments"]) -> "Moments":
        """The moments at several runs of points, end to end."""
        return cls(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    @classmethod
    def total(cls, parts: Sequence["Moments"]) -> "Moments":
        """The moments of several DFs together."""
        return cls(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))

    @property
    def mean_velocity(self) -> Floats:
        """0 where there are no stars."""
        return self.flow / np.where(self.density == 0, 1, self.density)[:, None]

    @property
    def dispersion_tensor(self) -> Floats:
        """⟨v_i v_j⟩ - ⟨v_i⟩⟨v_j⟩."""
        mean = self.mean_velocity
        second = self.stress / np.where(self.density == 0, 1, self.density)[:, None, None]
        return second - mean[:, :, None] * mean[:, None, :]


class RadialMoments(NamedTuple):
    """ρ, τʳʳ = ρ⟨v_r²⟩ and τᵗᵗ = ρ⟨v_θ² + v_φ²⟩ at each radius."""

    density: Floats
    radial: Floats
    tangential: Floats

    @classmethod
    def joined(cls, parts: Sequence["RadialMoments"]) -> "RadialMoments":
        return cls(*np.concatenate(parts, axis=1))

    @classmethod
    def total(cls, parts: Sequence["RadialMoments"]) -> "RadialMoments":
        return cls(*np.sum(parts, axis=0))

    @property
    def sigma_r(self) -> Floats:
        """0 where there are no stars, and NaN if a projection is negative."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.density == 0, 0.0, np.sqrt(self.radial / self.density))

    @property
    def beta(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.density == 0, 0.0, 1 - self.tangential / (2 * self.radial))

    def cartesian(self, points: Floats) -> Moments:
        """At points with these radii."""
        outward = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-300)
        along = outward[:, :, None] * outward[:, None, :]
        stress = self.radial[:, None, None] * along + self.tangential[:, None, None] / 2 * (np.eye(3) - along)
        return Moments(self.density, np.zeros(points.shape), stress)
