"""The ratio of dispersions that gives a razor-thin disc a requested σ_R."""

import dataclasses

import numpy as np

from hpcfem.density.profile import sixth_order_derivative
from hpcfem.errors import ImpossibleModelError
from hpcfem.geometry.sphere.target import radial_table
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.request.disc_heat import radial_dispersion
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

# The least Q is sought between the radii that hold the first two shares of the mass. The ratio is followed between the
# last two, and keeps its values beyond them.
_Q_MASS, _FOLLOWED_MASS = np.array([1e-3, 0.95]), np.array([1e-6, 0.9995])
# In ln R.
_STEP = 0.01
_CHECKED_RADII = 400


def with_ratio_for_sigma_R(problem: Problem, tracer: Tracer) -> Tracer:
    """By the Jeans equation, ⟨v_φ²⟩ / σ_R² = 1 + v_circ² / σ_R² + d ln(Σσ_R²) / d ln R."""
    profile = tracer.body.stratified
    plane = radial_table(problem.potential)

    def surface_density(radius: Floats) -> Floats:
        return np.maximum(np.exp(profile.log_surface_density(radius)), TINY)

    inner, outer = profile.radius_enclosing(_Q_MASS)
    sigma_R = radial_dispersion(tracer, surface_density, plane.epicycle_frequency, (inner, outer), problem.units)
    if sigma_R is None:
        return tracer

    def log_pressure(log_radius: Floats) -> Floats:
        return np.log(surface_density(np.exp(log_radius))) + 2 * np.log(sigma_R(np.exp(log_radius)))

    def support(radius: Floats) -> Floats:
        return -1 - sixth_order_derivative(log_pressure, np.log(radius), _STEP)

    def squared_ratio(radius: Floats) -> Floats:
        return (plane.circular_speed(radius) / sigma_R(radius)) ** 2 - support(radius)

    ends = profile.radius_enclosing(_FOLLOWED_MASS)
    radii = np.geomspace(*ends, _CHECKED_RADII)
    if (squared_ratio(radii) <= 0).any():
        shares = support(radii) * (sigma_R(radii) / plane.circular_speed(radii)) ** 2
        radius = radii[np.argmax(shares)]
        wanted = float(sigma_R(np.array([radius]))[0])
        factor = shares.max() ** -0.5
        mend = (
            "Lower sigma_R there."
            if tracer.toomre_q is None
            else f"Keep toomre_q below {tracer.toomre_q * factor:.2g}."
        )
        raise ImpossibleModelError(
            f"the disc is too hot at R = {radius:.3g}: σ_R is to be {wanted:.3g}, but above {wanted * factor:.3g} "
            f"its pressure alone outweighs gravity. {mend}"
        )
    return dataclasses.replace(
        tracer,
        toomre_q=None,
        sigma_R=None,
        dispersion_ratio=lambda radius: np.sqrt(squared_ratio(np.clip(radius, *ends))),
    )
