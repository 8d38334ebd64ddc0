"""Where a disc's σ_R leaves the range that a DF can have, and the nearest value within it."""

import numpy as np

from hpcfem.geometry.thick_disc.target import DiscTarget

_RADII = 200
# The solver fails near these limits. A hot disc must keep this mean rotation, as a share of σ_R. A cold one must keep
# this σ_R / σ_z, since a star that rises and falls also moves in R.
_LEAST_ROTATION = 0.9
_LEAST_RADIAL_SHARE = 0.5


def sigma_R_advice(target: DiscTarget) -> str | None:
    """None if σ_R is not asked for, or is within both limits."""
    if target.motions.sigma_R is None:
        return None
    length, speed, _ = target.scales
    radii = np.geomspace(target.motions.free_radius / length, target.valid_range[1], _RADII)
    wanted = target.motions.sigma_R(radii * length) / speed
    # By the Jeans equation, ⟨v_φ⟩² + σ_φ² = v_circ² + σ_R² (1 + d ln(Σσ_R²) / d ln R). On epicycles σ_φ/σ_R = κ/2Ω.
    slope = np.gradient(np.log(target.surface_density(radii) * wanted**2), np.log(radii))
    circular_speed = target.tables.axis.circular_speed(radii)
    azimuthal_share = target.tables.axis.epicycle_frequency(radii) * radii / (2 * circular_speed)
    support = np.maximum(_LEAST_ROTATION**2 + azimuthal_share**2 - 1 - slope, 0)
    over_greatest = wanted * np.sqrt(support) / circular_speed
    over_least = wanted / (_LEAST_RADIAL_SHARE * target.sigma_z(radii))

    is_too_hot = over_greatest.max() > 1
    if not is_too_hot and over_least.min() >= 1:
        return None
    worst = np.argmax(over_greatest) if is_too_hot else np.argmin(over_least)
    excess = (over_greatest if is_too_hot else over_least)[worst]
    words = (
        f"The disc is too {'hot' if is_too_hot else 'cold'} at R = {radii[worst] * length:.3g}: σ_R is to be "
        f"{wanted[worst] * speed:.3g}, and the nearest that can be is about {wanted[worst] * speed / excess:.2g}."
    )
    toomre_q = target.tracer.toomre_q
    return f"{words} Change sigma_R there." if toomre_q is None else f"{words} Try toomre_q = {toomre_q / excess:.2g}."
