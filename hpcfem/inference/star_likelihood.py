"""The likelihood of the velocities of single stars: along the line of sight alone, or all three.

A star's likelihood is a mixture of the members' distribution m(v | R) and that of the background.
m is the DF integrated along the line of sight and over any unmeasured velocities, convolved with the star's errors,
and divided by Σ(R). So the sample need not be spatially complete.
"""

import abc
import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.equilibrium.summary import Panel
from hpcfem.files.columns import listed_places
from hpcfem.inference.background import PRIOR_STARS, best_share
from hpcfem.inference.binned import Binned
from hpcfem.inference.dataset import DENOMINATOR_FLOOR, RadialData
from hpcfem.inference.error_nodes import ErrorNodes, error_nodes
from hpcfem.inference.spheres.projection import Projection, StarRows
from hpcfem.numerics.arrays import TINY, Floats, Integers
from hpcfem.numerics.jit import kernel
from hpcfem.observe.annuli import Annuli
from hpcfem.observe.sky import COMPONENTS
from hpcfem.solvers.laplace import LogLikelihood

# A smaller score cannot matter, and its square would be a denormal number, which is slow.
_LEAST_SCORE = 1e-15
# The plot has √N / 3 bins, or at most this many. Each star has this much weight, so that no bin has none.
_MOST_BINS = 16
_LEAST_WEIGHT = 1e-30
# With more interlopers than this, it is likelier that the model is wrong.
_SUSPECT_SHARE = 0.5


@kernel
def _scores(rows: StarRows, by_above: Floats, by_below: Floats, c: Floats) -> NDArray[np.float32]:
    """Each star's ∂ ln L / ∂θ. Single precision is enough for the information, and halves its cost."""
    scores = np.empty(rows.numerators.shape, np.float32)
    for star in range(len(scores)):
        row = min(int(rows.places[star]), len(rows.totals) - 2)
        by_outer = by_below[star] * (rows.places[star] - row)
        by_inner = by_below[star] - by_outer
        by_numerator = by_above[star]
        for k in range(len(c)):
            below = by_inner * rows.totals[row, k] + by_outer * rows.totals[row + 1, k]
            score = (by_numerator * rows.numerators[star, k] - below) * c[k]
            scores[star, k] = score if abs(score) > _LEAST_SCORE else 0.0
    return scores


class Mixture(NamedTuple):
    """For one DF: each star's m, Σ(R), likelihood, and chance of being a member; and the share of interlopers."""

    members: Floats
    surface_density: Floats
    likelihoods: Floats
    membership: Floats
    interloper_share: float


