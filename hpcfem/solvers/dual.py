"""Newton's method on the dual of a separable convex problem, with one unknown a constraint."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from hpcfem.assembly.journal import Entry, Journal
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.tiles import TiledMatrix

# Keeps exp() finite and above zero. Only a trial step that is about to be rejected comes near the upper limit.
_LARGEST_EXPONENT = 200
# Added in turn to the unit diagonal of the scaled Hessian, until it has a Cholesky factor.
_SHIFTS = 10.0 ** np.arange(-14, 1, 2)
# The fractions of a Newton step that the line search tries in turn.
_STEP_LENGTHS = 0.5 ** np.arange(60)
# Armijo's rule: a step must gain this fraction of the decrease that its slope predicts.
_SUFFICIENT_DECREASE = 1e-4
# The relative rounding error allowed in the dual's value. Near the minimum it exceeds the true decrease.
_ROUNDING = 1e-13
# A saved stage is of this problem if its softness and its dual's value agree to this. That allows for a refined
# mesh that rounding has moved, and is safe, since the saved multipliers are only a start.
_SAME_PROBLEM = 1e-6


class Response(NamedTuple):
    """The c that maximises z·c - φ(c), its derivative dc/dz, and that maximum, which is the convex conjugate φ*(z)."""

    coefficients: Floats
    slopes: Floats
    conjugate: float


class Separable(Protocol):
    """An objective φ(c) = Σ φ_l(c_l) over c ≥ 0."""

    def respond(self, z: Floats) -> Response: ...


def _inverse_or_zero(weights: Floats) -> Floats:
    return np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)


@dataclass(frozen=True)
class Entropy:
    """Σ V (c ln(c/m) - c + m): minus the entropy relative to the reference m. A column with V = 0 keeps c = m."""

    weights: Floats
    reference: Floats | float = 1.0

    def respond(self, z: Floats) -> Response:
        """c = m exp(z/V), and φ* = Σ V (c - m)."""
        inverse = _inverse_or_zero(self.weights)
        c = self.reference * np.exp(np.clip(z * inverse, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        return Response(c, c * inverse, float(self.weights @ (c - self.reference)))

    def value(self, c: Floats) -> float:
        return float(self.weights @ (c * np.log(c / self.reference) - c + self.reference))


@dataclass(frozen=True)
class SplitEntropy:
    """Minus the entropy of splitting each m into (m + c)/2 and (m - c)/2. Here c has either sign, and |c| ≤ m."""

    weights: Floats
    reference: Floats

    def respond(self, z: Floats) -> Response:
        """c = m tanh(z/V), and φ* = Σ V m ln cosh(z/V)."""
        inverse = _inverse_or_zero(self.weights)
        argument = z * inverse
        tanh = np.tanh(argument)
        log_cosh = np.logaddexp(argument, -argument) - np.log(2)
        slopes = self.reference * (1 - tanh**2) * inverse
        return Response(self.reference * tanh, slopes, float(self.weights * self.reference @ log_cosh))

    def value(self, c: Floats) -> float:
        # Axes: (sign, coefficient).
        parts = np.maximum([self.reference + c, self.reference - c], TINY)
        terms = parts * np.log(parts / self.reference)
        return float(self.weights @ terms.sum(axis=0) / 2)


@dataclass(frozen=True)
class DiagonalQuadratic:
    """Σ (C c + W c² / 2), with every W above zero."""

    linear: Floats
    quadratic: Floats

    def respond(self, z: Floats) -> Response:
        """c = max(z - C, 0) / W, and φ* = Σ W c² / 2."""
        c = np.maximum(z - self.linear, 0) / self.quadratic
        slopes = (z >= self.linear) / self.quadratic
        return Response(c, slopes, float(self.quadratic @ c**2 / 2))


@dataclass(frozen=True)
class DualSolution:
    """The coefficients c, the multipliers λ, and the residuals A c - b."""

    coefficients: Floats
    multipliers: Floats
    residuals: Floats
    steps: int
    converged: bool


class _Iterate(NamedTuple):
    """The multipliers λ, z = Aᵀλ, the response to z, and the dual's value with its rounding error."""

    multipliers: Floats
    z: Floats
    response: Response
    value: float
    rounding: float


