"""What a scan found, and the intervals and contours that follow."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcfem.equilibrium.summary import Contours, Interval
from hpcfem.inference.parameters import Parameter, Shares
from hpcfem.inference.scanning.probes import Outcome
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.numerics.importance import Weighted

# A scan ends when it foretells new scores to this error, which moves an interval by about a tenth of its half-width.
TOLERANCE = 0.3
# The shares of the posterior below the ends of the 95% and 68% intervals.
_ENDS = np.array([0.025, 0.975, 0.16, 0.84])
# Contours have this many cells along each axis, smoothed over this many, which widens a Gaussian by about 3%.
_CELLS = 48
_SMOOTHING = 1.0
# They span the posterior but for this share at each end, and then this much more.
_OUTER_SHARE = 1e-3
_MARGIN = 0.2
_GREATEST_DROP = 100.0


@dataclass(frozen=True)
class Posterior:
    """`draws`, the equally likely `samples` and `peak` hold shares. `masses` has the axes (draw, radius).

    `refusals` says why each forbidden model was. `error` is that with which the last batch's scores were foretold,
    and `noise` is their scatter from library to library.
    """

    outcomes: list[Outcome]
    draws: Weighted
    samples: Floats
    masses: Floats
    peak: Shares
    failed: Sequence[Outcome] = ()
    refusals: Sequence[str] = ()
    error: float = 0.0
    noise: float = 0.0
    is_resolved: bool = True

    def interval(self, values: Floats, best: float) -> Interval:
        """Of a quantity that has these values in the draws."""
        low, high, low_68, high_68 = self.draws.quantiles(values, _ENDS).tolist()
        return Interval(best=float(best), low=low, high=high, low_68=low_68, high_68=high_68)

    def _cell_edges(self, axis: int) -> Floats:
        low, high = self.draws.quantiles(self.draws.points[:, axis], np.array([_OUTER_SHARE, 1 - _OUTER_SHARE]))
        margin = _MARGIN * (high - low) + np.finfo(float).eps
        return np.linspace(max(low - margin, 0), min(high + margin, 1), _CELLS + 1)

    def contours(self, parameters: Sequence[Parameter]) -> list[Contours]:
        """For each pair of the first axes of the scan."""
        from scipy.ndimage import gaussian_filter

        points, weights = self.draws
        edges = [self._cell_edges(axis) for axis in range(len(parameters))]
        centres = [each.values((own[1:] + own[:-1]) / 2).tolist() for each, own in zip(parameters, edges, strict=True)]
        pairs = []
        for x, y in itertools.combinations(range(len(parameters)), 2):
            counts, _, _ = np.histogram2d(points[:, y], points[:, x], (edges[y], edges[x]), weights=weights)
            density = gaussian_filter(counts, _SMOOTHING)
            drop = np.minimum(2 * np.log(density.max() / (density + TINY)), _GREATEST_DROP).round(2).tolist()
            names = parameters[x].name, parameters[y].name
            pairs.append(Contours(x_name=names[0], y_name=names[1], x=centres[x], y=centres[y], drop=drop))
        return pairs
