"""The stars that are not members: how their velocities are distributed, and how many there are.

A star with the membership probability p has the likelihood p (1 - ε) m + [1 - p (1 - ε)] b, where m and b are the
distributions of the members and of the background. ε is the share of the supposed members that are interlopers.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chndtr

from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.constants import SIGMA_PER_MEDIAN

# Until the stars say otherwise, the background is this many times as wide as the members. That counts as so many stars.
_FIRST_WIDTH = 5
_FIRST_WIDTH_STARS = 5
# While that distribution is sought, ε is judged only from the stars beyond this many of the members' widths, so that
# the background cannot take over the members' own wings. It is kept within these limits.
_FAR = 4
_LEAST_SHARE = 1e-3
_GREATEST_SHARE = 0.5
_ROUNDS = 30
# The distribution has this floor, in units of its width, so that no star is impossible.
_FLOOR = 1e-12

# The prior on ε is that of this many members and as many interlopers. It keeps ε off 0, yet a single star outweighs it.
PRIOR_STARS = 0.1
# The search for ε ends on a step this small in ln[ε / (1 - ε)]. No step is longer than the second.
_SHORTEST_STEP = 1e-4
_LONGEST_STEP = 2.0
_MOST_STEPS = 50


class StarVelocities(NamedTuple):
    """Both arrays are indexed by (star, component): v_los, and with proper motions v_x and v_y too."""

    values: Floats
    errors: Floats
    membership: Floats


class Gaussian(NamedTuple):
    """Of velocities, with a mean for each component and one σ for all."""

    mean: Floats
    sigma: float

    def at(self, stars: StarVelocities) -> Floats:
        """Its density at each star, convolved with the star's errors."""
        variances = self.sigma**2 + stars.errors**2
        squares = ((stars.values - self.mean) ** 2 / variances).sum(axis=1)
        return (np.exp(-squares / 2) + _FLOOR) / np.sqrt(2 * np.pi * variances).prod(axis=1)


class Populations(NamedTuple):
    members: Gaussian
    background: Gaussian


def _rough_share(stars: StarVelocities, members: Gaussian, background: Gaussian) -> float:
    """The ε that accounts for the stars that lie far from the members."""
    components = stars.values.shape[1]
    noise = (stars.errors**2).mean(axis=1)
    # Each further component moves the same chance of a Gaussian out by about 3 in χ².
    limits = (_FAR**2 + 3 * (components - 1)) * (members.sigma**2 + noise)
    far_stars = (((stars.values - members.mean) ** 2).sum(axis=1) > limits).sum()
    # The background's squared distances from the members' mean follow a non-central χ² law.
    variance = background.sigma**2 + np.median(noise)
    offset = ((background.mean - members.mean) ** 2).sum()
    far_chance = 1 - chndtr(np.median(limits) / variance, components, offset / variance)
    interlopers = far_stars / max(far_chance, _LEAST_SHARE) - (1 - stars.membership).sum()
    return float(np.clip(interlopers / stars.membership.sum(), _LEAST_SHARE, _GREATEST_SHARE))


def populations(stars: StarVelocities, mean: float | None = None, sigma: float | None = None) -> Populations:
    """Two Gaussians, by expectation and maximisation. The background's `mean` v_los and `sigma` are held if given."""
    velocities = stars.values
    likely = stars.membership >= stars.membership.max() / 2
    centre = np.median(velocities[likely], axis=0)
    width = SIGMA_PER_MEDIAN * float(np.median(np.abs(velocities[likely] - centre)))
    width = max(width, float(np.median(stars.errors)))
    outside = np.zeros(len(velocities))  # Each star's chance of belonging to the background.
    for _ in range(_ROUNDS):
        count = outside.sum() + _FIRST_WIDTH_STARS
        middle = (outside @ velocities + _FIRST_WIDTH_STARS * centre) / count
        if mean is not None:
            middle[0] = mean
        squares = outside @ ((velocities - middle) ** 2).mean(axis=1) + _FIRST_WIDTH_STARS * (_FIRST_WIDTH * width) ** 2
        background = Gaussian(middle, sigma or math.sqrt(squares / count))

        members = Gaussian(centre, width)
        prior = stars.membership * (1 - _rough_share(stars, members, background))
        as_member = prior * members.at(stars)
        as_background = (1 - prior) * background.at(stars)
        outside = as_background / (as_member + as_background)
        centre = np.average(velocities, axis=0, weights=1 - outside)
        width = math.sqrt(np.average(((velocities - centre) ** 2).mean(axis=1), weights=1 - outside))
    return Populations(Gaussian(centre, width), background)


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
