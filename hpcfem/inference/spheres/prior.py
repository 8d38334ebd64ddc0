"""The prior on a fitted DF, whose coefficients are exp θ, with the axes (energy, angular momentum).

θ is the sum of three independent Gaussian parts:

    a(x)        any smooth function of energy, since the density must be free to set that
    2 b(x) y    an anisotropy: where b is constant, f ∝ L^(-2b), and β is b
    the rest    held to small slopes and curvatures, by a smoothing whose strength the data choose

So the smoothing does not pull β towards 0. The prior is then multiplied by one that holds the tracer's density, and by
one that holds β(r), if that is given.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcfem.inference.spheres.mesh import MOMENTUM_SPACE
from hpcfem.inference.spheres.shape_functions import ShapeFunctions
from hpcfem.numerics.arrays import TINY, Floats, Function
from hpcfem.solvers.laplace import LogLikelihood, Peak, gaussian, joint, laplace

# The strengths of the smoothing, from stiff to loose. The search for each peak starts from the one before.
SMOOTHINGS = (16.0, 2.0, 0.25)
# The weight of each difference of θ, by its order in energy and in angular momentum.
_DIFFERENCE_WEIGHTS = {(2, 0): 1.0, (1, 1): 2.0, (0, 2): 0.7, (0, 1): 0.15}
# A weak pull of θ itself towards 0, which makes the smoothing a proper prior.
_LEAST_PRECISION = 1e-3
# The σ of a(x); and of b(x), which has one part that all energies share, and one that varies.
_ENERGY_SIGMA = 2.0
_SHARED_BETA_SIGMA = 1.0
_VARYING_BETA_SIGMA = 0.3
# Each varies over this many elements in energy, of the 16 that span the tracer.
_ENERGY_CORRELATION = 3.0
_BETA_CORRELATION = 4.0
# The density is held as firmly as by this many measurements, each with this relative error, however many the shells.
_MEASUREMENTS = 28
_DENSITY_ERROR = 0.02
# Likewise β / (2 - β), which runs from -1 for circular orbits to 1 for radial ones.
_ANISOTROPY_ERROR = 0.003
# Keeps exp θ finite in a wild trial step.
_LARGEST_THETA = 50


def coefficients_of(theta: Floats) -> Floats:
    return np.exp(theta.clip(-_LARGEST_THETA, _LARGEST_THETA))


def _roughness(x_size: int, y_size: int) -> Floats:
    """The matrix P for which θᵀPθ is the weighted sum of the squared differences."""
    precision = _LEAST_PRECISION * np.eye(x_size * y_size)
    for (x_order, y_order), weight in _DIFFERENCE_WEIGHTS.items():
        differences = np.kron(np.diff(np.eye(x_size), x_order, axis=0), np.diff(np.eye(y_size), y_order, axis=0))
        precision += weight**2 * differences.T @ differences
    return precision


@functools.cache
def _precision(shape: tuple[int, ...], smoothing: float) -> Floats:
    """The inverse of the sum of the three parts' covariances."""
    x_size, y_size = shape
    gaps = np.subtract.outer(np.arange(x_size), np.arange(x_size))
    of_a = _ENERGY_SIGMA**2 * np.exp(-((gaps / _ENERGY_CORRELATION) ** 2) / 2)
    of_b = _SHARED_BETA_SIGMA**2 + _VARYING_BETA_SIGMA**2 * np.exp(-((gaps / _BETA_CORRELATION) ** 2) / 2)
    slope = 2 * MOMENTUM_SPACE.centres
    covariance = np.kron(of_a, np.ones((y_size, y_size))) + np.kron(of_b, np.outer(slope, slope))
    covariance += np.linalg.inv(smoothing * _roughness(x_size, y_size))
    precision = np.linalg.inv(covariance)
    return (precision + precision.T) / 2


def symmetric_anisotropy(beta: Floats) -> Floats:
    """(σ_r² - σ_θ²) / (σ_r² + σ_θ²)."""
    return beta / (2 - beta)


@dataclass(frozen=True, eq=False)
class DFPrior:
    """The prior on one tracer's DFs, which serves every potential of one shape. `beta` is None if it is free."""

    functions: ShapeFunctions
    beta: Function | None = None

    def _hold_density(self, coefficients: Floats) -> LogLikelihood:
        rows = self.functions.held_density
        error = _DENSITY_ERROR * math.sqrt(len(rows) / _MEASUREMENTS)
        ratios = rows @ coefficients + TINY
        return gaussian(np.log(ratios) / error, rows * coefficients / (error * ratios[:, None]))

    @functools.cached_property
    def _anisotropy_rows(self) -> tuple[Floats, Floats, Floats]:
        """At the held radii: the matrices of ρσ_r² and ρσ_θ², and the symmetric anisotropy that is asked for."""
        assert self.beta is not None
        r = np.exp(self.functions.held_edges)
        _, radial, tangential = self.functions.moments(r)
        return radial, tangential / 2, symmetric_anisotropy(self.beta(r))

    def _hold_anisotropy(self, coefficients: Floats) -> LogLikelihood:
        radial_rows, polar_rows, wanted = self._anisotropy_rows
        error = _ANISOTROPY_ERROR * math.sqrt(len(wanted) / _MEASUREMENTS)
        radial = radial_rows @ coefficients + TINY
        polar = polar_rows @ coefficients + TINY
        anisotropy = (radial - polar) / (radial + polar)
        log_ratio_slopes = (radial_rows / radial[:, None] - polar_rows / polar[:, None]) * coefficients
        slopes = (1 - anisotropy[:, None] ** 2) / 2 * log_ratio_slopes
        return gaussian((anisotropy - wanted) / error, slopes / error)

    def _move(self, theta: Floats, step: Floats) -> Floats:
        """θ + step, plus the function of energy that leaves each energy the mass that it has to first order.

        A straight step in the anisotropy soon spoils the density, and the search would creep.
        """
        shape = self.functions.space.shape
        step = step.reshape(shape)
        masses = (self.functions.held_density.sum(axis=0) * coefficients_of(theta)).reshape(shape) + TINY
        shares = masses / masses.sum(axis=1, keepdims=True)
        excess = np.log((shares * np.exp(step)).sum(axis=1)) - (shares * step).sum(axis=1)
        return theta + (step - excess[:, None]).ravel()

    def peaks(self, log_likelihood: Callable[[Floats], list[LogLikelihood]], start: Floats) -> list[Peak]:
        """Those of the prior times these terms of a likelihood, which take θ, for each of SMOOTHINGS."""
        holds = [self._hold_density] if self.beta is None else [self._hold_density, self._hold_anisotropy]

        def held(theta: Floats) -> LogLikelihood:
            coefficients = coefficients_of(theta)
            return joint([*(hold(coefficients) for hold in holds), *log_likelihood(theta)])

        peaks = []
        for smoothing in SMOOTHINGS:
            peaks.append(laplace(held, _precision(self.functions.space.shape, smoothing), start, self._move))
            start = peaks[-1].theta
        return peaks

    @functools.cached_property
    def own_peaks(self) -> list[Peak]:
        """With no data. Their integrals normalise the prior."""
        return self.peaks(lambda theta: [], np.zeros(self.functions.space.size))
