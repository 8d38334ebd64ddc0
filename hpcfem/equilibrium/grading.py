"""Lighter particles on the orbits that come near the centre.

A particle's mass depends on one integral of its motion, so the mixture of masses is as steady as the DF. The integral
is L in a sphere and |L_z| about an axis. Either bounds the pericentre, since r ≥ L / v_escape, and so keeps heavy
particles out of the centre. Other shapes conserve only the energy or, if they turn, the Jacobi integral.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcfem.density.symmetry import Symmetry
from hpcfem.equilibrium.limits import radii_of
from hpcfem.errors import InputError
from hpcfem.geometry.distribution import angular_momenta, kinetic_energies
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.potential.base import LONG_AXIS, Potential

# Beyond this range the samplers would waste most of their trials.
MOST_MASS_RANGE = 1000
# The stars from which a grading is set.
TRIAL_STARS = 1 << 13
# This share of the mass, on the largest orbits, goes to the heaviest particles.
_HEAVY_SHARE = 0.5
# The power law is fitted down to a share of the mass in this range. The trial stars cannot place a smaller one.
_FITTED_SHARES = 0.005, 0.25
# Ordinary models have powers of 1 to 3. Any power gives the right density, so these limits only keep it finite.
_POWERS = 0.5, 4.0
# Orbits with less than this fraction of r v as angular momentum are radial, and rounding would set their masses.
_RADIAL = 1e-4
# The radii at which energies are tabulated, in units of the median radius.
_AXIS_RADII = np.geomspace(1e-6, 1e2, 161)

# Takes the rows x, y, z, v_x, v_y and v_z. Gives a positive integral of motion, which is small on central orbits.
Integral = Callable[[Floats], Floats]


class Grading(NamedTuple):
    """Mass grows as a power of the integral, by the factor `mass_range`, and is level from `pivot` outwards."""

    integral: Integral
    pivot: float
    power: float
    mass_range: float

    def weights(self, phase: Floats) -> Floats:
        """Each star's mass over the heaviest."""
        return np.clip((self.integral(phase) / self.pivot) ** self.power, 1 / self.mass_range, 1)

    def chances(self, phase: Floats) -> Floats:
        """A `Favour`. The stars drawn with it, times their weights, have the DF's density."""
        return 1 / (self.mass_range * self.weights(phase))


def _total_momenta(phase: Floats) -> Floats:
    return angular_momenta(phase[:3].T, phase[3:].T)


def _axial_momenta(phase: Floats) -> Floats:
    x, y, _, v_x, v_y, _ = phase
    return np.abs(x * v_y - y * v_x)


def _reaches(potential: Potential, radii: Floats, depths: Floats, phase: Floats) -> Floats:
    """The radius on the long axis at which Φ is the star's energy. `depths` is Φ at the `radii`."""
    energies = potential(np.ascontiguousarray(phase[:3].T)) + kinetic_energies(phase[3:].T)
    if pattern_speed := potential.tables.pattern_speed:
        # E_J = E - Ω L_z falls below the centre's on large prograde orbits, so its distance from that is taken.
        x, y, _, v_x, v_y, _ = phase
        jacobi = energies - pattern_speed * (x * v_y - y * v_x)
        energies = depths[0] + np.abs(jacobi - depths[0])
    return np.exp(np.interp(energies, depths, np.log(radii)))


def _integral(symmetry: Symmetry, potential: Potential, trials: Floats) -> Integral:
    if not symmetry.about_z:
        radii = np.median(radii_of(trials)) * _AXIS_RADII
        depths = np.maximum.accumulate(potential(radii[:, None] * LONG_AXIS))
        return functools.partial(_reaches, potential, radii, depths)
    momenta = _total_momenta if symmetry.is_round else _axial_momenta
    if np.median(momenta(trials) / (radii_of(trials) * radii_of(trials[3:]))) < _RADIAL:
        raise InputError("its orbits are radial, so heavy particles would cross the centre. Give it no mass range.")
    return momenta


def grading_of(symmetry: Symmetry, potential: Potential, trials: Floats, mass_range: float) -> Grading:
    """`trials` are stars of equal mass.

    A particle's mass is made about proportional to the mass on smaller orbits, so that each decade of that mass gets
    as many particles. The lightest are then 2 range / (2 + ln range) times lighter than equal ones, in any model.
    """
    integral = _integral(symmetry, potential, trials)
    graded_share = 1 - _HEAVY_SHARE
    low_share = float(np.clip(graded_share / mass_range, *_FITTED_SHARES))
    low, pivot = np.quantile(integral(trials), [low_share, graded_share]).clip(TINY)
    # A model of few orbits may have the same integral at both shares.
    power = math.log(graded_share / low_share) / max(math.log(pivot) - math.log(low), TINY)
    return Grading(integral, float(pivot), float(np.clip(power, *_POWERS)), mass_range)
