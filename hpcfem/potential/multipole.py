"""Multipole expansions with triaxial symmetry: even l and m, and a quintic in ln r for each term."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.numerics.guards import TINY
from hpcfem.numerics.lanes import WIDTH

# The knots are even in ln r, from r = 2e-6 to 2e7. Result files hold the pieces without them, so they are fixed.
FIRST_KNOT = -13.0
KNOT_SPACING = 0.15
PIECES = 200
KNOTS = FIRST_KNOT + KNOT_SPACING * np.arange(PIECES + 1)
# A quintic matches the value and two derivatives at both ends of a piece.
_DERIVATIVES = 3
POWERS = 2 * _DERIVATIVES

# The largest l and m that are computed, before truncation.
_AXISYMMETRIC_ORDERS = (48, 0)
_TRIAXIAL_ORDERS = (24, 16)
# A term is dropped if its force is below this fraction of the monopole's everywhere between r = 0.01 and 100.
_NEGLIGIBLE = 3e-4
_IS_CHECKED = np.abs(KNOTS) < 4.7

# Gauss nodes in latitude beyond the largest l, and in each piece of ln r.
_EXTRA_LATITUDES = 8
_RADIAL_NODES = 6
# A series whose ratio is nearer to 1 than this is not summed past the table.
_SLOWEST_DECAY = 0.99
# The step in ln r of the five-point differences of a potential.
_DIFFERENCE_STEP = 0.02


class Expansion(NamedTuple):
    """derivatives[k, knot, m/2, l/2] is the k-th derivative of a term against ln r, for k up to 2."""

    derivatives: Floats

    @property
    def orders(self) -> tuple[int, int]:
        """The largest l and m."""
        m_count, l_count = self.derivatives.shape[2:]
        return 2 * (l_count - 1), 2 * (m_count - 1)

    def _needed_orders(self) -> tuple[int, int]:
        """The largest l and m of the terms whose force is not negligible."""
        # Axes: (knot, m/2, l/2).
        value, slope = np.abs(self.derivatives[:2, _IS_CHECKED])
        degree = 2 * np.arange(value.shape[2])
        relative_force = (value * degree + slope) / (slope[:, :1, :1] + TINY)
        half_m, half_l = np.nonzero(relative_force.max(axis=0) > _NEGLIGIBLE)
        return 2 * half_l.max(initial=0), 2 * half_m.max(initial=0)

    def truncated(self, orders: tuple[int, int] | None = None) -> "Expansion":
        """The terms up to the given l and m, or up to the last that matter."""
        largest_l, largest_m = orders or self._needed_orders()
        return Expansion(self.derivatives[:, :, : largest_m // 2 + 1, : largest_l // 2 + 1])

    def pieces(self) -> Floats:
        """The quintics in t, which runs from 0 to 1 across a piece, with the axes (piece, power, term).

        The terms are those with l ≥ m, with l running fastest, padded to whole lanes.
        """
        half_m, half_l = np.indices(self.derivatives.shape[2:])
        # Axes: (order of the derivative by t, knot, term).
        by_t = self.derivatives[:, :, half_l >= half_m] * KNOT_SPACING ** np.arange(_DERIVATIVES)[:, None, None]
        at_both_ends = np.concatenate((by_t[:, :-1], by_t[:, 1:]))
        # The k-th derivative of each power of t, at each end.
        conditions = [
            [math.perm(power, k) * end ** max(power - k, 0) for power in range(POWERS)]
            for end in (0, 1)
            for k in range(_DERIVATIVES)
        ]
        coefficients = np.einsum("pc,ckt->kpt", np.linalg.inv(conditions), at_both_ends)
        padding = -coefficients.shape[2] % WIDTH
        return np.ascontiguousarray(np.pad(coefficients, ((0, 0), (0, 0), (0, padding))))


def recurrence(largest_l: int, largest_m: int) -> Floats:
    """table[m/2, l] = (a, b), for the polynomials Q_mm = a and Q_lm = a n_z Q_(l-1)m - b Q_(l-2)m.

    The harmonic Q_lm(n_z) Re(n_x + i n_y)^m has a mean square of 1 over the unit vectors n.
    """
    table = np.zeros((largest_m // 2 + 1, largest_l + 1, 2))
    for m in range(0, largest_m + 1, 2):
        first_squared = math.prod(1 + 1 / (2 * k) for k in range(1, m + 1))
        table[m // 2, m, 0] = math.sqrt(2 * first_squared if m else first_squared)
        degree = np.arange(m + 1, largest_l + 1)
        a = np.sqrt((4 * degree**2 - 1) / (degree**2 - m**2))
        table[m // 2, m + 1 :, 0] = a
        table[m // 2, m + 2 :, 1] = a[1:] / a[:-1]
    return table


def _angular_rule(largest_l: int, largest_m: int) -> tuple[Floats, Floats]:
    """Directions in the first octant, and the weights that take each harmonic from a function's values there.

    Their axes are (azimuth, latitude, component) and (m/2, l/2, azimuth, latitude).
    """
    nodes, weights = gauss(largest_l + _EXTRA_LATITUDES)
    latitude = nodes * np.pi / 2
    nz = np.sin(latitude)
    weights = weights * np.cos(latitude) * np.pi / 2
    azimuths = largest_m + 1
    phase = np.exp(1j * np.pi / 2 * (np.arange(azimuths) + 0.5) / azimuths)
    planar = phase[:, None] * np.sqrt(1 - nz**2)  # n_x + i n_y
    directions = np.stack(np.broadcast_arrays(planar.real, planar.imag, nz), axis=-1)

    table = recurrence(largest_l, largest_m)
    harmonics = np.zeros((largest_m // 2 + 1, largest_l // 2 + 1, *planar.shape))
    for m in range(0, largest_m + 1, 2):
        q_before = np.zeros_like(nz)
        q = np.full_like(nz, table[m // 2, m, 0])
        for degree in range(m, largest_l + 1):
            if degree > m:
                a, b = table[m // 2, degree]
                q, q_before = a * nz * q - b * q_before, q
            if degree % 2 == 0:
                harmonics[m // 2, degree // 2] = q * (planar**m).real * weights / azimuths
    return directions, harmonics


def _harmonics(function: Function, x: Floats, is_axisymmetric: bool) -> Floats:
    """The terms of a function of points at each x = ln r, with the axes (x, m/2, l/2)."""
    directions, weights = _angular_rule(*(_AXISYMMETRIC_ORDERS if is_axisymmetric else _TRIAXIAL_ORDERS))
    values = function(np.exp(x)[:, None, None, None] * directions)
    return np.tensordot(values, weights, ([1, 2], [2, 3]))


def _tail(last: float, before: float) -> float:
    """The sum of the pieces beyond the table, if they fall as a geometric series."""
    is_falling = np.sign(last) == np.sign(before) and 0 < abs(last) < _SLOWEST_DECAY * abs(before)
    return last**2 / (before - last) if is_falling else 0.0


def expand_density(density: Function, is_axisymmetric: bool) -> Expansion:
    """The solution of Poisson's equation with G = 1, for a density that is a function of points.

    Φ_lm(r) = -(inner + outer) / (2l + 1), where `inner` is 4π ∫ ρ_lm (s/r)^(l+1) s ds over s < r, and `outer` is
    4π ∫ ρ_lm (r/s)^l s ds over s > r.
    """
    x, weights = composite_gauss(KNOTS, _RADIAL_NODES)
    sources = (4 * np.pi * np.exp(2 * x) * weights)[:, None, None] * _harmonics(density, x, is_axisymmetric)
    terms = sources.shape[1:]
    degree = 2 * np.arange(terms[1])

    # Axes: (piece, node, m/2, l/2).
    sources = sources.reshape(PIECES, _RADIAL_NODES, *terms)
    past_knot = (x[:_RADIAL_NODES] - FIRST_KNOT)[:, None, None]
    # What each piece adds to `inner` at its upper knot, and to `outer` at its lower one.
    from_below = (sources * np.exp((degree + 1) * (past_knot - KNOT_SPACING))).sum(axis=1)
    from_above = (sources * np.exp(-degree * past_knot)).sum(axis=1)

    # Axes: (knot, m/2, l/2). Only the monopole has a part from beyond the table.
    inner = np.zeros((PIECES + 1, *terms))
    outer = np.zeros((PIECES + 1, *terms))
    first_mass = from_below[0, 0, 0] * math.exp(KNOT_SPACING)
    second_mass = from_below[1, 0, 0] * math.exp(2 * KNOT_SPACING)
    inner[0, 0, 0] = _tail(first_mass, second_mass)
    outer[-1, 0, 0] = _tail(from_above[-1, 0, 0], from_above[-2, 0, 0])
    for piece in range(PIECES):
        inner[piece + 1] = inner[piece] * np.exp(-(degree + 1) * KNOT_SPACING) + from_below[piece]
    for piece in reversed(range(PIECES)):
        outer[piece] = outer[piece + 1] * np.exp(-degree * KNOT_SPACING) + from_above[piece]

    value = -(inner + outer) / (2 * degree + 1)
    slope = ((degree + 1) * inner - degree * outer) / (2 * degree + 1)
    # Poisson's equation itself gives the second derivative.
    local_source = 4 * np.pi * np.exp(2 * KNOTS)[:, None, None] * _harmonics(density, KNOTS, is_axisymmetric)
    curvature = local_source - slope + degree * (degree + 1) * value
    return Expansion(np.array([value, slope, curvature]))


def expand_potential(potential: Function, is_axisymmetric: bool) -> Expansion:
    """The expansion of a potential that is a function of points."""
    far_in, near_in, value, near_out, far_out = (
        _harmonics(potential, KNOTS + _DIFFERENCE_STEP * k, is_axisymmetric) for k in range(-2, 3)
    )
    slope = (8 * (near_out - near_in) - (far_out - far_in)) / (12 * _DIFFERENCE_STEP)
    curvature = (16 * (near_out + near_in) - (far_out + far_in) - 30 * value) / (12 * _DIFFERENCE_STEP**2)
    return Expansion(np.array([value, slope, curvature]))
