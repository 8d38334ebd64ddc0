"""A multi-Gaussian expansion of the light on the sky, deprojected."""

import contextlib
import dataclasses
import functools
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from hpcfem.density.body import Body
from hpcfem.density.checks import Columns, check_list, checked_path, checked_sentinels
from hpcfem.density.defaults import default, no_effect
from hpcfem.density.gaussian_body import GaussianBody
from hpcfem.density.gaussian_shapes import (
    SkyGaussians,
    bar_widths,
    oblate_widths,
    triaxial_widths,
    view_for_shape,
    view_of_bar,
)
from hpcfem.density.profile import Profile
from hpcfem.density.source import require
from hpcfem.density.view import View
from hpcfem.errors import InputError
from hpcfem.files.columns import ColumnName, FileTable
from hpcfem.files.reading import TableReading, Wanted
from hpcfem.files.tables import read_table
from hpcfem.numerics.arrays import Floats
from hpcfem.units import Units

# Unless a user says otherwise, the mass is the luminosity.
_MASS_IS_LIGHT = default(1.0)
# The limit on the inclination in degrees, which lets 90 in after a conversion from radians.
_PAST_EDGE_ON = 90 + 1e-9
# The mass of a Gaussian with a larger brightness or width could overflow.
_LARGEST = 1e90
# Either set of keys fixes the view of a triaxial galaxy.
_ANGLE_KEYS = ("inclination", "azimuth", "image_angle")
_SHAPE_KEYS = ("middle_axis", "short_axis", "projected_axis")
_USUAL_NAMES = ("i", "sigma", "q")
_TWIST_HEADING = re.compile(r"twist|angle|psi|^pa|^col\d", re.IGNORECASE)


class _Expansion(NamedTuple):
    gaussians: SkyGaussians
    reading: TableReading


class _Column(NamedTuple):
    """`observed_unit` is the one that it has at a distance, unless another is stated."""

    role: str
    kind: str
    observed_unit: str


_COLUMNS = (
    _Column("brightness", "surface density", "Lsun/pc2"),
    _Column("width", "length", "arcsec"),
    _Column("axis ratio", "number", ""),
)


def _usual_columns(table: FileTable) -> Columns:
    """Those with DYNAMITE's names; or else the first four, unless the fourth's heading says that it holds no twist."""
    numbers = {table.heading(number).name.lower(): number for number in range(1, len(table.columns) + 1)}
    if set(_USUAL_NAMES) <= set(numbers):
        twists = [number for name, number in numbers.items() if _TWIST_HEADING.search(name)]
        return (*(numbers[name] for name in _USUAL_NAMES), *twists[:1])
    columns = (1, 2, 3, 4)[: len(table.columns)]
    name = table.heading(columns[-1]).name
    return columns if not name or _TWIST_HEADING.search(name) else columns[: len(_COLUMNS)]


