"""The velocities of single stars: along the line of sight alone, or all three.

A star's likelihood is (1 - ε) p(v | R) + ε b(v), where ε is the share of interlopers and b their distribution.
p is the DF integrated along the line of sight and over any unmeasured velocities, convolved with the star's errors,
and divided by Σ(R). So the sample need not be spatially complete.
"""

import abc
import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hpcfem.equilibrium.summary import Panel
from hpcfem.errors import InputError
from hpcfem.files.columns import listed_places
from hpcfem.inference.binned import Binned
from hpcfem.inference.data_table import LEAST_MEMBERSHIP, DataSection, DataTable
from hpcfem.inference.dataset import DENOMINATOR_FLOOR, NUMERATOR_FLOOR, Dataset
from hpcfem.inference.kinds import kind_of_data
from hpcfem.inference.projection import Projection
from hpcfem.inference.quantities import AboveZero, Signed
from hpcfem.inference.star_places import POSITION_COLUMNS, star_places
from hpcfem.inference.systemic_motion import StarVelocities, SystemicMotion, remove_systemic_motion
from hpcfem.numerics.arrays import TINY, Floats, Integers
from hpcfem.numerics.jit import kernel
from hpcfem.observe.annuli import Annuli
from hpcfem.observe.sky import COMPONENTS
from hpcfem.request.sections import Positive, Section
from hpcfem.solvers.laplace import LogLikelihood

_VELOCITIES = ("v_los", "v_x", "v_y", "pmra", "pmdec")
_COLUMNS = (*POSITION_COLUMNS, *_VELOCITIES, *(f"{name}_error" for name in _VELOCITIES), "membership")
# By default the interlopers are this many times as wide as the members.
_BACKGROUND_WIDTH = 5
# Their distribution has this floor, in units of that width, so that no star is impossible.
_BACKGROUND_FLOOR = 1e-12
# A star is put no nearer the centre than this share of the median radius, as Σ may be infinite there.
_INNERMOST = 1e-3
# Errors below this share of the dispersion are small enough for a rule of six points.
_SMALL_ERRORS = 0.3
# A smaller score cannot matter, and its square would be a denormal number, which is slow.
_LEAST_SCORE = 1e-15
# The plot has √N / 3 bins, or at most this many, and leaves out stars beyond this many dispersions.
_MOST_BINS = 16
_PLOT_CLIP = 5


class Background(Section):
    """Stars that no membership probability has removed: their share, and a Gaussian about the systemic velocity."""

    fraction: Annotated[Positive, Field(lt=1)] = 1e-3
    mean: Signed | None = None
    sigma: AboveZero | None = None


class StarsSection(DataSection):
    systemic_velocity: Signed | None = None
    systemic_proper_motion: Annotated[list[Signed], Field(min_length=2, max_length=2)] | None = None
    background: Background = Field(default_factory=Background)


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
class Stars(Dataset):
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


def _interlopers(table: DataTable[StarsSection], motion: SystemicMotion) -> Floats:
    """b(v) for each star."""
    background = table.section.background
    velocities = motion.residuals
    centre = np.zeros(velocities.shape[1])
    if background.mean is not None:
        centre[0] = table.number(background.mean, "background.mean", "velocity") - motion.velocity[0]
    sigma = _BACKGROUND_WIDTH * motion.width
    if background.sigma is not None:
        sigma = table.number(background.sigma, "background.sigma", "velocity")
    dimensions = len(centre)
    squares = (((velocities - centre) / sigma) ** 2).sum(axis=1)
    return (np.exp(-squares / 2) / (2 * np.pi) ** (dimensions / 2) + _BACKGROUND_FLOOR) / sigma**dimensions


def _rotations(outwards: Floats) -> Floats:
    """For each star, the matrix that takes (v_los, v_x, v_y) to v_los and the radial and tangential velocities."""
    angle = np.arctan2(outwards[:, 1], outwards[:, 0])
    matrices = np.zeros((len(angle), 3, 3))
    matrices[:, 0, 0] = 1
    matrices[:, 1, 1] = matrices[:, 2, 2] = np.cos(angle)
    matrices[:, 1, 2] = np.sin(angle)
    matrices[:, 2, 1] = -np.sin(angle)
    return matrices


def _velocity_names(table: DataTable[StarsSection]) -> tuple[str, ...]:
    for across in (("pmra", "pmdec"), ("v_x", "v_y")):
        if any(map(table.has, across)):
            return ("v_los", *across)
    return ("v_los",)


def _require_variation(table: DataTable[StarsSection], names: tuple[str, ...], members: Floats) -> None:
    for name, spread in zip(names, np.ptp(members, axis=0), strict=True):
        if spread == 0:
            raise InputError(
                f"{table.text.path}: the velocities do not vary, as every star has the same {name}, in "
                f"{table.text.label(table.parts(name)[0])}. Check columns.{name}."
            )


@kind_of_data("stars", StarsSection, _COLUMNS)
def read_stars(table: DataTable[StarsSection]) -> Stars:
    section = table.section
    names = _velocity_names(table)
    has_proper_motions = len(names) > 1
    places = star_places(table, has_proper_motions or section.systemic_proper_motion is not None)
    membership = table.membership()
    kept = membership > LEAST_MEMBERSHIP
    velocities = np.column_stack([table.column(name, kind="velocity") for name in names])
    _require_variation(table, names, velocities[kept])
    borrowed = [name for name in names[1:] if not table.has(f"{name}_error") and section.error is None]
    sources = ["v_los" if name in borrowed else name for name in names]
    errors = np.column_stack([table.errors(f"{name}_error", of=name, kind="velocity") for name in sources])

    # Offsets with plain velocities may be a mock's, whose sight lines are parallel.
    is_observed = section.centre is not None or table.has_angular_velocities or section.systemic_proper_motion
    stars = StarVelocities(velocities, errors, membership)
    frame = places.frame if is_observed else None
    motion = remove_systemic_motion(table, stars, frame, section.systemic_velocity, section.systemic_proper_motion)
    turn = np.ones((len(kept), 1, 1))
    if has_proper_motions and places.outwards is not None:
        turn = _rotations(places.outwards)
    if not kept.all():
        table.reading.note(f"dropped {(~kept).sum():,} stars whose membership is at most {LEAST_MEMBERSHIP:g}.")
    return (ProperMotionStars if has_proper_motions else LineOfSightStars)(
        radius=np.maximum(places.radius, _INNERMOST * np.median(places.radius))[kept],
        velocities=np.einsum("nij,nj->ni", turn, motion.residuals)[kept],
        errors=np.einsum("nij,nj,nkj->nik", turn, errors, turn)[kept],
        membership=membership[kept],
        interlopers=_interlopers(table, motion)[kept],
        interloper_share=section.background.fraction,
        systemic_velocity=float(motion.velocity[0]),
        path=table.text.path,
        lines=table.text.lines[kept],
        place_word=table.text.place_word,
        borrowed_errors=[f"{name}_error" for name in borrowed],
    )
