"""Multipole expansions with triaxial symmetry: even l and m, and a quintic in ln r for each term."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss, gauss

FIRST, STEP, PIECES = -13.0, 0.15, 200
KNOTS = FIRST + STEP * np.arange(PIECES + 1)
# A term is dropped if its force is always below this fraction of the monopole's.
_NEGLIGIBLE = 3e-4
Function3 = Callable[[Floats], Floats]


class Expansion(NamedTuple):
    """derivatives[k, knot, m/2, l/2] is the k-th derivative of a term against ln r, for k up to 2."""

    derivatives: Floats

    def truncated(self, orders: tuple[int, int] | None = None) -> "Expansion":
        """To the given l and m, or to those that matter between r = 0.01 and 100."""
        value, slope = self.derivatives[:2, np.abs(KNOTS) < 4.7]
        forces = (np.abs(value) * 2 * np.arange(value.shape[2]) + np.abs(slope)) / (np.abs(slope[:, :1, :1]) + 1e-300)
        m, degree = np.nonzero(forces.max(axis=0) > _NEGLIGIBLE)
        largest_l, largest_m = orders or (2 * degree.max(initial=0), 2 * m.max(initial=0))
        return Expansion(self.derivatives[:, :, : largest_m // 2 + 1, : largest_l // 2 + 1])

    def pieces(self) -> Floats:
        """Coefficients of t⁰ to t⁵ across each interval, for the terms with l ≥ m, padded to whole lanes."""
        m, degree = np.indices(self.derivatives.shape[2:])
        scaled = self.derivatives[:, :, degree >= m] * STEP ** np.arange(3)[:, None, None]
        conditions = [
            [math.perm(power, k) * end ** max(power - k, 0) for power in range(6)] for end in (0, 1) for k in range(3)
        ]
        coefficients = np.einsum(
            "pc,ckt->kpt", np.linalg.inv(conditions), np.concatenate((scaled[:, :-1], scaled[:, 1:]))
        )
        return np.ascontiguousarray(np.pad(coefficients, ((0, 0), (0, 0), (0, -coefficients.shape[2] % 8))))


def recurrence(largest_l: int, largest_m: int) -> Floats:
    """Q_m = a[m/2, m], and Q_l = a z Q_(l-1) - b Q_(l-2). Q_lm(n_z) Re(n_x + i n_y)^m has a mean square of 1."""
    table = np.zeros((largest_m // 2 + 1, largest_l + 1, 2))
    for m in range(0, largest_m + 1, 2):
        table[m // 2, m, 0] = math.sqrt(math.prod(1 + 1 / (2 * k) for k in range(1, m + 1)) * (2 if m else 1))
        degree = np.arange(m + 1, largest_l + 1)
        rising = np.sqrt((4 * degree**2 - 1) / (degree**2 - m**2))
        table[m // 2, m + 1 :] = np.column_stack((rising, rising / np.append(np.inf, rising[:-1])[: len(rising)]))
    return table


def _harmonics(function: Function3, x: Floats, is_axisymmetric: bool) -> Floats:
    """The function's terms at each ln r, indexed by place, m/2 and l/2."""
    largest_l, largest_m = (48, 0) if is_axisymmetric else (24, 16)
    angle, weights = gauss(largest_l + 8)
    height, weights = np.sin(angle * np.pi / 2), weights * np.cos(angle * np.pi / 2) * np.pi / 2
    turn = np.exp(1j * np.pi / 2 * (np.arange(largest_m + 1) + 0.5) / (largest_m + 1))[:, None] * np.sqrt(1 - height**2)
    table, basis = recurrence(largest_l, largest_m), np.zeros((largest_m // 2 + 1, largest_l // 2 + 1, *turn.shape))
    for m in range(0, largest_m + 1, 2):
        before, current = 0 * height, table[m // 2, m, 0] + 0 * height
        for degree in range(m, largest_l + 1):
            if degree > m:
                before, current = (
                    current,
                    table[m // 2, degree, 0] * height * current - table[m // 2, degree, 1] * before,
                )
            if degree % 2 == 0:
                basis[m // 2, degree // 2] = current * (turn**m).real * weights / len(turn)
    directions = np.stack((turn.real, turn.imag, height + 0 * turn.real), axis=-1)
    return np.tensordot(function(np.exp(x)[:, None, None, None] * directions), basis, ([1, 2], [2, 3]))


def _tail(last: float, before: float) -> float:
    """The sum of the intervals beyond the table, if they fall as a geometric series."""
    return last**2 / (before - last) if 0 < last < 0.99 * before else 0.0


def expand_density(density: Function3, is_axisymmetric: bool) -> Expansion:
    """The solution of Poisson's equation with G = 1."""
    x, weights = composite_gauss(KNOTS, 6)
    sources = (4 * np.pi * np.exp(2 * x) * weights)[:, None, None] * _harmonics(density, x, is_axisymmetric)
    sources, degree = sources.reshape(PIECES, 6, *sources.shape[1:]), 2 * np.arange(sources.shape[2])
    offsets = (x[:6] - FIRST)[:, None, None]
    from_below = (sources * np.exp((degree + 1) * (offsets - STEP))).sum(axis=1)
    from_above = (sources * np.exp(-degree * offsets)).sum(axis=1)
    inner, outer = np.zeros((2, PIECES + 1, *sources.shape[2:]))
    inner[0, 0, 0] = _tail(from_below[0, 0, 0] * math.exp(STEP), from_below[1, 0, 0] * math.exp(2 * STEP))
    outer[-1, 0, 0] = _tail(from_above[-1, 0, 0], from_above[-2, 0, 0])
    for k in range(PIECES):
        inner[k + 1] = inner[k] * np.exp(-(degree + 1) * STEP) + from_below[k]
        outer[-k - 2] = outer[-k - 1] * np.exp(-degree * STEP) + from_above[-k - 1]
    value, slope = -(inner + outer) / (2 * degree + 1), ((degree + 1) * inner - degree * outer) / (2 * degree + 1)
    local = 4 * np.pi * np.exp(2 * KNOTS)[:, None, None] * _harmonics(density, KNOTS, is_axisymmetric)
    return Expansion(np.array([value, slope, local - slope + degree * (degree + 1) * value]))


def expand_potential(potential: Function3, is_axisymmetric: bool) -> Expansion:
    far_in, near_in, here, near_out, far_out = (
        _harmonics(potential, KNOTS + 0.02 * k, is_axisymmetric) for k in range(-2, 3)
    )
    slope = (8 * (near_out - near_in) - (far_out - far_in)) / 0.24
    return Expansion(np.array([here, slope, (16 * (near_out + near_in) - (far_out + far_in) - 30 * here) / 0.0048]))
