"""A map's table: its columns found by their usual names, and its rows followed through every filter."""

import re
from collections.abc import Iterable
from typing import Self

import numpy as np

from hpcfem.errors import InputError, suggest
from hpcfem.files.column_units import column_unit
from hpcfem.files.columns import ColumnName, FileTable, Flags, listed_places
from hpcfem.files.headings import plain_name
from hpcfem.files.reading import Measured
from hpcfem.files.sentinels import sentinels
from hpcfem.inference.data_table import DataTable
from hpcfem.inference.maps.section import HIGHEST_ORDER, MapSection
from hpcfem.inference.quantities import KeyQuantity
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.units import Units

NO_BIN = -1
HIGHER_ORDERS = range(3, HIGHEST_ORDER + 1)
HISTOGRAM_COLUMNS = ("losvd", "losvd_error")
# Each column's names in the files of DYNAMITE and of CALIFA, beside its own.
_OTHER_NAMES = {
    "x": (),
    "y": (),
    "bin": ("binID_dynamite", "vbin_id", "bin_id", "bin_num", "binNum"),
    "v": ("VPXF",),
    "v_error": ("dv", "DVPXF"),
    "sigma": ("SPXF",),
    "sigma_error": ("dsigma", "DSPXF"),
    **{f"h{order}": (f"H{order}PXF",) for order in HIGHER_ORDERS},
    **{f"h{order}_error": (f"dh{order}", f"DH{order}PXF") for order in HIGHER_ORDERS},
}
_HISTOGRAM_NAMES = {"losvd": re.compile(r"losvd (\d+)"), "losvd_error": re.compile(r"(?:dlosvd|losvd error) (\d+)")}
_COLUMNS = (*_OTHER_NAMES, "flux", *HISTOGRAM_COLUMNS)
_USUAL_COLUMNS = [name for name in _COLUMNS if not name.startswith("h") or name.startswith(("h3", "h4"))]
_VORBIN_COLUMNS = ("x", "y", "bin")
# Each h and its error follow these.
_KIN_DATA_COLUMNS = ("bin", "v", "v_error", "sigma", "sigma_error", "orders")
_DYNAMITE_VELOCITY = "km/s"
# A double holds every whole number below this.
_LARGEST_BIN = 2**53


def _columns_by_name(text: FileTable) -> dict[str, ColumnName | list[ColumnName]]:
    numbers = {plain_name(each.name): number for number, each in enumerate(text.headings, 1)}
    columns: dict[str, ColumnName | list[ColumnName]] = {}
    for role, other_names in _OTHER_NAMES.items():
        names = [name for name in map(plain_name, (role, *other_names)) if name in numbers]
        if names:
            # By name, so that two columns of that name are refused.
            columns[role] = text.headings[numbers[names[0]] - 1].name
    for role, pattern in _HISTOGRAM_NAMES.items():
        steps = {int(found[1]): number for name, number in numbers.items() if (found := pattern.fullmatch(name))}
        if steps:
            columns[role] = [steps[step] for step in sorted(steps)]
    return columns


def _columns_by_place(text: FileTable) -> dict[str, ColumnName | list[ColumnName]]:
    """Those of two tables that have no header: vorbin's pixels, and DYNAMITE's older kin_data.dat."""
    count = len(text.columns)
    if count == len(_VORBIN_COLUMNS):
        return {role: number for number, role in enumerate(_VORBIN_COLUMNS, 1)}
    roles = [*_KIN_DATA_COLUMNS, *(f"h{order}{suffix}" for order in HIGHER_ORDERS for suffix in ("", "_error"))]
    if count % 2 or not len(_KIN_DATA_COLUMNS) <= count <= len(roles):
        return {}
    stated_orders = np.unique(text.parsed(roles.index("orders") + 1).values)
    are_bins_in_order = np.all(np.diff(text.parsed(1).values) > 0)
    if len(stated_orders) > 1 or stated_orders[0] not in range(2, HIGHEST_ORDER + 1) or not are_bins_in_order:
        return {}
    return {role: number for number, role in enumerate(roles[:count], 1) if role != "orders"}


