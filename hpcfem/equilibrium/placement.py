"""Where a sample lies, and how it is turned and moves: x → rotation x + position, and v → rotation v + velocity."""

import contextlib
from typing import NamedTuple

import numpy as np

from hpcfem.errors import InputError, located
from hpcfem.numerics.arrays import Floats
from hpcfem.units import Units, is_quantity, plain

# Larger numbers are slips, and would overflow a file of single precision.
_LARGEST = 1e30


class Placement(NamedTuple):
    rotation: Floats
    position: Floats
    velocity: Floats

    @property
    def is_home(self) -> bool:
        """Whether it leaves a sample as it was drawn."""
        return all(np.array_equal(own, home) for own, home in zip(self, HOME, strict=True))

    def applied(self, positions: Floats, velocities: Floats) -> tuple[Floats, Floats]:
        """To rows of x, y and z."""
        return positions @ self.rotation.T + self.position, velocities @ self.rotation.T + self.velocity

    def then(self, later: "Placement") -> "Placement":
        return Placement(later.rotation @ self.rotation, *later.applied(self.position, self.velocity))


HOME = Placement(np.eye(3), np.zeros(3), np.zeros(3))


def _finite(name: str, value: object, kind: str, units: Units | None, shape: tuple[int, ...]) -> Floats:
    if is_quantity(value):
        with located(name):
            value = plain(value, kind, units)
    with contextlib.suppress(TypeError, ValueError):
        numbers = np.asarray(value)
        if numbers.dtype.kind in "iuf" and numbers.shape == shape and (np.abs(numbers) < _LARGEST).all():
            return numbers.astype(float)
    wanted = "three finite numbers, x, y and z" if shape else "a finite angle in degrees"
    raise InputError(f"{name} must be {wanted}, below {_LARGEST:g}, but it is {value!r}.")


def tilt(inclination: object, azimuth: object = 0.0, twist: object = 0.0) -> Placement:
    """Turns by `twist` about z, by `inclination` about y, and then by `azimuth` about z, all anticlockwise."""
    from scipy.spatial.transform import Rotation

    named = {"the twist": twist, "the inclination": inclination, "the azimuth": azimuth}
    # Angles are in degrees whatever the model's units, so any units will convert them.
    angles = [_finite(name, angle, "angle", Units(), ()) for name, angle in named.items()]
    return HOME._replace(rotation=Rotation.from_euler("zyz", angles, degrees=True).as_matrix())


def shift(position: object, velocity: object, units: Units | None) -> Placement:
    return HOME._replace(
        position=_finite("the position", position, "length", units, (3,)),
        velocity=_finite("the velocity", velocity, "velocity", units, (3,)),
    )
