"""Which rows of a table are usable, and where its density ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.density.checks import Columns
from hpcfem.density.noise import rounding
from hpcfem.density.shells import SIGNIFICANT
from hpcfem.density.tabulated import Samples
from hpcfem.errors import InputError
from hpcfem.files.columns import FileTable
from hpcfem.files.reading import Measured
from hpcfem.numerics.arrays import Floats, Integers

FEWEST_ROWS = 5
# Radii are evenly spaced if their steps differ by less than this fraction of the last.
_EVEN_STEPS = 1e-12
# Values beyond the first zero are left out only if they hold less than this share of the mass.
_STRAY_MASS = 0.05
# A density has run out of digits if its last value before a zero is below this many rounding errors.
_LAST_DIGIT = 8
# An enclosed mass may fall by this many rounding errors, which is about one unit in its last place.
_ROUNDING_FALL = 4
# Enclosed masses at one radius may differ by this share of the total.
_TIED_MASS = 0.005
# The cube of a larger radius, or a fit to a larger value, would overflow.
_LARGEST = 1e100
_LOGARITHM_HINT = (
    'If the columns hold logarithms, say so with file_units = ["log10", "log10"]. '
    "If the number marks a missing value, list it in missing."
)


@dataclass(frozen=True)
class OrderedRows:
    """Values at ascending radii with no repeats. Both errors are absolute, and `origins` are the rows of `table`."""

    radii: Floats
    values: Floats
    errors: Floats
    radius_errors: Floats
    table: FileTable
    origins: Integers

    def where(self, row: int) -> str:
        """The file and line of a row."""
        return self.table.where(self.origins[row])

    def samples(self, kept: slice) -> Samples:
        radii = self.radii
        radius_errors = self.radius_errors / np.maximum(radii, radii[1])
        return Samples(radii[kept], self.values[kept], self.errors[kept] / self.values[kept], radius_errors[kept])


class Selection(NamedTuple):
    """The rows to fit, the radius past which the density is zero, and what the user should know of the choice."""

    kept: slice
    edge: float = math.inf
    cautions: tuple[str, ...] = ()


Selector = Callable[[OrderedRows], Selection]


def _rounding(column: Measured, rows: Integers) -> Floats:
    """The errors that rounding gave these rows, in the file's unit. A logarithm was rounded as a logarithm."""
    column = column._replace(written=np.where(np.isfinite(column.written), column.written, 0.0)[rows])
    return column.errors_in_file_unit(rounding(column.written)) if column.written.any() else np.zeros(len(rows))


def _radius_errors(radius: Measured, rows: Integers) -> Floats:
    """Evenly spaced radii such as 0.025, 0.05 have few digits because they are exact."""
    written = radius.written[rows]
    written = written[np.isfinite(written)]
    is_exact = len(written) < 2 or np.ptp(np.diff(written)) < _EVEN_STEPS * np.abs(written).max()
    return np.zeros(len(rows)) if is_exact else _rounding(radius, rows)


def ordered_rows(table: FileTable, columns: Columns, radius: Measured, value: Measured, kind: str) -> OrderedRows:
    """The checked rows of a radius and a value, in the file's units. `kind` names the value in messages."""
    radius_column, value_column = columns
    radii = radius.in_file_unit
    values = value.in_file_unit
    is_radius = (radii >= 0) & (radii < _LARGEST)
    table.require(is_radius, radius_column, "a radius must be finite and not negative", _LOGARITHM_HINT)
    # A cusp has no density at r = 0, and programs write what they like there.
    values = np.where((radii == 0) & ~np.isfinite(values), 0.0, values)
    is_value = (values >= 0) & (values < _LARGEST)
    table.require(is_value, value_column, f"a {kind} must be finite and not negative", _LOGARITHM_HINT)
    distinct_radii, origins, places = np.unique(radii, return_index=True, return_inverse=True)
    distinct_values = values[origins]
    # In a list of every particle, two radii may be printed alike.
    leeway = _TIED_MASS * values.max() if kind == "mass" else 0.0
    is_consistent = np.abs(values - distinct_values[places]) <= leeway
    table.require(is_consistent, value_column, "an earlier row has another value at the same radius")
    errors = _rounding(value, origins)
    return OrderedRows(distinct_radii, distinct_values, errors, _radius_errors(radius, origins), table, origins)


def select_densities(rows: OrderedRows) -> Selection:
    """The first run of positive values. The zero that ends it is the edge, unless they merely ran out of digits."""
    radii = rows.radii
    values = rows.values
    start = int(np.argmax(values > 0))
    cautions: tuple[str, ...] = ()
    if start > 0 and radii[start - 1] > 0:
        cautions += (f"the zeros inside r = {radii[start]:.6g} were passed over.",)
    zeros = start + np.flatnonzero(values[start:] == 0)
    if not len(zeros):
        return Selection(slice(start, None), cautions=cautions)

    stop = zeros[0]
    masses = values * np.gradient(radii**3) if len(radii) > 1 else values
    stray_mass = masses[stop:].sum()
    if stray_mass > _STRAY_MASS * masses.sum():
        raise InputError(
            f"{rows.where(stop)}: the value is zero, but {stray_mass / masses.sum():.0%} of the mass lies further "
            "out. Remove the empty rows, use wider bins, or tabulate the enclosed mass."
        )
    if stray_mass > 0:
        cautions += (f"the few values beyond the first zero, at r = {radii[stop]:.6g}, were left out.",)
        return Selection(slice(start, stop), cautions=cautions)
    if stop > start and values[stop - 1] < _LAST_DIGIT * rows.errors[stop - 1]:
        is_significant = values > SIGNIFICANT * rows.errors
        return Selection(slice(start, start + int(is_significant[start:stop].sum())), cautions=cautions)
    return Selection(slice(start, stop), float(radii[stop]), cautions)


def select_masses(rows: OrderedRows) -> Selection:
    """The rows over which the mass grows. It stops at the edge, unless its growth merely ran out of digits."""
    masses = rows.values
    falls = np.flatnonzero(np.diff(masses) < -_ROUNDING_FALL * rows.errors[1:])
    if len(falls):
        raise InputError(
            f"{rows.where(falls[0] + 1)}: the enclosed mass falls with radius. "
            "Correct the row, or check columns and quantity."
        )
    if rows.radii[0] == 0 and masses[0] > 0:
        raise InputError(
            f"{rows.where(0)}: there is mass at r = 0. Subtract it, and add it to the model as a point_mass."
        )
    start = int(np.argmax(masses > 0))
    last = int(np.argmax(masses))
    rises = int((np.diff(masses[start:]) > 0).sum())
    if min(last - start, rises) < FEWEST_ROWS - 1:
        return Selection(slice(0))
    kept = slice(start, last + 1)
    stops_abruptly = last + 1 < len(masses) and masses[last] - masses[last - 1] > SIGNIFICANT * rows.errors[last]
    return Selection(kept, float(rows.radii[last + 1])) if stops_abruptly else Selection(kept)
