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


def energies(field: ForceField, states: Floats) -> Floats:
    return field(states[:, :3]) + (states[:, 3:] ** 2).sum(axis=1) / 2


def orbit_scales(axis: RadialPotential, energy: Floats) -> OrbitScales:
    log_size = axis.inverse(energy)
    return OrbitScales(np.exp(log_size), np.sqrt(axis.v_circ_squared(log_size)))


def is_lost(field: ForceField, starts: Floats, ends: Floats, speeds: Floats) -> NDArray[np.bool_]:
    """Whether each orbit failed to finish, or to keep its energy."""
    with np.errstate(invalid="ignore"):
        change = np.abs(energies(field, np.nan_to_num(ends)) - energies(field, starts))
        return ~(np.isfinite(ends[:, 0]) & (change < _ENERGY_LIMIT * speeds**2))
