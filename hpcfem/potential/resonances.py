"""The radii at which near-circular orbits in the plane z = 0 resonate with a turning figure."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcfem.density.body import unit_vectors
from hpcfem.density.symmetry import Symmetry
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.potential.base import MEAN_AZIMUTHS, KernelTables, Potential
from hpcfem.potential.tabulated import FlattenedPotential

_LONG_AZIMUTH = np.zeros(1)
_MIDDLE_AZIMUTH = np.full(1, np.pi / 2)
# The step in ln R over which L² is differenced for κ.
_STEP = 1e-3
# Resonances are sought at these radii, in units of the tracers' size. Two that lie within 2.3% may both be missed.
_SEARCHED_RADII = np.geomspace(1e-4, 1e4, 801)
# These halvings narrow a step of that search to 2e-11 of the radius.
_BISECTIONS = 30


class Resonances(NamedTuple):
    """Radii in the model's units, or None where there is none. Of several, all but `inner_lindblad` give the outermost.

    With Ω and κ of the potential's azimuthal mean, |pattern_speed| is Ω at corotation, Ω ∓ κ/2 at the Lindblad radii,
    and Ω - κ/4 at the inner 4:1. A star stays at rest in the figure at the Lagrange radii: L1 on x, and L4 on y.
    """

    pattern_speed: float
    corotation: float | None
    inner_lindblad: list[float]
    outer_lindblad: float | None
    inner_four_to_one: float | None
    lagrange_long: float | None
    lagrange_middle: float | None


def mean_v_circ_squared(potential: Potential, radii: Floats, azimuths: Floats = MEAN_AZIMUTHS) -> Floats:
    """The mean of R ∂Φ/∂R over these azimuths, at z = 0."""
    points = radii[:, None, None] * unit_vectors(azimuths, np.zeros(1))  # (radius, azimuth, coordinate)
    gradients = potential.gradient(points.reshape(-1, 3)).reshape(points.shape)
    return (points * gradients).sum(axis=-1).mean(axis=-1)


def kappa_squared(v_circ_squared: Function, radii: Floats) -> Floats:
    """κ² = R⁻⁴ dL² / d ln R."""
    inner, outer = (each**2 * v_circ_squared(each) for each in (radii * np.exp(-_STEP), radii * np.exp(_STEP)))
    return (outer - inner) / (2 * _STEP) / radii**4


def resonant_speed(v_circ_squared: Function, kappas: float, radii: Floats) -> Floats:
    """Ω + kappas × κ. A frequency counts as 0 where there is no stable circular orbit."""
    omega = np.sqrt(np.maximum(v_circ_squared(radii), 0)) / radii
    if not kappas:
        return omega
    return omega + kappas * np.sqrt(np.maximum(kappa_squared(v_circ_squared, radii), 0))


def _crossings(is_above: Callable[[Floats], np.ndarray], radii: Floats) -> list[float]:
    """The radii at which a condition changes, in rising order."""
    above = is_above(radii)
    steps = np.flatnonzero(above[:-1] != above[1:])
    low = radii[steps]
    high = radii[steps + 1]
    for _ in range(_BISECTIONS if len(steps) else 0):
        middle = (low + high) / 2
        is_before = is_above(middle) == above[steps]
        low = np.where(is_before, middle, low)
        high = np.where(is_before, high, middle)
    return ((low + high) / 2).tolist()


def resonances(tables: KernelTables) -> Resonances:
    """At the tables' pattern speed. A figure that turns clockwise has the same radii, for stars that turn with it."""
    potential = FlattenedPotential(Symmetry.TRIAXIAL, tables)
    speed = abs(tables.pattern_speed)

    def radii_of(kappas: float, azimuths: Floats = MEAN_AZIMUTHS) -> list[float]:
        if not speed:
            return []
        curve = functools.partial(mean_v_circ_squared, potential, azimuths=azimuths)
        return _crossings(lambda radii: resonant_speed(curve, kappas, radii) > speed, tables.length * _SEARCHED_RADII)

    return Resonances(
        pattern_speed=float(tables.pattern_speed),
        corotation=max(radii_of(0), default=None),
        inner_lindblad=radii_of(-1 / 2),
        outer_lindblad=max(radii_of(1 / 2), default=None),
        inner_four_to_one=max(radii_of(-1 / 4), default=None),
        lagrange_long=max(radii_of(0, _LONG_AZIMUTH), default=None),
        lagrange_middle=max(radii_of(0, _MIDDLE_AZIMUTH), default=None),
    )
