"""The sum of all the potentials that came from other packages, as one source of gravity."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcfem.density.source import Source
from hpcfem.density.symmetry import Symmetry
from hpcfem.errors import InputError, located
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.potential.base import LONG_AXIS
from hpcfem.potential.external import agama, gala, galpy
from hpcfem.potential.external.part import Part, Scales
from hpcfem.potential.external.probes import is_steady, symmetry_of_forces
from hpcfem.potential.force_curve import ForceCurve, curve_of_forces, largest_error
from hpcfem.units import Units

_PACKAGES = (galpy, gala, agama)
# A sphere's table is said to err if it is further than this from the package's forces. It is the default tolerance.
_NOTABLE_ERROR = 1e-4


@dataclass(frozen=True, repr=False)
class ExternalPotential(Source):
    """`terms` describes the parts, for results and snapshots. `_size` is that of the tracers."""

    _parts: tuple[Part, ...]
    _units: Units | None = None
    _size: float = 1.0
    terms: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return " + ".join(f"{part.package}'s {part.description}" for part in self._parts)

    @property
    def has_quantities(self) -> bool:
        return any(part.is_physical for part in self._parts)

    def in_units(self, units: Units | None) -> Self:
        if self.terms and units == self._units:
            return self
        for part in self._parts:
            if units is not None and part.scales is None:
                raise InputError(
                    f"{part.package}'s {part.name} has G = 1 and no units, but the model has units. "
                    f"{part.units_text}, or give everything in plain numbers."
                )
        terms = tuple(f"{part.package}'s {part.description}, {_read_as(part, units)}" for part in self._parts)
        return dataclasses.replace(self, _units=units, terms=terms)

    def beside(self, size: float) -> Source:
        return self if size == self._size else dataclasses.replace(self, _size=size)

    @property
    def notes(self) -> tuple[str, ...]:
        units = self._units
        notes = [f"{part.package}'s potential is read {_read_as(part, units)}." for part in self._parts]
        if units is not None:
            notes.append(f"plain numbers are in {units.length}, {units.mass} and {units.velocity}.")
        notes.append(f"{self._name} is rigid and {self.symmetry}. Only tracers with gravitates=True add to it.")
        if self.symmetry.is_round:
            inner, outer = self._round_curve.extent
            notes.append(f"its force is read from r = {inner:.2g} to {outer:.2g}, and continued as power laws.")
        return tuple(notes)

    @property
    def cautions(self) -> tuple[str, ...]:
        """A sphere has no other check of its forces."""
        if not self.symmetry.is_round:
            return ()
        error, radius = largest_error(self._round_curve, self._gradient, LONG_AXIS, self._size)
        if error <= _NOTABLE_ERROR:
            return ()
        return (f"{self._name} has a sharp edge near r = {radius:.3g}, where its table errs by {error:.2g}.",)

    @functools.cached_property
    def symmetry(self) -> Symmetry:
        """That of the sum, which is checked to be steady."""
        for part in self._parts:
            if not is_steady(functools.partial(self._potential_of, part), self._size):
                raise InputError(
                    f"{part.package}'s {part.name} rotates or changes with time, so it has no equilibrium. "
                    "Leave it out, or give a steady one."
                )
        with located(self._name):
            return symmetry_of_forces(self._gradient, self._size)

    def potential_function(self) -> Function | None:
        """A sphere needs only its rotation curve."""
        return None if self.symmetry.is_round else self._potential

    def gradient_function(self) -> Function:
        return self._gradient

    def rotation_curve(self, gravity: float, size: float) -> Function | None:
        return self._round_curve if self.symmetry.is_round else self._plane_curve

    @property
    def _name(self) -> str:
        return f"the potential from {' and '.join(dict.fromkeys(part.package for part in self._parts))}"

    @functools.cached_property
    def _plane_curve(self) -> ForceCurve | None:
        return curve_of_forces(self._gradient, LONG_AXIS, self._size, must_attract=self.symmetry.is_round)

    @property
    def _round_curve(self) -> ForceCurve:
        if self._plane_curve is None:
            raise InputError(
                f"{self._name} does not pull smoothly inwards at all radii near the tracers' size, {self._size:.4g}. "
                "Check its parameters, and the tracers' units."
            )
        return self._plane_curve

    def _scales_of(self, part: Part) -> Scales:
        """Its units in the model's."""
        if self._units is None or part.scales is None:
            return Scales(1.0, 1.0)
        length = part.scales.length * self._units.factor("kpc", "length")
        return Scales(length, part.scales.speed * self._units.factor("km/s", "velocity"))

    def _potential_of(self, part: Part, points: Floats, time: float) -> Floats:
        length, speed = self._scales_of(part)
        values = part.evaluate(part.potential, points.reshape(-1, 3) / length, time * speed / length)
        return speed**2 * values.reshape(points.shape[:-1])

    def _gradient_of(self, part: Part, points: Floats) -> Floats:
        length, speed = self._scales_of(part)
        values = part.evaluate(part.gradient, points.reshape(-1, 3) / length)
        return speed**2 / length * values.reshape(points.shape)

    def _potential(self, points: Floats) -> Floats:
        return np.sum([self._potential_of(part, points, 0.0) for part in self._parts], axis=0)

    def _gradient(self, points: Floats) -> Floats:
        return np.sum([self._gradient_of(part, points) for part in self._parts], axis=0)


def _read_as(part: Part, units: Units | None) -> str:
    return "in its natural units, with G = 1" if units is None else f"with {part.units_text}"


def is_external(value: object) -> bool:
    return any(package.recognises(value) for package in _PACKAGES)


def external_potential(values: Sequence[object]) -> ExternalPotential:
    """An object that belongs to two packages, as AGAMA's adapters do, is read once."""
    parts: list[Part] = []
    for package in _PACKAGES:
        own = [value for value in values if package.recognises(value)]
        values = [value for value in values if not package.recognises(value)]
        if own:
            parts += package.parts(own)
    if not parts:
        raise InputError("the composite potential is empty. Add a component to it.")
    return ExternalPotential(tuple(parts))
