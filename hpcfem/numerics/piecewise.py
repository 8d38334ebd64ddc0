"""Piecewise polynomials: the one form in which any function reaches a kernel or a result file."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from hpcfem.numerics.arrays import Floats, Function, flat
from hpcfem.numerics.jit import helper, kernel

# Points are evaluated in runs of this length, which stay in the fastest cache.
RUN = 128


class Piecewise(NamedTuple):
    """Piece i is Σ_k coefficients[i, k] tᵏ, where t runs from -1 to 1 between knots i and i + 1.

    Past the first and last knots the function keeps its end values.
    """

    knots: Floats
    coefficients: Floats

    def __call__(self, x: ArrayLike) -> Floats:
        values, _ = evaluate_with_pieces(self, flat(x))
        return values.reshape(np.shape(x))

    def derivative(self) -> "Piecewise":
        powers = np.arange(1, self.coefficients.shape[1])
        dt_dx = 2 / np.diff(self.knots)
        return Piecewise(self.knots, self.coefficients[:, 1:] * powers * dt_dx[:, None])

    def local_integral(self) -> "Piecewise":
        """The integral from the start of each piece."""
        powers = np.arange(1, self.coefficients.shape[1] + 1)
        dx_dt = np.diff(self.knots) / 2
        raised = self.coefficients / powers * dx_dt[:, None]
        constants = -raised @ (-1.0) ** powers  # Each piece is then zero at t = -1.
        return Piecewise(self.knots, np.column_stack((constants, raised)))

    def end_values(self) -> Floats:
        """The value of each piece at its upper knot."""
        return self.coefficients.sum(axis=1)

    def integral(self, start: float = 0.0) -> "Piecewise":
        """The integral from the first knot, plus `start`."""
        result = self.local_integral()
        earlier_pieces = np.concatenate(([0.0], np.cumsum(result.end_values()[:-1])))
        result.coefficients[:, 0] += start + earlier_pieces
        return result

    def continued(self, end: float, slope: float) -> "Piecewise":
        """With a straight piece of the given slope added, from the nearer end out to `end`."""
        join = self.knots[0] if end < self.knots[0] else self.knots[-1]
        line = np.zeros((1, self.coefficients.shape[1]))
        line[0, 0] = self(join) + slope * (end - join) / 2
        line[0, 1] = slope * abs(end - join) / 2
        if end < join:
            return Piecewise(np.append(end, self.knots), np.vstack((line, self.coefficients)))
        return Piecewise(np.append(self.knots, end), np.vstack((self.coefficients, line)))


def constant(value: float) -> Piecewise:
    return Piecewise(np.array([0.0, 1.0]), np.array([[value, 0.0]]))


def through_points(x: Floats, y: Floats) -> Piecewise:
    """Straight lines between the points."""
    return Piecewise(flat(x), np.column_stack((y[1:] + y[:-1], np.diff(y))) / 2)


@helper
def locate(knots: Floats, x: float) -> int:
    """The interval that holds x, or the nearest one."""
    low = 0
    count = len(knots) - 1
    while count > 1:
        half = count >> 1
        low += half * (knots[low + half] <= x)
        count -= half
    return low


@helper
def piece_value(function: Piecewise, piece: int, x: float) -> float:
    """The value of one piece at x, by Horner's rule."""
    left = function.knots[piece]
    right = function.knots[piece + 1]
    t = min(max(2 * (x - left) / (right - left) - 1, -1.0), 1.0)
    total = 0.0
    for power in range(function.coefficients.shape[1] - 1, -1, -1):
        total = total * t + function.coefficients[np.uint64(piece), np.uint64(power)]
    return total


@helper
def value_at(function: Piecewise, x: float) -> float:
    return piece_value(function, locate(function.knots, x), x)


@helper
def locate_run(knots: Floats, x: Floats, pieces: np.ndarray, t: Floats) -> None:
    """Fill `pieces` with the interval of each x, and `t` with its place there from -1 to 1.

    The binary searches advance together, so that the processor overlaps them. Unsigned indices, here and in other
    kernels, spare Numba's check for a negative index.
    """
    for i in range(len(x)):
        pieces[i] = 0
    count = len(knots) - 1
    while count > 1:
        half = np.uint64(count >> 1)
        for i in range(len(x)):
            pieces[i] += half * np.uint64(knots[pieces[i] + half] <= x[i])
        count -= count >> 1
    for i in range(len(x)):
        left = knots[pieces[i]]
        right = knots[pieces[i] + np.uint64(1)]
        # Only NaN differs from itself, and the clamp would turn it into a number.
        t[i] = min(max(2 * (x[i] - left) / (right - left) - 1, -1.0), 1.0) if x[i] == x[i] else np.nan


