"""The table of a [[data]] section: its rows filtered, and its columns checked and brought into the model's units."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from hpcfem.errors import InputError
from hpcfem.files.column_units import column_unit, is_angular
from hpcfem.files.columns import ColumnName, FileTable, Flags
from hpcfem.files.headings import plain_name
from hpcfem.files.reading import Measured, TableReading, Wanted
from hpcfem.files.tables import read_table
from hpcfem.inference.binned import Binned
from hpcfem.inference.coordinates import field_columns
from hpcfem.inference.data_section import BinnedSection, DataSection
from hpcfem.inference.quantities import KeyQuantity, in_model_units
from hpcfem.inference.where import keep_passing
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.observe.annuli import Annuli
from hpcfem.units import Units

__all__ = ["BINNED_COLUMNS", "BinnedSection", "DataSection", "DataTable"]

# A star that is less likely than this to be a member is not worth its cost, and so many members are the least use.
LEAST_MEMBERSHIP = 0.02
_FEWEST_MEMBERS = 5
# The columns that `binned` may read.
BINNED_COLUMNS = ("R", "R_outer", "error", "error_up", "error_down")
# Proper motions are in this unit unless another is stated. Catalogues such as Gaia's leave it to the name.
PROPER_MOTION_UNIT = "mas/yr"
_PROPER_MOTION_NAME = re.compile(r"(pm|mu) ?(ra|dec?|alpha|delta)\b.*")
# Squares and products of values up to this size stay finite.
_LARGEST_VALUE = 1e100

Keys = TypeVar("Keys", bound=DataSection)


@dataclass
class DataTable(Generic[Keys]):
    """It notes the keys that are read, so that the user can be told of the rest."""

    section: Keys
    reading: TableReading
    _keys_read: set[str] = field(default_factory=set)
    _measured: dict[str, Measured] = field(default_factory=dict)
    _last_read: str = ""

    @classmethod
    def read(cls, section: Keys, units: Units | None, used: Collection[str]) -> "DataTable[Keys]":
        """Without the rows that lack a value in one of the `used` columns."""
        if section.angle is not None and section.distance is None:
            raise InputError("angle and distance turn angles into lengths together. Give both, or neither.")
        distance = section.distance and in_model_units(section.distance, "distance", "length", units, None)
        reading = TableReading(read_table(section.file), units, distance or None, section.missing)
        keep_passing(reading, section.where)
        table = cls(section, reading)
        reading.drop_missing(part for name in used for part in field_columns(table.text, table.parts(name)))
        return table

    @property
    def text(self) -> FileTable:
        return self.reading.table

    def mark_read(self, *keys: str) -> None:
        self._keys_read.update(keys)

    def unread_keys(self) -> list[str]:
        section = self.section
        given = [f"columns.{name}" for name in section.columns] + [f"file_units.{name}" for name in section.file_units]
        given += [key for key in ("error", "centre", "angle") if getattr(section, key) is not None]
        return [key for key in given if key not in self._keys_read]

    def check_distance_is_used(self) -> None:
        """Positions that were meant as angles would otherwise pass for lengths."""
        has_plain_lengths = any(name in self._measured and not self._measured[name].unit for name in ("R", "x"))
        if self.section.distance is not None and has_plain_lengths and not self.has_angular_velocities:
            raise InputError("angle and distance turn angles into lengths together. Give both, or neither.")

    def has(self, name: str) -> bool:
        return name in self.section.columns

    def parts(self, name: str) -> list[ColumnName]:
        """The columns that a key of `columns` names. Only a sexagesimal angle can have several."""
        if not self.has(name):
            raise InputError(f"columns needs {name}, as in columns = {{ {name} = 1 }}.")
        given = self.section.columns[name]
        if isinstance(given, list) and (name not in ("ra", "dec") or not given):
            raise InputError(f"columns.{name} must be one column's name or number, but it is {given!r}.")
        return given if isinstance(given, list) else [given]

    def require(self, is_good: Flags, name: str, demand: str) -> None:
        """Refuse the first row that is not good, by its line."""
        self.text.require(is_good, self.parts(name)[0], demand)

    def _measure(self, name: str, kind: str | None, usual_unit: str = "") -> Measured:
        column = self.parts(name)[0]
        self.mark_read(f"columns.{name}", f"file_units.{name}")
        wanted = Wanted(column, name, kind, self.section.file_units.get(name), f"file_units.{name}", usual_unit)
        if kind == "length" and self.section.angle is not None:
            self.mark_read("angle")
            self.reading.stated(wanted._replace(unit=self.section.angle, key="angle"))
            if wanted.unit is not None and column_unit(wanted.unit) != self.section.angle:
                raise InputError(f"{wanted.key} says {wanted.unit}, but angle says {self.section.angle}. Remove one.")
            wanted = wanted._replace(unit=self.section.angle, key="angle")
        is_proper_motion = name.startswith("pm") or _PROPER_MOTION_NAME.fullmatch(
            plain_name(self.text.heading(column).name)
        )
        if kind == "velocity" and is_proper_motion and not usual_unit:
            wanted = wanted._replace(usual_unit=PROPER_MOTION_UNIT)
        self._measured[name] = self.reading.measure(wanted)
        return self._measured[name]

    def _checked(self, values: Floats, name: str, least: float, demand: str) -> Floats:
        self.require((np.abs(values) < _LARGEST_VALUE) & (values >= least), name, demand)
        return values

    def column(
        self, name: str, least: float = -np.inf, demand: str = "it must be finite", kind: str | None = None
    ) -> Floats:
        """In the model's unit of its `kind`, such as "velocity"; with none, in the file's unit."""
        self._last_read = name
        return self._checked(self._measure(name, kind).values, name, least, demand)

    def lengths(self, name: str, like: str = "", least: float = -np.inf, demand: str = "it must be finite") -> Floats:
        """Without a unit of its own, the column has that of the one that it is `like`."""
        usual_unit = self._measured[like].unit if like else ""
        return self._checked(self._measure(name, "length", usual_unit).values, name, least, demand)

    def is_angular(self, name: str) -> bool:
        """Whether a column that has been read was in angles."""
        unit = self._measured[name].unit
        return bool(unit) and (unit == self.section.angle or is_angular(column_unit(unit)))

    @property
    def has_angular_velocities(self) -> bool:
        return any(self.is_angular(name) for name in self._measured if name not in ("R", "R_outer", "x", "y"))

    def number(self, quantity: KeyQuantity, key: str, kind: str) -> float:
        """A key's value in the model's units."""
        return in_model_units(quantity, key, kind, self.reading.units, self.reading.distance)

    def _error_key(self, of: str, kind: str | None) -> float:
        error = self.section.error
        assert error is not None
        self.mark_read("error")
        if kind is not None:
            value = self.number(error, "error", kind)
            if error.unit is None and not math.isclose(self._measured[of].factor, 1):
                self.reading.caution(
                    f"error = {error.size:g} was taken in the model's units, though {of} is in "
                    f'{self._measured[of].unit}. Give it a unit, as in error = "{error.size:g} km/s".'
                )
            return value
        own_unit = column_unit(self._measured[of].unit)
        if error.unit is not None and not error.unit.is_equivalent(own_unit):
            raise InputError(f"error is in {error.unit}, but {of} is not. Give a plain number.")
        return error.size if error.unit is None else error.size * error.unit.to(own_unit)

    def errors(self, *names: str, of: str, kind: str | None = None) -> Floats:
        """Those of a column that has been read, from the first of these that is given, or else from `error`."""
        measured = self._measured[of]
        name = next(filter(self.has, names), None)
        if name is None:
            if self.section.error is None:
                raise InputError(
                    f"there are no errors for {self.text.path}. Give error = a number, or the column {names[-1]}."
                )
            return np.full(len(self.text), self._error_key(of, kind))
        own = self._measure(name, kind, measured.unit)
        column = self.parts(name)[0]
        stated = self.reading.stated(Wanted(column, name, kind, self.section.file_units.get(name)))
        if measured.base is not None and (stated.base is not None or not stated.unit):
            self.reading.record(name, f"{self.text.label(column)}, as errors of the logarithm")
            errors = measured.factor * measured.errors_in_file_unit(own.written)
        elif kind is None and own.unit != measured.unit and measured.unit:
            if not column_unit(own.unit).is_equivalent(column_unit(measured.unit)):
                raise InputError(
                    f"{self.text.path}: {name} is in {own.unit}, but {of} is in {measured.unit}. Check columns."
                )
            errors = own.values * column_unit(own.unit).to(column_unit(measured.unit))
        elif stated.base is not None and not stated.unit:
            # An error in dex, of a value that is not itself a logarithm.
            errors = np.abs(measured.values * math.log(stated.base)) * own.written
        else:
            errors = own.values
        return self._checked(errors, name, TINY, "an error must be finite and above zero")

    def membership(self) -> Floats:
        if not self.has("membership"):
            return np.ones(len(self.text))
        demand = 'a probability lies between 0 and 1, unless file_units has membership = "%"'
        values = self.column("membership", 0, demand, "number")
        self.require(values <= 1, "membership", demand)
        if (values > LEAST_MEMBERSHIP).sum() < _FEWEST_MEMBERS:
            raise InputError(
                f"{self.text.path} has fewer than {_FEWEST_MEMBERS} likely members. Check the membership column."
            )
        return values

    def binned(self, values: Floats, psf: KeyQuantity | None = None, kind: str | None = None) -> Binned:
        """The column that was read last, with its errors, in rings at R or in annuli from R to R_outer.

        A `psf` without a unit is in that of R.
        """
        of = self._last_read
        inner = self.lengths("R", least=0, demand="a radius must be finite and not negative")
        outer_name = "R_outer" if self.has("R_outer") else "R"
        outer = self.lengths("R_outer", like="R") if self.has("R_outer") else inner
        self.require((outer >= inner) & (outer > 0), outer_name, "it must be above 0 and not below R")
        seeing = 0.0
        if psf is not None:
            seeing = psf.size * self._measured["R"].factor if psf.unit is None else self.number(psf, "psf", "length")
        error_up = self.errors("error_up", "error", of=of, kind=kind)
        error_down = self.errors("error_down", "error", of=of, kind=kind)
        return Binned(Annuli(inner, outer, seeing), values, error_up, error_down)
