"""The keys of a [[data]] section."""

from typing import Literal

from pydantic import Field, StrictInt

from hpcfem.inference.quantities import AboveZero, NotNegative
from hpcfem.request.sections import Finite, Section, TableSource


class DataSection(Section):
    """The keys of every kind of data. A kind that has more subclasses it."""

    kind: str
    tracer: str | None = None
    file: TableSource
    columns: dict[str, StrictInt | str | list[StrictInt | str]]
    file_units: dict[str, str] = Field(default_factory=dict)
    missing: list[Finite] | None = None
    where: dict[str, object] = Field(default_factory=dict)
    error: AboveZero | None = None
    angle: Literal["deg", "arcmin", "arcsec"] | None = None
    distance: AboveZero | None = None
    centre: object = None


class BinnedSection(DataSection):
    psf: NotNegative | None = None
