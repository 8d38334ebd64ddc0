"""Setting a model's moments beside the requested ones."""

import math

import numpy as np

from hpcfem.equilibrium.component import Nodes
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats


def sigma_and_beta(moments: Floats) -> tuple[Floats, Floats]:
    """σ_r and β from ρ, τʳʳ and τᵗᵗ. Both are 0 where there are no stars, and NaN if a projection is negative."""
    density, radial, tangential = moments
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(density == 0, 0.0, np.sqrt(radial / density)), np.where(
            density == 0, 0.0, 1 - tangential / (2 * radial)
        )


def compare(target: SphereTarget, r: Floats, moments: Floats, jeans_residual: Floats | None = None) -> Nodes:
    x, free = np.log(r), np.full(len(r), np.nan)
    requested = (free, free) if target.anisotropy is None else (np.sqrt(target.dispersion_squared(x)), target.beta(x))
    sigma, beta = sigma_and_beta(moments)
    return Nodes(r, moments[0], sigma, beta, target.profile.density(r), requested[0], requested[1], jeans_residual)


def judging_radii(target: SphereTarget, edges: Floats) -> Floats:
    """Two radii in each interval of ln r, near where a Galerkin error peaks but on no node, and the promised ends."""
    x = (edges[:-1, None] + np.diff(edges)[:, None] * [1 / (6 * math.pi), 1 / math.sqrt(3.7)]).ravel()
    inner, outer = target.valid_range
    return np.exp(np.concatenate(([inner], x[(x > inner) & (x < outer)], [outer])))


def largest_errors(nodes: Nodes) -> dict[str, float]:
    return {name: float(np.abs(values).max()) for name, values in nodes.errors().items()}
