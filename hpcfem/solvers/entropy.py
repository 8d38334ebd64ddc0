"""Maximum relative entropy, which still gives the nearest answer when the constraints cannot be met."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.assembly.journal import Journal
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.tiles import TiledMatrix
from hpcfem.solvers.dual import Entropy, SplitEntropy, solve_dual

# In the first stage no row is stiffer than this.
_FIRST_SOFTNESS = 0.1
# Each stage divides the softness by a factor, which starts at this value.
_FIRST_STIFFENING = 100.0
# After a stage fails, the factor becomes its square root over this number.
_RETREAT = 1.5
# The stages end once the factor is this small.
_LEAST_STIFFENING = 2
# The most Newton steps: from no start, from the stage before, and from the solution for a nearby target.
_FIRST_STAGE_STEPS = 100
_LATER_STAGE_STEPS = 40
_RETARGET_STEPS = 20
# A stage has converged when each row's gradient is this many times smaller than its softness, or is down to rounding.
_SOFTNESS_OVER_TOLERANCE = 10
_LEAST_TOLERANCE = 1e-13


class EntropySolution(NamedTuple):
    """`softness` is that which the rows reached, and `steps` counts the Newton steps of every stage."""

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
    journal: Journal | None = None

    def solve(self, target: Floats, softness: Floats) -> EntropySolution:
        """The solution for b = `target`. The rows start soft and are stiffened in stages, each starting from the last.

        If they cannot be met, the residuals tend to the least that c ≥ 0 allows, and the last stage that converged
        comes back.
        """
        floor = _FIRST_SOFTNESS
        stiffening = _FIRST_STIFFENING
        best = self._stage(target, np.maximum(softness, floor), None, _FIRST_STAGE_STEPS)
        while floor > softness.min() and stiffening > _LEAST_STIFFENING:
            trial_floor = max(floor / stiffening, softness.min())
            trial = self._stage(target, np.maximum(softness, trial_floor), best, _LATER_STAGE_STEPS)
            if trial.converged:
                best = trial
                floor = trial_floor
            else:
                best = best._replace(steps=trial.steps)
                stiffening = np.sqrt(stiffening) / _RETREAT
        return best

    def retarget(self, solution: EntropySolution, target: Floats) -> EntropySolution:
        """The solution for a slightly different b, or the given one if that cannot be found."""
        trial = self._stage(target, solution.softness, solution, _RETARGET_STEPS)
        return trial if trial.converged else solution

    def _stage(
        self, target: Floats, softness: Floats, start: EntropySolution | None, most_steps: int
    ) -> EntropySolution:
        dual = solve_dual(
            self.matrix,
            target,
            self.entropy,
            softness=softness,
            tolerance=np.maximum(softness / _SOFTNESS_OVER_TOLERANCE, _LEAST_TOLERANCE),
            start=None if start is None else start.multipliers,
            most_steps=most_steps,
            journal=self.journal,
        )
        value = self.matrix.total(self.entropy.value(dual.coefficients))
        steps = dual.steps + (0 if start is None else start.steps)
        return EntropySolution(
            dual.coefficients, dual.residuals, dual.multipliers, softness, value, steps, dual.converged
        )
