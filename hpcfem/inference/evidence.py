"""How well the DFs of one potential explain the data.

The DF's coefficients are exp θ, with a Gaussian prior on the differences of θ, and the tracer's density held to 2%.
The evidence is the likelihood averaged over that prior, by Laplace's method, and over three strengths of it.
A flexible DF therefore pays for the freedom that it uses, and cannot favour a potential by fitting noise.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hpcfem.inference.basis import Basis
from hpcfem.inference.data import Profile, Stars
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.sky import COMPONENTS

SMOOTHINGS = (16.0, 2.0, 0.25)
_DENSITY_ERROR, _HELD_RADII = 0.02, 28
# Given the coefficients: minus the log-likelihood, its gradient in θ, and a function that gives Gauss and Newton's
# Hessian.
Term = Callable[[Floats], tuple[float, Floats, Callable[[], Floats]]]


class Fitted(NamedTuple):
    """`covariance` is that of θ."""

    log_evidence: float
    coefficients: Floats
    covariance: Floats
    smoothing: float


def _trial_offsets(errors: Floats, spread: float) -> tuple[Floats, Floats]:
    """A rule for a three-dimensional Gaussian: six points for small errors, and 27 for large ones."""
    if np.median(errors) < 0.3 * spread:
        return math.sqrt(3) * np.vstack((np.eye(3), -np.eye(3))), np.full(6, 1 / 6)
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    return math.sqrt(3) * steps, np.where(steps == 0, 2 / 3, 1 / 6).prod(axis=1)


def star_matrices(basis: Basis, stars: Stars, speed: float) -> tuple[Floats, Floats]:
    """A star's likelihood is the first matrix times c over the second times c, which conditions on its position.

    `speed` multiplies every velocity of the basis, as a change of its overall mass would.
    """
    velocities, errors = stars.velocities / speed, stars.errors / speed
    if velocities.shape[1] == 3:
        offsets, weights = _trial_offsets(stars.errors, stars.spread)
        parts = np.array_split(np.arange(len(errors)), len(errors) // 500 + 1)
        blocks = [
            basis.on_sight_lines(stars.radius[k], velocities[k, None] + errors[k, None] * offsets, weights)
            for k in parts
        ]
        return np.vstack(blocks) / speed**3, basis.surface_density(stars.radius)
    grid, speeds, table = basis.velocity_profiles(stars.radius.min(), stars.radius.max())
    table = table / (2 * np.trapezoid(table, speeds, axis=1).sum(axis=1))[:, None, None].clip(1e-300)
    k = np.clip(np.searchsorted(grid, np.log(stars.radius)) - 1, 0, len(grid) - 2)
    share, (steps, weights) = (
        ((np.log(stars.radius) - grid[k]) / (grid[1] - grid[0]))[:, None],
        np.polynomial.hermite_e.hermegauss(9),
    )
    trials, blur = np.abs(velocities + errors * steps), np.zeros((len(errors), len(speeds)))
    j = np.minimum(np.searchsorted(speeds, trials, side="right") - 1, len(speeds) - 2)
    along, weights = (trials - speeds[j]) / np.diff(speeds)[j], weights / weights.sum() * (trials < speeds[-1])
    for side, part in ((0, 1 - along), (1, along)):
        np.add.at(blur, (np.arange(len(errors))[:, None], j + side), weights * part)
    rows, totals = np.empty((len(errors), table.shape[2])), 2 * np.trapezoid(table, speeds, axis=1)
    for cell in np.unique(k):
        here = k == cell
        rows[here] = (blur[here] * (1 - share[here])) @ table[cell] + (blur[here] * share[here]) @ table[cell + 1]
    return rows / speed, totals[k] * (1 - share) + totals[k + 1] * share


def _star_term(basis: Basis, stars: Stars, speed: float) -> Term:
    rows, totals = star_matrices(basis, stars, speed)
    scales = 1 / (totals.sum(axis=1, keepdims=True) + 1e-300)
    rows, totals = rows * scales, totals * scales
    # Single precision is enough for the Hessian, and halves its cost.
    peaks = rows.max(axis=1) + 1e-300
    short_rows, short_totals = (
        np.where(each > 1e-15, each, 0).astype(np.float32) for each in (rows / peaks[:, None], totals)
    )

    def term(c: Floats) -> tuple[float, Floats, Callable[[], Floats]]:
        above, below = rows @ c + 1e-280, totals @ c + 1e-250
        member = (1 - stars.fraction) * above / below
        likelihood = member + stars.fraction * stars.background
        up, down = member / likelihood / above, member / likelihood / below

        def curvature() -> Floats:
            factors = (np.sqrt(stars.weights) * [up * peaks, down]).clip(0, 1e12).astype(np.float32)[:, :, None]
            scores = short_rows * factors[0]
            scores -= short_totals * factors[1]
            scores *= c.astype(np.float32)
            return (scores.T @ scores).astype(float)

        gradient = c * ((stars.weights * down) @ totals - (stars.weights * up) @ rows)
        return -float(stars.weights @ np.log(likelihood)), gradient, curvature

    return term


def _profile_term(basis: Basis, profile: Profile, speed: float) -> Term:
    density, pressure = basis.projected(profile.inner, profile.outer, profile.psf)[
        [0, 1 + COMPONENTS.index(profile.quantity)]
    ]

    def term(c: Floats) -> tuple[float, Floats, Callable[[], Floats]]:
        above, below = pressure @ c + 1e-280, density @ c + 1e-250
        misfits, errors = profile.misfits(sigma := speed * np.sqrt(above / below))
        slopes = (pressure / above[:, None] - density / below[:, None]) * c * (sigma / errors / 2)[:, None]
        return float(misfits @ misfits / 2), misfits @ slopes, lambda: slopes.T @ slopes

    return term


@functools.cache
def _roughness(shape: tuple[int, ...]) -> Floats:
    """Curvature in energy, and slope and curvature in angular momentum, which set the anisotropy and its changes."""
    (same_x, slope_x, bend_x), (same_y, slope_y, bend_y) = (
        [np.diff(np.eye(size), k, axis=0) for k in range(3)] for size in shape
    )
    pairs = ((bend_x, same_y, 1.0), (slope_x, slope_y, 2.0), (same_x, bend_y, 0.7), (same_x, slope_y, 0.15))
    return sum(weight**2 * np.kron(x.T @ x, y.T @ y) for x, y, weight in pairs) + 1e-3 * np.eye(math.prod(shape))


def _laplace(terms: Sequence[Term], precision: Floats, theta: Floats) -> tuple[float, Floats, Floats]:
    """ln ∫ exp(-terms - θᵀPθ/2) dθ but for a constant, the peak, and the Hessian there.

    Gauss-Newton steps, with halving.
    """

    def evaluate(place: Floats) -> tuple[float, Floats, list[Callable[[], Floats]]]:
        values, gradients, slopes = zip(*(term(np.exp(place.clip(-50, 50))) for term in terms), strict=True)
        return float(sum(values) + place @ precision @ place / 2), sum(gradients) + precision @ place, list(slopes)

    value, gradient, slopes = evaluate(theta)
    for _ in range(60):
        hessian = precision + sum(each() for each in slopes)
        step = -linalg.solve(hessian, gradient, assume_a="sym", check_finite=False)
        if -gradient @ step < 0.02:
            break
        for length in min(1, 4 / np.abs(step).max()) * 0.5 ** np.arange(12):
            if (trial := evaluate(theta + length * step))[0] < value:
                break
        else:
            break
        theta, (value, gradient, slopes) = theta + length * step, trial
    return -value - np.linalg.slogdet(hessian)[1] / 2, theta, hessian


@functools.lru_cache(maxsize=2)
def _held(basis: Basis) -> tuple[Term, list[tuple[float, Floats]]]:
    """The term that holds the density; and for each smoothing, the normalisation and peak of the prior that
    it leaves.
    """
    inner, outer = basis.target.arc_length(basis.span)
    x = basis.target.at_arc_length(np.linspace(inner, outer, _HELD_RADII))
    rows = basis.moments(np.exp(x))[0] / basis.target.profile.density(np.exp(x))[:, None]

    def term(c: Floats) -> tuple[float, Floats, Callable[[], Floats]]:
        ratios = rows @ c + 1e-300
        misfits, slopes = np.log(ratios) / _DENSITY_ERROR, rows * c / (ratios[:, None] * _DENSITY_ERROR)
        return float(misfits @ misfits / 2), misfits @ slopes, lambda: slopes.T @ slopes

    peaks, theta = [], np.zeros(basis.space.size)
    for smoothing in SMOOTHINGS:
        norm, theta, _ = _laplace([term], smoothing * _roughness(basis.space.shape), theta)
        peaks.append((norm, theta))
    return term, peaks


def fit(basis: Basis, data: Sequence[Stars | Profile], speed: float) -> Fitted:
    held, peaks = _held(basis)
    terms = [
        held,
        *(
            _star_term(basis, each, speed) if isinstance(each, Stars) else _profile_term(basis, each, speed)
            for each in data
        ),
    ]
    found, theta = [], peaks[0][1]
    for smoothing, (norm, _) in zip(SMOOTHINGS, peaks, strict=True):
        total, theta, hessian = _laplace(terms, smoothing * _roughness(basis.space.shape), theta)
        found.append((total - norm, theta, hessian, smoothing))
    _, theta, hessian, smoothing = max(found, key=lambda each: each[0])
    c, evidence = np.exp(theta), np.logaddexp.reduce([each[0] for each in found]) - math.log(len(found))
    return Fitted(float(evidence), c, linalg.inv(hessian), smoothing)
