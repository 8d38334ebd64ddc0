"""Flattened profiles with potentials in closed form."""

import math
from dataclasses import dataclass, field

import numpy as np

from hpcfem.density.analytic import DoublePowerLaw, Isochrone, Plummer
from hpcfem.density.body import Body, Symmetry, symmetry_of
from hpcfem.density.profile import checked_ratios
from hpcfem.density.source import Source, require
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.potential.field import KUZMIN_KUTUZOV, LOGARITHMIC, MIYAMOTO_NAGAI
from hpcfem.potential.staeckel import StaeckelForm, from_spectrum


@dataclass(frozen=True, kw_only=True)
class PerfectEllipsoid(DoublePowerLaw):
    """(1 + x²)^-2."""

    inner_slope: float = field(default=0.0, init=False, repr=False)
    outer_slope: float = field(default=4.0, init=False, repr=False)
    sharpness: float = field(default=2.0, init=False, repr=False)

    def staeckel_form(self) -> StaeckelForm | None:
        middle, short = self.axis_ratios
        if self.cutoff_radius is not None or short == 0:
            return None
        potential = from_spectrum(middle, short, lambda u: np.sqrt((1 + u) * (middle**2 + u) * (short**2 + u)) / np.pi)
        return StaeckelForm(self.scale_radius, self.total_mass, potential)

    def plane_speed_squared(self, radius: Floats) -> Floats:
        if self.cutoff_radius is not None or self.symmetry != "disc":
            return super().plane_speed_squared(radius)
        return self.total_mass * radius**2 / np.hypot(radius, self.scale_radius) ** 3

    def closed_form(self) -> tuple[int, float, float, float, float] | None:
        is_kuzmin = self.cutoff_radius is None and self.symmetry == "disc"
        return (MIYAMOTO_NAGAI, self.total_mass, self.scale_radius, 0, 0) if is_kuzmin else None

    def log_surface_density(self, radius: Floats) -> Floats:
        if self.cutoff_radius is not None:
            return super().log_surface_density(radius)
        return math.log(self.total_mass * self.scale_radius / (2 * np.pi)) - 3 * np.log(
            np.hypot(radius, self.scale_radius)
        )


@dataclass(frozen=True, kw_only=True)
class KuzminDisc(PerfectEllipsoid):
    """Σ ∝ (1 + x²)^(-3/2): the perfect spheroid pressed flat."""

    axis_ratios: tuple[float, float] = field(default=(1.0, 0.0), init=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class KuzminKutuzov(Body):
    """The source of Φ = -GM / √(R² + z² + a² + c² + 2√(a²c² + c²R² + a²z²))."""

    a: float
    c: float
    mass: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require("mass", self.mass)
        require("a", self.a)
        require("c", self.c, closed=True)
        if self.c > self.a:
            raise InputError(f"the axes are out of order: c = {self.c:g} is above a = {self.a:g}. Keep c ≤ a.")

    @property
    def symmetry(self) -> Symmetry:
        return "oblate"

    @property
    def size(self) -> float:
        return self.a

    @property
    def total_mass(self) -> float:
        return self.mass

    def simplified(self) -> Body:
        if self.c == 0:
            return KuzminDisc(mass=self.mass, scale_radius=self.a)
        return Isochrone(mass=self.mass, scale_radius=self.a) if self.c == self.a else self

    def density_at(self, points: Floats) -> Floats:
        squares, c2 = (points / self.a) ** 2, (self.c / self.a) ** 2
        across, along = squares[..., 0] + squares[..., 1], squares[..., 2]
        s = np.sqrt(c2 + c2 * across + along)
        bracket = (1 + c2) * across + 2 * along + 2 * c2 + 1 + 3 * s
        return self.mass * c2 * bracket / (4 * np.pi * self.a**3 * s**3 * (across + along + 1 + c2 + 2 * s) ** 1.5)

    def plane_speed_squared(self, radius: Floats) -> Floats:
        root = np.hypot(radius, self.a)
        return self.mass * radius**2 / (root * (root + self.c) ** 2)

    def staeckel_form(self) -> StaeckelForm:
        potential = from_spectrum(1.0, self.c / self.a, lambda u: np.sqrt(u) * (1 + u) / math.pi)
        return StaeckelForm(self.a, self.mass, potential)

    def closed_form(self) -> tuple[int, float, float, float, float]:
        return KUZMIN_KUTUZOV, self.mass, self.a, self.c, 0


@dataclass(frozen=True, kw_only=True)
class MiyamotoNagai(Body):
    """The source of Φ = -GM / √(R² + (a + √(z² + b²))²)."""

    a: float
    b: float
    mass: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require("mass", self.mass)
        require("a", self.a, closed=True)
        require("b", self.b, closed=self.a > 0)

    @property
    def symmetry(self) -> Symmetry:
        return "oblate"

    @property
    def size(self) -> float:
        return self.a + self.b

    @property
    def total_mass(self) -> float:
        return self.mass

    def simplified(self) -> Body:
        if self.b == 0:
            return KuzminDisc(mass=self.mass, scale_radius=self.a)
        return Plummer(mass=self.mass, scale_radius=self.b) if self.a == 0 else self

    def density_at(self, points: Floats) -> Floats:
        (x, y, z), a, b = np.moveaxis(points / self.size, -1, 0), self.a / self.size, self.b / self.size
        across, root = x**2 + y**2, np.hypot(z, b)
        bracket = a * across + (a + 3 * root) * (a + root) ** 2
        return self.mass * b**2 * bracket / (4 * np.pi * (self.size * root) ** 3 * (across + (a + root) ** 2) ** 2.5)

    def plane_speed_squared(self, radius: Floats) -> Floats:
        return self.mass * radius**2 / np.hypot(radius, self.size) ** 3

    def closed_form(self) -> tuple[int, float, float, float, float]:
        return MIYAMOTO_NAGAI, self.mass, self.a, self.b, 0


@dataclass(frozen=True, kw_only=True)
class Logarithmic(Source):
    """Φ = (speed²/2) ln(core_radius² + x² + y²/p² + z²/q²), with axis_ratios = (p, q). It cannot be a tracer."""

    speed: float = 1.0
    core_radius: float = 1.0
    axis_ratios: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        require("speed", self.speed)
        require("core_radius", self.core_radius, closed=True)
        object.__setattr__(self, "axis_ratios", checked_ratios(self.axis_ratios))
        require("the second of axis_ratios", self.axis_ratios[1])

    @property
    def symmetry(self) -> Symmetry:
        return symmetry_of(*self.axis_ratios)

    def circular_speed_squared(self, reference_radius: float) -> Function:
        return lambda r: self.speed**2 * r**2 / (r**2 + self.core_radius**2)

    def closed_form(self) -> tuple[int, float, float, float, float]:
        return LOGARITHMIC, self.speed**2, self.core_radius, self.axis_ratios[0] ** -2, self.axis_ratios[1] ** -2
