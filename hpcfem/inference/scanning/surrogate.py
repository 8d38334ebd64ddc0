"""The evidence and the enclosed masses of any model, interpolated between those that were computed.

The evidence is mostly a narrow ridge: the data fix the mass inside the tracer's half-mass radius, and little else so
well. The ridge's height, mass and width vary slowly from one library to the next, though the evidence itself does not.
"""

import math
from typing import Protocol

import numpy as np

from hpcfem.inference.fit import Fit
from hpcfem.inference.scanning.mass_search import common_skew, drop_at
from hpcfem.inference.scanning.probes import Guess
from hpcfem.inference.scanning.straightening import ByScaling, ByShear, Straightening
from hpcfem.inference.scanning.trials import Trials
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.gaussian_process import GaussianProcess, Uncertainty

# The usual noise: in ln evidence from one library to the next, if it is one of orbits and if not, and in ln of a
# width and of an enclosed mass. That in the ridge's mass is a like number of widths. The true noise is then measured.
_ORBIT_NOISE = 0.5
_QUADRATURE_NOISE = 0.03
_WIDTH_NOISE = 0.05
_MASS_NOISE = 1e-4
# A value far below the best need only be known to be low, and must not bend the interpolation near the peak. It is
# given an error of this share of its drop, which sets in gently about this drop.
_SLACK = 0.25
_SLACK_DROP = 50
# Only the best of the libraries or trials are interpolated, since the cost goes as the cube of their number.
_MOST_POINTS = 400
_MOST_FOR_SKEW = 12


def _slack(scores: Floats, top: float, dimensions: int) -> Floats:
    """The bulk of a posterior lies half a unit below its peak for each dimension."""
    drops = np.maximum(np.abs(top - scores) - dimensions / 2, 0)
    return _SLACK * drops**2 / (drops + _SLACK_DROP)


def _nearest(scores: Floats, top: float) -> Integers:
    return np.argsort(np.abs(top - scores), kind="stable")[:_MOST_POINTS]


class Masses:
    """ln of the enclosed masses."""

    def __init__(self, fit: Fit, trials: Trials, libraries: Integers) -> None:
        self._scaling = fit.scaling
        points = trials.coordinates[libraries]
        self._values = trials.library_masses[libraries]
        self._half = GaussianProcess.fitted(points, self._values[:, 0], np.zeros(len(points)), _MASS_NOISE)

    def half(self, shares: Floats) -> Floats:
        """Inside the half-mass radius."""
        return self._half(self._scaling.coordinates(shares)) + self._scaling.log_factors(shares)

    def __call__(self, shares: Floats) -> Floats:
        """With the axes (model, radius)."""
        every_radius = self._half.through(self._values)
        return every_radius(self._scaling.coordinates(shares)) + self._scaling.log_factors(shares)[:, None]


class Surrogate(Protocol):
    """Shares have a row for each model. `noise` is the scatter of true scores that no interpolation can follow."""

    masses: Masses
    noise: float
    straightening: Straightening

    def __call__(self, shares: Floats) -> Floats:
        """The scores."""

    def misses(self, trials: Trials) -> tuple[Floats, Floats]:
        """The true scores of those trials that it can foretell, and what it foretells."""

    def uncertainties(self, shares: Floats) -> list[tuple[Uncertainty, float]]:
        """Each with the factor that turns it into one of the score. The first is that of the greatest score nearby."""

    def guesses(self, shares: Floats) -> list[Guess]: ...


