"""The joint potential of several sources, as tables for kernels."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcfem.density.body import Body, unit_vectors
from hpcfem.density.source import Source
from hpcfem.density.symmetry import Symmetry, joint_symmetry
from hpcfem.errors import InputError, located
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.potential.base import LONG_AXIS, KernelTables, Potential
from hpcfem.potential.checked import CheckedField, FieldSolver, Term
from hpcfem.potential.field import axis_curve
from hpcfem.potential.negative_mass import require_positive_sum
from hpcfem.potential.radial import RadialPotential, tabulate_potential
from hpcfem.potential.sampled import flattened_copy, round_copy
from hpcfem.potential.staeckel import from_spectrum
from hpcfem.potential.tabulated import FlattenedPotential, SphericalPotential

# Forces are checked on the surfaces that enclose these shares of a tracer's mass, at these angles.
_CHECKED_MASSES = (0.001, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)
_CHECKED_AZIMUTHS = np.array([0.15, 0.7, 1.3])
_CHECKED_LATITUDES = np.geomspace(2e-3, 1.4, 12)
# The copy of another package's potential may take this share of the error allowed.
_COPY_SHARE = 0.25


def _places_within(body: Body, follows_bar: bool) -> Floats:
    """Points spread through a tracer. They crowd towards the plane z = 0, so that a thin disc has its share.

    To follow a bar they crowd towards its long axis too.
    """
    if body.symmetry.is_thin:
        return body.stratified.radius_enclosing(np.array(_CHECKED_MASSES))[:, None] * LONG_AXIS
    azimuths = _CHECKED_AZIMUTHS
    if follows_bar:
        length, width = body.surface(0.5, np.eye(3)[:2])
        azimuths = np.arctan(width / length * np.tan(azimuths))
    directions = unit_vectors(azimuths[:, None], _CHECKED_LATITUDES).reshape(-1, 3)
    return np.vstack([body.surface(share, directions)[:, None] * directions for share in _CHECKED_MASSES])


@dataclass(frozen=True)
class Gravity:
    """Everything that attracts. `constant` is G, and `size` is the length about which the tables are centred.

    Forces that have no formula are solved for until they err by `allowed_error` at most, among the `tracers`' stars.
    If the figure `rotates`, its many orbits get a grid that is quicker to read.
    """

    sources: tuple[Source, ...]
    constant: float
    size: float
    tracers: tuple[Body, ...]
    allowed_error: float
    rotates: bool = False

    def __post_init__(self) -> None:
        with located("potential"):
            require_positive_sum(self.sources, self.constant, self.size)

    @property
    def symmetry(self) -> Symmetry:
        return joint_symmetry(source.symmetry for source in self.sources)

    @functools.cached_property
    def places(self) -> Floats:
        """Where forces are checked, in units of `size`."""
        return np.vstack([_places_within(body, self.rotates) for body in self.tracers]) / self.size

    def spherical_potential(self) -> Potential:
        return SphericalPotential(self.radial_table())

    def flattened_potential(self, pattern_speed: float, *, has_disc: bool, may_separate: bool) -> Potential:
        """A lone Stäckel source keeps that form if `may_separate`. A disc needs the table in its plane as well."""
        tables = (self._staeckel_tables() if may_separate else None) or self.field_tables()
        if has_disc:
            errors = [each.error for each in self._solved_curves.values() if each.error is not None]
            force_error = max(errors, default=tables.force_error)
            tables = dataclasses.replace(tables, radial=self.radial_table(), force_error=force_error)
        return FlattenedPotential(self.symmetry, dataclasses.replace(tables, pattern_speed=pattern_speed))

    def radial_table(self) -> RadialPotential:
        """Φ(r) if every source is spherical, or Φ(R) in the plane z = 0 if every one is axisymmetric."""
        with located("potential"):
            curves = [self._rotation_curve(place) for place in range(len(self.sources))]
            return tabulate_potential(lambda r: np.sum([curve(r) for curve in curves], axis=0), self.size)

    def v_circ_squared_by_source(self, radii: Floats) -> Floats:
        """In the plane z = 0, with the axes (source, radius). It is negative where a source pulls outwards."""
        return np.array([self._rotation_curve(place)(radii) for place in range(len(self.sources))])

    def field_tables(self, orders: tuple[int, int] | None = None) -> KernelTables:
        """`orders` asks for multipoles up to that l and m, unchecked."""
        if any(source.symmetry.is_thin and source.closed_form() is None for source in self.sources):
            return KernelTables()  # Neither multipoles nor the grid converge on a razor-thin disc.
        solver = self._solver(self.sources)
        field, error = solver.best() if orders is None else (solver.multipoles(orders), None)
        v_circ_squared = float(field.gradient(LONG_AXIS[None])[0, 0])
        if not v_circ_squared > 0:
            raise InputError(
                "the potential does not attract at the tracer's size. Check its sign: Φ must rise outwards."
            )
        return KernelTables(
            field=field.divided_by(v_circ_squared), length=self.size, speed=math.sqrt(v_circ_squared), force_error=error
        )

    def _staeckel_tables(self) -> KernelTables | None:
        is_alone = len(self.sources) == 1 and not self.symmetry.is_round
        form = self.sources[0].staeckel_form() if is_alone else None
        if form is None:
            return None
        speed = math.sqrt(self.constant * form.mass / form.length)
        return KernelTables(
            staeckel=from_spectrum(form.middle, form.short, form.spectrum), length=form.length, speed=speed
        )

    @functools.cached_property
    def _own_curves(self) -> list[Function | None]:
        return [source.rotation_curve(self.constant, self.size) for source in self.sources]

    @functools.cached_property
    def _solved_curves(self) -> dict[int, CheckedField]:
        """The field of each source that has no rotation curve of its own, by its place in `sources`."""
        lacking = [place for place, curve in enumerate(self._own_curves) if curve is None]
        return {place: self._solver([self.sources[place]]).best() for place in lacking}

    def _rotation_curve(self, place: int) -> Function:
        """v_circ² against R."""
        if (curve := self._own_curves[place]) is not None:
            return curve
        scaled_curve = axis_curve(self._solved_curves[place].field)
        return lambda radius: scaled_curve(radius / self.size)

    def _solver(self, sources: Sequence[Source]) -> FieldSolver:
        """With lengths in units of `size`, and speeds in the model's."""
        forms = [source.closed_form() for source in sources]
        rows = [form.scaled(self.constant, self.size) for form in forms if form is not None]
        terms = [self._term(source) for source, form in zip(sources, forms, strict=True) if form is None]
        places = self.places if terms else np.zeros((0, 3))
        return FieldSolver(rows, terms, self.symmetry.about_z, places, self.allowed_error, is_lean=self.rotates)

    def _term(self, source: Source) -> Term:
        symmetry = source.symmetry
        if (body := source.matter) is not None:
            factor = self.constant * self.size**2
            term = Term(lambda points: factor * body.density_at(points * self.size), True, symmetry)
            curve = source.rotation_curve(self.constant, self.size) if symmetry.is_round else None
            return term if curve is None else term._replace(v_circ_squared=lambda r: curve(r * self.size))
        if (gradient := source.gradient_function()) is not None:
            return self._copied_term(source, lambda points: self.size * gradient(points * self.size))
        potential = source.potential_function() or self._round_potential(source)
        return Term(lambda points: potential(points * self.size), False, symmetry)

    def _copied_term(self, source: Source, gradient: Function) -> Term:
        """For a source that has its own forces, against which the copy is checked."""
        if (potential := source.potential_function()) is not None:
            allowed = _COPY_SHARE * self.allowed_error
            copy = flattened_copy(
                lambda points: potential(points * self.size),
                gradient,
                source.symmetry.about_z,
                self.places,
                allowed,
                is_lean=self.rotates,
            )
        else:
            curve = source.rotation_curve(self.constant, self.size)
            assert curve is not None
            copy = round_copy(lambda r: curve(r * self.size), gradient, self.places)
        return Term(copy.field.__call__, False, source.symmetry, copy.error)

    def _round_potential(self, source: Source) -> Function:
        """Φ at points, for a spherical source that gives only its rotation curve."""
        curve = source.rotation_curve(self.constant, self.size)
        assert curve is not None
        table = tabulate_potential(curve, self.size)

        def potential(points: Floats) -> Floats:
            return table(np.linalg.norm(points, axis=-1))

        return potential
