"""The likelihood of the velocities of single stars: along the line of sight alone, or all three.

A star's likelihood is (1 - ε) p(v | R) + ε b(v), where ε is the share of interlopers and b their distribution.
p is the DF integrated along the line of sight and over any unmeasured velocities, convolved with the star's errors,
and divided by Σ(R). So the sample need not be spatially complete.
"""

import abc
import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcfem.equilibrium.summary import Panel
from hpcfem.files.columns import listed_places
from hpcfem.inference.binned import Binned
from hpcfem.inference.dataset import DENOMINATOR_FLOOR, NUMERATOR_FLOOR, RadialData
from hpcfem.inference.spheres.projection import Projection
from hpcfem.numerics.arrays import TINY, Floats, Integers
from hpcfem.numerics.jit import kernel
from hpcfem.observe.annuli import Annuli
from hpcfem.observe.sky import COMPONENTS
from hpcfem.solvers.laplace import LogLikelihood

# Errors below this share of the dispersion are small enough for a rule of six points.
_SMALL_ERRORS = 0.3
# A smaller score cannot matter, and its square would be a denormal number, which is slow.
_LEAST_SCORE = 1e-15
# The plot has √N / 3 bins, or at most this many, and leaves out stars beyond this many dispersions.
_MOST_BINS = 16
_PLOT_CLIP = 5


@kernel
def _scores(rows: Floats, totals: Floats, by_row: Floats, by_total: Floats, c: Floats) -> NDArray[np.float32]:
    """(by_row × rows - by_total × totals) × c. Single precision is enough for the information, and halves its cost."""
    scores = np.empty(rows.shape, np.float32)
    for star in range(len(rows)):
        for k in range(len(c)):
            score = (by_row[star] * rows[star, k] - by_total[star] * totals[star, k]) * c[k]
            scores[star, k] = score if abs(score) > _LEAST_SCORE else 0.0
    return scores


@dataclass(frozen=True)
class Stars(RadialData):
    """`velocities` have the systemic motion removed, and are indexed by (star, component) in the order of COMPONENTS.

    `errors` holds the square root of each star's covariance matrix, and `interlopers` holds b(v).
    The two matrices of `rows` give the numerator and the denominator of p.
    """

    radius: Floats
    velocities: Floats
    errors: Floats
    membership: Floats
    interlopers: Floats
    interloper_share: float
    systemic_velocity: float
    path: Path
    lines: Integers
    place_word: str
    borrowed_errors: list[str]

    @abc.abstractmethod
    def rows(self, projection: Projection) -> list[Floats]: ...

    @property
    def systemic_velocities(self) -> list[float]:
        return [self.systemic_velocity]

    @property
    def _dispersion(self) -> float:
        return math.sqrt(np.average((self.velocities**2).mean(axis=1), weights=self.membership))

    @property
    def _error_variances(self) -> Floats:
        return (self.errors**2).sum(axis=2)

    def log_likelihood(self, rows: list[Floats], coefficients: Floats) -> LogLikelihood:
        """Each star's term is weighted by its membership. The information is the sum of the scores' outer products."""
        numerators, denominators = rows
        above = numerators @ coefficients + NUMERATOR_FLOOR
        below = denominators @ coefficients + DENOMINATOR_FLOOR
        as_member = (1 - self.interloper_share) * above / below
        likelihoods = as_member + self.interloper_share * self.interlopers
        # The derivatives of each star's ln L in `above`, and in minus `below`.
        by_above = as_member / likelihoods / above
        by_below = as_member / likelihoods / below
        by_coefficient = (self.membership * by_above) @ numerators - (self.membership * by_below) @ denominators

        def information() -> Floats:
            roots = np.sqrt(self.membership)
            scores = _scores(numerators, denominators, roots * by_above, roots * by_below, coefficients)
            return (scores.T @ scores).astype(float)

        return LogLikelihood(float(self.membership @ np.log(likelihoods)), coefficients * by_coefficient, information)

    def _panel(self, axis: int, projection: Projection, coefficients: Floats) -> Panel:
        """Dispersions less the errors, in bins of equal count. The fit itself bins nothing."""
        velocities = self.velocities[:, axis]
        shown = np.flatnonzero(np.abs(velocities) < _PLOT_CLIP * self._dispersion)
        count = int(np.clip(math.sqrt(len(shown)) / 3, 1, _MOST_BINS))
        bins = np.array_split(shown[np.argsort(self.radius[shown])], count)

        def means(values: Floats) -> Floats:
            return np.array([np.average(values[stars], weights=self.membership[stars]) for stars in bins])

        rings = Annuli.rings(self.radius)
        pressure = projection.surface_pressure(rings, COMPONENTS[axis]) @ coefficients
        density = projection.surface_density(rings) @ coefficients
        model = np.sqrt(means(pressure / np.maximum(density, TINY)))
        measured = np.sqrt(means(velocities**2 - self._error_variances[:, axis]).clip(0))
        members = np.array([self.membership[stars].sum() for stars in bins])
        errors = model / np.sqrt(2 * members)
        return Binned(Annuli.rings(means(self.radius)), measured, errors, errors).panel(COMPONENTS[axis], model)

    def panels(self, projection: Projection, coefficients: Floats) -> list[Panel]:
        return [self._panel(axis, projection, coefficients) for axis in range(self.velocities.shape[1])]

    def cautions(self, projection: Projection) -> list[str]:
        cautions = []
        if self.borrowed_errors:
            cautions.append(
                f"{self.path} has no {' or '.join(self.borrowed_errors)}, so its proper motions take the errors of "
                "v_los. Give them their own columns, or error = a number."
            )
        numerators, _ = self.rows(projection)
        unbound = self.lines[~numerators.any(axis=1) & (self.membership > 0.5)]
        if len(unbound):
            cautions.append(
                f"no bound orbit of the best model explains {len(unbound)} stars, which count as "
                f"background: {self.path}, {listed_places(self.place_word, unbound)}."
            )
        return cautions


class LineOfSightStars(Stars):
    def rows(self, projection: Projection) -> list[Floats]:
        return projection.velocity_distribution(self.radius, self.velocities[:, 0], self.errors[:, 0, 0])


class ProperMotionStars(Stars):
    def _error_rule(self) -> tuple[Floats, Floats]:
        """Nodes and weights for a unit Gaussian in three dimensions: 6 for small errors, and 27 for large ones."""
        if math.sqrt(np.median(self._error_variances)) < _SMALL_ERRORS * self._dispersion:
            return math.sqrt(3) * np.vstack((np.eye(3), -np.eye(3))), np.full(6, 1 / 6)
        steps = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
        return math.sqrt(3) * steps, np.where(steps == 0, 2 / 3, 1 / 6).prod(axis=1)

    def rows(self, projection: Projection) -> list[Floats]:
        offsets, weights = self._error_rule()
        trials = self.velocities[:, None] + offsets @ self.errors  # (star, trial, component)
        numerators = projection.along_sight_lines(self.radius, trials, weights)
        denominators = projection.surface_density(Annuli.rings(self.radius))
        # This frees both from the unit of density, which the floors of the ratio know nothing of.
        scale = denominators.sum(axis=1, keepdims=True) + TINY
        return [numerators / scale, denominators / scale]
