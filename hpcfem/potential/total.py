"""The joint potential of several sources, as tables for kernels."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.density.source import Source
from hpcfem.density.symmetry import Symmetry, joint_symmetry
from hpcfem.errors import InputError, located
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.potential.base import LONG_AXIS, KernelTables, Potential
from hpcfem.potential.field import ForceField, axis_curve
from hpcfem.potential.multipole import Expansion, expand_density, expand_potential
from hpcfem.potential.radial import RadialPotential, tabulate_potential
from hpcfem.potential.staeckel import from_spectrum
from hpcfem.potential.tabulated import FlattenedPotential, SphericalPotential

# The place of the strength in a row of ForceField.closed_forms.
_STRENGTH = 1


@dataclass(frozen=True)
class Gravity:
    """Everything that attracts. `constant` is G, and `size` is the length about which the tables are centred."""

    sources: tuple[Source, ...]
    constant: float
    size: float

    @property
    def symmetry(self) -> Symmetry:
        return joint_symmetry(source.symmetry for source in self.sources)

    def spherical_potential(self) -> Potential:
        return SphericalPotential(self.radial_table())

    def flattened_potential(self, *, has_disc: bool, may_separate: bool) -> Potential:
        """A lone Stäckel source keeps that form if `may_separate`. A disc needs the table in its plane as well."""
        tables = (self._staeckel_tables() if may_separate else None) or self.field_tables()
        if has_disc:
            tables = dataclasses.replace(tables, radial=self.radial_table())
        return FlattenedPotential(self.symmetry, tables)

    def radial_table(self) -> RadialPotential:
        """Φ(r) if every source is spherical, or Φ(R) in the plane z = 0 if every one is axisymmetric."""
        with located("potential"):
            curves = [self._rotation_curve(source) for source in self.sources]
            return tabulate_potential(lambda r: np.sum([curve(r) for curve in curves], axis=0), self.size)

    def field_tables(self, orders: tuple[int, int] | None = None) -> KernelTables:
        """`orders` fixes l and m of the expansion, which otherwise ends where its terms no longer matter."""
        if any(source.symmetry.is_thin and source.closed_form() is None for source in self.sources):
            return KernelTables()  # No multipole expansion converges on a razor-thin disc.
        forms = [source.closed_form() for source in self.sources]
        rows = [form.scaled(self.constant, self.size) for form in forms if form is not None]
        terms = [self._expansion(source).derivatives for source in self.sources if source.closed_form() is None]
        field = ForceField.make(rows, Expansion(np.sum(terms, axis=0)).truncated(orders) if terms else None)

        v_circ_squared = float(field.gradient(LONG_AXIS[None])[0, 0])
        if not v_circ_squared > 0:
            raise InputError(
                "the potential does not attract at the tracer's size. Check its sign: Φ must rise outwards."
            )
        closed_forms = field.closed_forms.copy()
        closed_forms[:, _STRENGTH] /= v_circ_squared
        scaled = field._replace(closed_forms=closed_forms, pieces=field.pieces / v_circ_squared)
        return KernelTables(field=scaled, length=self.size, speed=math.sqrt(v_circ_squared))

    def _staeckel_tables(self) -> KernelTables | None:
        is_alone = len(self.sources) == 1 and not self.symmetry.is_round
        form = self.sources[0].staeckel_form() if is_alone else None
        if form is None:
            return None
        speed = math.sqrt(self.constant * form.mass / form.length)
        return KernelTables(
            staeckel=from_spectrum(form.middle, form.short, form.spectrum), length=form.length, speed=speed
        )

    def _rotation_curve(self, source: Source) -> Function:
        """v_circ² against R, from the source's own formula or else from its expansion."""
        if (curve := source.rotation_curve(self.constant, self.size)) is not None:
            return curve
        scaled_curve = axis_curve(ForceField.make([], self._expansion(source)))
        return lambda radius: scaled_curve(radius / self.size)

    def _expansion(self, source: Source) -> Expansion:
        """A source's multipoles, with lengths in units of `size` and speeds in the model's."""
        is_axisymmetric = self.symmetry.about_z
        if (body := source.matter) is not None:
            expansion = expand_density(lambda points: body.density_at(points * self.size), is_axisymmetric)
            return Expansion(self.constant * self.size**2 * expansion.derivatives)
        potential = source.potential_function() or self._round_potential(source)
        return expand_potential(lambda points: potential(points * self.size), is_axisymmetric)

    def _round_potential(self, source: Source) -> Function:
        """Φ at points, for a spherical source that gives only its rotation curve."""
        table = tabulate_potential(self._rotation_curve(source), self.size)

        def potential(points: Floats) -> Floats:
            return table(np.linalg.norm(points, axis=-1))

        return potential