@helper
def horner_run(coefficients: Floats, pieces: np.ndarray, t: Floats, values: Floats) -> None:
    """Fill `values` with piece pieces[i] at t[i], by Horner's rule."""
    for i in range(len(values)):
        values[i] = 0.0
    for power in range(coefficients.shape[1] - 1, -1, -1):
        for i in range(len(values)):
            values[i] = values[i] * t[i] + coefficients[pieces[i], np.uint64(power)]


@kernel
def evaluate_with_pieces(function: Piecewise, x: Floats) -> tuple[Floats, np.ndarray]:
    """The value at each x, and the piece that holds it."""
    values = np.empty(len(x))
    pieces = np.empty(len(x), np.uint64)
    t = np.empty(RUN)
    for start in range(0, len(x), RUN):
        run = slice(start, start + RUN)
        locate_run(function.knots, x[run], pieces[run], t)
        horner_run(function.coefficients, pieces[run], t, values[run])
    return values, pieces


class _ChebyshevBasis(NamedTuple):
    """Nodes in (-1, 1), and the matrices from values there to Chebyshev coefficients, and from those to powers."""

    nodes: Floats
    to_chebyshev: np.ndarray
    to_powers: Floats


@functools.cache
def _chebyshev_basis(degree: int) -> _ChebyshevBasis:
    nodes = chebyshev.chebpts1(degree + 1)
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(nodes, degree)).T
    to_powers = np.eye(degree + 1)
    for order in range(2, degree + 1):
        # T_n = 2 t T_(n-1) - T_(n-2).
        to_powers[order] = 2 * np.roll(to_powers[order - 1], 1) - to_powers[order - 2]
    return _ChebyshevBasis(nodes, to_chebyshev, to_powers)


def _points_between(left: Floats, right: Floats, degree: int) -> Floats:
    return left[:, None] + (right - left)[:, None] * (_chebyshev_basis(degree).nodes + 1) / 2


def chebyshev_points(knots: Floats, degree: int) -> Floats:
    """One row of points for each interval. None lies on a knot."""
    return _points_between(knots[:-1], knots[1:], degree)


def from_values(knots: Floats, values: Floats) -> Piecewise:
    """The interpolant of values at `chebyshev_points`."""
    basis = _chebyshev_basis(values.shape[1] - 1)
    return Piecewise(flat(knots), values @ basis.to_chebyshev @ basis.to_powers)


def interpolate(function: Function, knots: Floats, degree: int) -> Piecewise:
    """The interpolant of a function, which is given one row of points an interval."""
    return from_values(knots, function(chebyshev_points(knots, degree)))


def approximate(
    function: Function,
    knots: Floats,
    *,
    relative: float = 0.0,
    absolute: float | Floats = 0.0,
    degree: int = 11,
    halvings: int = 10,
) -> Piecewise:
    """The interpolant, with each piece halved until its error is below relative × |value| + absolute.

    `absolute` may hold one value an interval. At a kink or in noise the halving stops after `halvings` rounds, so
    whoever promises an accuracy must check it on the final result.
    """
    basis = _chebyshev_basis(degree)
    left = knots[:-1]
    right = knots[1:]
    allowed = np.broadcast_to(absolute, left.shape)
    accepted_starts = []
    accepted_series = []
    for remaining in range(halvings, -1, -1):
        # Axes: (interval, Chebyshev order). The last two terms, one odd and one even, estimate the error.
        series = function(_points_between(left, right, degree)) @ basis.to_chebyshev
        error = np.abs(series[:, -2:]).sum(axis=1)
        size = np.abs(series).max(axis=1)
        rough = (error > relative * size + allowed) & (remaining > 0)
        accepted_starts.append(left[~rough])
        accepted_series.append(series[~rough])
        if not rough.any():
            break
        middle = (left[rough] + right[rough]) / 2
        left = np.concatenate((left[rough], middle))
        right = np.concatenate((middle, right[rough]))
        allowed = np.tile(allowed[rough], 2)
    starts = np.concatenate(accepted_starts)
    order = np.argsort(starts)
    coefficients = np.concatenate(accepted_series)[order] @ basis.to_powers
    return Piecewise(np.append(starts[order], knots[-1]), coefficients)