class Ridge(Surrogate):
    """score = height - drop((ln M - place) / width), where M is the mass inside the half-mass radius."""

    def __init__(self, fit: Fit, trials: Trials, expected_top: float) -> None:
        """`expected_top` is the last estimate of the best score within the ranges. The ridge may rise outside them."""
        self._scaling = fit.scaling
        curves = [trials.curve(library) for library in range(len(trials.coordinates))]
        heights = np.array([curve.scores.max() for curve in curves])
        top = min(max(expected_top, trials.log_posteriors.max()), heights.max())
        libraries = _nearest(heights, top)
        self._top = float(top)
        self.masses = Masses(fit, trials, libraries)
        self._skew = common_skew([curves[k] for k in libraries[:_MOST_FOR_SKEW]])
        peaks = {k: curves[k].peak(rough, self._skew)[0] for k in libraries if (rough := curves[k].rough_peak)}
        peaked = list(peaks)
        heights[peaked], places, widths = np.transpose(list(peaks.values()))

        slack = _slack(heights, top, fit.scaling.dimensions)
        noise = _ORBIT_NOISE if fit.family.is_costly else _QUADRATURE_NOISE
        points = trials.coordinates
        self._width = float(np.median(widths[:_MOST_FOR_SKEW]))
        self._heights = GaussianProcess.fitted(points[libraries], heights[libraries], slack[libraries], noise)
        # Low on the ridge its place and width still guide the search, so their errors grow more slowly.
        doubt = np.sqrt(slack[peaked])
        self._places = GaussianProcess.fitted(points[peaked], places, doubt * self._width / 2, noise * self._width / 2)
        self._log_widths = GaussianProcess.fitted(points[peaked], np.log(widths), doubt * _WIDTH_NOISE, _WIDTH_NOISE)
        self.noise = math.hypot(self._heights.kernel.noise, self._places.kernel.noise / self._width)

        self.straightening: Straightening
        if fit.scaling.masses:
            self.straightening = ByScaling(fit.scaling, self._excess)
        else:
            self.straightening = ByShear(self._excess, self._width, points[libraries[0]])

    def _excess(self, shares: Floats) -> Floats:
        """ln of the mass over that on the ridge."""
        return self.masses.half(shares) - self._places(self._scaling.coordinates(shares))

    def _widths(self, coordinates: Floats) -> Floats:
        """Far from every library they are kept within a factor of e³ of the usual one."""
        usual = math.log(self._width)
        return np.exp(self._log_widths(coordinates).clip(usual - 3, usual + 3))

    def _scores(self, coordinates: Floats, log_masses: Floats) -> Floats:
        z = (log_masses - self._places(coordinates)) / self._widths(coordinates)
        return self._heights(coordinates) - drop_at(z, self._skew)

    def __call__(self, shares: Floats) -> Floats:
        return self._scores(self._scaling.coordinates(shares), self.masses.half(shares))

    def heights(self, shares: Floats) -> Floats:
        return self._heights(self._scaling.coordinates(shares))

    def misses(self, trials: Trials) -> tuple[Floats, Floats]:
        return trials.scores, self._scores(trials.coordinates[trials.library], trials.log_masses)

    def uncertainties(self, shares: Floats) -> list[tuple[Uncertainty, float]]:
        points = self._scaling.coordinates(shares)
        return [(Uncertainty(self._heights, points), 1.0), (Uncertainty(self._places, points), 1 / self._width)]

    def guesses(self, shares: Floats) -> list[Guess]:
        points = self._scaling.coordinates(shares)
        return [Guess(self._top, *pair) for pair in np.transpose([self._places(points), self._widths(points)]).tolist()]


class Direct(Surrogate):
    """The score itself is interpolated: if one library serves every model, or if the ranges keep off the ridge."""

    def __init__(self, fit: Fit, trials: Trials, ridge: Ridge | None = None) -> None:
        self._ridge = ridge
        top = trials.scores[np.argmax(trials.log_posteriors)]
        models = np.flatnonzero(trials.is_model)
        rows = models[_nearest(trials.scores[models], top)]
        scores = trials.scores[rows]
        noise = _ORBIT_NOISE if fit.family.is_costly and fit.scaling.dimensions else _QUADRATURE_NOISE
        self._scores = GaussianProcess.fitted(trials.shares[rows], scores, _slack(scores, top, len(fit.axes)), noise)
        self.masses = Masses(fit, trials, np.unique(trials.library[rows]))
        self.noise = self._scores.kernel.noise
        self.straightening = Straightening()

    def __call__(self, shares: Floats) -> Floats:
        return self._scores(shares)

    def misses(self, trials: Trials) -> tuple[Floats, Floats]:
        rows = np.isfinite(trials.log_posteriors)
        return trials.scores[rows], self._scores(trials.shares[rows])

    def uncertainties(self, shares: Floats) -> list[tuple[Uncertainty, float]]:
        return [(Uncertainty(self._scores, shares), 1.0)]

    def guesses(self, shares: Floats) -> list[Guess]:
        return [Guess()] * len(shares) if self._ridge is None else self._ridge.guesses(shares)
