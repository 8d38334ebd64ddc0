"""What every kind of kinematic map holds."""

import abc
import dataclasses
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hpcfem.equilibrium.summary import MapField, MapPanel
from hpcfem.inference.map_data import KinematicMap
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.observe.apertures import Apertures


class Field(NamedTuple):
    """One quantity, with a value for each bin. An odd one changes its sign through the galaxy's centre."""

    values: Floats
    errors: Floats
    is_odd: bool


@dataclass(frozen=True, eq=False)
class MeasuredMap(KinematicMap, abc.ABC):
    """`values` and `errors` have the axes (bin, datum). `bin_numbers` are the bins' names in the user's files."""

    footprint: Apertures
    bin_numbers: Integers
    values: Floats
    errors: Floats
    systemic_velocity: float = dataclasses.field(default=0.0, kw_only=True)
    # The length that an arcsecond spans, if the distance is known.
    arcsecond: float | None = dataclasses.field(default=None, kw_only=True)

    @property
    @abc.abstractmethod
    def fields(self) -> dict[str, Field]:
        """By name: "v", "sigma", and any others."""

    @abc.abstractmethod
    def at_rest(self, systemic_velocity: float) -> Self:
        """The map with this velocity taken out."""

    @property
    def apertures(self) -> Apertures:
        return self.footprint

    @property
    def systemic_velocities(self) -> list[float]:
        return [self.systemic_velocity]

    @property
    def least_dispersion(self) -> float:
        return float(self.fields["sigma"].values.min())

    @property
    def typical_speed(self) -> float:
        fields = self.fields
        return float(np.sqrt(np.mean(fields["v"].values ** 2 + fields["sigma"].values ** 2)))

    def _panel(self, model: Floats, field_misfits: Floats, chi_squared: float, measurements: int) -> MapPanel:
        """`model` and `field_misfits` have the axes (bin, field)."""
        apertures = self.apertures
        fields = {
            name: MapField(
                data=field.values.tolist(),
                errors=field.errors.tolist(),
                model=model[:, place].tolist(),
                chi_squared=float(np.sum(field_misfits[:, place] ** 2)),
            )
            for place, (name, field) in enumerate(self.fields.items())
        }
        panel = MapPanel(
            chi_squared=chi_squared,
            measurements=measurements,
            x=apertures.pixels[:, 0].tolist(),
            y=apertures.pixels[:, 1].tolist(),
            bins=apertures.bins.tolist(),
            bin_numbers=self.bin_numbers.tolist(),
            pixel_size=list(apertures.pixel_size),
            major_axis=apertures.major_axis,
            fields=fields,
        )
        if self.arcsecond is not None:
            panel["arcsecond"] = self.arcsecond
        return panel


def scaled_to_one(integrals: Floats) -> tuple[Floats, Floats]:
    """Each bin's integrals times a factor that makes the largest 1, and that (bin, 1) factor: 0 if there is no light.

    Their squares then neither overflow nor vanish.
    """
    largest = np.abs(integrals).max(axis=1, keepdims=True)
    factor = np.divide(1, largest, out=np.zeros_like(largest), where=largest > np.finfo(float).tiny)
    return integrals * factor, factor
