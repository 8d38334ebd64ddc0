"""Flattened profiles with potentials in closed form."""

import math
from dataclasses import dataclass, field

import numpy as np

from hpcfem.density.analytic import DoublePowerLaw, Isochrone, Plummer, fixed
from hpcfem.density.body import Body
from hpcfem.density.forms import KUZMIN_KUTUZOV, MIYAMOTO_NAGAI, ClosedForm, StaeckelForm
from hpcfem.density.source import require, require_amount
from hpcfem.density.symmetry import Symmetry
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function


@dataclass(frozen=True, kw_only=True)
class PerfectEllipsoid(DoublePowerLaw, name="perfect_ellipsoid"):
    """(1 + x²)^-2."""

    inner_slope: float = fixed(0.0)
    outer_slope: float = fixed(4.0)
    sharpness: float = fixed(2.0)

    def staeckel_form(self) -> StaeckelForm | None:
        middle, short = self.axis_ratios
        if self.cutoff_radius is not None or self.symmetry.is_thin:
            return None

        def spectrum(u: Floats) -> Floats:
            return np.sqrt((1 + u) * (middle**2 + u) * (short**2 + u)) / np.pi

        return StaeckelForm(self.scale_radius, self.total_mass, middle, short, spectrum)

    @property
    def _is_kuzmin_disc(self) -> bool:
        return self.cutoff_radius is None and self.symmetry.is_thin

    def plane_speed_squared(self, radius: Floats) -> Floats:
        if not self._is_kuzmin_disc:
            return super().plane_speed_squared(radius)
        return self.total_mass * radius**2 / np.hypot(radius, self.scale_radius) ** 3

    def closed_form(self) -> ClosedForm | None:
        return ClosedForm(MIYAMOTO_NAGAI, self.total_mass, self.scale_radius) if self._is_kuzmin_disc else None

    def log_surface_density(self, radius: Floats) -> Floats:
        """ln |Σ| seen along z. Without a cutoff, Σ = M a / (2π (R² + a²)^(3/2))."""
        if self.cutoff_radius is not None:
            return super().log_surface_density(radius)
        a = self.scale_radius
        return math.log(abs(self.total_mass) * a / (2 * np.pi)) - 3 * np.log(np.hypot(radius, a))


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
        require_amount("mass", self.mass)
        require("a", self.a)
        require("c", self.c, closed=True)
        # A quantity and a plain number can be compared only once `in_units` has made the body anew.
        share_a_unit = ("a" in self._quantities) == ("c" in self._quantities)
        if share_a_unit and self.c > self.a:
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
        # Lengths are in units of a.
        squares = (points / self.a) ** 2
        R2 = squares[..., 0] + squares[..., 1]
        z2 = squares[..., 2]
        c2 = (self.c / self.a) ** 2
        root = np.sqrt(c2 + c2 * R2 + z2)
        bracket = (1 + c2) * R2 + 2 * z2 + 2 * c2 + 1 + 3 * root
        return self.mass * c2 * bracket / (4 * np.pi * self.a**3 * root**3 * (R2 + z2 + 1 + c2 + 2 * root) ** 1.5)

    def rotation_curve(self, gravity: float, size: float) -> Function:
        def v_circ_squared(radius: Floats) -> Floats:
            root = np.hypot(radius, self.a)
            return gravity * self.mass * radius**2 / (root * (root + self.c) ** 2)

        return v_circ_squared

    def staeckel_form(self) -> StaeckelForm:
        def spectrum(u: Floats) -> Floats:
            return np.sqrt(u) * (1 + u) / math.pi

        return StaeckelForm(length=self.a, mass=self.mass, middle=1.0, short=self.c / self.a, spectrum=spectrum)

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
        require_amount("mass", self.mass)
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
        # Lengths are in units of a + b.
        x, y, z = np.moveaxis(points / self.size, -1, 0)
        a = self.a / self.size
        b = self.b / self.size
        R2 = x**2 + y**2
        root = np.hypot(z, b)
        bracket = a * R2 + (a + 3 * root) * (a + root) ** 2
        return self.mass * b**2 * bracket / (4 * np.pi * (self.size * root) ** 3 * (R2 + (a + root) ** 2) ** 2.5)

    def rotation_curve(self, gravity: float, size: float) -> Function:
        return lambda radius: gravity * self.mass * radius**2 / np.hypot(radius, self.size) ** 3

    def closed_form(self) -> ClosedForm:
        return ClosedForm(MIYAMOTO_NAGAI, self.mass, self.a, self.b)