def _newton_step(hessian: Floats, gradient: Floats) -> Floats:
    """H⁻¹ g, with H scaled to a unit diagonal and shifted if it is singular. If no shift helps, g / diag H."""
    diagonal = hessian.diagonal()
    largest = diagonal.max() or 1.0
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, largest))
    for shift in _SHIFTS:
        # Copies of a large Hessian cost as much as its factor. LAPACK overwrites this one, transposed to its order.
        scaled = hessian * scale
        scaled *= scale[:, None]
        scaled[np.diag_indices_from(scaled)] += shift
        try:
            factor = linalg.cho_factor(scaled.T, lower=True, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            continue
        return scale * linalg.cho_solve(factor, scale * gradient, check_finite=False)
    return scale**2 * gradient


def _has_same_rows(entry: Entry, softness: Floats) -> bool:
    return entry.softness.shape == softness.shape and np.allclose(entry.softness, softness, rtol=_SAME_PROBLEM, atol=0)


def solve_dual(
    matrix: TiledMatrix,
    target: Floats,
    objective: Separable,
    *,
    softness: Floats | float = 0.0,
    tolerance: Floats | float = 1e-10,
    start: Floats | None = None,
    most_steps: int = 100,
    journal: Journal | None = None,
) -> DualSolution:
    """Minimise objective(c) + Σ (A c - b)² / (2 softness) over c ≥ 0. A row with no softness is an equality.

    The dual is to minimise φ*(Aᵀλ) - b·λ + Σ softness λ² / 2, and c follows from λ, so it is never negative.
    If the equalities cannot be met the dual is unbounded, and the last iterate comes back with `converged` false.
    The steps are a stage of the `journal`, and go on from where an earlier run left that stage.
    Collective when the matrix is spread over processes.
    """
    softness = np.broadcast_to(softness, target.shape)

    def iterate_at(multipliers: Floats, z: Floats) -> _Iterate:
        response = objective.respond(z)
        conjugate = matrix.total(response.conjugate)
        value = conjugate - target @ multipliers + softness @ multipliers**2 / 2
        rounding = _ROUNDING * (abs(conjugate) + np.abs(target) @ np.abs(multipliers))
        return _Iterate(multipliers, z, response, float(value), rounding)

    def newton_direction(current: _Iterate, gradient: Floats) -> Floats:
        hessian = matrix.gram(current.response.slopes)
        hessian[np.diag_indices_from(hessian)] += softness
        return -matrix.agreed(_newton_step(hessian, gradient))

    def line_search(current: _Iterate, step: Floats, gradient: Floats) -> _Iterate | None:
        z_step = matrix.transposed_times(step)
        descent = gradient @ step
        for length in _STEP_LENGTHS:
            trial = iterate_at(current.multipliers + length * step, current.z + length * z_step)
            if trial.value <= current.value + _SUFFICIENT_DECREASE * length * descent + current.rounding:
                return trial
        return None

    def first_iterate() -> tuple[_Iterate, int]:
        """With the steps that led to it."""
        entry = journal.next_stage() if journal else None
        if journal and entry and _has_same_rows(entry, softness):
            saved = iterate_at(entry.multipliers, matrix.transposed_times(entry.multipliers))
            if abs(saved.value - entry.value) <= saved.rounding * _SAME_PROBLEM / _ROUNDING:
                journal.note_resumed()
                return saved, min(entry.steps, most_steps)
        multipliers = np.zeros(len(target)) if start is None else start
        return iterate_at(multipliers, matrix.transposed_times(multipliers)), 0

    current, first_step = first_iterate()
    for steps in range(first_step, most_steps + 1):
        if journal:
            journal.record(Entry(current.multipliers, steps, softness, current.value))
        residuals = matrix.times(current.response.coefficients) - target
        gradient = residuals + softness * current.multipliers
        converged = bool((np.abs(gradient) <= tolerance).all())
        if converged or steps == most_steps:
            break
        better = line_search(current, newton_direction(current, gradient), gradient)
        if better is None:
            break
        current = better
    return DualSolution(current.response.coefficients, current.multipliers, residuals, steps, converged)
