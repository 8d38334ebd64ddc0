"""A profile read from a file: a density, an enclosed mass or a surface density against radius."""

import dataclasses
import functools
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from hpcfem.density.profile import Profile
from hpcfem.density.smoothing import rounding
from hpcfem.density.source import require
from hpcfem.density.tabulated import Deprojection, Fit, Fitter, Samples
from hpcfem.errors import InputError, suggest
from hpcfem.files.text_table import TextTable, read_table
from hpcfem.numerics.arrays import Floats
from hpcfem.units import Units

_KINDS = {"density": "density", "enclosed_mass": "mass", "surface_density": "surface density"}
_FEWEST_ROWS = 5
Columns = tuple[str | int, ...]


def check_list(name: str, value: Any, types: tuple[type, ...], lengths: tuple[int, ...], example: str) -> None:
    is_list = isinstance(value, list | tuple) and len(value) in lengths
    if not (is_list and all(isinstance(item, types) and not isinstance(item, bool) for item in value)):
        raise InputError(f"{name} must be a list such as {example}, but it is {value!r}.")


@dataclass(frozen=True)
class Table(Profile, name="table"):
    """The values are used as they are, unless `mass` or `density_scale` rescales them.

    `file_units` names the units of the two columns where they are not the model's. `noise` is the relative error of a
    value, within which the table is then smoothed.
    """

    file: str | Path
    quantity: str = "density"
    columns: Columns = (1, 2)
    noise: float | None = None
    file_units: tuple[str, str] | None = None
    _units: Units | None = field(default=Units(), repr=False)
    scale_radius: float = field(default=1.0, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.quantity, str) or self.quantity not in _KINDS:
            raise InputError(f"quantity cannot be {self.quantity!r}. {suggest(str(self.quantity), _KINDS)}")
        check_list("columns", self.columns, (str, int), (2,), '[1, 2] or ["r", "density"]')
        if self.file_units is not None:
            check_list("file_units", self.file_units, (str,), (2,), '["kpc", "g/cm3"]')
        if self.noise is not None:
            require("noise", self.noise, high=1)
        if self.mass is None and self.density_scale is None:
            object.__setattr__(self, "density_scale", 1.0)
        radii = self._rows[0].radii
        object.__setattr__(self, "scale_radius", float(radii[len(radii) // 2]) * self._factors[0])

    def in_units(self, units: Units | None) -> Self:
        converted = super().in_units(units)
        return converted if self.file_units is None else dataclasses.replace(converted, _units=units)

    @property
    def edge_radius(self) -> float:
        return self._rows[1] * self._factors[0]

    def log_shape(self, log_x: Floats) -> Floats:
        length, value = self._factors
        per_volume = value / length ** {"density": 0, "enclosed_mass": 3, "surface_density": 1}[self.quantity]
        return self._fit.log_value(log_x + math.log(self.scale_radius / length)) + math.log(per_volume)

    def shape_slope(self, log_x: Floats) -> Floats:
        return self._fit.slope(log_x + math.log(self.scale_radius / self._factors[0]))

    @property
    def notes(self) -> tuple[str, ...]:
        (samples, edge, _), curve = self._rows, self._fit.curve
        name = "surface density" if self.quantity == "surface_density" else "density"
        note = f"{Path(self.file).name}: {len(samples.radii)} rows, from r = {samples.radii[0]:.6g} to "
        note += f"{samples.radii[-1]:.6g}. "
        if samples.radii[0] > 0 and self._fit.stretch.core:
            note += f"Inside them the {name} levels off. "
        elif samples.radii[0] > 0:
            note += f"Inside them the {name} tends to r^{curve.inner.final + 0:.2f}. "
        if math.isfinite(edge):
            return (note + f"Outside them the {name} falls to zero at r = {edge:.7g}.",)
        cutoff = "" if self.cutoff_radius is None else ", times the cutoff"
        return (note + f"Outside them the {name} tends to r^{curve.outer.final + 0:.2f}{cutoff}.",)

    @property
    def cautions(self) -> tuple[str, ...]:
        cautions, outer = list(self._rows[2]), self._fit.curve.outer
        if self._fit.scatter > (self.noise or 0) * 2:
            cautions.append(
                f"the values scatter by {self._fit.scatter:.2g} of their size, and were smoothed. "
                "Set noise to their relative error to choose the smoothing yourself."
            )
        if self.quantity == "enclosed_mass":
            cautions += self._mass_misfit()
        if outer.final < outer.slope + outer.curvature * outer.length and math.isinf(self._rows[1]):
            cautions.append(
                f"the table ends on a slope of {outer.slope:.2f}, so it was steepened beyond its last row to keep "
                "the mass finite. Set cutoff_radius to choose how it ends."
            )
        return tuple(f"{Path(self.file).name}: {caution}" for caution in cautions)

    def _mass_misfit(self) -> list[str]:
        samples = self._rows[0]
        uncut = dataclasses.replace(self, mass=None, density_scale=None, cutoff_radius=None, file_units=None)
        fitted = (self if uncut == self else uncut).enclosed_mass(samples.radii)
        misfit = np.where(samples.errors < 0.002, np.abs(fitted / samples.values - 1), 0)
        worst = int(np.argmax(misfit))
        message = (
            f"the smooth density misses the tabulated mass by {misfit[worst]:.0%} at r = {samples.radii[worst]:.4g}."
        )
        return [message] if misfit[worst] > 0.02 else []

    @functools.cached_property
    def _factors(self) -> tuple[float, float]:
        if self.file_units is None:
            return 1.0, 1.0
        if self._units is None:
            raise InputError("file_units needs a model with units. Add a [units] section, or leave file_units out.")
        radius, value = self.file_units
        return self._units.factor(radius, "length"), self._units.factor(value, _KINDS[self.quantity])

    @functools.cached_property
    def _rows(self) -> tuple[Samples, float, list[str]]:
        """The usable rows, the edge, and cautions."""
        if not isinstance(self.file, str | Path):
            raise InputError(f'file must be a path such as "density.txt", but it is {self.file!r}.')
        table = read_table(Path(self.file))
        radii, values, rows = _ordered(table, self.columns, _KINDS[self.quantity])
        select = _mass_rows if self.quantity == "enclosed_mass" else _density_rows
        errors = rounding(values) if (values > 0).any() else values
        kept, edge, cautions = select(radii, values, errors, lambda k: table.where(rows[k]))
        if len(radii[kept]) < _FEWEST_ROWS:
            raise InputError(
                f"{self.file} has {len(radii[kept])} usable rows of {_KINDS[self.quantity]} above zero. "
                f"Give at least {_FEWEST_ROWS}, or check columns and quantity."
            )
        # Evenly spaced radii such as 0.025, 0.05 have few digits because they are exact.
        is_exact = np.ptp(np.diff(radii)) < 1e-12 * radii[-1]
        radius_errors = 0 * radii if is_exact else rounding(radii) / np.maximum(radii, radii[1])
        return Samples(radii[kept], values[kept], errors[kept] / values[kept], radius_errors[kept]), edge, cautions

    @functools.cached_property
    def _fit(self) -> Fit | Deprojection:
        samples, edge, _ = self._rows
        fitter = Fitter(edge, self.cutoff_radius is not None, self.noise or 0.0)
        if self.quantity == "enclosed_mass":
            return fitter.enclosed_masses(samples)
        if self.quantity == "density":
            return fitter.values(samples)
        fit = fitter.surface_densities(samples)
        if len(fit.negative_radii):
            raise InputError(
                f"{self.file}: the surface density rises outwards, so the density would be negative near "
                f"r = {fit.negative_radii[-1]:.4g}. Check the rows there, or set noise to smooth them."
            )
        return fit


def _ordered(table: TextTable, columns: Columns, kind: str) -> tuple[Floats, Floats, np.ndarray]:
    """Radii and values in ascending order with no repeats, and the row that each came from."""
    radii, values = (table.numbers(column) for column in columns)
    table.require(np.isfinite(radii) & (radii >= 0), columns[0], "a radius must be finite and not negative")
    # A cusp has no density at r = 0, and programs write what they like there.
    values = np.where((radii == 0) & ~np.isfinite(values), 0.0, values)
    table.require(np.isfinite(values) & (values >= 0), columns[1], f"a {kind} must be finite and not negative")
    _, rows, inverse = np.unique(radii, return_index=True, return_inverse=True)
    table.require(values == values[rows][inverse], columns[1], "an earlier row has another value at the same radius")
    return radii[rows], values[rows], rows


def _density_rows(radii: Floats, values: Floats, errors: Floats, where: Any) -> tuple[slice, float, list[str]]:
    """The first zero after the centre is the edge, unless the values had merely run out of digits."""
    start = int(np.argmax(values > 0))
    zeros = start + np.flatnonzero(values[start:] == 0)
    cautions = [f"the zeros inside r = {radii[start]:.6g} were passed over."] if radii[start - 1] > 0 < start else []
    if not len(zeros):
        return slice(start, None), math.inf, cautions
    stop = zeros[0]
    masses = values * np.gradient(radii**3) if len(radii) > 1 else values
    if masses[stop:].sum() > 0.05 * masses.sum():
        raise InputError(
            f"{where(stop)}: the value is zero, but {masses[stop:].sum() / masses.sum():.0%} of the mass lies further "
            "out. Remove the empty rows, use wider bins, or tabulate the enclosed mass."
        )
    if masses[stop:].any():
        cautions.append(f"the few values beyond the first zero, at r = {radii[stop]:.6g}, were left out.")
        return slice(start, stop), math.inf, cautions
    if stop > start and values[stop - 1] < 8 * errors[stop - 1]:
        return slice(start, start + int((values > 30 * errors)[start:stop].sum())), math.inf, cautions
    return slice(start, stop), float(radii[stop]), cautions


def _mass_rows(radii: Floats, values: Floats, errors: Floats, where: Any) -> tuple[slice, float, list[str]]:
    """The edge is where the mass stops growing, unless its growth had merely run out of digits."""
    falls = np.flatnonzero(np.diff(values) < -4 * errors[1:])
    if len(falls):
        raise InputError(
            f"{where(falls[0] + 1)}: the enclosed mass falls with radius. "
            "Correct the row, or check columns and quantity."
        )
    if radii[0] == 0 < values[0]:
        raise InputError(f"{where(0)}: there is mass at r = 0. Subtract it, and add it to the model as a point_mass.")
    start, last = int(np.argmax(values > 0)), int(np.argmax(values))
    if last - start < _FEWEST_ROWS - 1 or (np.diff(values[start:]) > 0).sum() < _FEWEST_ROWS - 1:
        return slice(0), math.inf, []
    has_edge = last + 1 < len(radii) and values[last] - values[last - 1] > 30 * errors[last]
    return slice(start, last + 1), float(radii[last + 1]) if has_edge else math.inf, []
