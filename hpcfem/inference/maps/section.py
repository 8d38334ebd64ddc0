"""The keys of a [[data]] section with kind = "map"."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictBool, StrictInt

from hpcfem.inference.data_section import DataSection
from hpcfem.inference.quantities import AboveZero, NotNegative, Signed
from hpcfem.request.sections import Finite, Positive, Section, TableSource

# No published series goes further.
HIGHEST_ORDER = 16
FIT = "fit"


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _as_pair(value: object) -> object:
    return value if isinstance(value, list) else [value, value]


def _as_psf(value: object) -> object:
    return value if isinstance(value, dict) else {"sigma": value}


def _none_for_fit(value: object) -> object:
    return None if isinstance(value, str) and value == FIT else value


def _as_centre(value: object) -> object:
    if isinstance(value, str) and value != FIT:
        raise ValueError(f'should be [x, y] or "{FIT}"')
    return _none_for_fit(value)


class PsfSection(Section):
    sigma: Annotated[list[NotNegative] | None, BeforeValidator(_as_list)] = None
    fwhm: Annotated[list[NotNegative] | None, BeforeValidator(_as_list)] = None
    weight: Annotated[list[Positive] | None, BeforeValidator(_as_list)] = None


class PixelsSection(Section):
    """A second table, with a row for each pixel."""

    file: TableSource
    columns: dict[Literal["x", "y", "bin", "flux"], StrictInt | str] = Field(default_factory=dict)
    file_units: dict[Literal["x", "y"], str] = Field(default_factory=dict)
    missing: list[Finite] | None = None
    where: dict[str, object] = Field(default_factory=dict)


class MapSection(DataSection):
    """docs/map-files.md explains the keys. A `centre` or a `systemic_velocity` of None is fitted."""

    columns: dict[str, StrictInt | str | list[StrictInt | str]] = Field(default_factory=dict)
    pixels: PixelsSection | None = None
    aperture: Path | None = None
    bins: Path | None = None
    pixel_size: Annotated[tuple[AboveZero, AboveZero] | None, BeforeValidator(_as_pair)] = None
    psf: Annotated[PsfSection | None, BeforeValidator(_as_psf)] = None
    major_axis: Signed | None = None
    position_angle: Signed | None = None
    centre: Annotated[tuple[Signed, Signed] | None, BeforeValidator(_as_centre)] = None
    systemic_velocity: Annotated[Signed | None, BeforeValidator(_none_for_fit)] = None
    moments: StrictBool = False
    highest_order: Annotated[StrictInt, Field(ge=2, le=HIGHEST_ORDER)] | None = None
    velocities: list[Signed] | None = None
    velocity_range: tuple[Signed, Signed] | None = None

    def has(self, key: str) -> bool:
        """Whether the user wrote this key."""
        return key in self.model_fields_set
