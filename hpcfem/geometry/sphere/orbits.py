"""Orbits in a spherical potential, and the passage between turning points and integrals."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.jit import helper, kernel
from hpcfem.potential.radial import RadialPotential, potential_at


class Orbits(NamedTuple):
    """Quadrature orbits. The energy is energy_base + energy_rest, split as the potential is.

    `weight` × dr / v_r is the mass in dr per unit of DF coefficient and per unit area of the action mesh.
    """

    pericentre: Floats
    apocentre: Floats
    l_squared: Floats
    energy_base: Floats
    energy_rest: Floats
    weight: Floats


# d³x d³v = PHASE_VOLUME dE d(L²/2) dr / v_r.
PHASE_VOLUME = 16 * math.pi**2


@kernel
def from_axis_and_eccentricity(potential: RadialPotential, a: Floats, e: Floats) -> tuple:
    """The fields of `Orbits`, with the weight taken per da de."""
    count = len(a)
    l_squared, energy_base, energy_rest, weight = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    pericentre, apocentre = np.empty(count), np.empty(count)
    for n in range(count):
        near, far = a[n] * (1 - e[n]), a[n] * (1 + e[n])
        near_base, near_rest, near_pull = potential_at(potential, math.log(near))
        far_base, far_rest, far_pull = potential_at(potential, math.log(far))
        spread = 4 * a[n] ** 2 * e[n] / (near * far) ** 2  # near⁻² - far⁻², without cancellation
        momentum = 2 * ((far_base - near_base) + (far_rest - near_rest)) / spread
        forces = (momentum / near**2 - near_pull) * (far_pull - momentum / far**2) / (near * far)
        pericentre[n], apocentre[n], l_squared[n] = near, far, momentum
        energy_base[n], energy_rest[n] = far_base, far_rest + momentum / (2 * far**2)
        weight[n] = PHASE_VOLUME * forces / spread * 2 * a[n]
    return pericentre, apocentre, l_squared, energy_base, energy_rest, weight


@helper
def turning_point(
    potential: RadialPotential,
    energy: tuple[float, float],
    l_squared: float,
    inside: float,
    outside: float,
    guess: float,
) -> float:
    """The ln r at which v_r = 0, between a ln r that the orbit reaches and one that it does not.

    Newton's method, with bisection whenever a step leaves the bracket.
    """
    x = guess if (guess - inside) * (guess - outside) < 0 else (inside + outside) / 2
    for _ in range(200):
        base, rest, pull = potential_at(potential, x)
        total, tangential = 2 * ((energy[0] - base) + (energy[1] - rest)), l_squared * math.exp(-2 * x)
        if total > tangential:
            inside = x
        else:
            outside = x
        if outside < inside and total > 0:
            # Towards the pericentre L²/r² is an exponential in x, whose logarithm Newton's method follows at once.
            step = math.log(tangential / total) / (2 - 2 * pull / total)
        else:
            step = (total - tangential) / (2 * (pull - tangential))
        if abs(step) < 1e-9 * min(1.0, abs(pull - tangential) / pull) or abs(inside - outside) < 1e-13:
            return x + step if abs(step) < 1e-9 else x
        x = x + step if (x + step - inside) * (x + step - outside) < 0 else (inside + outside) / 2
    return x


@kernel
def turning_points(potential: RadialPotential, energy: Floats, l_squared: Floats) -> tuple[Floats, Floats]:
    """Pericentres and apocentres; NaN where no orbit has that energy and angular momentum."""
    pericentre, apocentre = np.full(len(energy), np.nan), np.full(len(energy), np.nan)
    first, last = potential.v_circ_squared.knots[0], potential.v_circ_squared.knots[-1]
    for n in range(len(energy)):
        low, high = first, last
        for _ in range(50):
            circular = (low + high) / 2
            base, rest, pull = potential_at(potential, circular)
            low, high = (circular, high) if pull * math.exp(2 * circular) < l_squared[n] else (low, circular)
        if energy[n] - base - rest >= pull / 2:
            pair = (energy[n], 0.0)
            pericentre[n] = math.exp(turning_point(potential, pair, l_squared[n], circular, first, circular - 0.5))
            apocentre[n] = math.exp(turning_point(potential, pair, l_squared[n], circular, last, circular + 0.5))
    return pericentre, apocentre


@kernel
def circular_orbits(potential: RadialPotential, kappa: float, x: Floats) -> tuple[Floats, Floats]:
    """ln r and ln L of the circular orbit at each x."""
    log_radii, log_l = np.empty(len(x)), np.empty(len(x))
    for n in range(len(x)):
        top_base, top_rest, _ = potential_at(potential, x[n])
        low, high = potential.v_circ_squared.knots[0], x[n]
        # L is at its largest here, so an error in the radius enters it only squared.
        for _ in range(32):
            middle = (low + high) / 2
            base, rest, pull = potential_at(potential, middle)
            speed_squared = 2 * ((top_base - base) + (top_rest - rest)) / (1 + kappa * math.exp(2 * middle))
            low, high = (middle, high) if speed_squared > pull else (low, middle)
        log_radii[n], log_l[n] = middle, middle + math.log(speed_squared) / 2
    return log_radii, log_l
