"""A sum of coaxial Gaussians in space."""

from dataclasses import dataclass

import numpy as np

from hpcfem.density.body import Body
from hpcfem.density.symmetry import Symmetry
from hpcfem.density.view import View
from hpcfem.numerics.arrays import Floats

# Below this exponent a Gaussian counts as zero. Nearer to underflow, exp is many times slower.
_LEAST_EXPONENT = -690.0
# This many points at a time stay in the processor's cache.
_BATCH = 4096


def _sum_of_exponentials(terms: Floats, coefficients: Floats, peaks: Floats) -> Floats:
    """Σ peak exp(coefficients · terms). Their axes are (point, term), (Gaussian, term) and (Gaussian)."""
    sums = np.empty(len(terms))
    for first in range(0, len(terms), _BATCH):
        batch = slice(first, first + _BATCH)
        exponents = coefficients @ terms[batch].T
        values = np.exp(np.maximum(exponents, _LEAST_EXPONENT))
        values *= exponents > _LEAST_EXPONENT
        sums[batch] = peaks @ values
    return sums


@dataclass(frozen=True, eq=False)
class GaussianBody(Body):
    """ρ = Σ M exp(-x²/2a² - y²/2b² - z²/2c²) / ((2π)^(3/2) abc). Each row of `widths` is one Gaussian's a, b, c."""

    masses: Floats
    widths: Floats
    expansion_cautions: tuple[str, ...] = ()
    expansion_notes: tuple[str, ...] = ()
    seen_from: View | None = None

    @property
    def view(self) -> View | None:
        return self.seen_from

    @property
    def notes(self) -> tuple[str, ...]:
        return self.expansion_notes

    @property
    def cautions(self) -> tuple[str, ...]:
        """Those of the expansion that was deprojected."""
        return self.expansion_cautions

    @property
    def symmetry(self) -> Symmetry:
        """Round Gaussians count as oblate, since a spherical body must be a `Profile`."""
        a, b, c = self.widths.T
        if (a == b).all():
            return Symmetry.OBLATE
        return Symmetry.PROLATE if (b == c).all() else Symmetry.TRIAXIAL

    @property
    def negative_key(self) -> str | None:
        return "mass" if self.total_mass < 0 else None

    @property
    def size(self) -> float:
        return float(np.exp(np.average(np.log(self.widths[:, 0]), weights=self.masses)))

    @property
    def total_mass(self) -> float:
        return float(self.masses.sum())

    def density_at(self, points: Floats) -> Floats:
        peaks = self.masses / ((2 * np.pi) ** 1.5 * self.widths.prod(axis=1))
        squares = points.reshape(-1, 3) ** 2
        return _sum_of_exponentials(squares, -0.5 / self.widths**2, peaks).reshape(points.shape[:-1])

    def projected_density(self, view: View, points: Floats) -> Floats:
        """Each Gaussian projects to one of covariance P diag(a², b², c²) Pᵀ, where P takes (x, y, z) to (X, Y)."""
        to_sky = view.axes[:2]
        covariances = np.einsum("ik,gk,jk->gij", to_sky, self.widths**2, to_sky)
        peaks = self.masses / (2 * np.pi * np.sqrt(np.linalg.det(covariances)))
        products = (points[:, :, None] * points[:, None, :]).reshape(-1, 4)
        return _sum_of_exponentials(products, -0.5 * np.linalg.inv(covariances).reshape(-1, 4), peaks)
