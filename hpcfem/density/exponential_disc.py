"""The exponential disc."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcfem.density.body import Body
from hpcfem.density.sersic import Sersic
from hpcfem.density.source import require, require_amount
from hpcfem.density.symmetry import Symmetry
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import TINY, Floats

_VERTICAL_PROFILES = ("sech2", "exponential")
# Half the mass of a disc with no hole lies inside this many scale radii.
_HALF_MASS_RADIUS = 1.6783469900166605
# A hole any wider, in scale radii, leaves a ring whose mass underflows.
_WIDEST_HOLE = 1e3


@dataclass(frozen=True, kw_only=True)
class ExponentialDisc(Body, name="exponential_disc"):
    """Σ = Σ₀ exp(-R / scale_radius - hole_radius / R), times sech²(z / scale_height) or exp(-|z| / scale_height).

    Give the `mass`, which is 1 by default, or Σ₀ as `surface_density`.
    """

    is_cold_disc: ClassVar[bool] = True

    mass: float | None = None
    surface_density: float | None = None
    scale_radius: float = 1.0
    scale_height: float
    vertical: str = "sech2"
    hole_radius: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mass is not None and self.surface_density is not None:
            raise InputError("mass and surface_density set the same thing. Give only one of them.")
        for name in ("mass", "surface_density"):
            if getattr(self, name) is not None:
                require_amount(name, getattr(self, name))
        require("scale_radius", self.scale_radius)
        require("scale_height", self.scale_height, closed=True)
        require("hole_radius", self.hole_radius, high=_WIDEST_HOLE * self.scale_radius, closed=True)
        if self.vertical not in _VERTICAL_PROFILES:
            raise InputError(f'vertical must be "sech2" or "exponential", but it is {self.vertical!r}.')
        if self.hole_radius and not self.scale_height:
            raise InputError("a disc with a hole_radius needs a thickness. Give it a scale_height above 0.")

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.OBLATE

    @property
    def size(self) -> float:
        return self.scale_radius

    @property
    def _area(self) -> float:
        """The mass over Σ₀."""
        from scipy.special import kv

        hole = self.hole_radius / self.scale_radius
        share = 2 * hole * float(kv(2, 2 * math.sqrt(hole))) if hole else 1.0
        return 2 * math.pi * self.scale_radius**2 * share

    @property
    def total_mass(self) -> float:
        return (self.mass or 1.0) if self.surface_density is None else self.surface_density * self._area

    def simplified(self) -> Body:
        if self.scale_height:
            return self
        radius = _HALF_MASS_RADIUS * self.scale_radius
        return Sersic(index=1, mass=self.total_mass, scale_radius=radius, axis_ratios=(1, 0))

    def level(self, points: Floats) -> Floats:
        """The e-folds by which the density would have fallen from the centre, if there were no hole."""
        height = np.abs(points[..., 2]) / self.scale_height
        if self.vertical == "sech2":
            height = 2 * (np.logaddexp(height, -height) - math.log(2))
        return np.hypot(points[..., 0], points[..., 1]) / self.scale_radius + height

    def density_at(self, points: Floats) -> Floats:
        radius = np.maximum(np.hypot(points[..., 0], points[..., 1]), TINY)
        central_density = self.total_mass / (2 * self.scale_height * self._area)
        return central_density * np.exp(-self.level(points) - self.hole_radius / radius)
