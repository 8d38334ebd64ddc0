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
from hpcfem.files.text_table import TextTable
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


@dataclass(frozen=True)
class OrderedRows:
    """Values at ascending radii with no repeats. `errors` are absolute, and `origins` are the rows of `table`."""

    radii: Floats
    values: Floats
    errors: Floats
    table: TextTable
    origins: Integers

    def where(self, row: int) -> str:
        """The file and line of a row."""
        return self.table.where(self.origins[row])

    def samples(self, kept: slice) -> Samples:
        radii = self.radii
        # Evenly spaced radii such as 0.025, 0.05 have few digits because they are exact.
        is_exact = np.ptp(np.diff(radii)) < _EVEN_STEPS * radii[-1]
        radius_errors = np.zeros_like(radii) if is_exact else rounding(radii) / np.maximum(radii, radii[1])
        return Samples(radii[kept], self.values[kept], self.errors[kept] / self.values[kept], radius_errors[kept])


class Selection(NamedTuple):
    """The rows to fit, the radius past which the density is zero, and what the user should know of the choice."""

    kept: slice
    edge: float = math.inf
    cautions: tuple[str, ...] = ()


Selector = Callable[[OrderedRows], Selection]


def ordered_rows(table: TextTable, columns: Columns, kind: str) -> OrderedRows:
    """The checked rows of a radius and a value. `kind` names the value in messages."""
    radius_column, value_column = columns
    radii = table.numbers(radius_column)
    values = table.numbers(value_column)
    table.require(np.isfinite(radii) & (radii >= 0), radius_column, "a radius must be finite and not negative")
    # A cusp has no density at r = 0, and programs write what they like there.
    values = np.where((radii == 0) & ~np.isfinite(values), 0.0, values)
    table.require(np.isfinite(values) & (values >= 0), value_column, f"a {kind} must be finite and not negative")
    distinct_radii, origins, places = np.unique(radii, return_index=True, return_inverse=True)
    distinct_values = values[origins]
    table.require(
        values == distinct_values[places], value_column, "an earlier row has another value at the same radius"
    )
    errors = rounding(distinct_values) if distinct_values.any() else np.zeros_like(distinct_values)
    return OrderedRows(distinct_radii, distinct_values, errors, table, origins)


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
