"""A razor-thin disc as a sphere with the same radial motion.

Turn the plane of every orbit of a disc at random. The result is a sphere in the same Φ(r), with ρ = Σ/2R, the same
σ_r and the same ⟨v_t²⟩. Its DF is the disc's over 2πL, so the spherical kernels serve discs as they are.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from hpcfem.density.profile import Profile
from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class TurnedDisc(Profile):
    """The sphere with ρ(r) = Σ(r) / 2r, where Σ is that of `disc`."""

    disc: Profile
    density_scale: float = field(default=1.0, init=False)
    scale_radius: float = field(default=1.0, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "scale_radius", self.disc.scale_radius)

    @property
    def edge_radius(self) -> float:
        return self.disc.edge_radius

    def log_shape(self, log_x: Floats) -> Floats:
        radius = self.scale_radius * np.exp(log_x)
        return self.disc.log_surface_density(radius) - log_x - math.log(2 * self.scale_radius)
