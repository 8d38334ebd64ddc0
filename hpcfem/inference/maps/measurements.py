"""The measurements of a map, checked, with one row for each bin."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.columns import Flags, listed_places
from hpcfem.inference.maps.measured import MeasuredMap
from hpcfem.inference.maps.table import MapTable
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.observe.apertures import Apertures

# Two rows of a bin agree if they differ by less than this share of the error, as rounding may make them.
_AGREEMENT = 0.01
# If more than this share of the bins is absurd, the fault is in the columns.
_MOST_ABSURD = 0.5


class Measurements(NamedTuple):
    """`values` and `errors` have the axes (row, datum), for the rows that the table keeps, and `names` name the data.

    `is_absurd` marks the values that no galaxy has. `as_map` takes the apertures, bin numbers, values and errors.
    """

    names: list[str]
    values: Floats
    errors: Floats
    is_absurd: Flags
    as_map: Callable[[Apertures, Integers, Floats, Floats], MeasuredMap]


def _refuse_disagreement(table: MapTable, measured: Measurements, bins: Integers, first_of_bin: Integers) -> None:
    """`first_of_bin` is, for each row, the first with the same bin."""
    for suffix, numbers in (("", measured.values), ("_error", measured.errors)):
        differs = np.abs(numbers - numbers[first_of_bin]) > _AGREEMENT * measured.errors
        if differs.any():
            row, datum = np.argwhere(differs)[0]
            first = first_of_bin[row]
            raise InputError(
                f"{table.text.where(row)}: {measured.names[datum]}{suffix} is {numbers[row, datum]:.7g}, but it is "
                f"{numbers[first, datum]:.7g} on {table.text.place_word} {table.text.lines[first]}, in the same bin "
                f"{bins[row]}. A bin has one measurement: correct the row, or check the column of bin."
            )


def row_of_each_bin(table: MapTable, measured: Measurements, bins: Integers) -> Integers:
    """In the order of the bins' numbers, without the absurd ones. `bins` are those of the kept rows."""
    _, rows, groups = np.unique(bins, return_index=True, return_inverse=True)
    _refuse_disagreement(table, measured, bins, rows[groups])
    is_absurd = measured.is_absurd[rows].any(axis=1)
    if not is_absurd.any():
        return rows
    absurd = rows[is_absurd]
    datum = int(np.argmax(measured.is_absurd[absurd[0]]))
    example = f"{measured.names[datum]} = {measured.values[absurd[0], datum]:.3g}"
    if is_absurd.mean() > _MOST_ABSURD:
        raise InputError(
            f"{table.text.where(absurd[0])}: {example} is absurd, and so are values in {len(absurd):,} of "
            f"{len(rows):,} bins. Check columns."
        )
    places = listed_places(table.text.place_word, table.text.lines[absurd])
    table.reading.caution(
        f"left out {listed_places('bin', bins[absurd])} ({places}), with an absurd value such as {example}."
    )
    return rows[~is_absurd]
