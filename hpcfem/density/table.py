"""A profile read from a file: a density, an enclosed mass or a surface density against radius."""

import contextlib
import dataclasses
import functools
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from hpcfem.density.checks import Columns, check_list, checked_path, checked_sentinels
from hpcfem.density.defaults import no_effect
from hpcfem.density.deprojection import Deprojection
from hpcfem.density.particles import fit_particle_masses, particle_mass
from hpcfem.density.profile import Profile
from hpcfem.density.shells import fit_enclosed_masses
from hpcfem.density.smoothing import LEAST_ERROR
from hpcfem.density.source import require
from hpcfem.density.table_names import check_first_two, misnamed
from hpcfem.density.table_remarks import extent_note, mass_misfit, poisson_noise, steepened_tail
from hpcfem.density.table_rows import FEWEST_ROWS, Selector, ordered_rows, select_densities, select_masses
from hpcfem.density.tabulated import Fit, Fitter, Samples
from hpcfem.errors import InputError, suggest
from hpcfem.files.columns import FileTable
from hpcfem.files.reading import TableReading, Wanted
from hpcfem.files.tables import read_table
from hpcfem.numerics.arrays import Floats
from hpcfem.units import Units

# Scatter up to this many times the stated noise is smoothed without a caution.
_NOISE_MARGIN = 2
# The default columns, which are told by their identity from the same ones that a user chose.
_FIRST_TWO = tuple(range(1, 3))
# Masses of particles stop at an edge only if the last shell holds this many.
_EDGE_PARTICLES = 20


class _Tabulated(NamedTuple):
    """What a table can hold. `kind` is that of its unit, which is a density times a length to `length_power`."""

    kind: str
    length_power: int
    select: Selector


_QUANTITIES = {
    "density": _Tabulated("density", length_power=0, select=select_densities),
    "enclosed_mass": _Tabulated("mass", length_power=3, select=select_masses),
    "surface_density": _Tabulated("surface density", length_power=1, select=select_densities),
}


