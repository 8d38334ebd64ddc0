"""Reasons, known from theory, why a model has no DF or lacks the expected one."""

import math

import numpy as np

from hpcfem.constraints.rows import radii_text
from hpcfem.geometry.sphere.smooth.abel import LEAST_BETA, Inversion
from hpcfem.geometry.sphere.target import SphereTarget


def slope_limit(target: SphereTarget) -> tuple[float, str] | None:
    """The radius inside which the centre breaks the slope-anisotropy limit, and a sentence about it; or None.

    Where ρ ∝ r^-γ and the circular speed squared goes as r^-δ, An & Evans's limit is γ ≥ 2β + δ(1/2 - β) for δ > 0
    and γ ≥ 2β otherwise. It binds as r goes to zero, so only a breach that reaches the centre counts.
    """
    if target.anisotropy is None:
        return None
    x = np.linspace(target.grid[0], target.valid_range[1], 2000)
    gamma, beta = -target.slope(x), target.beta(x)
    pull = target.potential.v_circ_squared
    delta = np.maximum(np.log(pull(x - 0.01) / pull(x + 0.01)) / 0.02, 0)
    limit = 2 * beta + delta * np.maximum(0.5 - beta, 0)
    if gamma[0] > limit[0] - 1e-4:
        return None
    radius = float(np.exp(x[np.argmin(np.append((gamma < limit)[:-1], False))]))
    if delta[0] > 0.99 and beta[0] <= 0.5:
        rule, most = "near a point mass a density slope γ needs γ ≥ β + 1/2", gamma[0] - 0.5
    elif delta[0] > 1e-3 and beta[0] <= 0.5:
        rule = f"where v_c² ∝ r^-δ (δ = {delta[0]:.2g}) a density slope γ needs γ ≥ 2β + δ(1/2 - β)"
        most = (gamma[0] - delta[0] / 2) / (2 - delta[0])
    else:
        rule, most = "a density slope γ needs γ ≥ 2β", gamma[0] / 2
    return radius, (
        f"the anisotropy breaks the slope-anisotropy limit at r < {radius:.3g}: {rule}, but the centre has "
        f"γ = {round(gamma[0], 3) + 0:g} and β = {round(beta[0], 3) + 0:g}. "
        f"Lower the central β to {round(most, 3) + 0:g} or less, or steepen the density."
    )


def abrupt_edge(target: SphereTarget) -> list[str]:
    if math.isinf(target.edge) or -1e-6 * target.slope(target.edge - 1e-6) > 0.5:
        return []
    return [
        f"the density drops abruptly at r = {math.exp(target.edge):.4g}, which no smooth DF can follow. "
        "End it with a cutoff_radius instead."
    ]


def negative_family(target: SphereTarget, beta: float, kappa: float) -> list[str]:
    """A remark, if the usual DF for this anisotropy is negative so that another had to be found."""
    radii = Inversion(target, beta, kappa).negative_radii() if beta >= LEAST_BETA else np.zeros(0)
    radii = radii[(np.log(radii) > target.valid_range[0] - 0.5) & (np.log(radii) < target.valid_range[1] + 0.5)]
    if not len(radii) or target.anisotropy is None:
        return []
    name = "Osipkov-Merritt" if kappa else "constant-β" if beta else "ergodic"
    return [
        f"the {name} DF of this model is negative at the energies of {radii_text(radii)}. "
        "This is another DF with the same density and β(r) over the promised radii."
    ]