class MapTable(DataTable[MapSection]):
    @classmethod
    def open(cls, section: MapSection, units: Units | None) -> Self:
        """With every row that passes `where`."""
        for column in (*section.columns, *section.file_units):
            if column not in _COLUMNS:
                raise InputError(f"unknown column '{column}' for map. {suggest(column, _USUAL_COLUMNS)}")
        reading = DataTable.read(section, units, ()).reading
        if section.columns:
            return cls(section, reading)
        columns = _columns_by_name(reading.table)
        if not any(each.name for each in reading.table.headings):
            columns = _columns_by_place(reading.table)
        table = cls(section.model_copy(update={"columns": columns}), reading)
        # A column that the user did not ask for is no key without effect.
        table.mark_read(*(f"columns.{role}" for role in columns))
        return table

    @property
    def rows(self) -> Integers:
        """The rows that are still kept, by their places among all the table's."""
        return np.arange(len(self.text.places))[self.text.kept]

    def places(self, is_named: Flags) -> str:
        """As in "lines 3, 8"."""
        return listed_places(self.text.place_word, self.text.lines[is_named])

    def keep(self, is_kept: Flags) -> None:
        self.reading.table = self.text.keeping(is_kept)

    def drop_missing(self, roles: Iterable[str]) -> None:
        self.reading.drop_missing(self.parts(role)[0] for role in roles)

    def with_gaps(self, role: str) -> Floats:
        """A column as it is written, with nan for each blank or sentinel."""
        self.mark_read(f"columns.{role}")
        column = self.parts(role)[0]
        self.reading.record(role, self.text.label(column))
        values = self.text.numbers(column)
        return np.where(sentinels(values, self.section.missing) | np.isinf(values), np.nan, values)

    def bin_numbers(self) -> Integers:
        """Those of the kept rows. A blank, a negative number or one of `missing` is NO_BIN."""
        self.mark_read("columns.bin")
        column = self.parts("bin")[0]
        self.reading.record("bin", self.text.label(column))
        values = self.text.numbers(column)
        # The customary sentinels do not hold here: a large map has a bin 999.
        has_bin = (values >= 0) & ~sentinels(values, self.section.missing or [])
        is_whole = (values == np.round(values)) & (values < _LARGEST_BIN)
        self.require(is_whole | ~has_bin, "bin", "a bin's number must be a whole number")
        if not has_bin.any():
            raise InputError(f"no row of {self.text.path} has a bin in {self.text.label(column)}. Check columns.")
        return np.where(has_bin, values, NO_BIN).astype(np.int64)

    def _measure(self, name: str, kind: str | None, usual_unit: str = "") -> Measured:
        is_in_km_s = kind == "velocity" and self._is_from_dynamite and self.reading.units is not None
        return super()._measure(name, kind, usual_unit or (_DYNAMITE_VELOCITY if is_in_km_s else ""))

    @property
    def _is_from_dynamite(self) -> bool:
        return self.section.aperture is not None

    @property
    def header_velocity_unit(self) -> float:
        """The unit of the velocities in DYNAMITE's header, in the model's."""
        unit = None if self.reading.units is None else column_unit(_DYNAMITE_VELOCITY)
        return self.number(KeyQuantity(1.0, unit), "vcent", "velocity")

    @property
    def velocity_unit(self) -> str:
        """The model's, as it follows a number in a note."""
        return "" if self.reading.units is None else f" {self.reading.units.velocity}"

    def positions(self) -> Floats:
        """(row, 2), in the model's units."""
        return np.column_stack([self.lengths("x"), self.lengths("y", like="x")])

    @property
    def position_unit(self) -> tuple[str, float]:
        """The unit of x, which is empty if none is known, and its length in the model's units."""
        return self._measured["x"].unit, self._measured["x"].factor

    def length(self, quantity: KeyQuantity, key: str, plain_unit: float) -> float:
        """A key's value in the model's units. A plain number is so many of `plain_unit`."""
        return quantity.size * plain_unit if quantity.unit is None else self.number(quantity, key, "length")
