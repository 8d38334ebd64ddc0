"""Where a razor-thin disc is too hot or too cold, and the nearest σ_R that a DF can have."""

import math
from collections.abc import Callable

import numpy as np

from hpcfem.geometry.thin_disc.target import COLDEST, ThinDiscTarget
from hpcfem.numerics.arrays import TINY, Floats

_RADII = 200
# σ_R is lowered by this factor, at most this many times, until it can be met. That last step is then halved.
_COOLING, _MOST_COOLINGS, _HALVINGS = 0.7, 6, 4


def _two_digits(value: float, rounded: Callable[[float], int]) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return unit * rounded(value / unit)


def _held_radii(target: ThinDiscTarget) -> Floats:
    return np.geomspace(*target.held_range, _RADII)


def too_cold(target: ThinDiscTarget, toomre_q: float | None) -> str | None:
    """Circular orbits can make any disc, so only rounding sets this limit. None if σ_R is above it."""
    radii = _held_radii(target)
    wanted = target.requested(radii)
    least = COLDEST * target.potential.circular_speed(radii)
    if (wanted >= least).all():
        return None
    worst = np.argmin(wanted / least)
    words = (
        f"the disc is too cold at R = {radii[worst]:.3g}: σ_R is to be {wanted[worst]:.3g}, and the least that "
        f"rounding allows is {_two_digits(least[worst], math.ceil):.2g}, or {COLDEST:g} of the circular speed."
    )
    if toomre_q is None:
        return f"{words} Raise sigma_R there, or give the disc a cutoff_radius."
    return f"{words} Try toomre_q = {_two_digits(toomre_q * least[worst] / wanted[worst], math.ceil):.2g}."


def worst_miss(target: ThinDiscTarget, toomre_q: float | None, table: Floats) -> str:
    """`table` has the columns R, the nearest DF's σ_R, and the requested σ_R.

    A disc that is too hot in one place overshoots beside it. Only a dip or a drop in σ_R makes one too cold.
    """
    radii, reached, wanted = table[table[:, 0] >= target.free_radius].T
    excess = np.log(wanted / reached)
    is_hot = toomre_q is not None or excess.max() > -excess.min()
    worst = np.argmax(excess) if is_hot else np.argmin(excess)
    return (
        f"the disc is too {'hot' if is_hot else 'cold'} at R = {radii[worst]:.3g}: σ_R is to be {wanted[worst]:.4g}, "
        f"and the nearest DF has {reached[worst]:.4g}."
    )


def _jeans_factor(target: ThinDiscTarget) -> float:
    """The factor on σ_R at which ⟨v_φ²⟩ = v_circ² + σ_R² (1 + d ln(Σσ_R²) / d ln R) first falls to 0."""
    radii = _held_radii(target)
    sigma_R = target.sigma_R(radii)
    slope = np.gradient(np.log(target.surface_density(radii)) + 2 * np.log(sigma_R), np.log(radii))
    support = np.sqrt(np.maximum(-1 - slope, 0)) * sigma_R / target.potential.circular_speed(radii)
    return 1 / max(float(support.max()), TINY)


def cooling_advice(
    target: ThinDiscTarget, toomre_q: float | None, can_be_met: Callable[[ThinDiscTarget], bool]
) -> str | None:
    """The hottest disc of this shape that `can_be_met`, found by trial. None if the request itself can be."""
    too_hot = min(_jeans_factor(target), 1.0)
    if too_hot == 1 and can_be_met(target):
        return None
    for _ in range(_MOST_COOLINGS):
        factor = _COOLING * too_hot
        if can_be_met(target.heated(factor)):
            break
        too_hot = factor
    else:
        return "Make Σ and σ_R change more gently there."
    for _ in range(_HALVINGS):
        middle = math.sqrt(factor * too_hot)
        factor, too_hot = (middle, too_hot) if can_be_met(target.heated(middle)) else (factor, middle)
    if toomre_q is None:
        return (
            f"Change sigma_R there, or cool the whole disc: multiply sigma_R by {_two_digits(factor, math.floor):.2g}."
        )
    return f"Try toomre_q = {_two_digits(factor * toomre_q, math.floor):.2g}."
