"""Conditions on the density and the anisotropy, in weak form."""

import numpy as np

from hpcfem.constraints.rows import Rows, scale_rows
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats


def interpolated_density_integrals(shells: Shells, target: SphereTarget) -> Floats:
    """∫ test × ρ_h d³x for the spline ρ_h that equals the density at the nodes, as Jalali & Tremaine take it."""
    coefficients = np.linalg.solve(shells.space.design(shells.radii), target.profile.density(shells.radii))
    return shells.gram() @ coefficients


def density_rows(shells: Shells, integrals: Floats) -> Rows:
    """∫ test × ρ d³x equals the given integrals."""
    return Rows("density", shells.radii, scale_rows(shells.select("density"), 1 / integrals), np.ones(len(integrals)))


def anisotropy_rows(shells: Shells, target: SphereTarget) -> Rows:
    """∫ test × [2(1 - β) τʳʳ - τᵗᵗ] d³x = 0, scaled so that the residual is an error in β."""
    radial = shells.select("radial")
    weighted = shells.select("beta_radial") if target.constant_beta is None else target.constant_beta * radial
    pressure = shells.integrate(lambda r: target.profile.density(r) * target.dispersion_squared(np.log(r)))
    operator = scale_rows(radial - weighted - shells.select("tangential") / 2, 1 / pressure)
    return Rows("anisotropy", shells.radii, operator, np.zeros(len(pressure)))
