"""The part of the ranges in which models exist, as far as it has been explored.

A model is forbidden if its keys are refused, which takes milliseconds to learn. It has failed if its library or its
likelihood then came to nothing.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from hpcfem.errors import InputError
from hpcfem.inference.fit import Fit
from hpcfem.inference.parameters import Shares
from hpcfem.inference.scanning.probes import Outcome
from hpcfem.numerics.arrays import Floats

# The parameters that forbid a model are sought for this many forbidden ones.
_MODELS_TRACED = 32


def _is_nearer(points: Floats, good: Floats, bad: Floats) -> np.ndarray:
    """Whether each point is no farther from a good one than from a bad one."""
    return KDTree(good).query(points)[0] <= KDTree(bad).query(points)[0]


class Region:
    """An untried model is taken to be like the nearest that was tried."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._allowed = {fit.start: None}
        # Why each was refused.
        self.forbidden: dict[Shares, str] = {}
        self.failed: list[Outcome] = []
        self._succeeded: list[Shares] = []
        self._forbidding_axes: set[int] = set()

    def _refusal(self, shares: Shares) -> str:
        try:
            self._fit.problem(shares)
        except InputError as error:
            return str(error)
        return ""

    def _trace(self, forbidden: Shares) -> None:
        """Notes the parameters that matter on the way to an allowed model, so that distance is measured in them."""
        was_refused = True
        for axis in range(len(forbidden)):
            is_refused = bool(self._refusal((*self._fit.start[: axis + 1], *forbidden[axis + 1 :])))
            if is_refused != was_refused:
                self._forbidding_axes.add(axis)
            was_refused = is_refused
        # Backwards too, as the first of two parameters that forbid a model together would hide the second.
        for axis in range(len(forbidden)):
            if self._refusal((*self._fit.start[:axis], forbidden[axis], *self._fit.start[axis + 1 :])):
                self._forbidding_axes.add(axis)

    def allows(self, point: Floats | Shares) -> bool:
        """By building the model's profiles."""
        shares = tuple(map(float, point))
        if shares not in self._allowed and shares not in self.forbidden:
            if refusal := self._refusal(shares):
                self.forbidden[shares] = refusal
                if len(self.forbidden) <= _MODELS_TRACED:
                    self._trace(shares)
            else:
                self._allowed[shares] = None
        return shares in self._allowed

    def explore(self, points: Floats) -> float:
        """Tries these, and as many halfway to the nearest forbidden models. Returns the share that was forbidden."""
        refused = np.mean([not self.allows(point) for point in points])
        if self.forbidden:
            axes = sorted(self._forbidding_axes)
            forbidden = np.array(list(self.forbidden))[:, axes]
            _, nearest = KDTree(forbidden).query(points[:, axes])
            halfway = points.copy()
            halfway[:, axes] = (points[:, axes] + forbidden[nearest]) / 2
            for point in halfway:
                self.allows(point)
        return float(refused)

    def record(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in outcomes:
            if not outcome.failure:
                self._succeeded.append(outcome.shares)
                self._allowed[outcome.shares] = None
            elif self.allows(outcome.shares):
                self.failed.append(outcome)

    def seems_allowed(self, points: Floats) -> np.ndarray:
        if not self.forbidden:
            return np.ones(len(points), bool)
        axes = sorted(self._forbidding_axes)
        allowed, forbidden = (np.array(list(each))[:, axes] for each in (self._allowed, self.forbidden))
        return _is_nearer(points[:, axes], allowed, forbidden)

    def seems_sound(self, points: Floats) -> np.ndarray:
        """Whether each model's library is likely to work."""
        if not self.failed:
            return np.ones(len(points), bool)
        scaling = self._fit.scaling
        places = scaling.coordinates if scaling.dimensions else np.asarray
        failed = np.array([outcome.shares for outcome in self.failed])
        return _is_nearer(places(points), places(np.array(self._succeeded)), places(failed))
