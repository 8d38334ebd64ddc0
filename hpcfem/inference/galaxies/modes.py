"""The prior on a DF: a blend of two reference DFs, times a smooth function of a Gaussian process θ.

θ is a function of the orbits' labels, and its covariance is a product of one function for each. The last label, an
angular momentum, runs from retrograde through 0 to prograde, so each of the DF's functions has two coefficients: one
for each sense of rotation. In a figure that turns the label has its own sign, and there is one sense. Only the modes of
the greatest variance are kept. Their amplitudes z, and a last z that sets the blend, all have the same Gaussian prior.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.elements.tensor import TensorSpace
from hpcfem.numerics.arrays import Floats, Integers

# θ is correlated over so many knots in energy, and over this multiple of the whole range of each other label.
_ENERGY_LENGTH = 17.0
_LABEL_LENGTH = 2.0
# The factor is exp θ for a small or negative θ, but grows only as this power. A few orbits then cannot run away.
_POWER = 3.0
_RAMP_SLOPE = 2 * math.log(2) / _POWER
# Below this θ the factor is too small to matter, and single precision would underflow.
_LEAST_THETA = -20
# The blend runs from one reference to the other as the tanh of this multiple of its z.
_BLEND_RATE = 2.0
# The products of this many columns stay in the cache.
_COLUMNS_AT_ONCE = 512


def _principal(places: Floats) -> tuple[Floats, Floats]:
    """For the covariance exp(-distance): the variances from the greatest down, and the (place, mode) shapes."""
    variances, shapes = np.linalg.eigh(np.exp(-np.abs(places[:, None] - places)))
    return np.maximum(variances[::-1], 0), shapes[:, ::-1]


def _label_modes(sizes: list[int], senses: tuple[int, ...], length: float) -> tuple[Floats, Floats]:
    """Variances, and shapes with the axes (sense, function of the labels, mode)."""
    *others, momenta = sizes
    places = np.linspace(0, 1, momenta) / length
    variances, shapes = _principal(np.outer(senses, places).ravel())
    by_sense = shapes.reshape(len(senses), momenta, -1)
    for size in reversed(others):
        own_variances, own_shapes = _principal(np.linspace(0, 1, size) / length)
        variances = np.outer(own_variances, variances).ravel()
        by_sense = np.array([np.kron(own_shapes, each) for each in by_sense], dtype=float)
    return variances, by_sense


class Coefficients(NamedTuple):
    """As multiples of the references' mean, and their rates of change. Each has the axes (sense, function)."""

    values: Floats
    by_theta: Floats
    by_blend: Floats


@dataclass(frozen=True)
class Modes:
    """Mode n is energies[:, i] × labels[:, :, j], where (i, j) = divmod(kept[n], label modes).

    `contrast` is that of the references. Each of the `senses` is 1 for the orbits as they were followed, or -1 for
    their reverses.
    """

    energies: Floats
    labels: Floats
    kept: Integers
    contrast: Floats
    senses: tuple[int, ...]

    @classmethod
    def of(cls, space: TensorSpace, count: int, contrast: Floats, senses: tuple[int, ...], roughness: float) -> "Modes":
        """The correlation lengths are divided by `roughness`."""
        energy_variances, energies = _principal(np.arange(space.shape[0]) * roughness / _ENERGY_LENGTH)
        sizes = [size for size in space.shape[1:] if size > 1]
        label_variances, labels = _label_modes(sizes, senses, _LABEL_LENGTH / roughness)
        variances = np.outer(energy_variances, label_variances)
        least = np.sort(variances, axis=None)[-count:][0]
        is_kept = (variances >= least) & (variances > 0)
        has_energy = is_kept.any(axis=1)
        has_label = is_kept.any(axis=0)
        return cls(
            (energies * np.sqrt(energy_variances))[:, has_energy],
            (labels * np.sqrt(label_variances))[:, :, has_label],
            np.flatnonzero(is_kept[has_energy][:, has_label]),
            contrast,
            senses,
        )

    def __len__(self) -> int:
        return len(self.kept) + 1

    def coefficients(self, z: Floats) -> Coefficients:
        amplitudes = np.zeros((self.energies.shape[1], self.labels.shape[2]))
        amplitudes.flat[self.kept] = z[:-1]
        theta = (self.energies @ amplitudes @ self.labels.mT).reshape(len(self.senses), -1)
        ramp = np.logaddexp(0, _RAMP_SLOPE * np.maximum(theta, _LEAST_THETA))
        factors = (ramp / math.log(2)) ** _POWER
        blend = math.tanh(_BLEND_RATE * z[-1])
        values = (1 + blend * self.contrast) * factors
        return Coefficients(
            values,
            by_theta=values * _POWER * _RAMP_SLOPE * -np.expm1(-ramp) / ramp,
            by_blend=_BLEND_RATE * (1 - blend**2) * self.contrast * factors,
        )

    def gradient(self, coefficients: Coefficients, by_value: Floats) -> Floats:
        """A gradient in the coefficients' values, as one in z."""
        by_labels = (by_value * coefficients.by_theta).reshape(len(self.senses), len(self.energies), -1) @ self.labels
        by_modes = self.energies.T @ by_labels.sum(axis=0)
        return np.append(by_modes.ravel()[self.kept], np.sum(by_value * coefficients.by_blend))

    @functools.cached_property
    def _kept_labels(self) -> list[Floats]:
        """For each energy mode, the label modes that it is kept with: (sense, mode, function of the labels)."""
        energy_modes, label_modes = np.divmod(self.kept, self.labels.shape[2])
        return [self.labels.mT[:, label_modes[energy_modes == i]] for i in range(self.energies.shape[1])]

    def slopes(self, coefficients: Coefficients, sense: int, matrix: Floats) -> Floats:
        """∂/∂z of one sense's coefficients @ matrix, with the axes (z, column), in the matrix's own precision."""
        energy_count = len(self.energies)
        # The first axis of both is the function of the labels, and they are multiplied over that of the energy.
        rates = coefficients.by_theta[sense].reshape(energy_count, -1).T
        weighted = (rates[:, None, :] * self.energies.T).astype(matrix.dtype)
        by_label = matrix.reshape(energy_count, -1, matrix.shape[1]).swapaxes(0, 1)
        labels = [each[sense].astype(matrix.dtype) for each in self._kept_labels]
        slopes = np.empty((len(self), matrix.shape[1]), matrix.dtype)
        for first in range(0, matrix.shape[1], _COLUMNS_AT_ONCE):
            columns = slice(first, first + _COLUMNS_AT_ONCE)
            by_mode = weighted @ by_label[:, :, columns]  # (function of the labels, energy mode, column)
            slopes[:-1, columns] = np.vstack([own @ by_mode[:, i] for i, own in enumerate(labels)])
        slopes[-1] = coefficients.by_blend[sense].astype(matrix.dtype) @ matrix
        return slopes
