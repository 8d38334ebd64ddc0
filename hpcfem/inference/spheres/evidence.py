"""How well the DFs of one potential explain the data.

The DF's coefficients are exp θ. The prior on θ is a Gaussian in its differences, times one that holds the tracer's
density. The evidence is the likelihood averaged over that prior, by Laplace's method, and over three strengths of it.
A flexible DF therefore pays for the freedom that it uses, and cannot favour a potential by fitting noise.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.inference.dataset import RadialData
from hpcfem.inference.spheres.projection import Projection
from hpcfem.inference.spheres.shape_functions import ShapeFunctions
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.solvers.laplace import LogLikelihood, Peak, gaussian, joint, laplace

# The strengths of the prior, from stiff to loose. The search for each peak starts from the one before.
SMOOTHINGS = (16.0, 2.0, 0.25)
# The density is held as firmly as by this many measurements, each with this relative error, however many the shells.
_DENSITY_MEASUREMENTS = 28
_DENSITY_ERROR = 0.02
# The weight of each difference of θ, by its order in energy and in angular momentum. A slope in angular momentum is
# an anisotropy, and costs little. The mixed difference is its change with radius.
_DIFFERENCE_WEIGHTS = {(2, 0): 1.0, (1, 1): 2.0, (0, 2): 0.7, (0, 1): 0.15}
# A weak pull of θ itself towards 0, which makes the prior proper.
_LEAST_PRECISION = 1e-3
# Keeps exp θ finite in a wild trial step.
_LARGEST_THETA = 50


class Evidence(NamedTuple):
    """The evidence of one potential, and its best DF: the peak for the strength of prior that the data favour.

    `steps` counts those of Gauss and Newton for all the strengths. It has `converged` only if every search did.
    """

    log_value: float
    coefficients: Floats
    hessian: Floats
    smoothing: float
    steps: int
    converged: bool
    chi_squared: float
    effective_parameters: float


def _coefficients(theta: Floats) -> Floats:
    return np.exp(theta.clip(-_LARGEST_THETA, _LARGEST_THETA))


@functools.cache
def _roughness(shape: tuple[int, ...]) -> Floats:
    """The matrix P for which θᵀPθ is the weighted sum of the squared differences."""
    x_size, y_size = shape
    precision = _LEAST_PRECISION * np.eye(x_size * y_size)
    for (x_order, y_order), weight in _DIFFERENCE_WEIGHTS.items():
        differences = np.kron(np.diff(np.eye(x_size), x_order, axis=0), np.diff(np.eye(y_size), y_order, axis=0))
        precision += weight**2 * differences.T @ differences
    return precision


@dataclass(frozen=True, eq=False)
class DFPrior:
    """The prior on the DFs of one potential. It serves every potential of the same shape."""

    functions: ShapeFunctions

    def _hold_density(self, coefficients: Floats) -> LogLikelihood:
        rows = self.functions.held_density
        error = _DENSITY_ERROR * math.sqrt(len(rows) / _DENSITY_MEASUREMENTS)
        ratios = rows @ coefficients + TINY
        return gaussian(np.log(ratios) / error, rows * coefficients / (error * ratios[:, None]))

    def _peaks(self, data: Sequence[RadialData], rows: Sequence[list[Floats]], start: Floats) -> list[Peak]:
        """Those of the prior times the likelihood of these data, for each of SMOOTHINGS."""

        def log_likelihood(theta: Floats) -> LogLikelihood:
            coefficients = _coefficients(theta)
            terms = [each.log_likelihood(own, coefficients) for each, own in zip(data, rows, strict=True)]
            return joint([self._hold_density(coefficients), *terms])

        peaks = []
        for smoothing in SMOOTHINGS:
            peaks.append(laplace(log_likelihood, smoothing * _roughness(self.functions.space.shape), start))
            start = peaks[-1].theta
        return peaks

    @functools.cached_property
    def _own_peaks(self) -> list[Peak]:
        """With no data. Their integrals normalise the prior."""
        return self._peaks([], [], np.zeros(self.functions.space.size))

    def evidence(self, data: Sequence[RadialData], projection: Projection) -> Evidence:
        rows = [each.rows(projection) for each in data]
        peaks = self._peaks(data, rows, self._own_peaks[0].theta)
        logs = [peak.log_integral - own.log_integral for peak, own in zip(peaks, self._own_peaks, strict=True)]
        best = int(np.argmax(logs))
        coefficients = _coefficients(peaks[best].theta)
        fitted = joint([each.log_likelihood(own, coefficients) for each, own in zip(data, rows, strict=True)])
        return Evidence(
            log_value=float(np.logaddexp.reduce(logs)) - math.log(len(logs)),
            coefficients=coefficients,
            hessian=peaks[best].hessian,
            smoothing=SMOOTHINGS[best],
            steps=sum(peak.steps for peak in peaks),
            converged=all(peak.converged for peak in (*peaks, *self._own_peaks)),
            chi_squared=-2 * fitted.value,
            effective_parameters=float(np.trace(np.linalg.solve(peaks[best].hessian, fitted.information()))),
        )
