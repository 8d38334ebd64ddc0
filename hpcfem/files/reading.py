"""Columns of a table as quantities in a model's units, with an account of what was read and what was dropped."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcfem.errors import InputError, located
from hpcfem.files.column_units import are_same, column_unit, factor, is_angular, mass_per_unit
from hpcfem.files.columns import ColumnName, FileTable, listed_places
from hpcfem.files.headings import MAGNITUDE_BASE, UNPLACED, Heading, stated_unit
from hpcfem.files.sentinels import sentinels
from hpcfem.numerics.arrays import Floats
from hpcfem.units import Units

_MODEL_UNITS = {
    "length": "{length}",
    "mass": "{mass}",
    "velocity": "{velocity}",
    "density": "{mass}/{length}3",
    "surface density": "{mass}/{length}2",
}
_LOGARITHMS = {10.0: "log10", math.e: "ln", MAGNITUDE_BASE: "magnitudes"}


class Wanted(NamedTuple):
    """A column that is to be read. `role` names it to the user, and `kind` is that of its unit; None allows any.

    `unit` is the one that the user gave by `key`. `usual_unit` holds if neither the user nor the file gives one.
    """

    column: ColumnName
    role: str
    kind: str | None
    unit: str | None = None
    key: str = "file_units"
    usual_unit: str = ""


class Measured(NamedTuple):
    """A column as it is `written`, which is as logarithms if there is a `base`.

    `factor` takes it from `unit`, which is empty if none is known, to the model's unit.
    """

    written: Floats
    base: float | None
    unit: str
    factor: float

    @property
    def in_file_unit(self) -> Floats:
        with np.errstate(over="ignore"):
            return self.written if self.base is None else self.base**self.written

    @property
    def values(self) -> Floats:
        with np.errstate(over="ignore"):
            return self.factor * self.in_file_unit

    def errors_in_file_unit(self, written_errors: Floats) -> Floats:
        """From the errors of the numbers as they are written."""
        if self.base is None:
            return written_errors
        return abs(math.log(self.base)) * self.in_file_unit * written_errors


@dataclass
class TableReading:
    """`distance` turns angles into lengths. `missing` replaces the customary sentinels."""

    table: FileTable
    units: Units | None
    distance: float | None = None
    missing: list[float] | None = None
    used_distance: bool = False
    _columns_read: dict[str, str] = field(default_factory=dict)
    _notes: list[str] = field(default_factory=list)
    _cautions: list[str] = field(default_factory=list)
    _converted: list[str] = field(default_factory=list)
    _unlabelled: list[str] = field(default_factory=list)

    @property
    def notes(self) -> tuple[str, ...]:
        columns = "; ".join(f"{role} from {account}" for role, account in self._columns_read.items())
        read = f"read {len(self.table):,} rows: {columns}."
        return (*self._about_file([read, *self._notes]), *self.table.notes)

    @property
    def cautions(self) -> tuple[str, ...]:
        cautions = list(self._cautions)
        if self._converted and self._unlabelled:
            cautions.append(
                f"{self._converted[0]}, but {self._unlabelled[0]} has no unit, and was taken to be in the model's. "
                "Give its unit in file_units."
            )
        return (*self.table.cautions, *self._about_file(cautions))

    def _about_file(self, remarks: list[str]) -> list[str]:
        return [f"{self.table.path.name}: {remark}" for remark in dict.fromkeys(remarks)]

    def note(self, remark: str) -> None:
        self._notes.append(remark)

    def caution(self, remark: str) -> None:
        self._cautions.append(remark)

    def record(self, role: str, account: str) -> None:
        """Enter a column in the account of what was read."""
        self._columns_read[role] = account

    def drop_missing(self, columns: Iterable[ColumnName]) -> None:
        """Leave out each row that has a blank or a sentinel in one of these columns."""
        table = self.table
        is_dropped = np.zeros(len(table), bool)
        causes = []
        for place in dict.fromkeys(table.index(column) + 1 for column in columns):
            values, is_text = table.parsed(place)
            is_blank = np.isnan(values) & ~is_text
            is_sentinel = sentinels(values, self.missing)
            marks = ["no value"] if is_blank.any() else []
            marks += [f"{value:g}" for value in np.unique(values[is_sentinel])]
            if marks:
                causes.append(f"{' or '.join(marks)} in {table.label(place)}")
            is_dropped |= is_blank | is_sentinel
        if is_dropped.all():
            raise InputError(f"every row of {table.path} has {', or '.join(causes)}. Check columns.")
        if is_dropped.any():
            places = listed_places(table.place_word, table.lines[is_dropped])
            self.caution(f"skipped {is_dropped.sum():,} of {len(table):,} rows, with {', or '.join(causes)}: {places}.")
            self.table = table.keeping(~is_dropped)

    def stated(self, wanted: Wanted) -> Heading:
        """The unit and the logarithm that the file and the user's key give between them."""
        own = self.table.heading(wanted.column)
        label = self.table.label(wanted.column)
        given = stated_unit(wanted.unit or "")
        if not own.unit and wanted.key == "angle":
            return own._replace(unit=given.unit)
        if given.unit and column_unit(given.unit) is None:
            raise InputError(f"{wanted.key} has '{given.unit}', which is not a unit. Write it like kpc or g/cm3.")
        if own.unit and column_unit(own.unit) is None:
            if not given.unit and wanted.kind is not None and self.units is not None:
                complaint = f"{label} has '{own.unit}', which is not a known unit. Give its unit in file_units."
                if own.unit.startswith(UNPLACED):
                    complaint = f"{label} may be in {own.unit}, which the header mentions. Give its unit in file_units."
                if own.certain:
                    raise InputError(f"{self.table.path}: {complaint}")
                self.caution(complaint)
            own = own._replace(unit="")
        units_differ = own.unit and given.unit and not are_same(column_unit(own.unit), column_unit(given.unit))
        if units_differ or (own.base and given.base and own.base != given.base):
            raise InputError(
                f"{self.table.path}: {label} is in {_spelled(own)}, but {wanted.key} says {_spelled(given)}. "
                f"Remove {wanted.key}, or correct the file."
            )
        return own._replace(unit=own.unit or given.unit, base=own.base or given.base)

    def measure(self, wanted: Wanted) -> Measured:
        stated = self.stated(wanted)
        stated = stated._replace(unit=stated.unit or wanted.usual_unit)
        label = self.table.label(wanted.column)
        with located(f"{self.table.path}, {label}"):
            scale = self._factor(wanted, stated.unit, label)
        account = label
        shown = stated._replace(unit=stated.unit or self._model_unit(wanted.kind))
        if shown.unit or shown.base:
            account += f", in {_spelled(shown)}" if stated.unit else f", taken as {_spelled(shown)}"
        self.record(wanted.role, account)
        return Measured(self.table.numbers(wanted.column), stated.base, stated.unit, scale)

    def _model_unit(self, kind: str | None) -> str:
        if self.units is None or kind not in _MODEL_UNITS:
            return ""
        return _MODEL_UNITS[kind].format_map(vars(self.units))

    def _factor(self, wanted: Wanted, text: str, label: str) -> float:
        kind = wanted.kind
        if kind is None or not text:
            if kind not in (None, "number"):
                self._unlabelled.append(label)
            return 1.0
        unit = column_unit(text)
        self.used_distance |= is_angular(unit)
        if self.units is None:
            return self._factor_without_units(wanted, text, label)
        mass_each = mass_per_unit(unit, kind, self.units)
        if mass_each is not None:
            self.note(f"{label} is not a {kind} of mass, and was multiplied by 1 {mass_each}.")
            unit = unit * mass_each
        scale = factor(unit, kind, self.units, self.distance)
        if scale is None:
            raise InputError(
                f"a {kind} was expected for {wanted.role}, but the unit is {text}. "
                "Check columns, and what the table is said to hold."
            )
        # Angles beside plain velocities are usual, so only a unit of the column's own kind raises a doubt.
        if not math.isclose(scale, 1) and unit.is_equivalent(self.units.unit(kind)) and kind != "number":
            self._converted.append(f"{label} is in {text}")
        return scale

    def _factor_without_units(self, wanted: Wanted, text: str, label: str) -> float:
        """A model with G = 1 can use an angle at a distance, and a percentage, but no other unit."""
        unit = column_unit(text)
        is_angle = unit.is_equivalent("rad") and wanted.kind == "length" and self.distance is not None
        if is_angle or (unit.is_equivalent("") and wanted.kind == "number"):
            return factor(unit, str(wanted.kind), Units(), self.distance) or 1.0
        if stated_unit(wanted.unit or "").unit or wanted.usual_unit == text != self.table.heading(wanted.column).unit:
            raise InputError(f"{text} needs a model with units. Add a [units] section, or leave {wanted.key} out.")
        self.caution(
            f"{label} is in {text}, but the model has G = 1 and no units, so its numbers were taken as they stand. "
            "Add a [units] section."
        )
        return 1.0


def _spelled(stated: Heading) -> str:
    if stated.base is None:
        return stated.unit
    return f"{_LOGARITHMS[stated.base]}({stated.unit})" if stated.unit else _LOGARITHMS[stated.base]
