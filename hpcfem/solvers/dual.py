"""Newton's method on the dual of a separable convex problem, with one unknown a constraint."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.tiles import TiledMatrix


class Separable(Protocol):
    """An objective Σ φ_l(c_l) over c ≥ 0."""

    def respond(self, z: Floats) -> tuple[Floats, Floats, float]:
        """The c that maximises z·c - φ(c), its derivative dc/dz, and that maximum."""


@dataclass(frozen=True)
class Entropy:
    """Σ V (c ln(c/m) - c + m): minus the entropy relative to the reference m. A column with V = 0 keeps c = m."""

    weights: Floats
    reference: Floats | float = 1.0

    def respond(self, z: Floats) -> tuple[Floats, Floats, float]:
        inverse = np.divide(1, self.weights, out=np.zeros(len(z)), where=self.weights > 0)
        # Only a trial step that the line search is about to reject comes near the upper limit.
        c = self.reference * np.exp(np.clip(z * inverse, -200, 200))
        return c, c * inverse, float(self.weights @ (c - self.reference))

    def value(self, c: Floats) -> float:
        return float(self.weights @ (c * np.log(c / self.reference) - c + self.reference))


@dataclass(frozen=True)
class SplitEntropy:
    """Minus the entropy of splitting each m into (m + c)/2 and (m - c)/2. Here c has either sign, and |c| ≤ m."""

    weights: Floats
    reference: Floats

    def respond(self, z: Floats) -> tuple[Floats, Floats, float]:
        inverse = np.divide(1, self.weights, out=np.zeros(len(z)), where=self.weights > 0)
        share, log_cosh = np.tanh(z * inverse), np.logaddexp(z * inverse, -z * inverse) - np.log(2)
        return (
            self.reference * share,
            self.reference * (1 - share**2) * inverse,
            float(self.weights * self.reference @ log_cosh),
        )

    def value(self, c: Floats) -> float:
        parts = np.maximum([self.reference + c, self.reference - c], 1e-300)
        return float(self.weights @ (parts * np.log(parts / self.reference)).sum(axis=0) / 2)


@dataclass(frozen=True)
class DiagonalQuadratic:
    """Σ (C c + W c² / 2), with every W above zero."""

    linear: Floats
    quadratic: Floats

    def respond(self, z: Floats) -> tuple[Floats, Floats, float]:
        c = np.maximum(z - self.linear, 0) / self.quadratic
        return c, (z >= self.linear) / self.quadratic, float(self.quadratic @ c**2 / 2)


@dataclass(frozen=True)
class DualSolution:
    coefficients: Floats
    multipliers: Floats
    residuals: Floats
    steps: int
    converged: bool


def _newton_step(hessian: Floats, gradient: Floats) -> Floats:
    diagonal = hessian.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    scaled = hessian * scale * scale[:, None]
    for shift in 10.0 ** np.arange(-14, 1, 2):
        try:
            factor = linalg.cho_factor(scaled + shift * np.eye(len(scale)), check_finite=False)
        except linalg.LinAlgError:
            continue
        return scale * linalg.cho_solve(factor, scale * gradient, check_finite=False)
    return scale**2 * gradient


def solve_dual(
    matrix: TiledMatrix,
    target: Floats,
    objective: Separable,
    *,
    softness: Floats | float = 0.0,
    tolerance: Floats | float = 1e-10,
    start: Floats | None = None,
    most_steps: int = 100,
) -> DualSolution:
    """Minimise objective(c) + Σ (A c - b)² / (2 softness) over c ≥ 0. A row with no softness is an equality.

    The dual is to minimise φ*(Aᵀλ) - b·λ + Σ softness λ² / 2, and c follows from λ, so it is never negative.
    If the equalities cannot be met the dual is unbounded, and the last iterate comes back with `converged` false.
    Collective when the matrix is spread over processes.
    """
    softness = np.broadcast_to(softness, target.shape)
    multipliers = np.zeros(len(target)) if start is None else start

    def evaluate(z: Floats, y: Floats) -> tuple[Floats, Floats, float, float]:
        c, slope, conjugate = objective.respond(z)
        total = matrix.total(conjugate)
        return c, slope, total - target @ y + softness @ y**2 / 2, 1e-13 * (abs(total) + np.abs(target) @ np.abs(y))

    z = matrix.transposed_times(multipliers)
    c, slope, value, rounding = evaluate(z, multipliers)
    for steps in range(most_steps + 1):
        residuals = matrix.times(c) - target
        gradient = residuals + softness * multipliers
        converged = bool((np.abs(gradient) <= tolerance).all())
        if converged or steps == most_steps:
            break
        step = -matrix.agreed(_newton_step(matrix.gram(slope) + np.diag(softness), gradient))
        z_step, descent = matrix.transposed_times(step), gradient @ step
        for length in 0.5 ** np.arange(60):
            trial = evaluate(z + length * z_step, multipliers + length * step)
            if trial[2] <= value + 1e-4 * length * descent + rounding:
                break
        else:
            break
        z, multipliers = z + length * z_step, multipliers + length * step
        c, slope, value, rounding = trial
    return DualSolution(c, multipliers, residuals, steps, converged)
