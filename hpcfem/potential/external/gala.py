"""gala's potentials, each of which has a unit system. Their points have x, y and z first."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.external.part import Foreign, Part, Scales, is_instance, one_line, refuse_fewer_dimensions
from hpcfem.units import is_quantity

PACKAGE = "gala"


def recognises(value: object) -> bool:
    return is_instance(value, PACKAGE, "PotentialBase", "Hamiltonian")


def _frame_speed(frame: Foreign) -> Foreign:
    """A quantity, or None for a frame at rest."""
    if is_instance(frame, PACKAGE, "StaticFrame"):
        return None
    spin = frame.parameters.get("Omega")
    if np.shape(spin) != (3,) or spin[0] != 0 or spin[1] != 0:
        raise InputError("gala's Hamiltonian has a rotating frame whose axis is not z. Give it Omega = [0, 0, speed].")
    return spin[2]


def _members(potential: Foreign) -> list[Foreign]:
    if isinstance(potential, Mapping):
        return [member for each in potential.values() for member in _members(each)]
    return [potential]


def _description(potential: Foreign) -> str:
    """gala's own gives too few digits to make the potential again."""
    numbers = {key: value for key, value in potential.parameters.items() if is_quantity(value) and value.isscalar}
    parameters = ", ".join(f"{key}={value:.10g}".strip() for key, value in numbers.items())
    return one_line(f"{type(potential).__name__} with {parameters}" if parameters else type(potential).__name__)


def _part(potential: Foreign, spin: Foreign) -> Part:
    refuse_fewer_dimensions(PACKAGE, type(potential).__name__, potential.ndim)
    length = potential.units["length"]
    time_unit = potential.units["time"]
    # A unit system may prefer other units of energy or acceleration, such as km/s beside kpc and Myr.
    speed = length / time_unit

    def energy(points: Floats, time: float) -> Floats:
        return potential.energy(np.ascontiguousarray(points.T), t=time).to_value(speed**2)

    def gradient(points: Floats) -> Floats:
        return potential.gradient(np.ascontiguousarray(points.T)).to_value(speed / time_unit).T

    scales = None
    units_text = "Make it with a unit system, such as units=galactic"
    if not is_instance(potential.units, PACKAGE, "DimensionlessUnitSystem"):
        scales = Scales(length.to("kpc"), speed.to("km/s"))
        units_text = f"lengths in {length} and times in {time_unit}"
    # A frame may keep its speed in radians over time.
    frame_speed = 0.0 if spin is None else float((spin * time_unit).decompose().value)
    return Part(PACKAGE, _description(potential), energy, gradient, scales, scales is not None, units_text, frame_speed)


def _parts_of(potential: Foreign) -> list[Part]:
    if is_instance(potential, PACKAGE, "Hamiltonian"):
        return [_part(member, _frame_speed(potential.frame)) for member in _members(potential.potential)]
    return [_part(member, None) for member in _members(potential)]


def parts(potentials: Sequence[Foreign]) -> list[Part]:
    return [part for each in potentials for part in _parts_of(each)]
