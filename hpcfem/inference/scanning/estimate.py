"""The posterior as the models so far suggest it, how far it can be trusted, and where to try next."""

import functools
import math

import numpy as np

from hpcfem.inference.fit import Fit
from hpcfem.inference.parameters import Shares, is_inside
from hpcfem.inference.scanning.region import Region
from hpcfem.inference.scanning.surrogate import Direct, Ridge, Surrogate
from hpcfem.inference.scanning.trials import Trials
from hpcfem.numerics.arrays import TINY, Floats, Function
from hpcfem.numerics.importance import STEP_POINTS, Weighted, even_points, weighted_points

# The ranges keep off the ridge if the posterior lies this far below it on average, which is three widths.
_OFF_THE_RIDGE = 4.5
# The posterior is drawn again, at most this often, while more than this share of so many of its models is forbidden.
_MOST_REDRAWS = 6
_FORBIDDEN_SHARE = 0.05
_MODELS_EXPLORED = 24
# Until one is found to be forbidden, fewer will do between batches. Each takes about 10 ms.
_MODELS_GLANCED = 2
# At the end there are this many draws for each parameter, and this many samples. A border is known well enough if
# no more than this share of so many models lies beyond it.
_DRAWS = 8192
_SAMPLES = 2000
_STRAY_SHARE = 0.01
_BORDER_TEST = 128
# Misses count less by a factor e for each such drop below the bulk of the posterior, and not at all past the second.
_MISS_FADING = 2
_DEEPEST_MISS = 12
# New models are chosen as if the posterior were this much hotter, so that they reach the ends of its 95% intervals.
_TEMPERATURE = 3
# Every other one is chosen as if the score were this many standard errors higher, in case a peak has been missed.
_OPTIMISM = 2
# Far from the posterior errors are huge. No more than this is hoped of them there, or the scan would never end.
_GREATEST_HOPE = 10
# Candidates come from the posterior, from the whole of the ranges, and from the posterior stretched by this factor.
_CANDIDATES = 512
_STRETCH = 2.5
# The peak is sought among so many points, within each of these multiples of the posterior's width in turn.
_PEAK_POINTS = 128
_PEAK_REACHES = 0.6 ** np.arange(10)


