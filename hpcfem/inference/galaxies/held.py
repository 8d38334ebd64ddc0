"""The rows that hold a DF to the tracer's density in space, and to its light on the sky."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.inference.galaxies.mesh import MappedMesh
from hpcfem.inference.galaxies.modes import Coefficients, Modes
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.solvers.laplace import LogLikelihood

# A multi-Gaussian expansion follows a galaxy about this well.
_DENSITY_ERROR = 0.01
_LIGHT_ERROR = 0.02
# Outside the valid range an error grows by this many e-folds for each e-fold of radius.
_GROWTH_OUTSIDE = 3.0
# Few orbits cross a place with less than this share of its shell's mean mass, so its error grows as their noise does.
_FAINT = 0.3
# A row that may miss by more than this tells nothing.
_LARGEST_ERROR = 0.5
# With an error of this multiple of its miss, a row that cannot be met costs at most 1/8 in ln evidence.
_MISS_FACTOR = 2.0
# Smaller shares would underflow in single precision, which is slow.
_NEGLIGIBLE_SHARE = 1e-15


def _faintness(masses: Floats) -> Floats:
    """From the masses of the test functions, with the axes (shell, place in it)."""
    return np.sqrt(np.maximum(_FAINT * masses.mean(axis=1, keepdims=True) / (masses + TINY), 1)).ravel()


@dataclass(frozen=True)
class Held:
    """The DF's even coefficients @ `shares` should be 1 in each column, within these relative errors."""

    shares: Floats
    errors: Floats

    @classmethod
    def density(cls, mesh: MappedMesh, masses: Floats) -> "Held":
        """`masses` has the axes (function, cell).

        Near a bar's resonances no DF has the density of a sum of Gaussians. To pay for that would favour the pattern
        speeds that keep them out of the light, so a row's error there includes what the reference DF misses.
        """
        wanted = mesh.context.masses
        outside = mesh.target.distance_outside(mesh.cells.centres)
        faintness = _faintness(wanted.reshape(mesh.cells.layer_count, -1))
        error = math.hypot(_DENSITY_ERROR, mesh.context.noise)
        errors = error * faintness * np.exp(_GROWTH_OUTSIDE * outside)
        shares = masses / wanted
        if mesh.has_resonances:
            errors = np.hypot(errors, _MISS_FACTOR * np.log(shares.sum(axis=0) + TINY))
        return cls(shares, errors)

    @classmethod
    def light(cls, wanted: Floats, light: Floats) -> "Held":
        """`wanted` has the axes (ring, sector), and `light` the axes (function, ring and sector).

        A bin's light is a mean of the amplitudes of the sky's splines, so to hold those is to hold every bin. The
        reference DF has the density, so what it misses of the light is the orbits' noise, which must not be fitted.
        """
        shares = light / (wanted.ravel() + TINY)
        return cls(shares, np.hypot(_LIGHT_ERROR * _faintness(wanted), shares.sum(axis=0) - 1))

    def __add__(self, other: "Held") -> "Held":
        shares = np.hstack((self.shares, other.shares))
        errors = np.append(self.errors, other.errors)
        is_useful = (errors < _LARGEST_ERROR) & shares.any(axis=0)
        return Held(np.ascontiguousarray(shares[:, is_useful]), errors[is_useful])

    @functools.cached_property
    def _rough_shares(self) -> Floats:
        """Single precision is ample for the information."""
        return np.where(self.shares > _NEGLIGIBLE_SHARE, self.shares, 0).astype(np.float32)

    def ratios(self, coefficients: Floats) -> Floats:
        return coefficients.mean(axis=0) @ self.shares + TINY

    def log_likelihood(self, modes: Modes, coefficients: Coefficients) -> LogLikelihood:
        ratios = self.ratios(coefficients.values)
        misfits = np.log(ratios) / self.errors
        senses = len(modes.senses)
        rates = 1 / (senses * ratios * self.errors)

        def information() -> Floats:
            slopes = rates * sum(modes.slopes(coefficients, sense, self._rough_shares) for sense in range(senses))
            return slopes @ slopes.T

        gradient = modes.gradient(coefficients, self.shares @ (-misfits * rates))
        return LogLikelihood(-float(misfits @ misfits) / 2, gradient, information)
