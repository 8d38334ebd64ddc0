"""The kinds of data, by the names that fit files use, and the reading of a [[data]] section."""

import importlib
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hpcfem.errors import InputError, suggest
from hpcfem.inference import data
from hpcfem.inference.data_table import DataTable, Keys
from hpcfem.inference.dataset import Dataset
from hpcfem.request.sections import validated
from hpcfem.units import Units

Reader = Callable[[DataTable[Keys]], Dataset]


class Reading(NamedTuple):
    """A section's data, those of its keys that have no effect, and the account of how its table was read."""

    dataset: Dataset
    unread_keys: list[str]
    notes: tuple[str, ...]
    cautions: tuple[str, ...]


# It takes the section, the model's units, and the tracer's distance.
SectionReader = Callable[[Keys, Units | None, float | None], Reading]


@dataclass(frozen=True)
class _Kind:
    keys: Sequence[str]
    read: Callable[[Mapping[str, object], Units | None, float | None], Reading]


_KINDS: dict[str, _Kind] = {}


def kind_of_section(name: str, keys: type[Keys]) -> Callable[[SectionReader[Keys]], SectionReader[Keys]]:
    """Makes a function the reader of sections with kind = `name`, for a kind that opens its own tables."""

    def register(reader: SectionReader[Keys]) -> SectionReader[Keys]:
        def read(values: Mapping[str, object], units: Units | None, tracer_distance: float | None) -> Reading:
            section = validated(keys, values)
            reading = reader(section, units, tracer_distance)
            return reading._replace(dataset=reading.dataset.of_tracer(section.tracer))

        _KINDS[name] = _Kind(list(keys.model_fields), read)
        return reader

    return register


def kind_of_data(name: str, keys: type[Keys], columns: Sequence[str]) -> Callable[[Reader[Keys]], Reader[Keys]]:
    """Makes a function the reader of sections with kind = `name`, which may have these keys and columns."""

    def register(reader: Reader[Keys]) -> Reader[Keys]:
        @kind_of_section(name, keys)
        def read(section: Keys, units: Units | None, tracer_distance: float | None) -> Reading:
            for column in (*section.columns, *section.file_units):
                if column not in columns:
                    raise InputError(f"unknown column '{column}' for {name}. {suggest(column, columns)}")
            table = DataTable.read(section, units, section.columns)
            dataset = reader(table)
            used = [column for column in section.columns if f"columns.{column}" not in table.unread_keys()]
            if len(used) < len(section.columns):
                # A gap in a column that is not read must not cost its row.
                table = DataTable.read(section, units, used)
                dataset = reader(table)
            table.check_distance_is_used()
            return Reading(dataset, table.unread_keys(), table.reading.notes, table.reading.cautions)

        return reader

    return register


def read_data(
    values: Mapping[str, object], units: Units | None = None, tracer_distance: float | None = None
) -> Reading:
    """A key that only another kind takes is not refused, and counts as unread.

    A map without a distance of its own is at the tracer's.
    """
    for module in pkgutil.iter_modules(data.__path__):
        importlib.import_module(f"{data.__name__}.{module.name}")
    if "kind" not in values:
        raise InputError(f"kind is missing. Add one of: {', '.join(sorted(_KINDS))}.")
    name = str(values["kind"])
    if name not in _KINDS:
        raise InputError(f"unknown kind '{name}'. {suggest(name, _KINDS)}")
    kind = _KINDS[name]
    known_keys = {key for each in _KINDS.values() for key in each.keys}
    foreign_keys = [key for key in values if key in known_keys and key not in kind.keys]
    own_values = {key: value for key, value in values.items() if key not in foreign_keys}
    reading = kind.read(own_values, units, tracer_distance)
    return reading._replace(unread_keys=foreign_keys + reading.unread_keys)
