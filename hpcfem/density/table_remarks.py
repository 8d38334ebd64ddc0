"""What a user is told of the curve that was fitted to a table."""

import math

import numpy as np

from hpcfem.density.tabulated import Fit, Samples
from hpcfem.numerics.arrays import Floats

# An enclosed mass that is tabulated to within the first fraction earns a caution if it is missed by the second.
_PRECISE_MASS = 0.002
_MASS_MISFIT = 0.02


def _power_law(slope: float) -> str:
    return f"r^{slope + 0:.2f}"  # Adding zero turns -0.0 into 0.0.


def extent_note(fit: Fit, name: str, radii: Floats, edge: float, has_cutoff: bool) -> str:
    """The range of the rows, and how the quantity of this name is continued past them."""
    curve = fit.curve
    note = f"{len(radii)} rows, from r = {radii[0]:.6g} to {radii[-1]:.6g}. "
    if radii[0] > 0:
        inwards = "levels off" if fit.stretch.core else f"tends to {_power_law(curve.inner.final_slope)}"
        note += f"Inside them the {name} {inwards}. "
    if math.isfinite(edge):
        return note + f"Outside them the {name} falls to zero at r = {edge:.7g}."
    cutoff = ", times the cutoff" if has_cutoff else ""
    return note + f"Outside them the {name} tends to {_power_law(curve.outer.final_slope)}{cutoff}."


def steepened_tail(fit: Fit) -> list[str]:
    outer = fit.curve.outer
    if outer.final_slope >= outer.free_slope or math.isfinite(fit.stretch.edge):
        return []
    return [
        f"the table ends on a slope of {outer.slope:.2f}, so it was steepened beyond its last row to keep "
        "the mass finite. Set cutoff_radius to choose how it ends."
    ]


def poisson_noise(total_mass: float, particle_mass: float) -> str:
    count = float(f"{total_mass / particle_mass:.1g}")
    return f"the masses have the Poisson noise of about {count:,.0f} particles, and were smoothed."


def mass_misfit(samples: Samples, fitted: Floats, radii: Floats, particle_mass: float | None) -> list[str]:
    """A caution if the `fitted` masses, in the samples' unit, miss the tabulated ones. It names one of `radii`."""
    errors = np.hypot(samples.errors, np.sqrt((particle_mass or 0) / samples.values))
    misfits = np.where(errors < _PRECISE_MASS, np.abs(fitted / samples.values - 1), 0)
    worst = int(np.argmax(misfits))
    if misfits[worst] > _MASS_MISFIT:
        return [f"the smooth density misses the tabulated mass by {misfits[worst]:.0%} at r = {radii[worst]:.4g}."]
    return []
