"""Profiles whose scales may follow from other keys, such as a halo's m200 or a cluster's tidal radius."""

import dataclasses
from dataclasses import dataclass, field
from typing import ClassVar, Self

from hpcfem.density.defaults import default
from hpcfem.density.profile import Profile
from hpcfem.errors import located
from hpcfem.units import Units

_UNIT_RADIUS = default(1.0)


def shown(value: float, kind: str, units: Units | None) -> str:
    """A number for a note, with its unit if the model has any."""
    return f"{value:.5g}" if units is None else f"{value:.5g} {units.example(kind)}"


@dataclass(frozen=True, kw_only=True)
class DerivedScales(Profile):
    """Once a model's units are known, `in_units` trades the other keys for the usual ones, and notes their values."""

    # The keys that stand in for scale_radius, and perhaps for density_scale too.
    other_keys: ClassVar[tuple[str, ...]]

    scale_radius: float = _UNIT_RADIUS
    # `dataclasses.replace` hands a derived scale_radius back, and this tells it from one that a user gave.
    _derived_radius: float | None = field(default=None, repr=False, compare=False)
    # What was said of the other keys when they were traded.
    _notes: tuple[str, ...] = field(default=(), repr=False, compare=False)
    _cautions: tuple[str, ...] = field(default=(), repr=False, compare=False)

    def _usual_keys(self, units: Units | None) -> dict[str, float]:
        """The values that the other keys imply; none if those were not given."""
        raise NotImplementedError

    def _note(self, traded: Self, units: Units | None) -> str:
        """The other keys, and what follows from them. `traded` is this profile by its usual keys."""
        raise NotImplementedError

    def _cautions_on_other_keys(self) -> tuple[str, ...]:
        return ()

    def _given(self, *keys: str) -> list[str]:
        """Those of the keys that a user gave."""
        has_radius = self.scale_radius is not _UNIT_RADIUS and self.scale_radius != self._derived_radius
        return [key for key in keys if (has_radius if key == "scale_radius" else getattr(self, key) is not None)]

    def _derive_radius(self, radius: float) -> None:
        object.__setattr__(self, "scale_radius", radius)
        object.__setattr__(self, "_derived_radius", radius)

    def _by_usual_keys(self, **keys: object) -> Self:
        changes = dict.fromkeys(self.other_keys) | keys
        return dataclasses.replace(self, _derived_radius=None, **changes)  # type: ignore[arg-type]

    def _bare_shape(self) -> Self:
        """The uncut sphere whose scale_radius and density_scale are 1."""
        return self._by_usual_keys(
            mass=None, density_scale=1.0, scale_radius=1.0, cutoff_radius=None, axis_ratios=(1.0, 1.0)
        )

    def in_units(self, units: Units | None) -> Self:
        converted = super().in_units(units)
        usual_keys = converted._usual_keys(units)
        if not usual_keys:
            return converted
        with located(f"as derived from {' and '.join(converted._given(*self.other_keys))}"):
            traded = converted._by_usual_keys(**usual_keys, _cautions=converted._cautions_on_other_keys())
        object.__setattr__(traded, "_notes", (converted._note(traded, units),))
        return traded

    @property
    def notes(self) -> tuple[str, ...]:
        return self._notes

    @property
    def cautions(self) -> tuple[str, ...]:
        return *super().cautions, *self._cautions, *self._cautions_on_other_keys()
