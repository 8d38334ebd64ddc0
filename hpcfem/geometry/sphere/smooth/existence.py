"""Reasons, known from theory, why a model has no DF or lacks the expected one."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.constraints.rows import radii_text
from hpcfem.geometry.sphere.smooth.abel import LEAST_BETA, Inversion
from hpcfem.geometry.sphere.smooth.priors import Family
from hpcfem.geometry.sphere.target import SphereTarget

# A slope this far below its limit is taken for rounding.
_SLOPE_SLACK = 1e-4
# Above the first δ the centre is a point mass, and below the second it is not singular.
_KEPLERIAN, _REGULAR = 0.99, 1e-3
# An edge is abrupt if the density falls more slowly than this power of the distance to it.
_SMOOTH_EDGE_POWER = 0.5
# A negative DF is reported this many e-folds past the valid range.
_MARGIN = 0.5


class Breach(NamedTuple):
    """The radius inside which a limit is broken, and a sentence about it."""

    radius: float
    reason: str


def _rule_and_greatest_beta(gamma: float, beta: float, delta: float) -> tuple[str, float]:
    if beta > 0.5 or delta <= _REGULAR:
        return "a density slope γ needs γ ≥ 2β", gamma / 2
    if delta > _KEPLERIAN:
        return "near a point mass a density slope γ needs γ ≥ β + 1/2", gamma - 0.5
    rule = f"where v_c² ∝ r^-δ (δ = {delta:.2g}) a density slope γ needs γ ≥ 2β + δ(1/2 - β)"
    return rule, (gamma - delta / 2) / (2 - delta)


def _short(value: float) -> str:
    """Three decimals, and no negative zero."""
    return f"{round(value, 3) + 0:g}"


def slope_limit(target: SphereTarget) -> Breach | None:
    """How the centre breaks the slope-anisotropy limit, if it does.

    Where ρ ∝ r^-γ and the circular speed squared goes as r^-δ, An & Evans's limit is γ ≥ 2β + δ(1/2 - β) for δ > 0
    and γ ≥ 2β otherwise. It binds as r goes to zero, so only a breach that reaches the centre counts.
    """
    if target.anisotropy is None:
        return None
    _, outer = target.valid_range
    x = np.linspace(target.grid[0], outer, 2000)
    gamma = -target.slope(x)
    beta = target.beta(x)
    v_circ_squared = target.potential.v_circ_squared
    step = 0.01
    delta = np.maximum(np.log(v_circ_squared(x - step) / v_circ_squared(x + step)) / (2 * step), 0)
    limit = 2 * beta + delta * np.maximum(0.5 - beta, 0)
    if gamma[0] > limit[0] - _SLOPE_SLACK:
        return None
    first_within = np.argmin(np.append((gamma < limit)[:-1], False))
    radius = math.exp(x[first_within])
    rule, greatest = _rule_and_greatest_beta(gamma[0], beta[0], delta[0])
    return Breach(
        radius,
        f"the anisotropy breaks the slope-anisotropy limit at r < {radius:.3g}: {rule}, but the centre has "
        f"γ = {_short(gamma[0])} and β = {_short(beta[0])}. "
        f"Lower the central β to {_short(greatest)} or less, or steepen the density.",
    )


def abrupt_edge(target: SphereTarget) -> list[str]:
    """A remark, if the density ends in a step."""
    distance = 1e-6
    if math.isinf(target.edge) or -distance * target.slope(target.edge - distance) > _SMOOTH_EDGE_POWER:
        return []
    return [
        f"the density drops abruptly at r = {math.exp(target.edge):.4g}, which no smooth DF can follow. "
        "End it with a cutoff_radius instead."
    ]


def _family_name(family: Family) -> str:
    if family.kappa:
        return "Osipkov-Merritt"
    return "constant-β" if family.beta else "ergodic"


def negative_family(target: SphereTarget, family: Family) -> list[str]:
    """A remark, if the usual DF for this anisotropy is negative so that another had to be found."""
    if target.anisotropy is None or family.beta < LEAST_BETA:
        return []
    inner, outer = target.valid_range
    radii = Inversion(target, *family).negative_radii()
    radii = radii[(np.log(radii) > inner - _MARGIN) & (np.log(radii) < outer + _MARGIN)]
    if not len(radii):
        return []
    return [
        f"the {_family_name(family)} DF of this model is negative at the energies of {radii_text(radii)}. "
        "This is another DF with the same density and β(r) over the valid range."
    ]
