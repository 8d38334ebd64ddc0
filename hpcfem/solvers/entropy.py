"""Maximum relative entropy, which still gives the nearest answer when the constraints cannot be met."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.tiles import TiledMatrix
from hpcfem.solvers.dual import Entropy, SplitEntropy, solve_dual

_SOFTEST = 0.1


class EntropySolution(NamedTuple):
    coefficients: Floats
    residuals: Floats
    multipliers: Floats
    softness: Floats
    objective: float
    steps: int
    converged: bool


@dataclass(frozen=True)
class EntropyProblem:
    """Minimise minus the entropy, plus Σ (A c - b)² / (2 softness), over the c that the entropy allows."""

    matrix: TiledMatrix
    entropy: Entropy | SplitEntropy

    def solve(self, target: Floats, softness: Floats) -> EntropySolution:
        """The rows start soft and are stiffened in stages, each starting from the last.

        If they cannot be met, the residuals tend to the least that c ≥ 0 allows, and the last stage that converged
        comes back.
        """
        floor, factor = _SOFTEST, 100.0
        best = self._stage(target, np.maximum(softness, floor), None, 100)
        while floor > softness.min() and factor > 2:
            lower = max(floor / factor, softness.min())
            trial = self._stage(target, np.maximum(softness, lower), best, 40)
            if trial.converged:
                best, floor = trial, lower
            else:
                best, factor = best._replace(steps=trial.steps), np.sqrt(factor) / 1.5
        return best

    def retarget(self, solution: EntropySolution, target: Floats) -> EntropySolution:
        """The solution for a slightly different b, or the given one if that cannot be found."""
        trial = self._stage(target, solution.softness, solution, 20)
        return trial if trial.converged else solution

    def _stage(self, target: Floats, softness: Floats, start: EntropySolution | None, steps: int) -> EntropySolution:
        dual = solve_dual(
            self.matrix,
            target,
            self.entropy,
            softness=softness,
            tolerance=np.maximum(softness / 10, 1e-13),
            start=None if start is None else start.multipliers,
            most_steps=steps,
        )
        value = self.matrix.total(self.entropy.value(dual.coefficients))
        steps = dual.steps + (0 if start is None else start.steps)
        return EntropySolution(
            dual.coefficients, dual.residuals, dual.multipliers, softness, value, steps, dual.converged
        )
