"""The Jeans equation, d(r²τʳʳ)/dr - rτᵗᵗ = -r²ρΦ′, applied to the finite-element projections of the stresses.

Any DF of the integrals obeys it exactly, but its projections do so only if they resolve its stresses. Each residual
is the stress terms over the gravity term, less one. `density` holds the spline coefficients of ρ.
"""

import numpy as np
from scipy import sparse

from hpcfem.constraints.rows import Rows, scale_rows
from hpcfem.geometry.sphere.shells import Shells, solve_scaled
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.radial import RadialPotential


def _rows(radii: Floats, stresses: Floats, gravity: Floats) -> Rows:
    return Rows("jeans", radii, scale_rows(stresses, 1 / gravity), np.ones(len(radii)))


def differential_jeans_rows(shells: Shells, potential: RadialPotential, density: Floats) -> Rows:
    """The Galerkin form, solved for the density that the stresses support at each node."""
    over_r = shells.gram(np.reciprocal)
    radial, tangential = shells.project("radial"), shells.project("tangential")
    divergence = (shells.gram(derivative=True) + 2 * over_r) @ radial - over_r @ tangential
    return _rows(shells.radii, -solve_scaled(shells.gram(potential.force), divergence), density)


def integral_jeans_rows(shells: Shells, potential: RadialPotential, density: Floats) -> Rows:
    """The Galerkin form of r²τʳʳ - R²τʳʳ(R) + ∫ rτᵗᵗ dr = ∫ r²ρΦ′ dr, with integrals from r to the outer edge R."""
    space, (r, weights) = shells.space, shells.quadrature
    tests = shells.design().toarray()
    # Swapping the order of the double integrals leaves each test function's integral from the inner edge.
    steps, step_weights = composite_gauss(np.append(space.edges[0], r), 4)
    pieces = (space.design(steps) * step_weights[:, None]).reshape(len(r), 4, -1).sum(axis=1)
    running = np.cumsum(pieces, axis=0).T * weights
    at_edge = np.outer(weights @ tests, space.edges[-1] ** 2 * space.design(space.edges[-1:]))
    radial = ((tests.T * weights * r**2) @ tests - at_edge) @ shells.project("radial")
    tangential = (running * r) @ tests @ shells.project("tangential")
    return _rows(shells.radii, radial + tangential, (running * r**2 * potential.force(r)) @ tests @ density)


def discrete_jeans_rows(shells: Shells, potential: RadialPotential, density: Floats) -> Rows:
    """The form for piecewise-constant stresses, in which τʳʳ at a shell's edge is that of the shell inside it.

    The innermost shell has nothing inside it, and so has no row.
    """
    edges = shells.space.edges
    outward = edges[1:, None] ** 2 * shells.project("radial")
    hoop = np.diff(edges**2)[:, None] / 2 * shells.project("tangential")
    gravity = density * shells.integrate(potential.force) / (4 * np.pi)
    return _rows(shells.radii[1:], outward[:-1] - outward[1:] + hoop[1:], gravity[1:])


def outer_pressure_row(shells: Shells, target: SphereTarget, density: Floats) -> Rows:
    """The Jeans equation's boundary condition: σ_r at the last node holds up the tracer that lies beyond the mesh."""
    pressure = density[-1:] * target.dispersion_squared(np.log(shells.radii[-1:]))
    operator = sparse.csr_array(shells.project("radial")[-1:] / pressure)
    return Rows("outer pressure", shells.radii[-1:], operator, np.ones(1))
