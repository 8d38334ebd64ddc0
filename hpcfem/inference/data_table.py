"""The table of a [[data]] section: its rows filtered, and its columns checked and brought into the model's units."""

import dataclasses
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictInt

from hpcfem.errors import InputError
from hpcfem.files.text_table import TextTable, read_table
from hpcfem.inference.binned import Binned
from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.observe.annuli import Annuli
from hpcfem.request.sections import Finite, Positive, Section

_RADIANS = {"deg": math.pi / 180, "arcmin": math.pi / 10800, "arcsec": math.pi / 648000}
# A star that is less likely than this to be a member is not worth its cost, and so many members are the least use.
LEAST_MEMBERSHIP = 0.02
_FEWEST_MEMBERS = 5
# The columns that `radii` and `binned` may read.
POSITION_COLUMNS = ("R", "x", "y")
BINNED_COLUMNS = ("R", "R_outer", "error", "error_up", "error_down")


class DataSection(Section):
    """The keys of every kind of data. A kind that has more subclasses it."""

    kind: str
    file: Path
    columns: dict[str, StrictInt | str]
    where: dict[str, object] = Field(default_factory=dict)
    error: Positive | None = None
    angle: Literal["deg", "arcmin", "arcsec"] | None = None
    distance: Positive | None = None


class BinnedSection(DataSection):
    psf: Annotated[Finite, Field(ge=0)] = 0.0


Keys = TypeVar("Keys", bound=DataSection)


def _passes(table: TextTable, name: str, wanted: object) -> NDArray[np.bool_]:
    """Whether each row meets one test of `where`: a range, a value, or a list of values."""
    column = int(name) if name.isdigit() else name
    if isinstance(wanted, dict):
        are_numbers = all(isinstance(end, int | float) for end in wanted.values())
        if not set(wanted) <= {"min", "max"} or not are_numbers:
            raise InputError(f"where.{name} must be text, a list, or {{ min, max }} with numbers.")
        values = table.numbers(column)
        return (values >= wanted.get("min", -np.inf)) & (values <= wanted.get("max", np.inf))
    choices = wanted if isinstance(wanted, list) else [wanted]
    if any(isinstance(each, str) for each in choices):
        return np.isin(table.cells(column), [str(each) for each in choices])
    return np.isin(table.numbers(column), np.array(choices))


def _filtered(table: TextTable, where: dict[str, object]) -> TextTable:
    kept = np.ones(len(table.rows), bool)
    for name, wanted in where.items():
        kept &= _passes(table, name, wanted)
    if not kept.any():
        raise InputError(f"no row of {table.path} passes the filter. Check the columns and values in where.")
    return dataclasses.replace(table, rows=[table.rows[k] for k in np.flatnonzero(kept)], lines=table.lines[kept])


@dataclass(frozen=True)
class DataTable(Generic[Keys]):
    """It notes the keys that are read, so that the user can be told of the rest."""

    section: Keys
    text: TextTable
    _keys_read: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, section: Keys) -> "DataTable[Keys]":
        if (section.angle is None) != (section.distance is None):
            raise InputError("angle and distance turn angles into lengths together. Give both, or neither.")
        return cls(section, _filtered(read_table(section.file), section.where))

    def unread_keys(self) -> list[str]:
        given = [f"columns.{name}" for name in self.section.columns]
        if self.section.error is not None:
            given.append("error")
        return [key for key in given if key not in self._keys_read]

    def has(self, name: str) -> bool:
        return name in self.section.columns

    def require(self, is_good: NDArray[np.bool_], name: str, demand: str) -> None:
        """Refuse the first row that is not good, by its line."""
        self.text.require(is_good, self.section.columns[name], demand)

    def column(self, name: str, least: float = -np.inf, demand: str = "it must be finite") -> Floats:
        if not self.has(name):
            raise InputError(f"columns needs {name}, as in columns = {{ {name} = 1 }}.")
        self._keys_read.add(f"columns.{name}")
        values = self.text.numbers(self.section.columns[name])
        self.require(np.isfinite(values) & (values >= least), name, demand)
        return values

    def errors(self, *names: str) -> Floats:
        """From the first of these columns that is given, or else from the section's `error`."""
        for name in names:
            if self.has(name):
                return self.column(name, TINY, "an error must be finite and above zero")
        if self.section.error is None:
            raise InputError(
                f"there are no errors for {self.text.path}. Give error = a number, or the column {names[-1]}."
            )
        self._keys_read.add("error")
        return np.full(len(self.text.rows), self.section.error)

    @property
    def length(self) -> float:
        """The table's unit of position on the sky, in the model's unit of length."""
        if self.section.angle is None or self.section.distance is None:
            return 1.0
        return _RADIANS[self.section.angle] * self.section.distance

    def radii(self) -> Floats:
        """From R, or else from x and y."""
        if self.has("x") and not self.has("R"):
            return self.length * np.hypot(self.column("x"), self.column("y"))
        return self.length * self.column("R", 0, "a radius must be finite and not negative")

    def membership(self) -> Floats:
        if not self.has("membership"):
            return np.ones(len(self.text.rows))
        demand = "a probability lies between 0 and 1"
        values = self.column("membership", 0, demand)
        self.require(values <= 1, "membership", demand)
        if (values > LEAST_MEMBERSHIP).sum() < _FEWEST_MEMBERS:
            raise InputError(
                f"{self.text.path} has fewer than {_FEWEST_MEMBERS} likely members. Check the membership column."
            )
        return values

    def binned(self, values: Floats, psf: float = 0.0) -> Binned:
        """These values with their errors, in rings at R or in annuli from R to R_outer. `psf` is in the unit of R."""
        inner = self.radii()
        outer_name = "R_outer" if self.has("R_outer") else "R"
        outer = self.length * self.column(outer_name)
        self.require((outer >= inner) & (outer > 0), outer_name, "it must be above 0 and not below R")
        annuli = Annuli(inner, outer, psf * self.length)
        return Binned(annuli, values, self.errors("error_up", "error"), self.errors("error_down", "error"))
