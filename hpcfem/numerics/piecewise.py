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
        return evaluate_with_pieces(self, flat(x))[0].reshape(np.shape(x))

    def derivative(self) -> "Piecewise":
        powers = np.arange(1, self.coefficients.shape[1])
        return Piecewise(self.knots, self.coefficients[:, 1:] * powers * (2 / np.diff(self.knots))[:, None])

    def local_integral(self) -> "Piecewise":
        """The integral from the start of each piece."""
        powers = np.arange(1, self.coefficients.shape[1] + 1)
        raised = self.coefficients / powers * (np.diff(self.knots) / 2)[:, None]
        return Piecewise(self.knots, np.column_stack((-raised @ (-1.0) ** powers, raised)))

    def end_values(self) -> Floats:
        """The value of each piece at its upper knot."""
        return self.coefficients.sum(axis=1)

    def integral(self, start: float = 0.0) -> "Piecewise":
        """The integral from the first knot, plus `start`."""
        result = self.local_integral()
        result.coefficients[:, 0] += start + np.concatenate(([0.0], np.cumsum(result.end_values()[:-1])))
        return result

    def continued(self, end: float, slope: float) -> "Piecewise":
        """With a straight piece of the given slope added, from the nearer end out to `end`."""
        join = self.knots[0] if end < self.knots[0] else self.knots[-1]
        line = np.zeros((1, self.coefficients.shape[1]))
        line[0, :2] = self(join) + slope * (end - join) / 2, slope * abs(end - join) / 2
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
    low, count = 0, len(knots) - 1
    while count > 1:
        half = count >> 1
        low += half * (knots[low + half] <= x)
        count -= half
    return low


@helper
def piece_value(function: Piecewise, piece: int, x: float) -> float:
    left, right = function.knots[piece], function.knots[piece + 1]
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
    """The interval of each x, and its place there from -1 to 1. The searches advance together and so overlap."""
    for i in range(len(x)):
        pieces[i] = 0
    count = len(knots) - 1
    while count > 1:
        half = np.uint64(count >> 1)
        for i in range(len(x)):
            pieces[i] += half * np.uint64(knots[pieces[i] + half] <= x[i])
        count -= count >> 1
    for i in range(len(x)):
        left, right = knots[pieces[i]], knots[pieces[i] + np.uint64(1)]
        t[i] = min(max(2 * (x[i] - left) / (right - left) - 1, -1.0), 1.0) if x[i] == x[i] else np.nan


@helper
def horner_run(coefficients: Floats, pieces: np.ndarray, t: Floats, values: Floats) -> None:
    for i in range(len(values)):
        values[i] = 0.0
    for power in range(coefficients.shape[1] - 1, -1, -1):
        for i in range(len(values)):
            values[i] = values[i] * t[i] + coefficients[pieces[i], np.uint64(power)]


@kernel
def evaluate_with_pieces(function: Piecewise, x: Floats) -> tuple[Floats, np.ndarray]:
    values, pieces, t = np.empty(len(x)), np.empty(len(x), np.uint64), np.empty(RUN)
    for start in range(0, len(x), RUN):
        run = slice(start, start + RUN)
        locate_run(function.knots, x[run], pieces[run], t)
        horner_run(function.coefficients, pieces[run], t, values[run])
    return values, pieces


@functools.cache
def _chebyshev_maps(degree: int) -> tuple[Floats, np.ndarray, Floats]:
    """Nodes in (-1, 1), and the matrices from values to Chebyshev coefficients and from those to powers."""
    nodes = chebyshev.chebpts1(degree + 1)
    to_powers = np.eye(degree + 1)
    for order in range(2, degree + 1):
        to_powers[order] = 2 * np.roll(to_powers[order - 1], 1) - to_powers[order - 2]
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, degree)).T, to_powers


def _sample(function: Function, left: Floats, right: Floats, degree: int) -> Floats:
    """Chebyshev coefficients on each interval. The function is given one row of points an interval."""
    nodes, to_chebyshev, _ = _chebyshev_maps(degree)
    return function(left[:, None] + (right - left)[:, None] * (nodes + 1) / 2) @ to_chebyshev


def chebyshev_points(knots: Floats, degree: int) -> Floats:
    """One row of points for each interval. None lies on a knot."""
    return knots[:-1, None] + np.diff(knots)[:, None] * (_chebyshev_maps(degree)[0] + 1) / 2


def from_values(knots: Floats, values: Floats) -> Piecewise:
    """The interpolant of values at `chebyshev_points`."""
    _, to_chebyshev, to_powers = _chebyshev_maps(values.shape[1] - 1)
    return Piecewise(flat(knots), values @ to_chebyshev @ to_powers)


def interpolate(function: Function, knots: Floats, degree: int) -> Piecewise:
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
    """Interpolate, halving each piece until its error is below relative × |value| + absolute.

    `absolute` may hold one value an interval. At a kink or in noise the halving stops after `halvings` rounds, so
    whoever promises an accuracy must check it on the final result.
    """
    left, right = knots[:-1], knots[1:]
    allowed = np.broadcast_to(absolute, left.shape)
    starts, pieces = [], []
    for remaining in range(halvings, -1, -1):
        series = _sample(function, left, right, degree)
        error = np.abs(series[:, -2:]).sum(axis=1)
        rough = (error > relative * np.abs(series).max(axis=1) + allowed) & (remaining > 0)
        starts.append(left[~rough])
        pieces.append(series[~rough])
        if not rough.any():
            break
        middle = (left[rough] + right[rough]) / 2
        left, right = np.concatenate((left[rough], middle)), np.concatenate((middle, right[rough]))
        allowed = np.tile(allowed[rough], 2)
    order = np.argsort(np.concatenate(starts))
    return Piecewise(
        np.append(np.concatenate(starts)[order], knots[-1]), np.concatenate(pieces)[order] @ _chebyshev_maps(degree)[2]
    )
