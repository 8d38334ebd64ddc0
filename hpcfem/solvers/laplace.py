"""Laplace's method for a likelihood with a Gaussian prior, whose peak is found by Gauss-Newton steps.

The integral ∫ L(θ) exp(-θᵀPθ/2) dθ is replaced by that of the Gaussian with the same peak, and with the curvature
H = P + the information of L. A search that fails still gives its best point, marked as not converged.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats, flat

MOST_STEPS = 60
# The search ends once a full step promises to raise the logarithm of the integrand by less than this.
_NEGLIGIBLE_GAIN = 0.01
# No step changes a component of θ by more than this, and a step is halved at most this often.
_LONGEST_STEP = 4.0
_MOST_HALVINGS = 12
# A step of the best length gains half of what its first slope promises. Outside these shares another length is tried,
# of at most this many times the first.
_FAIR_GAINS = (0.25, 0.7)
_MOST_STRETCH = 4


class LogLikelihood(NamedTuple):
    """ln L at one θ, and its gradient there.

    `information` gives a positive semi-definite stand-in for -∇∇ ln L, and is called only at points that are kept.
    """

    value: float
    gradient: Floats
    information: Callable[[], Floats]


class Peak(NamedTuple):
    """`log_integral` leaves out the factor (2π)^(n/2). `hessian` is H at `theta`."""

    log_integral: float
    theta: Floats
    hessian: Floats
    steps: int
    converged: bool


class _Point(NamedTuple):
    theta: Floats
    log_integrand: float
    likelihood: LogLikelihood


def gaussian(misfits: Floats, slopes: Floats) -> LogLikelihood:
    """ln L = -χ²/2, where slopes[i, k] = ∂ misfits[i] / ∂θ_k."""
    return LogLikelihood(-float(misfits @ misfits) / 2, -misfits @ slopes, lambda: slopes.T @ slopes)


def joint(parts: Sequence[LogLikelihood]) -> LogLikelihood:
    """That of independent data together."""
    return LogLikelihood(
        sum(part.value for part in parts),
        functools.reduce(np.add, (part.gradient for part in parts)),
        lambda: functools.reduce(np.add, (part.information() for part in parts)),
    )


def laplace(
    log_likelihood: Callable[[Floats], LogLikelihood],
    precision: Floats,
    start: Floats,
    move: Callable[[Floats, Floats], Floats] = np.add,
) -> Peak:
    """The integral for the prior whose inverse covariance is P = `precision`, with the search begun at `start`.

    `move` gives θ + step to first order. It may bend a long step, so that the search follows a curved ridge.
    """

    def point_at(theta: Floats) -> _Point:
        likelihood = log_likelihood(theta)
        return _Point(theta, likelihood.value - float(theta @ precision @ theta) / 2, likelihood)

    def at_best_length(point: _Point, trial: _Point, step: Floats, gradient: Floats) -> _Point:
        """By a parabola. Where the information misjudges the curvature, full steps would zigzag or creep."""
        share = (trial.log_integrand - point.log_integrand) / float(gradient @ step)
        if _FAIR_GAINS[0] < share < _FAIR_GAINS[1]:
            return trial
        stretch = min(1 / max(2 * (1 - share), 1 / _MOST_STRETCH), _LONGEST_STEP / np.abs(step).max())
        other = point_at(move(point.theta, stretch * step))
        return other if other.log_integrand > trial.log_integrand else trial

    def higher_point(point: _Point, step: Floats, gradient: Floats) -> _Point | None:
        step = step * min(1, _LONGEST_STEP / np.abs(step).max())
        for halvings in range(_MOST_HALVINGS):
            trial = point_at(move(point.theta, 0.5**halvings * step))
            if trial.log_integrand > point.log_integrand:
                return trial if halvings else at_best_length(point, trial, step, gradient)
        return None

    point = point_at(start)
    steps = 0
    while True:
        gradient = point.likelihood.gradient - precision @ point.theta
        hessian = precision + point.likelihood.information()
        step = flat(np.linalg.solve(hessian, gradient))
        converged = bool(abs(gradient @ step) / 2 < _NEGLIGIBLE_GAIN)
        if converged or steps == MOST_STEPS:
            break
        higher = higher_point(point, step, gradient)
        if higher is None:
            break
        point = higher
        steps += 1
    _, log_determinant = np.linalg.slogdet(hessian)
    return Peak(float(point.log_integrand - log_determinant / 2), point.theta, hessian, steps, converged)
