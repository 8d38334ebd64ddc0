"""The fit of the tracers' shapes to star counts, which becomes their prior in the scan."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hpcfem.errors import InputError
from hpcfem.inference.dataset import Dataset
from hpcfem.inference.parameters import Parameter, values_at
from hpcfem.numerics.arrays import Floats
from hpcfem.request.problem import Problem

# Least squares starts from each of these shares of every range, in case χ² has several minima.
_STARTS = (0.3, 0.7)
# It stops at this relative change in χ², and takes differences over this relative step, above the profiles' noise.
_CHI_SQUARED_CHANGE = 1e-5
_DIFFERENCE_STEP = 1e-4
# Each datum's misfit for a shape that cannot be built, which turns the search back.
_FORBIDDEN_MISFIT = 1e8
# The scan follows a parameter to this many standard errors, which leaves room for the velocities to pull it.
_STANDARD_ERRORS = 6


def density_misfits(problem: Problem, data: Sequence[Dataset]) -> Floats:
    """Of every tracer from its own counts. It builds no gravity."""
    pairs = [(tracer, each) for tracer in problem.tracers for each in data if each.belongs_to(tracer.name)]
    misfits = [each.density_misfits(tracer.body.stratified) for tracer, each in pairs if not each.has_velocities]
    return np.concatenate([np.empty(0), *misfits])


@dataclass(frozen=True)
class Shapes:
    """`axes` are the parameters, with their ranges narrowed to what the counts allow, and `best` is shares of those.

    `misfits` are those of the counts at `best`, and `slopes` has the axes (count, parameter).
    """

    axes: list[Parameter]
    best: Floats
    misfits: Floats
    slopes: Floats
    converged: bool = True

    @property
    def values(self) -> dict[str, float]:
        return values_at(self.axes, self.best)

    def log_prior(self, shares: Floats) -> Floats:
        """-Δχ²/2 of the counts for each row, with their misfits linear in the shares: Laplace's approximation."""
        steps = shares - self.best
        curvature = self.slopes.T @ self.slopes
        return -steps @ (self.misfits @ self.slopes) - ((steps @ curvature) * steps).sum(axis=1) / 2


def _narrowed(parameters: Sequence[Parameter], best: Floats, misfits: Floats, slopes: Floats) -> Shapes:
    # A parameter on which the counts have no hold gets an error of its whole range.
    errors = np.sqrt(np.linalg.inv(slopes.T @ slopes + np.eye(len(best))).diagonal())
    lows = np.maximum(best - _STANDARD_ERRORS * errors, 0)
    highs = np.minimum(best + _STANDARD_ERRORS * errors, 1)
    axes = [
        dataclasses.replace(each, low=each.at(low) if low else each.low, high=each.at(high) if high < 1 else each.high)
        for each, low, high in zip(parameters, lows, highs, strict=True)
    ]
    # A narrowed range may have left 0 behind, and with it its linear prior. The slopes follow the change of variable.
    shares = np.array([axis.share_of(each.at(share)) for axis, each, share in zip(axes, parameters, best, strict=True)])
    moved = values_at(axes, shares + _DIFFERENCE_STEP)
    stretches = (np.array([each.share_of(moved[each.name]) for each in parameters]) - best) / _DIFFERENCE_STEP
    return Shapes(axes, shares, misfits, slopes * stretches)


def fit_shapes(
    parameters: Sequence[Parameter], allowed: dict[str, float], misfits_at: Callable[[dict[str, float]], Floats]
) -> Shapes:
    """`allowed` holds values of all the fit's parameters at which the model can be built."""
    if not parameters:
        return Shapes([], np.empty(0), np.empty(0), np.empty((0, 0)))
    from scipy.optimize import least_squares

    count = len(misfits_at(allowed))

    def misfits(shares: Floats) -> Floats:
        try:
            return misfits_at(allowed | values_at(parameters, shares))
        except InputError:
            return np.full(count, _FORBIDDEN_MISFIT)

    starts = [[each.share_of(allowed[each.name]) for each in parameters], *([[x] * len(parameters) for x in _STARTS])]
    options = {"bounds": (0, 1), "ftol": _CHI_SQUARED_CHANGE, "diff_step": _DIFFERENCE_STEP}
    fits = [least_squares(misfits, np.array(start), **options) for start in starts]
    best = min(fits, key=lambda each: each.cost if math.isfinite(each.cost) else math.inf)
    return dataclasses.replace(_narrowed(parameters, best.x, best.fun, best.jac), converged=bool(best.success))
