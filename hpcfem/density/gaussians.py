"""A multi-Gaussian expansion of the light on the sky, deprojected."""

import dataclasses
import functools
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from hpcfem.density.body import Body
from hpcfem.density.profile import Profile
from hpcfem.density.source import require
from hpcfem.density.spatial_functions import OblateGaussians
from hpcfem.density.table import Columns, check_list
from hpcfem.errors import InputError
from hpcfem.files.text_table import read_table
from hpcfem.numerics.arrays import Floats
from hpcfem.units import Units

ARCSECOND = math.pi / 648000


@dataclass(frozen=True)
class MultiGaussian(Profile, name="multi_gaussian"):
    """Each row holds a Gaussian's central surface brightness, its width σ and, optionally, its axis ratio q.

    With a `distance` they are in Lsun/pc² and arcseconds, and otherwise in the model's units. Each Gaussian becomes
    the sphere of the same luminosity with the width σ √q. With an `inclination` in degrees, 90 for edge-on, each
    becomes the oblate spheroid that projects to it. `mass` overrides `mass_to_light`.
    """

    file: str | Path
    columns: Columns | None = None
    distance: float | None = None
    mass_to_light: float = 1.0
    inclination: float | None = None
    _units: Units | None = field(default=Units(), repr=False)
    scale_radius: float = field(default=1.0, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        require("mass_to_light", self.mass_to_light)
        if self.distance is not None:
            require("distance", self.distance)
        if self.columns is not None:
            check_list("columns", self.columns, (str, int), (2, 3), '[1, 2, 3] or ["I", "sigma", "q"]')
        if self.mass is None and self.density_scale is None:
            object.__setattr__(self, "density_scale", 1.0)
        _, widths, flattenings = self.gaussians
        object.__setattr__(self, "scale_radius", float(np.median(widths * np.sqrt(flattenings))))

    def in_units(self, units: Units | None) -> Self:
        return dataclasses.replace(super().in_units(units), _units=units)

    def simplified(self) -> Body:
        if self.inclination is None:
            return self
        require("inclination", self.inclination, high=90 + 1e-9)
        if self.cutoff_radius is not None or self.axis_ratios != (1, 1):
            raise InputError("inclination sets the whole shape of an expansion. Remove cutoff_radius and axis_ratios.")
        (masses, widths, flattenings), cosine = self.gaussians, math.cos(math.radians(self.inclination))
        if flattenings.min() <= cosine:
            least = math.degrees(math.acos(flattenings.min()))
            raise InputError(
                f"a Gaussian with q = {flattenings.min():g} needs an inclination above {least:.1f}. Raise it."
            )
        intrinsic = np.sqrt((flattenings**2 - cosine**2) / (1 - cosine**2))
        return OblateGaussians(masses * self.total_mass / masses.sum(), widths, intrinsic)

    @functools.cached_property
    def gaussians(self) -> tuple[Floats, Floats, Floats]:
        """Each Gaussian's mass, width along its long axis, and axis ratio on the sky."""
        if not isinstance(self.file, str | Path):
            raise InputError(f'file must be a path such as "galaxy.mge", but it is {self.file!r}.')
        table = read_table(Path(self.file))
        columns = self.columns or (1, 2, 3)[: len(table.rows[0])]
        brightness, widths, *rest = values = [table.numbers(column) for column in columns]
        for column, numbers in zip(columns, values, strict=True):
            table.require(np.isfinite(numbers) & (numbers > 0), column, "it must be a finite number above zero")
        flattenings = rest[0] if rest else np.ones(len(widths))
        table.require(flattenings <= 1, columns[-1], "an axis ratio cannot be above 1")
        if self.distance is not None:
            if self._units is None:
                raise InputError("distance needs a model with units. Add a [units] section, or leave distance out.")
            widths = widths * ARCSECOND * self.distance
            brightness = brightness * self._units.factor("Msun/pc2", "surface density")
        return 2 * np.pi * self.mass_to_light * brightness * widths**2 * flattenings, widths, flattenings

    def _log_terms(self, log_x: Floats) -> tuple[Floats, Floats]:
        masses, widths, flattenings = self.gaussians
        variances = widths**2 * flattenings
        exponents = np.exp(2 * np.asarray(log_x))[..., None] * self.scale_radius**2 / (2 * variances)
        return np.log(masses / (2 * np.pi * variances) ** 1.5) - exponents, exponents

    def log_shape(self, log_x: Floats) -> Floats:
        return np.logaddexp.reduce(self._log_terms(log_x)[0], axis=-1)

    def shape_slope(self, log_x: Floats) -> Floats:
        terms, exponents = self._log_terms(log_x)
        shares = np.exp(terms - terms.max(axis=-1, keepdims=True))
        return -2 * (shares * exponents).sum(axis=-1) / shares.sum(axis=-1)
