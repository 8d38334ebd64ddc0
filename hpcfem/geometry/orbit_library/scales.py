"""An orbit's size, speed and period, and whether it kept its energy."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.numerics.arrays import Floats
from hpcfem.potential.field import ForceField
from hpcfem.potential.radial import RadialPotential

# A circular period in units of size / speed: a circular orbit of the same energy is about six tenths of the size.
PERIOD = 3.5
# An orbit is lost if its energy changes by this share of the circular speed squared.
_ENERGY_LIMIT = 1e-3
# The error allowed in a step is cut by this factor for an orbit that was lost.
TIGHTENING = 1000


class OrbitScales(NamedTuple):
    """Φ = E at `size` on the long axis, and `speed` is v_circ there."""

    size: Floats
    speed: Floats


def momenta_about_z(states: Floats) -> Floats:
    return states[:, 0] * states[:, 4] - states[:, 1] * states[:, 3]


def energies(field: ForceField, states: Floats, pattern_speed: float = 0.0) -> Floats:
    """Or in a figure that turns, the Jacobi integrals E - Ω L_z."""
    inertial = field(states[:, :3]) + (states[:, 3:] ** 2).sum(axis=1) / 2
    return inertial - pattern_speed * momenta_about_z(states)


def orbit_scales(axis: RadialPotential, energy: Floats) -> OrbitScales:
    log_size = axis.inverse(energy)
    return OrbitScales(np.exp(log_size), np.sqrt(axis.v_circ_squared(log_size)))


def is_lost(
    field: ForceField,
    starts: Floats,
    ends: Floats,
    speeds: Floats,
    pattern_speed: float = 0.0,
    sizes: Floats | float = 0.0,
) -> NDArray[np.bool_]:
    """Whether each orbit failed to finish, or to keep its energy or Jacobi integral.

    An error in L_z enters that times Ω. So far out, where Ω L_z dwarfs the energy, the limit grows to keep L_z as well.
    """
    scales = speeds**2 + abs(pattern_speed) * speeds * sizes
    with np.errstate(invalid="ignore"):
        change = np.abs(energies(field, np.nan_to_num(ends), pattern_speed) - energies(field, starts, pattern_speed))
        return ~(np.isfinite(ends[:, 0]) & (change < _ENERGY_LIMIT * scales))