@dataclass(frozen=True)
class MultiGaussian(Profile, name="multi_gaussian"):
    """Each row holds a Gaussian's central surface brightness, its width σ and, optionally, axis ratio q and twist.

    Unless the file or `file_units` says otherwise, they are in Lsun/pc² and arcseconds with a `distance`, and in the
    model's units without. Each Gaussian becomes the sphere of the same luminosity with the width σ √q. With an
    `inclination` in degrees, 90 for edge-on, each becomes the oblate spheroid that projects to it. With `azimuth`
    and `image_angle` too, it becomes a triaxial ellipsoid. In place of the three angles, `middle_axis`, `short_axis`
    and `projected_axis` give b/a, c/a and σ/a of the flattest Gaussian without a twist. `mass` overrides
    `mass_to_light`.

    `bar` is a second table, of triaxial Gaussians with their twists from the major axis of the oblate disc in `file`.
    It needs `inclination` and `bar_angle`, which runs in the disc's plane from the line of nodes to the bar's long
    axis, in the sense of the twists. `bar_columns` chooses its columns.
    """

    file: str | Path
    columns: Columns | None = None
    distance: float | None = None
    mass_to_light: float = _MASS_IS_LIGHT
    inclination: float | None = None
    _units: Units | None = field(default=Units(), repr=False)
    file_units: tuple[str, str] | None = field(default=None, kw_only=True)
    missing: tuple[float, ...] | None = field(default=None, kw_only=True)
    azimuth: float | None = field(default=None, kw_only=True)
    image_angle: float | None = field(default=None, kw_only=True)
    middle_axis: float | None = field(default=None, kw_only=True)
    short_axis: float | None = field(default=None, kw_only=True)
    projected_axis: float | None = field(default=None, kw_only=True)
    bar: str | Path | None = field(default=None, kw_only=True)
    bar_columns: Columns | None = field(default=None, kw_only=True)
    bar_angle: float | None = field(default=None, kw_only=True)
    scale_radius: float = field(default=1.0, init=False)
    kinds = Profile.kinds | {"bar_angle": "angle"}

    def __post_init__(self) -> None:
        super().__post_init__()
        require("mass_to_light", self.mass_to_light)
        if self.distance is not None:
            require("distance", self.distance)
        if self.columns is not None:
            check_list("columns", self.columns, (str, int), (2, 3, 4), '[1, 2, 3] or ["I", "sigma", "q"]')
        if self.file_units is not None:
            check_list("file_units", self.file_units, (str,), (2,), '["Lsun/pc2", "arcsec"]')
        if self.bar_columns is not None:
            check_list("bar_columns", self.bar_columns, (str, int), (4,), '["I", "sigma", "q", "twist"]')
        self._check_view_keys()
        self._keep_own_scale()
        self._read(in_file_units=True)
        # A model without units may yet take this table, whatever units its file has. If not, `in_units` refuses them.
        with contextlib.suppress(*([InputError] if self.file_units is None and self.distance is None else [])):
            object.__setattr__(self, "scale_radius", float(np.median(np.sqrt(self._variances))))

    def _check_view_keys(self) -> None:
        given = tuple(key for key in (*_ANGLE_KEYS, *_SHAPE_KEYS) if getattr(self, key) is not None)
        if self.bar is None and (self.bar_angle is not None or self.bar_columns is not None):
            raise InputError('bar_angle and bar_columns are for a bar. Add its Gaussians, as bar = "bar.mge".')
        if self.bar is not None:
            if given != ("inclination",) or self.bar_angle is None:
                raise InputError(
                    "the view of a bar is set by inclination and bar_angle. Give both, and no other angle or axis. "
                    "An azimuth φ is a bar_angle of -90 - φ."
                )
            require("bar_angle", self.bar_angle, -math.inf)
        if given not in ((), ("inclination",), _ANGLE_KEYS, _SHAPE_KEYS):
            raise InputError(
                f"the view cannot be set by {', '.join(given)}. Give inclination alone for an oblate galaxy. For a "
                "triaxial one, add azimuth and image_angle, or give only middle_axis, short_axis and projected_axis."
            )
        for key in given:
            require(key, getattr(self, key), -math.inf)

    @property
    def _is_triaxial(self) -> bool:
        return self.azimuth is not None or self.middle_axis is not None

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note for each in self._expansions for note in each.reading.notes)

    @property
    def cautions(self) -> tuple[str, ...]:
        readings = [each.reading for each in self._expansions]
        cautions = [*super().cautions, *(caution for each in readings for caution in each.cautions)]
        if self.mass is not None and self.mass_to_light is not _MASS_IS_LIGHT:
            cautions.append(no_effect("mass_to_light", "beside mass"))
        if self.distance is not None and not any(each.used_distance for each in readings):
            cautions.append(no_effect("distance", "with widths that are lengths"))
        return tuple(cautions)

    def in_units(self, units: Units | None) -> Self:
        converted = dataclasses.replace(super().in_units(units), _units=units)
        _ = converted.gaussians
        return converted

    def _view_of_keys(self) -> View | None:
        if self.middle_axis is not None and self.short_axis is not None and self.projected_axis is not None:
            return view_for_shape(self.gaussians, self.middle_axis, self.short_axis, self.projected_axis)
        if self.inclination is None:
            return None
        require("inclination", self.inclination, high=_PAST_EDGE_ON)
        if self.bar_angle is not None:
            return view_of_bar(self.inclination, self.bar_angle)
        angles = (self.inclination, self.azimuth, self.image_angle)
        return View(*(math.radians(angle) for angle in angles if angle is not None))

    def _widths_in_space(self, view: View) -> Floats:
        if self._is_triaxial:
            return triaxial_widths(self.gaussians, view)
        if self.inclination is None or self.bar_angle is None:
            return oblate_widths(self.gaussians, view.theta)
        disc, bar = (each.gaussians for each in self._expansions)
        return np.vstack((oblate_widths(disc, view.theta), bar_widths(bar, self.inclination, self.bar_angle)))

    def simplified(self) -> Body:
        """With a view, the ellipsoids that project to the Gaussians."""
        view = self._view_of_keys()
        if view is None:
            return self
        if self.cutoff_radius is not None or self.axis_ratios != (1, 1):
            raise InputError("the view sets the whole shape of an expansion. Remove cutoff_radius and axis_ratios.")
        gaussians = self.gaussians
        widths = self._widths_in_space(view)
        masses = gaussians.masses * self.total_mass / gaussians.masses.sum()
        return GaussianBody(masses, widths, self.cautions, self.notes, view)

    def _twists(self, reading: TableReading, column: ColumnName | None, *, is_triaxial: bool) -> Floats:
        """In radians. Only triaxial Gaussians can have any."""
        table = reading.table
        if column is not None and is_triaxial:
            # An angle needs neither the distance nor the units of the model.
            degrees = TableReading(table, Units()).measure(Wanted(column, "twist", "angle", usual_unit="deg")).values
            table.require(np.isfinite(degrees), column, "a twist must be a finite angle")
            reading.record("twist", table.label(column))
            return np.radians(degrees)
        if column is not None and np.nan_to_num(table.parsed(column).values).any():
            reason = "only a triaxial galaxy has any. Give inclination, azimuth and image_angle to use them"
            if self.bar is not None:
                reason = "the disc is oblate. Move twisted Gaussians to the bar"
            reading.caution(
                f"the twists in {table.label(column)} were left out, since {reason}, or list three columns."
            )
        return np.zeros(len(table))

    def _read(self, in_file_units: bool = False) -> list[_Expansion]:
        """That of `file`, and then that of any bar."""
        if self.distance is not None and self._units is None:
            raise InputError("distance needs a model with units. Add a [units] section, or leave distance out.")
        table = read_table(checked_path(self.file, "galaxy.mge"))
        expansions = [self._expansion(table, self.columns, in_file_units, is_triaxial=self._is_triaxial)]
        if self.bar is not None:
            table = read_table(checked_path(self.bar, "bar.mge", "bar"))
            expansions.append(self._expansion(table, self.bar_columns, in_file_units, is_triaxial=True))
        return expansions

    def _expansion(
        self, table: FileTable, chosen: Columns | None, in_file_units: bool, *, is_triaxial: bool
    ) -> _Expansion:
        listed = chosen or _usual_columns(table)
        columns = listed[: len(_COLUMNS)]
        twist_column = listed[-1] if len(listed) > len(_COLUMNS) else None
        reading = TableReading(table, self._units, self.distance, checked_sentinels(self.missing))
        reading.drop_missing(columns)
        given_units = (*(self.file_units or (None, None)), None)
        values = []
        for column, unit, meaning in zip(columns, given_units, _COLUMNS, strict=False):
            kind = None if in_file_units else meaning.kind
            observed_unit = "" if self.distance is None else meaning.observed_unit
            values.append(reading.measure(Wanted(column, meaning.role, kind, unit, usual_unit=observed_unit)).values)
            is_good = (values[-1] > 0) & (values[-1] < _LARGEST)
            reading.table.require(is_good, column, "it must be a finite number above zero")
        brightness, widths, *optional = values
        flattenings = optional[0] if optional else np.ones(len(widths))
        reading.table.require(flattenings <= 1, columns[-1], "an axis ratio cannot be above 1")
        masses = 2 * np.pi * self.mass_to_light * brightness * widths**2 * flattenings
        places = tuple(reading.table.where(row) for row in range(len(masses)))
        twists = self._twists(reading, twist_column, is_triaxial=is_triaxial)
        return _Expansion(SkyGaussians(masses, widths, flattenings, twists, places), reading)

    @functools.cached_property
    def _expansions(self) -> list[_Expansion]:
        return self._read()

    @functools.cached_property
    def gaussians(self) -> SkyGaussians:
        """With those of any bar last."""
        return functools.reduce(SkyGaussians.joined, (each.gaussians for each in self._expansions))

    @functools.cached_property
    def _variances(self) -> Floats:
        """σ²q, the variance of the sphere that stands for each Gaussian."""
        return self.gaussians.widths**2 * self.gaussians.flattenings

    @functools.cached_property
    def _log_peaks(self) -> Floats:
        """ln of each sphere's central density."""
        return np.log(self.gaussians.masses / (2 * np.pi * self._variances) ** 1.5)

    def _exponents(self, log_x: Floats) -> Floats:
        """r² / 2σ²q, with the Gaussians on a new last axis."""
        r_squared = np.exp(2 * np.asarray(log_x))[..., None] * self.scale_radius**2
        return r_squared / (2 * self._variances)

    def log_shape(self, log_x: Floats) -> Floats:
        return np.logaddexp.reduce(self._log_peaks - self._exponents(log_x), axis=-1)

    def shape_slope(self, log_x: Floats) -> Floats:
        """The mean of the Gaussians' slopes, each weighted by its share of the density."""
        exponents = self._exponents(log_x)
        log_densities = self._log_peaks - exponents
        shares = np.exp(log_densities - log_densities.max(axis=-1, keepdims=True))
        return -2 * (shares * exponents).sum(axis=-1) / shares.sum(axis=-1)