class _Rows(NamedTuple):
    """The usable rows and the edge, in the file's units."""

    samples: Samples
    edge: float
    cautions: tuple[str, ...]
    particle_mass: float | None

    @property
    def middle_radius(self) -> float:
        return float(self.samples.radii[len(self.samples.radii) // 2])


class _UnitFactors(NamedTuple):
    """What the file's two columns are multiplied by to bring them into the model's units."""

    radius: float
    value: float
    reading: TableReading


@dataclass(frozen=True)
class Table(Profile, name="table"):
    """The values are used as they are, unless `mass` or `density_scale` rescales them.

    `file_units` names the units of the two columns where the file does not, and `distance` turns angles into lengths.
    `noise` is the relative error of a value, within which the table is then smoothed. `missing` lists the numbers
    that stand for no value.
    """

    file: str | Path
    quantity: str = "density"
    columns: Columns = _FIRST_TWO
    noise: float | None = None
    file_units: tuple[str, str] | None = None
    _units: Units | None = field(default=Units(), repr=False)
    distance: float | None = field(default=None, kw_only=True)
    missing: tuple[float, ...] | None = field(default=None, kw_only=True)
    scale_radius: float = field(default=1.0, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.quantity, str) or self.quantity not in _QUANTITIES:
            raise InputError(f"quantity cannot be {self.quantity!r}. {suggest(str(self.quantity), _QUANTITIES)}")
        check_list("columns", self.columns, (str, int), (2,), '[1, 2] or ["r", "density"]')
        if self.file_units is not None:
            check_list("file_units", self.file_units, (str,), (2,), '["kpc", "g/cm3"]')
        if self.noise is not None:
            require("noise", self.noise, high=1)
        if self.distance is not None:
            require("distance", self.distance)
        self._keep_own_scale()
        middle_radius = self._rows.middle_radius
        # A model without units may yet take this table, whatever units its file has. If not, `in_units` refuses them.
        with contextlib.suppress(*([InputError] if self.file_units is None else [])):
            middle_radius *= self._factors.radius
        object.__setattr__(self, "scale_radius", middle_radius)

    def in_units(self, units: Units | None) -> Self:
        converted = super().in_units(units)
        if converted._units != units:
            converted = dataclasses.replace(converted, _units=units)
        _ = converted._factors
        return converted

    @property
    def edge_radius(self) -> float:
        return self._rows.edge * self._factors.radius

    def log_shape(self, log_x: Floats) -> Floats:
        density_factor = self._factors.value / self._factors.radius**self._tabulated.length_power
        return self._density.log_value(self._log_file_radius(log_x)) + math.log(density_factor)

    def shape_slope(self, log_x: Floats) -> Floats:
        return self._density.slope(self._log_file_radius(log_x))

    def _log_file_radius(self, log_x: Floats) -> Floats:
        return log_x + math.log(self.scale_radius / self._factors.radius)

    @property
    def notes(self) -> tuple[str, ...]:
        name = "surface density" if self.quantity == "surface_density" else "density"
        radii = self._rows.samples.radii * self._factors.radius
        extent = extent_note(self._fit, name, radii, self.edge_radius, self.cutoff_radius is not None)
        return (f"{self._table.path.name}: {extent}", *self._factors.reading.notes)

    @property
    def cautions(self) -> tuple[str, ...]:
        cautions = [*self._rows.cautions, *misnamed(self._table, self.columns[1], self.quantity)]
        if self.distance is not None and not self._factors.reading.used_distance:
            cautions.append(no_effect("distance", "with no angles in the file or in file_units"))
        if self._particle_fit is not None and self._rows.particle_mass is not None:
            cautions.append(poisson_noise(self._rows.samples.values[-1], self._rows.particle_mass))
        elif self._fit.scatter > _NOISE_MARGIN * (self.noise or 0):
            cautions.append(
                f"the values scatter by {self._fit.scatter:.2g} of their size, and were smoothed. "
                "Set noise to their relative error to choose the smoothing yourself."
            )
        if self.noise is not None and self.noise <= max(self._rows.samples.errors.min(), LEAST_ERROR):
            cautions.append(no_effect("noise", "below the precision of every value"))
        if self.quantity == "enclosed_mass":
            cautions += self._mass_misfit() + self._mass_lost_to_flattening()
        cautions += steepened_tail(self._fit)
        named = (f"{self._table.path.name}: {caution}" for caution in cautions)
        return (*super().cautions, *named, *self._factors.reading.cautions)

    def _mass_misfit(self) -> list[str]:
        """A caution if the fitted density does not give back the tabulated masses."""
        samples = self._rows.samples
        as_tabulated = dataclasses.replace(
            self, mass=None, density_scale=None, cutoff_radius=None, axis_ratios=(1.0, 1.0)
        )
        if as_tabulated == self:
            as_tabulated = self  # Its fit is already made.
        radii = samples.radii * self._factors.radius
        fitted = as_tabulated.enclosed_mass(radii) / self._factors.value
        return mass_misfit(samples, fitted, radii, self._rows.particle_mass)

    def _mass_lost_to_flattening(self) -> list[str]:
        """A caution if the fitted density is laid on ellipsoids, which hold less than the tabulated spheres."""
        if self.mass is not None or self._volume_ratio == 1:
            return []
        return [f"axis_ratios scales the tabulated mass by {self._volume_ratio:.3g}. Set mass to choose the total."]

    @property
    def _tabulated(self) -> _Tabulated:
        return _QUANTITIES[self.quantity]

    @property
    def _wanted(self) -> tuple[Wanted, Wanted]:
        radius_unit, value_unit = self.file_units or (None, None)
        kind = self._tabulated.kind
        return Wanted(self.columns[0], "radius", "length", radius_unit), Wanted(self.columns[1], kind, kind, value_unit)

    @functools.cached_property
    def _table(self) -> FileTable:
        table = read_table(checked_path(self.file, "density.txt"))
        if self.columns is _FIRST_TWO:
            check_first_two(table, self.quantity)
        return table

    def _reading(self) -> TableReading:
        reading = TableReading(self._table, self._units, self.distance, checked_sentinels(self.missing))
        reading.drop_missing(self.columns)
        return reading

    @functools.cached_property
    def _factors(self) -> _UnitFactors:
        reading = self._reading()
        radius, value = map(reading.measure, self._wanted)
        return _UnitFactors(radius.factor, value.factor, reading)

    @functools.cached_property
    def _rows(self) -> _Rows:
        reading = self._reading()
        radius, value = (reading.measure(wanted._replace(kind=None)) for wanted in self._wanted)
        rows = ordered_rows(reading.table, self.columns, radius, value, self._tabulated.kind)
        selection = self._tabulated.select(rows)
        count = len(rows.radii[selection.kept])
        if count < FEWEST_ROWS:
            raise InputError(
                f"{self.file} has {count} usable rows of {self._tabulated.kind} above zero. "
                f"Give at least {FEWEST_ROWS}, or check columns and quantity."
            )
        samples = rows.samples(selection.kept)
        mass = particle_mass(samples) if self.quantity == "enclosed_mass" else None
        # Particles run out by chance, which marks no edge.
        runs_out = mass is not None and samples.values[-1] - samples.values[-2] < _EDGE_PARTICLES * mass
        return _Rows(samples, math.inf if runs_out else selection.edge, selection.cautions, mass)

    @property
    def _fitter(self) -> Fitter:
        return Fitter(
            edge=self._rows.edge,
            has_cutoff=self.cutoff_radius is not None,
            noise=self.noise or 0.0,
            dimensions=2 if self.quantity == "surface_density" else 3,
        )

    @functools.cached_property
    def _particle_fit(self) -> Fit | None:
        mass = self._rows.particle_mass
        return None if mass is None else fit_particle_masses(self._rows.samples, mass, self._fitter)

    @functools.cached_property
    def _fit(self) -> Fit:
        """ln Σ for a table of surface densities, and otherwise ln ρ, in the file's units."""
        if self.quantity == "enclosed_mass":
            return self._particle_fit or fit_enclosed_masses(self._rows.samples, self._fitter)
        return self._fitter.fit(self._rows.samples)

    @functools.cached_property
    def _density(self) -> Fit | Deprojection:
        """ln ρ in the file's units."""
        if self.quantity != "surface_density":
            return self._fit
        deprojection = Deprojection(self._fit, self._rows.middle_radius)
        if len(deprojection.negative_radii):
            raise InputError(
                f"{self.file}: the surface density rises outwards, so the density would be negative near "
                f"r = {deprojection.negative_radii[-1]:.4g}. Check the rows there, or set noise to smooth them."
            )
        return deprojection
