"""The stars that are not members: how their velocities are distributed, and how many there are.

A star with the membership probability p has the likelihood p (1 - ε) m + [1 - p (1 - ε)] b, where m and b are the
distributions of the members and of the background. ε is the share of the supposed members that are interlopers.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.inference.systemic_motion import StarVelocities
from hpcfem.numerics.arrays import TINY, Floats

# Until the stars say otherwise, the background is this many times as wide as the members. That counts as so many stars.
_FIRST_WIDTH = 5
_FIRST_WIDTH_STARS = 5
# While its distribution is sought, ε is this small. It then learns from the stars that are plainly not members, and
# cannot take over the members' own wings.
_SLIGHT_SHARE = 1e-3
_ROUNDS = 12
# A Gaussian's σ is this multiple of its median absolute deviation.
_SIGMA_PER_DEVIATION = 1.4826
# The distribution has this floor, in units of its width, so that no star is impossible.
_FLOOR = 1e-12

# The prior on ε is that of this many members and as many interlopers. It keeps ε off 0, yet a single star outweighs it.
PRIOR_STARS = 0.1
# The search for ε ends on a step this small in ln[ε / (1 - ε)]. No step is longer than the second.
_SHORTEST_STEP = 1e-4
_LONGEST_STEP = 2.0
_MOST_STEPS = 50


class Gaussian(NamedTuple):
    """Of velocities, with a mean for each component and one σ for all."""

    mean: Floats
    sigma: float

    def at(self, stars: StarVelocities) -> Floats:
        """Its density at each star, convolved with the star's errors."""
        variances = self.sigma**2 + stars.errors**2
        squares = ((stars.values - self.mean) ** 2 / variances).sum(axis=1)
        return (np.exp(-squares / 2) + _FLOOR) / np.sqrt(2 * np.pi * variances).prod(axis=1)


def background_of(stars: StarVelocities, mean: float | None, sigma: float | None) -> Gaussian:
    """By expectation and maximisation, with Gaussian members. The velocities are those about the system's.

    `mean`, of v_los, and `sigma` are held if they are given.
    """
    velocities = stars.values
    likely = stars.membership >= stars.membership.max() / 2
    centre = np.median(velocities[likely], axis=0)
    width = _SIGMA_PER_DEVIATION * float(np.median(np.abs(velocities[likely] - centre)))
    width = max(width, float(np.median(stars.errors)))
    prior = stars.membership * (1 - _SLIGHT_SHARE)
    outside = np.zeros(len(velocities))  # Each star's chance of belonging to the background.
    for _ in range(_ROUNDS):
        count = outside.sum() + _FIRST_WIDTH_STARS
        middle = (outside @ velocities + _FIRST_WIDTH_STARS * centre) / count
        if mean is not None:
            middle[0] = mean
        squares = outside @ ((velocities - middle) ** 2).mean(axis=1) + _FIRST_WIDTH_STARS * (_FIRST_WIDTH * width) ** 2
        background = Gaussian(middle, sigma or math.sqrt(squares / count))

        as_member = prior * Gaussian(centre, width).at(stars)
        as_background = (1 - prior) * background.at(stars)
        outside = as_background / (as_member + as_background)
        centre = np.average(velocities, axis=0, weights=1 - outside)
        width = math.sqrt(np.average(((velocities - centre) ** 2).mean(axis=1), weights=1 - outside))
    return background


def best_share(excess: Floats, background: Floats) -> float:
    """The ε that maximises Σ ln[b + (1 - ε) excess] + PRIOR_STARS ln[ε (1 - ε)], where excess = p (m - b).

    That is concave in ε. Newton's method is applied to the logarithm of the odds, which keeps ε between 0 and 1.
    """
    log_odds = -math.log(len(excess))
    for _ in range(_MOST_STEPS):
        share = 1 / (1 + math.exp(-log_odds))
        slopes = excess / (background + (1 - share) * excess)
        rising = PRIOR_STARS / share - PRIOR_STARS / (1 - share) - slopes.sum()
        curvature = PRIOR_STARS / share**2 + PRIOR_STARS / (1 - share) ** 2 + slopes @ slopes
        step = float(np.clip(rising / (curvature * share * (1 - share) + TINY), -_LONGEST_STEP, _LONGEST_STEP))
        log_odds += step
        if abs(step) < _SHORTEST_STEP:
            break
    return 1 / (1 + math.exp(-log_odds))
