"""Flattened profiles with potentials in closed form."""

import math
from dataclasses import dataclass, field

import numpy as np

from hpcfem.density.analytic import DoublePowerLaw, Isochrone, Plummer
from hpcfem.density.body import Body
from hpcfem.density.forms import KUZMIN_KUTUZOV, MIYAMOTO_NAGAI, ClosedForm, StaeckelForm
from hpcfem.density.source import require
from hpcfem.density.symmetry import Symmetry
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function


@dataclass(frozen=True, kw_only=True)
class PerfectEllipsoid(DoublePowerLaw, name="perfect_ellipsoid"):
    """(1 + x²)^-2."""

    inner_slope: float = field(default=0.0, init=False, repr=False)
    outer_slope: float = field(default=4.0, init=False, repr=False)
    sharpness: float = field(default=2.0, init=False, repr=False)

    def staeckel_form(self) -> StaeckelForm | None:
        middle, short = self.axis_ratios
        if self.cutoff_radius is not None or short == 0:
            return None

        def spectrum(u: Floats) -> Floats:
            return np.sqrt((1 + u) * (middle**2 + u) * (short**2 + u)) / np.pi

        return StaeckelForm(self.scale_radius, self.total_mass, middle, short, spectrum)

    def plane_speed_squared(self, radius: Floats) -> Floats:
        if self.cutoff_radius is not None or not self.symmetry.is_thin:
            return super().plane_speed_squared(radius)
        return self.total_mass * radius**2 / np.hypot(radius, self.scale_radius) ** 3

    def closed_form(self) -> ClosedForm | None:
        is_kuzmin = self.cutoff_radius is None and self.symmetry.is_thin
        return ClosedForm(MIYAMOTO_NAGAI, self.total_mass, self.scale_radius) if is_kuzmin else None

    def log_surface_density(self, radius: Floats) -> Floats:
        if self.cutoff_radius is not None:
            return super().log_surface_density(radius)
        return math.log(self.total_mass * self.scale_radius / (2 * np.pi)) - 3 * np.log(
            np.hypot(radius, self.scale_radius)
        )


@dataclass(frozen=True, kw_only=True)
class KuzminDisc(PerfectEllipsoid, name="kuzmin_disc"):
    """Σ ∝ (1 + x²)^(-3/2): the perfect spheroid pressed flat."""

    axis_ratios: tuple[float, float] = field(default=(1.0, 0.0), init=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class KuzminKutuzov(Body, name="kuzmin_kutuzov"):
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
        return Symmetry.OBLATE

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

    def rotation_curve(self, gravity: float, size: float) -> Function:
        def v_circ_squared(radius: Floats) -> Floats:
            root = np.hypot(radius, self.a)
            return gravity * self.mass * radius**2 / (root * (root + self.c) ** 2)

        return v_circ_squared

    def staeckel_form(self) -> StaeckelForm:
        return StaeckelForm(self.a, self.mass, 1.0, self.c / self.a, lambda u: np.sqrt(u) * (1 + u) / math.pi)

    def closed_form(self) -> ClosedForm:
        return ClosedForm(KUZMIN_KUTUZOV, self.mass, self.a, self.c)


@dataclass(frozen=True, kw_only=True)
class MiyamotoNagai(Body, name="miyamoto_nagai"):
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
        return Symmetry.OBLATE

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

    def rotation_curve(self, gravity: float, size: float) -> Function:
        return lambda radius: gravity * self.mass * radius**2 / np.hypot(radius, self.size) ** 3

    def closed_form(self) -> ClosedForm:
        return ClosedForm(MIYAMOTO_NAGAI, self.mass, self.a, self.b)
