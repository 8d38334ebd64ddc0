"""Stäckel potentials as sums of poles, whose divided differences suffer no cancellation.

Lengths are in units of the long axis a, and G M = 1. The ellipsoidal coordinates are counted from a², so that
-Δ ≤ ν ≤ -δ ≤ μ ≤ 0 ≤ λ with δ = a² - b² and Δ = a² - c². Then Φ = -Σ w / ((λ + p)(μ + p)(ν + p)).
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats, Function

# The kernels add up this many poles with one division.
POLES_PER_DIVISION = 4

# The poles lie evenly in ln u from this many e-folds below c², up to the second number.
_EVEN_BELOW_SHORT_AXIS = 4
_EVEN_END = 28.5
# How far the variable of integration runs on into the compressed tails.
_LOWER_TAIL = 3.2
_UPPER_TAIL = 4.2
# Poles stay above 1 in spite of rounding, and small enough that their products do not overflow.
_NEAREST_POLE = 1 + 1e-15
_FARTHEST_POLE = 1e30


class StaeckelPotential(NamedTuple):
    """`gap` is δ and `span` is Δ. The number of poles is a multiple of POLES_PER_DIVISION."""

    gap: float
    span: float
    poles: Floats
    weights: Floats

    @property
    def offsets(self) -> Floats:
        """a² less the squares of the three axes."""
        return np.array([0, self.gap, self.span])

    # In Cartesian coordinates a pole adds -strength × falloff to Φ, with falloff = 1 / (1 + Σ x² / (p - offset)).

    @property
    def _inverse_squares(self) -> Floats:
        """1 / (p - offset), with the axes (coordinate, pole)."""
        return 1 / (self.poles - self.offsets[:, None])

    @property
    def _strengths(self) -> Floats:
        return self.weights * self._inverse_squares.prod(axis=0)

    def _falloff(self, points: Floats) -> Floats:
        return 1 / (1 + points**2 @ self._inverse_squares)

    def __call__(self, points: Floats) -> Floats:
        return -self._falloff(points) @ self._strengths

    def gradient(self, points: Floats) -> Floats:
        return 2 * points * (self._falloff(points) ** 2 * self._strengths @ self._inverse_squares.T)


def from_spectrum(middle: float, short: float, spectrum: Function) -> StaeckelPotential:
    """The potential with a density of poles w(u) du at p = 1 + u, for axes 1 : middle : short.

    The trapezoid rule in ln u is right to 1e-6 out to r = 1e5, and the tails are compressed doubly exponentially.
    """
    first = 2 * math.log(short) - _EVEN_BELOW_SHORT_AXIS
    length = _EVEN_END - first + (_LOWER_TAIL + _UPPER_TAIL)
    count = POLES_PER_DIVISION * math.ceil(length / POLES_PER_DIVISION)
    s, step = np.linspace(first - _LOWER_TAIL, _EVEN_END + _UPPER_TAIL, count, retstep=True)
    lower_tail = np.exp(first - s)
    upper_tail = np.exp(s - _EVEN_END)
    u = np.exp(s - lower_tail + upper_tail)
    weights = spectrum(u) * u * (1 + lower_tail + upper_tail) * step
    # A far pole that is moved in at the same w / p³ adds as much to Φ at any radius in use.
    poles = np.minimum(1 + u, _FARTHEST_POLE)
    weights = weights * (poles / (1 + u)) ** 3
    return StaeckelPotential(1 - middle**2, 1 - short**2, np.maximum(poles, _NEAREST_POLE), weights)