@dataclass(frozen=True)
class Stars(RadialData):
    """`velocities` have the systemic motion removed, and are indexed by (star, component) in the order of COMPONENTS.

    `errors` holds the square root of each star's covariance matrix, and `background` the background's distribution at
    each star. `interloper_share` is fitted if it is None.
    """

    radius: Floats
    velocities: Floats
    errors: Floats
    membership: Floats
    background: Floats
    interloper_share: float | None
    systemic_velocity: float
    path: Path
    lines: Integers
    place_word: str
    borrowed_errors: list[str]

    @abc.abstractmethod
    def rows(self, projection: Projection) -> list[Floats]:
        """The fields of a StarRows."""

    @property
    def systemic_velocities(self) -> list[float]:
        return [self.systemic_velocity]

    def mixture(self, rows: StarRows, coefficients: Floats) -> Mixture:
        totals = rows.totals @ coefficients
        inner, outer_share = rows.intervals
        below = totals[inner] + outer_share * np.diff(totals)[inner] + DENOMINATOR_FLOOR
        # Where the distribution ends, at the escape speed, the cubics that interpolate it dip a little below 0.
        members = np.maximum(rows.numerators @ coefficients, 0) / below
        excess = self.membership * (members - self.background)
        share = self.interloper_share or best_share(excess, self.background)
        likelihoods = self.background + (1 - share) * excess
        return Mixture(members, below, likelihoods, self.membership * (1 - share) * members / likelihoods, share)

    def log_likelihood(self, rows: list[Floats], coefficients: Floats) -> LogLikelihood:
        """The information is the sum of the scores' outer products.

        A share of interlopers that is fitted takes its best value for each DF, so it adds nothing to the gradient.
        """
        star_rows = StarRows(*rows)
        mixture = self.mixture(star_rows, coefficients)
        value = float(np.log(mixture.likelihoods).sum())
        if self.interloper_share is None:
            value += PRIOR_STARS * math.log(mixture.interloper_share * (1 - mixture.interloper_share))
        # The derivatives of each star's ln L in the numerator of m, and in minus its denominator.
        by_below = mixture.membership / mixture.surface_density
        by_above = by_below / (mixture.members + TINY)
        radii = len(star_rows.totals)
        inner, outer_share = star_rows.intervals
        by_outer = by_below * outer_share
        by_total = np.bincount(inner, by_below - by_outer, radii) + np.bincount(inner + 1, by_outer, radii)
        gradient = coefficients * (by_above @ star_rows.numerators - by_total @ star_rows.totals)

        def information() -> Floats:
            scores = _scores(star_rows, by_above, by_below, coefficients)
            return (scores.T @ scores).astype(float)

        return LogLikelihood(value, gradient, information)

    def _panel(self, axis: int, projection: Projection, coefficients: Floats, membership: Floats) -> Panel:
        """The members' dispersions less the errors, in bins of equal count. The fit itself bins nothing."""
        squares = self.velocities[:, axis] ** 2 - (self.errors[:, axis] ** 2).sum(axis=1)
        weights = membership + _LEAST_WEIGHT
        count = int(np.clip(math.sqrt(weights.sum()) / 3, 1, _MOST_BINS))
        bins = np.array_split(np.argsort(self.radius), count)

        def means(values: Floats) -> Floats:
            return np.array([np.average(values[stars], weights=weights[stars]) for stars in bins])

        rings = Annuli.rings(self.radius)
        pressure = projection.surface_pressure(rings, COMPONENTS[axis]) @ coefficients
        density = projection.surface_density(rings) @ coefficients
        expected = pressure / np.maximum(density, TINY)
        model = np.sqrt(means(expected))
        measured = np.sqrt(means(squares).clip(0))
        # The stars' own scatter allows for their errors, and for wings that a Gaussian would not have.
        members = np.array([weights[stars].sum() for stars in bins])
        errors = np.sqrt(means(weights * (squares - expected) ** 2) / members) / (model + measured + TINY) + TINY
        return Binned(Annuli.rings(means(self.radius)), measured, errors, errors).panel(COMPONENTS[axis], model)

    def panels(self, projection: Projection, coefficients: Floats) -> list[Panel]:
        membership = self.mixture(StarRows(*self.rows(projection)), coefficients).membership
        axes = range(self.velocities.shape[1])
        return [self._panel(axis, projection, coefficients, membership) for axis in axes]

    def interloper_shares(self, projection: Projection, coefficients: Floats) -> list[float]:
        return [self.mixture(StarRows(*self.rows(projection)), coefficients).interloper_share]

    def cautions(self, projection: Projection, coefficients: Floats) -> list[str]:
        cautions = []
        if self.borrowed_errors:
            cautions.append(
                f"{self.path} has no {' or '.join(self.borrowed_errors)}, so its proper motions take the errors of "
                "v_los. Give them their own columns, or error = a number."
            )
        mixture = self.mixture(StarRows(*self.rows(projection)), coefficients)
        if self.interloper_share is None and mixture.interloper_share > _SUSPECT_SHARE:
            cautions.append(
                f"the best model takes {mixture.interloper_share:.0%} of the stars of {self.path} for background. "
                "If they are members, check the units and widen the ranges; if not, set background.fraction."
            )
        unbound = self.lines[(mixture.members == 0) & (self.membership > 0.5)]
        if len(unbound):
            cautions.append(
                f"no bound orbit of the best model explains {len(unbound)} stars, which count as "
                f"background: {self.path}, {listed_places(self.place_word, unbound)}."
            )
        return cautions


class LineOfSightStars(Stars):
    def rows(self, projection: Projection) -> list[Floats]:
        return list(projection.velocity_distribution(self.radius, self.velocities[:, 0], self.errors[:, 0, 0]))


class ProperMotionStars(Stars):
    @functools.cached_property
    def _error_nodes(self) -> ErrorNodes:
        return error_nodes(self.radius, self.velocities, self.errors)

    def rows(self, projection: Projection) -> list[Floats]:
        return list(projection.space_velocity_distribution(self.radius, self._error_nodes))
