"""Stäckel potentials as sums of poles, whose divided differences suffer no cancellation.

Lengths are in units of the long axis a, and G M = 1. The ellipsoidal coordinates are counted from a², so that
-Δ ≤ ν ≤ -δ ≤ μ ≤ 0 ≤ λ with δ = a² - b² and Δ = a² - c². Then Φ = -Σ w / ((λ + p)(μ + p)(ν + p)).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats


class StaeckelPotential(NamedTuple):
    """`gap` is δ and `span` is Δ. The number of poles is a multiple of four."""

    gap: float
    span: float
    poles: Floats
    weights: Floats

    @property
    def offsets(self) -> Floats:
        return np.array([0, self.gap, self.span])

    def _terms(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        inverse = 1 / (self.poles - self.offsets[:, None])
        return inverse, self.weights * inverse.prod(axis=0), 1 / (1 + points**2 @ inverse)

    def __call__(self, points: Floats) -> Floats:
        _, strengths, falloff = self._terms(points)
        return -falloff @ strengths

    def gradient(self, points: Floats) -> Floats:
        inverse, strengths, falloff = self._terms(points)
        return 2 * points * (falloff**2 * strengths @ inverse.T)


def from_spectrum(middle: float, short: float, spectrum: Callable[[Floats], Floats]) -> StaeckelPotential:
    """The potential with a density of poles w(u) du at p = 1 + u, for axes 1 : middle : short.

    The trapezoid rule in ln u is right to 1e-6 out to r = 1e5, and the tails are compressed doubly exponentially.
    """
    first, last = 2 * math.log(short) - 4, 28.5
    count = 4 * math.ceil((last - first + 7.4) / 4)
    s, step = np.linspace(first - 3.2, last + 4.2, count, retstep=True)
    low, high = np.exp(first - s), np.exp(s - last)
    u = np.exp(s - low + high)
    weights = spectrum(u) * u * (1 + low + high) * step
    # The farthest poles would overflow in products. Moved in at the same w / p³, they pull as hard at any radius in
    # use.
    poles = np.minimum(1 + u, 1e30)
    return StaeckelPotential(
        1 - middle**2, 1 - short**2, np.maximum(poles, 1 + 1e-15), weights * (poles / (1 + u)) ** 3
    )
