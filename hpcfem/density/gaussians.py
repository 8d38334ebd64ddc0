"""A multi-Gaussian expansion of the light on the sky, deprojected."""

import contextlib
import dataclasses
import functools
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from hpcfem.density.body import Body
from hpcfem.density.checks import Columns, check_list, checked_path, checked_sentinels
from hpcfem.density.defaults import default, no_effect
from hpcfem.density.profile import Profile
from hpcfem.density.source import require
from hpcfem.density.symmetry import Symmetry
from hpcfem.density.view import View
from hpcfem.errors import InputError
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


class SkyGaussians(NamedTuple):
    """Each Gaussian's mass, width along its long axis, and axis ratio on the sky."""

    masses: Floats
    widths: Floats
    flattenings: Floats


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


@dataclass(frozen=True, eq=False)
class OblateGaussians(Body):
    """ρ = Σ M exp(-(R² + z²/q²) / 2σ²) / ((2πσ²)^(3/2) q), over Gaussians of mass M, width σ and flattening q."""

    masses: Floats
    widths: Floats
    flattenings: Floats
    expansion_cautions: tuple[str, ...] = ()
    expansion_notes: tuple[str, ...] = ()
    seen_from: View | None = None

    @property
    def view(self) -> View | None:
        return self.seen_from

    @property
    def notes(self) -> tuple[str, ...]:
        return self.expansion_notes

    @property
    def cautions(self) -> tuple[str, ...]:
        """Those of the expansion that was deprojected."""
        return self.expansion_cautions

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.OBLATE

    @property
    def negative_key(self) -> str | None:
        return "mass" if self.total_mass < 0 else None

    @property
    def size(self) -> float:
        return float(np.exp(np.average(np.log(self.widths), weights=self.masses)))

    @property
    def total_mass(self) -> float:
        return float(self.masses.sum())

    def density_at(self, points: Floats) -> Floats:
        # Axes: (..., Gaussian).
        R2 = (points[..., :2] ** 2).sum(axis=-1, keepdims=True)
        z2 = points[..., 2:] ** 2
        exponents = (R2 + z2 / self.flattenings**2) / (2 * self.widths**2)
        peaks = self.masses / ((2 * np.pi * self.widths**2) ** 1.5 * self.flattenings)
        return np.exp(-exponents) @ peaks


@dataclass(frozen=True)
class MultiGaussian(Profile, name="multi_gaussian"):
    """Each row holds a Gaussian's central surface brightness, its width σ and, optionally, its axis ratio q.

    Unless the file or `file_units` says otherwise, they are in Lsun/pc² and arcseconds with a `distance`, and in the
    model's units without. Each Gaussian becomes the sphere of the same luminosity with the width σ √q. With an
    `inclination` in degrees, 90 for edge-on, each becomes the oblate spheroid that projects to it. `mass` overrides
    `mass_to_light`.
    """

    file: str | Path
    columns: Columns | None = None
    distance: float | None = None
    mass_to_light: float = _MASS_IS_LIGHT
    inclination: float | None = None
    _units: Units | None = field(default=Units(), repr=False)
    file_units: tuple[str, str] | None = field(default=None, kw_only=True)
    missing: tuple[float, ...] | None = field(default=None, kw_only=True)
    scale_radius: float = field(default=1.0, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        require("mass_to_light", self.mass_to_light)
        if self.distance is not None:
            require("distance", self.distance)
        if self.columns is not None:
            check_list("columns", self.columns, (str, int), (2, 3), '[1, 2, 3] or ["I", "sigma", "q"]')
        if self.file_units is not None:
            check_list("file_units", self.file_units, (str,), (2,), '["Lsun/pc2", "arcsec"]')
        self._keep_own_scale()
        self._read(in_file_units=True)
        # A model without units may yet take this table, whatever units its file has. If not, `in_units` refuses them.
        with contextlib.suppress(*([InputError] if self.file_units is None and self.distance is None else [])):
            _, widths, flattenings = self.gaussians
            object.__setattr__(self, "scale_radius", float(np.median(widths * np.sqrt(flattenings))))

    @property
    def notes(self) -> tuple[str, ...]:
        return self._expansion.reading.notes

    @property
    def cautions(self) -> tuple[str, ...]:
        reading = self._expansion.reading
        cautions = [*super().cautions, *reading.cautions]
        if self.mass is not None and self.mass_to_light is not _MASS_IS_LIGHT:
            cautions.append(no_effect("mass_to_light", "beside mass"))
        if self.distance is not None and not reading.used_distance:
            cautions.append(no_effect("distance", "with widths that are lengths"))
        return tuple(cautions)

    def in_units(self, units: Units | None) -> Self:
        converted = dataclasses.replace(super().in_units(units), _units=units)
        _ = converted.gaussians
        return converted

    def simplified(self) -> Body:
        """With an inclination i, the spheroids whose intrinsic axis ratios are √(q² - cos² i) / sin i."""
        if self.inclination is None:
            return self
        require("inclination", self.inclination, high=_PAST_EDGE_ON)
        if self.cutoff_radius is not None or self.axis_ratios != (1, 1):
            raise InputError("inclination sets the whole shape of an expansion. Remove cutoff_radius and axis_ratios.")
        masses, widths, flattenings = self.gaussians
        cosine = math.cos(math.radians(self.inclination))
        if flattenings.min() <= cosine:
            least = math.degrees(math.acos(flattenings.min()))
            raise InputError(
                f"a Gaussian with q = {flattenings.min():g} needs an inclination above {least:.1f}. Raise it."
            )
        intrinsic = np.sqrt((flattenings**2 - cosine**2) / (1 - cosine**2))
        view = View(math.radians(self.inclination))
        masses = masses * self.total_mass / masses.sum()
        return OblateGaussians(masses, widths, intrinsic, self.cautions, self.notes, view)

    def _read(self, in_file_units: bool = False) -> _Expansion:
        if self.distance is not None and self._units is None:
            raise InputError("distance needs a model with units. Add a [units] section, or leave distance out.")
        table = read_table(checked_path(self.file, "galaxy.mge"))
        columns = self.columns or (1, 2, 3)[: len(table.columns)]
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
        return _Expansion(SkyGaussians(masses, widths, flattenings), reading)

    @functools.cached_property
    def _expansion(self) -> _Expansion:
        return self._read()

    @property
    def gaussians(self) -> SkyGaussians:
        return self._expansion.gaussians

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
