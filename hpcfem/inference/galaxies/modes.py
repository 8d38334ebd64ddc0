"""The prior on the logarithm of the DF's coefficients: a Gaussian process over the orbits' labels.

Its covariance is a product of Matérn functions, one for each label. The last label, an angular momentum, runs from
retrograde through 0 to prograde, so each function has two coefficients: one for each sense of rotation. Only the modes
of the greatest variance are kept. Their amplitudes z all have the same Gaussian prior.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.elements.tensor import TensorSpace
from hpcfem.numerics.arrays import Floats, Integers

SENSES = 2
# The products of this many columns stay in the cache.
_COLUMNS_AT_ONCE = 512
# The lengths over which ln f is correlated: in e-folds of radius, and as shares of the other labels' knots.
ENERGY_LENGTH = 4.0
LABEL_LENGTH = 0.5
MOMENTUM_LENGTH = 0.5
ROUGH = False


def _principal(places: Floats) -> tuple[Floats, Floats]:
    """The variances of the Matérn-3/2 process at these places, from the greatest down, and its (place, mode) shapes."""
    distances = math.sqrt(3) * np.abs(places[:, None] - places)
    variances, shapes = np.linalg.eigh(np.exp(-distances / 3) if ROUGH else (1 + distances) * np.exp(-distances))
    return np.maximum(variances[::-1], 0), shapes[:, ::-1]


def _label_modes(sizes: list[int]) -> tuple[Floats, Floats]:
    """Variances, and shapes with the axes (sense, function of the labels, mode)."""
    *others, momenta = sizes
    places = np.linspace(0, 1, momenta) / MOMENTUM_LENGTH
    variances, shapes = _principal(np.concatenate((places, -places)))
    by_sense = shapes.reshape(SENSES, momenta, -1)
    for size in reversed(others):
        own_variances, own_shapes = _principal(np.linspace(0, 1, size) / LABEL_LENGTH)
        variances = np.outer(own_variances, variances).ravel()
        by_sense = np.array([np.kron(own_shapes, each) for each in by_sense], dtype=float)
    return variances, by_sense


class Coefficients(NamedTuple):
    """As multiples of the reference DF's, with the axes (sense, function); and their rates of change with θ."""

    values: Floats
    rates: Floats


POWER = 3.0


@dataclass(frozen=True)
class Modes:
    """Mode n is energies[:, i] × labels[:, :, j], where (i, j) = divmod(kept[n], label modes)."""

    energies: Floats
    labels: Floats
    kept: Integers

    @classmethod
    def of(cls, space: TensorSpace, count: int) -> "Modes":
        energy_variances, energies = _principal(np.arange(space.shape[0]) / ENERGY_LENGTH)
        label_variances, labels = _label_modes(list(space.shape[1:]))
        variances = np.outer(energy_variances, label_variances)
        least = np.sort(variances, axis=None)[-count:][0]
        is_kept = (variances >= least) & (variances > 0)
        has_energy = is_kept.any(axis=1)
        has_label = is_kept.any(axis=0)
        return cls(
            (energies * np.sqrt(energy_variances))[:, has_energy],
            (labels * np.sqrt(label_variances))[:, :, has_label],
            np.flatnonzero(is_kept[has_energy][:, has_label]),
        )

    def __len__(self) -> int:
        return len(self.kept)

    def coefficients(self, z: Floats) -> Coefficients:
        amplitudes = np.zeros((self.energies.shape[1], self.labels.shape[2]))
        amplitudes.flat[self.kept] = z
        theta = (self.energies @ amplitudes @ self.labels.mT).reshape(SENSES, -1).clip(-20, None)
        if not POWER:
            return Coefficients(np.exp(theta.clip(None, 20)), np.exp(theta.clip(None, 20)))
        k = 2 * math.log(2) / POWER
        ramp = np.logaddexp(0, k * theta)
        values = (ramp / math.log(2)) ** POWER
        return Coefficients(values, values * POWER * k * -np.expm1(-ramp) / ramp)

    def gradient(self, by_log_coefficient: Floats) -> Floats:
        """A gradient with the axes (sense, function), as one in z."""
        by_labels = by_log_coefficient.reshape(SENSES, len(self.energies), -1) @ self.labels
        return np.asarray((self.energies.T @ by_labels.sum(axis=0)).ravel()[self.kept])

    @functools.cached_property
    def _energy_modes(self) -> list[Integers]:
        """For each label mode, the places in z of its products. They are with the first few energy modes."""
        return [np.flatnonzero(self.kept % self.labels.shape[2] == j) for j in range(self.labels.shape[2])]

    def slopes(self, matrix: Floats, coefficients: Floats, sense: int) -> Floats:
        """∂/∂z of coefficients[sense] @ matrix, with the axes (mode, column), in the matrix's own precision."""
        energy_count = len(self.energies)
        weighted = coefficients[sense].reshape(energy_count, -1, 1) * self.labels[sense]
        weighted = np.ascontiguousarray(weighted.mT, matrix.dtype)
        energies = self.energies.T.astype(matrix.dtype)
        by_energy = matrix.reshape(energy_count, -1, matrix.shape[1])
        slopes = np.empty((len(self), matrix.shape[1]), matrix.dtype)
        for first in range(0, matrix.shape[1], _COLUMNS_AT_ONCE):
            columns = slice(first, first + _COLUMNS_AT_ONCE)
            by_label = weighted @ by_energy[:, :, columns]  # (energy function, label mode, column)
            for j, places in enumerate(self._energy_modes):
                slopes[places, columns] = energies[: len(places)] @ by_label[:, j]
        return slopes