class Estimate:
    """`expected_top` is the `top` of the last estimate."""

    def __init__(self, fit: Fit, trials: Trials, region: Region, expected_top: float = math.inf) -> None:
        self._fit = fit
        self._region = region
        self._tried = trials.shares[np.isfinite(trials.log_posteriors)]
        self.surrogate: Surrogate
        ridge = None
        libraries = range(len(trials.coordinates))
        if fit.scaling.dimensions and any(trials.curve(library).rough_peak for library in libraries):
            self.surrogate = ridge = Ridge(fit, trials, expected_top)
            self.draws = self._first_draws()
            points, weights = self.draws
            if weights @ (ridge.heights(points) - ridge(points)) < _OFF_THE_RIDGE or not len(self._tried):
                return
        self.surrogate = Direct(fit, trials, ridge)
        self.draws = self._first_draws()

    def log_posterior(self, shares: Floats) -> Floats:
        is_possible = is_inside(shares)
        inside = shares[is_possible]
        is_possible[is_possible] = self._region.seems_allowed(inside) & self._region.seems_sound(inside)
        values = np.full(len(shares), -np.inf)
        values[is_possible] = self.surrogate(shares[is_possible]) + self._fit.log_prior(shares[is_possible])
        return values

    @property
    def _everywhere(self) -> Floats:
        """Models throughout the ranges, on the ridge if there is one."""
        return self.surrogate.straightening.on_ridge(
            even_points(_CANDIDATES, len(self._fit.axes), seed=len(self._tried))
        )

    def _drawn_from(self, log_density: Function, count: int, likely: Floats) -> Weighted:
        """The search for the density starts from `likely`, and from all over the ranges."""
        straightening = self.surrogate.straightening

        def straight_density(straight: Floats) -> Floats:
            shares = straightening.shares(straight)
            return log_density(shares) + straightening.log_volumes(shares)

        starts = np.vstack((self._everywhere, even_points(_CANDIDATES, len(self._fit.axes)), likely, self._fit.start))
        straight, weights = weighted_points(straight_density, straightening.straight(starts), count)
        return Weighted(straightening.shares(straight), weights)

    def _first_draws(self) -> Weighted:
        for _ in range(_MOST_REDRAWS):
            draws = self._drawn_from(self.log_posterior, STEP_POINTS, self._tried)
            explored = _MODELS_EXPLORED if self._region.forbidden else _MODELS_GLANCED
            if self._region.explore(draws.likely_points(explored)) <= _FORBIDDEN_SHARE:
                break
        return draws

    def final_draws(self) -> tuple[Weighted, Floats]:
        """Many models from the posterior, and some equally likely ones.

        If draws still stray into a forbidden region, its border is mapped, and each of the second kind is tried.
        """
        region = self._region
        likely = self.draws.likely_points(_CANDIDATES)
        region.explore(self.draws.likely_points(_MODELS_EXPLORED))
        is_cut = bool(region.forbidden) and region.explore(self.draws.likely_points(_BORDER_TEST)) > _STRAY_SHARE
        if is_cut:
            region.explore(likely)
        draws = self._drawn_from(self.log_posterior, _DRAWS * len(self._fit.axes), likely)
        samples = np.random.default_rng(0).permutation(draws.likely_points(_SAMPLES))
        if not is_cut:
            return draws, samples
        samples = samples[[region.allows(each) for each in samples]]
        is_allowed = region.seems_allowed(draws.points)
        return Weighted(draws.points[is_allowed], draws.weights[is_allowed] / draws.weights[is_allowed].sum()), samples

    @functools.cached_property
    def top(self) -> float:
        return float(self.surrogate(self.draws.points[[np.argmax(self.log_posterior(self.draws.points))]])[0])

    @property
    def peak(self) -> Shares:
        """The model at which the posterior is greatest."""
        points, weights = self.draws
        straightening = self.surrogate.straightening
        best = points[[np.argmax(self.log_posterior(points))]]
        straight = straightening.straight(points)
        widths = np.sqrt(weights @ (straight - weights @ straight) ** 2)
        steps = widths * (2 * even_points(_PEAK_POINTS, len(widths)) - 1)
        for reach in _PEAK_REACHES:
            near = np.vstack((best, straightening.shares(straightening.straight(best) + reach * steps)))
            values = self.log_posterior(near)
            rows = np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
            best = near[[next((row for row in rows if self._region.allows(near[row])), 0)]]
        return tuple(best[0].tolist())

    def error_at(self, unseen: Trials) -> float:
        """The rms miss at trials that this estimate has not seen, of those that are, or were foretold to be, likely."""
        bulk = self.top - len(self._fit.axes) / 2
        true, foretold = np.maximum(self.surrogate.misses(unseen), bulk - _DEEPEST_MISS)
        weights = np.exp(np.minimum(np.maximum(true, foretold) - bulk, 0) / _MISS_FADING)
        return math.sqrt(np.average((true - foretold) ** 2, weights=weights)) if weights.sum() > 0.5 else math.inf

    @property
    def uncertainty(self) -> float:
        """The surrogate's own standard error, in the mean over the posterior."""
        points = self.draws.likely_points(_CANDIDATES)
        return math.sqrt(sum(scale**2 * each.variance.mean() for each, scale in self.surrogate.uncertainties(points)))

    def _hopes(self, shares: Floats) -> Floats:
        """What its standard error σ adds to ln of a model's expected weight: σ²/2, while σ is small."""
        (heights, _), *_ = self.surrogate.uncertainties(shares.clip(0, 1))
        variance = heights.variance
        return np.minimum(variance / 2, _OPTIMISM * np.sqrt(variance)).clip(max=_GREATEST_HOPE)

    @functools.cached_property
    def _hopeful_draws(self) -> Weighted:
        """They run on past any end of the posterior that is only a guess."""
        likely = self.draws.likely_points(_CANDIDATES)
        return self._drawn_from(lambda shares: self.log_posterior(shares) + self._hopes(shares), STEP_POINTS, likely)

    @property
    def doubt(self) -> float:
        """The share of the posterior that may be missing, where the surrogate is low but uncertain."""
        points, weights = self._hopeful_draws
        return float(1 - weights @ np.exp(-self._hopes(points)))

    def _candidates(self) -> Floats:
        near = self.draws.points[:_CANDIDATES]
        mean = self.draws.weights @ self.draws.points
        wider = self.surrogate.straightening.on_ridge((mean + _STRETCH * (near - mean)).clip(0, 1))
        return np.vstack((near, wider, self._hopeful_draws.points, self._everywhere))

    def next_models(self, count: int) -> Floats:
        """Those that will teach the most about where the posterior lies. Each allows for the ones before it."""
        candidates = self._candidates()
        values = self.log_posterior(candidates)
        candidates = candidates[np.isfinite(values)]
        drops = values.max() - values[np.isfinite(values)]
        uncertainties = self.surrogate.uncertainties(candidates)
        is_free = np.ones(len(candidates), bool)
        chosen: list[int] = []
        while len(chosen) < count and is_free.any():
            variances = [scale**2 * each.variance for each, scale in uncertainties]
            variance = np.sum(variances, axis=0)
            hope = _OPTIMISM * np.sqrt(variances[0]) * (len(chosen) % 2)
            # An error far above 1 is no more urgent than one of a few.
            gains = np.log(variance / (1 + variance) + TINY) - np.maximum(drops - hope, 0) / _TEMPERATURE
            row = int(np.argmax(np.where(is_free, gains, -np.inf)))
            is_free &= (candidates != candidates[row]).any(axis=1)
            if self._region.allows(candidates[row]):
                chosen.append(row)
                for each, _ in uncertainties:
                    each.plan(row)
        return candidates[chosen]
