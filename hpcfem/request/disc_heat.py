"""A disc's radial dispersion, given as σ_R(R) or by Toomre's Q."""

import numpy as np

from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.request.radial_functions import radial_function
from hpcfem.request.tracer import Tracer
from hpcfem.units import Units, gravitational_constant

# Q = σ_R κ / (3.36 G Σ), for a disc of stars.
TOOMRE_FACTOR = 3.36
# σ_R is only a guide inside this share of the radius that holds half the mass: half a scale radius, if exponential.
FREE_SHARE = 0.3
# The least Q is sought at this many radii.
_RADII = 1000


def radial_dispersion(
    tracer: Tracer, surface_density: Function, kappa: Function, radii: tuple[float, float], units: Units | None
) -> Function | None:
    """σ_R against R; None if it is not given. `toomre_q` is the least Q between `radii`, with σ_R ∝ √Σ."""
    if tracer.toomre_q is not None:
        gravity = gravitational_constant(units)
        places = np.geomspace(*radii, _RADII)
        factor = tracer.toomre_q * TOOMRE_FACTOR * gravity * np.max(np.sqrt(surface_density(places)) / kappa(places))
        return lambda radius: factor * np.sqrt(surface_density(radius))
    if tracer.sigma_R is None:
        return None
    function = radial_function(tracer.sigma_R, "sigma_R", units, variable="R", kind="velocity")

    def checked(radius: Floats) -> Floats:
        values = function(radius)
        wrong = ~(np.isfinite(values) & (values > 0))
        if wrong.any():
            raise InputError(
                f"sigma_R is {values[wrong][0]:g} at R = {radius[wrong][0]:.4g}. Keep it finite and above 0."
            )
        return values

    return checked
