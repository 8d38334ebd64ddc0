"""Orbits in a spherical potential, and the passage between turning points and integrals."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.jit import helper, kernel
from hpcfem.potential.radial import RadialPotential, potential_at, rise_between

# d³x d³v = PHASE_VOLUME dE d(L²/2) dr / v_r.
PHASE_VOLUME = 16 * math.pi**2

# In ln r: the search for a turning point ends on a Newton step, or a bracket, smaller than these.
_LEAST_STEP = 1e-9
_LEAST_BRACKET = 1e-13
# Far more steps than bisection alone would need.
_MOST_STEPS = 200
# In ln r: how far from the circular orbit that search starts, when nothing better is known.
_FIRST_GUESS = 0.5
# Halvings that find the circular orbit of a given L to about 1e-13 in ln r.
_HALVINGS_FOR_L = 50
# For a given energy fewer will do: L is at its largest there, so an error in the radius enters it only squared.
_HALVINGS_FOR_ENERGY = 32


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


@helper
def _is_between(x: float, one_end: float, other_end: float) -> bool:
    return (x - one_end) * (x - other_end) < 0


@kernel
def empty_orbits(count: int) -> Orbits:
    return Orbits(np.empty(count), np.empty(count), np.empty(count), np.empty(count), np.empty(count), np.empty(count))


@kernel
def from_axis_and_eccentricity(potential: RadialPotential, a: Floats, e: Floats) -> Orbits:
    """The orbits with turning points a(1 ± e), and their weights per da de.

    L² = 2(Φ_a - Φ_p) / (r_p⁻² - r_a⁻²), and ∂(E, L²/2) / ∂(r_p, r_a) is the product of the radial accelerations at the
    turning points over r_p⁻² - r_a⁻².
    """
    orbits = empty_orbits(len(a))
    for n in range(len(a)):
        pericentre = a[n] * (1 - e[n])
        apocentre = a[n] * (1 + e[n])
        inner = potential_at(potential, math.log(pericentre))
        outer = potential_at(potential, math.log(apocentre))
        inverse_square_gap = 4 * a[n] ** 2 * e[n] / (pericentre * apocentre) ** 2  # Without cancellation.
        l_squared = 2 * rise_between(inner, outer) / inverse_square_gap
        inner_excess = l_squared / pericentre**2 - inner.v_circ_squared
        outer_deficit = outer.v_circ_squared - l_squared / apocentre**2
        accelerations = inner_excess * outer_deficit / (pericentre * apocentre)
        orbits.pericentre[n] = pericentre
        orbits.apocentre[n] = apocentre
        orbits.l_squared[n] = l_squared
        orbits.energy_base[n] = outer.base
        orbits.energy_rest[n] = outer.rest + l_squared / (2 * apocentre**2)
        orbits.weight[n] = PHASE_VOLUME * accelerations / inverse_square_gap * 2 * a[n]
    return orbits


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

    Newton's method, with bisection whenever a step leaves the bracket. The energy is split as the potential is.
    """
    energy_base, energy_rest = energy
    x = guess if _is_between(guess, inside, outside) else (inside + outside) / 2
    for _ in range(_MOST_STEPS):
        base, rest, v_circ_squared = potential_at(potential, x)
        v_squared = 2 * ((energy_base - base) + (energy_rest - rest))
        v_t_squared = l_squared * math.exp(-2 * x)
        if v_squared > v_t_squared:
            inside = x
        else:
            outside = x
        if outside < inside and v_squared > 0:
            # Towards the pericentre L²/r² is an exponential in x, whose logarithm Newton's method follows at once.
            step = math.log(v_t_squared / v_squared) / (2 - 2 * v_circ_squared / v_squared)
        else:
            step = (v_squared - v_t_squared) / (2 * (v_circ_squared - v_t_squared))
        # The two turning points of a nearly circular orbit are close, and need a smaller last step.
        least_step = _LEAST_STEP * min(1.0, abs(v_circ_squared - v_t_squared) / v_circ_squared)
        if abs(step) < least_step or abs(inside - outside) < _LEAST_BRACKET:
            return x + step if abs(step) < _LEAST_STEP else x
        x = x + step if _is_between(x + step, inside, outside) else (inside + outside) / 2
    return x


@kernel
def turning_points(potential: RadialPotential, energy: Floats, l_squared: Floats) -> tuple[Floats, Floats]:
    """Pericentres and apocentres; NaN where no orbit has that energy and angular momentum."""
    pericentre = np.full(len(energy), np.nan)
    apocentre = np.full(len(energy), np.nan)
    first = potential.v_circ_squared.knots[0]
    last = potential.v_circ_squared.knots[-1]
    for n in range(len(energy)):
        low = first
        high = last
        for _ in range(_HALVINGS_FOR_L):
            circular = (low + high) / 2
            base, rest, v_circ_squared = potential_at(potential, circular)
            if v_circ_squared * math.exp(2 * circular) < l_squared[n]:
                low = circular
            else:
                high = circular
        if energy[n] - base - rest >= v_circ_squared / 2:
            split_energy = (energy[n], 0.0)
            inner = turning_point(potential, split_energy, l_squared[n], circular, first, circular - _FIRST_GUESS)
            outer = turning_point(potential, split_energy, l_squared[n], circular, last, circular + _FIRST_GUESS)
            pericentre[n] = math.exp(inner)
            apocentre[n] = math.exp(outer)
    return pericentre, apocentre


@kernel
def circular_orbits(potential: RadialPotential, kappa: float, x: Floats) -> tuple[Floats, Floats]:
    """ln r and ln L of the circular orbits whose E + κL²/2 equals Φ at each ln r = x."""
    log_radii = np.empty(len(x))
    log_l = np.empty(len(x))
    for n in range(len(x)):
        top = potential_at(potential, x[n])
        low = potential.v_circ_squared.knots[0]
        high = x[n]
        for _ in range(_HALVINGS_FOR_ENERGY):
            middle = (low + high) / 2
            here = potential_at(potential, middle)
            v_t_squared = 2 * rise_between(here, top) / (1 + kappa * math.exp(2 * middle))
            if v_t_squared > here.v_circ_squared:
                low = middle
            else:
                high = middle
        log_radii[n] = middle
        log_l[n] = middle + math.log(v_t_squared) / 2
    return log_radii, log_l
