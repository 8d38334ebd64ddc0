"""Stars on the mirror images of their orbits."""

import numpy as np
from numpy.typing import NDArray

from hpcfem.numerics.arrays import Floats

_X_ROWS = [0, 3]
_Y_ROWS = [1, 4]


def random_images(
    states: Floats,
    senses: Floats,
    spins: Floats,
    is_axisymmetric: bool,
    generator: np.random.Generator,
    about_x: NDArray[np.bool_] | bool = False,
) -> Floats:
    """Each state mirrored, reversed or turned at random, as the rows x, y, z, v_x, v_y and v_z.

    `senses` are those of `family_and_sense`. `spins` hold each orbit's prograde share less its retrograde.
    Both refer to the z axis, but to x where `about_x` says so.
    """
    count = len(states)
    points, velocities = np.hsplit(states, 2)
    mirror = generator.choice([-1.0, 1.0], (count, 3))
    wanted_sense = np.where(2 * generator.random(count) - 1 < spins, 1, -1)
    own_sense = np.where(senses < 0, -1, 1) * np.where(about_x, mirror[:, 2], mirror[:, 0]) * mirror[:, 1]
    phase = np.hstack((points * mirror, velocities * mirror * (own_sense * wanted_sense)[:, None])).T
    if is_axisymmetric:
        turned = (phase[_X_ROWS] + 1j * phase[_Y_ROWS]) * np.exp(2j * np.pi * generator.random(count))
        phase[_X_ROWS] = turned.real
        phase[_Y_ROWS] = turned.imag
    return phase
