"""What a table's own names say against reading its first two columns as a radius and a value."""

import re

from hpcfem.errors import InputError
from hpcfem.files.columns import ColumnName, FileTable

_LOGARITHM = r"(?:(?:log10|log|lg|ln)[ _(]?)?"
_END = r"(?![a-z0-9])"
_RADIUS = re.compile(rf"{_LOGARITHM}(r|rad|radius|radii){_END}", re.IGNORECASE)
# The usual names of each quantity.
_NAMES = {
    "density": re.compile(rf"{_LOGARITHM}(rho|ρ|dens|density){_END}", re.IGNORECASE),
    "enclosed_mass": re.compile(rf"{_LOGARITHM}(m ?\(<|m_?enc{_END}|(enclosed[ _])?mass(?![ _]?[a-z]))", re.I),
    "surface_density": re.compile(rf"{_LOGARITHM}(Σ|Sigma|[Ss]urface[ _][Dd]ensity){_END}"),
}


def _places(table: FileTable, pattern: re.Pattern[str]) -> list[int]:
    return [place for place, each in enumerate(table.headings, 1) if pattern.match(each.name)]


def check_first_two(table: FileTable, quantity: str) -> None:
    """Refuse a table whose header puts the radius or the quantity elsewhere."""
    radii = _places(table, _RADIUS) or [1]
    values = _places(table, _NAMES[quantity]) or [2]
    if 1 not in radii or 2 not in values:
        value = next((place for place in (*values, 2, 1) if place != radii[0]), 2)
        raise InputError(
            f"{table.path} starts with {table.label(1)} and {table.label(2)}, which by their names are not the radius "
            f"and the {quantity.replace('_', ' ')}. Choose the columns, as in columns = [{radii[0]}, {value}]."
        )


def misnamed(table: FileTable, column: ColumnName, quantity: str) -> list[str]:
    """A caution if a column that is read as a density has the name of another quantity, and no unit to settle it."""
    heading = table.heading(column)
    others = [name for name, pattern in _NAMES.items() if name != "density" and pattern.match(heading.name)]
    if quantity != "density" or heading.unit or not others:
        return []
    return [f'{table.label(column)} was read as a density. If its name is right, set quantity = "{others[0]}".']
