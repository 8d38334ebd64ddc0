"""The sum of all the potentials that came from other packages, as one source of gravity."""

import dataclasses
import functools
import math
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
from hpcfem.potential.external.figure import Pattern, common_speed, refuse_misalignment
from hpcfem.potential.external.part import Part, Scales, turned
from hpcfem.potential.external.probes import symmetry_of_forces
from hpcfem.potential.force_curve import ForceCurve, curve_of_forces, largest_error
from hpcfem.units import Units

_PACKAGES = (galpy, gala, agama)
# A sphere's table is said to err if it is further than this from the package's forces. It is the default tolerance.
_NOTABLE_ERROR = 1e-4


@dataclass(frozen=True, repr=False)
class ExternalPotential(Source):
    """`terms` describes the parts, for results and snapshots. `_size` is that of the tracers.

    A bar is given in its own axes, whatever its angle at t = 0.
    """

    _parts: tuple[Part, ...]
    _units: Units | None = None
    _size: float = 1.0
    terms: tuple[str, ...] = ()
    _is_in_rotating_figure: bool = False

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

    def in_rotating_figure(self) -> Source:
        return self if self._is_in_rotating_figure else dataclasses.replace(self, _is_in_rotating_figure=True)

    @functools.cached_property
    def _patterns(self) -> list[Pattern]:
        patterns = []
        for part in self._parts:
            length, speed = self._scales_of(part)
            potential = functools.partial(self._potential_of, part)
            name = f"{part.package}'s {part.name}"
            patterns.append(Pattern(name, potential, self._size, part.frame_speed * speed / length))
        return patterns

    @functools.cached_property
    def pattern_speed(self) -> float:
        """The parts are checked to be steady in axes that turn at it."""
        return common_speed(self._patterns)

    @functools.cached_property
    def _angle(self) -> float:
        """That of the model's x axis in the package's axes. A figure at rest keeps any axes that are its own."""
        if not any(pattern.exists for pattern in self._patterns):
            return 0.0
        whole = Pattern(self._name, self._unturned_potential, self._size)
        rotates = self._is_in_rotating_figure or self.pattern_speed
        return whole.angle if rotates or not whole.is_aligned else 0.0

    @property
    def notes(self) -> tuple[str, ...]:
        units = self._units
        notes = [f"{part.package}'s potential is read {_read_as(part, units)}." for part in self._parts]
        if units is not None:
            notes.append(f"plain numbers are in {units.length}, {units.mass} and {units.velocity}.")
        notes.append(f"{self._name} is rigid and {self.symmetry}. Only tracers with gravitates=True add to it.")
        if self._angle:
            notes.append(
                f"the long axis of {self._name} lies at {math.degrees(self._angle):.6g}° at t = 0. "
                "It was turned, so that the model has it along x."
            )
        if self.pattern_speed:
            unit = "" if units is None else f" {units.velocity} per {units.length}"
            notes.append(f"the model takes the pattern speed of {self._name}, {self.pattern_speed:.7g}{unit}.")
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
        _ = self.pattern_speed
        try:
            with located(self._name):
                return symmetry_of_forces(self._gradient, self._size)
        except InputError:
            refuse_misalignment(self._patterns)
            raise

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

    def _unturned_potential(self, points: Floats, time: float) -> Floats:
        return np.sum([self._potential_of(part, points, time) for part in self._parts], axis=0)

    def _potential(self, points: Floats) -> Floats:
        return self._unturned_potential(turned(points, self._angle), 0.0)

    def _gradient(self, points: Floats) -> Floats:
        own_points = turned(points, self._angle)
        return turned(np.sum([self._gradient_of(part, own_points) for part in self._parts], axis=0), -self._angle)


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
