"""Sources that supply gravity and cannot be tracers."""

from dataclasses import dataclass

import numpy as np

from hpcfem.density.checks import checked_ratios
from hpcfem.density.forms import LOGARITHMIC, MIYAMOTO_NAGAI, ClosedForm
from hpcfem.density.source import Source, require
from hpcfem.density.symmetry import Symmetry, symmetry_of
from hpcfem.numerics.arrays import Floats, Function


@dataclass(frozen=True)
class PointMass(Source, name="point_mass"):
    """A mass at the centre, such as a black hole."""

    mass: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require("mass", self.mass)

    @property
    def central_mass(self) -> float:
        return self.mass

    def density_function(self, gravity: float) -> Function:
        return lambda points: np.zeros(points.shape[:-1])

    def closed_form(self) -> ClosedForm:
        """Miyamoto and Nagai's potential with a = b = 0."""
        return ClosedForm(MIYAMOTO_NAGAI, self.mass)

    def rotation_curve(self, gravity: float, size: float) -> Function:
        return lambda radius: gravity * (self.mass / radius)


@dataclass(frozen=True, kw_only=True)
class Logarithmic(Source, name="logarithmic"):
    """Φ = (speed²/2) ln(core_radius² + x² + y²/p² + z²/q²), with axis_ratios = (p, q)."""

    speed: float = 1.0
    core_radius: float = 1.0
    axis_ratios: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        require("speed", self.speed)
        require("core_radius", self.core_radius, closed=True)
        object.__setattr__(self, "axis_ratios", checked_ratios(self.axis_ratios))
        _, short = self.axis_ratios
        require("the second of axis_ratios", short)

    @property
    def symmetry(self) -> Symmetry:
        return symmetry_of(*self.axis_ratios)

    def density_function(self, gravity: float) -> Function:
        inverse_squares = np.array([1, *self.axis_ratios]) ** -2.0

        def density(points: Floats) -> Floats:
            """∇²Φ / 4πG."""
            square = self.core_radius**2 + points**2 @ inverse_squares
            bracket = inverse_squares.sum() - 2 * points**2 @ inverse_squares**2 / square
            return self.speed**2 * bracket / (4 * np.pi * gravity * square)

        return density

    def closed_form(self) -> ClosedForm:
        middle, short = self.axis_ratios
        return ClosedForm(LOGARITHMIC, strength=self.speed**2, a=self.core_radius, b=middle**-2, c=short**-2)

    def rotation_curve(self, gravity: float, size: float) -> Function:
        return lambda radius: self.speed**2 * radius**2 / (radius**2 + self.core_radius**2)
