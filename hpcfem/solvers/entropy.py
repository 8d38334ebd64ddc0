"""Maximum relative entropy, which still gives the nearest answer when the constraints cannot be met."""

from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats
from hpcfem.solvers.dual import Entropy, solve_dual
from hpcfem.numerics.tiles import TiledMatrix


class EntropySolution(NamedTuple):
    coefficients: Floats
    residuals: Floats
    objective: float
    steps: int


def maximise_entropy(matrix: TiledMatrix, target: Floats, weights: Floats, softness: Floats) -> EntropySolution:
    """Minimise Σ V (c ln c - c + 1) + Σ (A c - b)² / (2 softness) over c ≥ 0.

    The rows start soft and are stiffened in stages, each starting from the last. If they cannot be met, the
    residuals tend to the least that c ≥ 0 allows, and the last stage that converged comes back.
    """
    objective, floor, steps, factor = Entropy(weights), 0.1, 0, 100.0
    best = solve_dual(matrix, target, objective, softness=np.maximum(softness, floor), tolerance=1e-3)
    while floor > softness.min() and factor > 2:
        trial_floor = max(floor / factor, softness.min())
        current = np.maximum(softness, trial_floor)
        tolerance = np.maximum(current / 10, 1e-13)
        trial = solve_dual(
            matrix, target, objective, softness=current, tolerance=tolerance, start=best.multipliers, most_steps=40
        )
        steps += trial.steps
        if trial.converged:
            steps, best, floor = steps + (best.steps if floor == 0.1 else 0), trial, trial_floor
        else:
            factor = np.sqrt(factor) / 1.5
    return EntropySolution(best.coefficients, best.residuals, matrix.total(objective.value(best.coefficients)), steps)
