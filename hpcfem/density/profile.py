"""What every spherical or ellipsoidal profile offers, built from the shape of its density."""

import functools
import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.density.body import Body
from hpcfem.density.source import require
from hpcfem.density.symmetry import Symmetry, symmetry_of
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, approximate

# Tables span this many e-folds of radius on each side of a scale radius: thirty decades.
REACH = 69.0
STEP = 0.5


def checked_ratios(ratios: Any) -> tuple[float, float]:
    if not isinstance(ratios, list | tuple | np.ndarray) or np.shape(ratios) != (2,):
        raise InputError(f"axis_ratios must be [b/a, c/a], such as [0.8, 0.5], but it is {ratios!r}.")
    for ratio in ratios:
        require("each of axis_ratios", ratio, closed=True)
    middle, short = map(float, ratios)
    if not 1 >= middle >= short or (short == 0 and middle < 1):
        raise InputError(
            f"axis_ratios = [{middle:g}, {short:g}] is out of order. It is [b/a, c/a] with 1 ≥ b/a ≥ c/a > 0, "
            "or [1, 0] for a razor-thin disc."
        )
    # Closer than this, a family of orbits would be confined to a sliver that no mesh resolves.
    middle = 1.0 if middle > 1 - 1e-5 else middle
    return middle, middle if short > middle * (1 - 1e-5) else short


@dataclass(frozen=True, kw_only=True)
class Profile(Body):
    """A density: density_scale × shape(r / scale_radius) × exp(-(r / cutoff_radius)^cutoff_power).

    `mass` is the total, cutoff included, and is 1 when neither it nor `density_scale` is given.
    With `axis_ratios` the density is stratified on ellipsoids, and the methods of a radius describe the sphere that
    has the same mass inside each long axis. A new profile defines `log_shape`, and `shape_slope` where that has a
    closed form.
    """

    mass: float | None = None
    density_scale: float | None = None
    scale_radius: float = 1.0
    cutoff_radius: float | None = None
    cutoff_power: float = 2.0
    axis_ratios: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "axis_ratios", checked_ratios(self.axis_ratios))
        for field in fields(Profile)[:-1]:
            if getattr(self, field.name) is not None or field.default is not None:
                require(field.name, getattr(self, field.name))
        if self.mass is not None and self.density_scale is not None:
            raise InputError("mass and density_scale both set the amount of matter. Give only one of them.")

    def log_shape(self, log_x: Floats) -> Floats:
        """ln of the shape at ln(r / scale_radius); -inf past an edge."""
        raise NotImplementedError

    def shape_slope(self, log_x: Floats) -> Floats:
        """The derivative of `log_shape`."""
        step = np.minimum(4e-3, (math.log(self.edge_radius / self.scale_radius) - log_x) / 50)
        near, middle, far = (self.log_shape(log_x + k * step) - self.log_shape(log_x - k * step) for k in (1, 2, 3))
        return (45 * near - 9 * middle + far) / (60 * step)

    @property
    def edge_radius(self) -> float:
        """The radius past which the density is exactly zero."""
        return math.inf

    def check(self) -> None:
        self.enclosed_mass(self.scale_radius)

    @property
    def symmetry(self) -> Symmetry:
        return symmetry_of(*self.axis_ratios)

    @property
    def size(self) -> float:
        return self.scale_radius

    @property
    def stratified(self) -> "Profile":
        return self

    def rotation_curve(self, gravity: float, size: float) -> Function:
        return lambda radius: gravity * self.plane_speed_squared(radius)

    def level(self, points: Floats) -> Floats:
        return np.linalg.norm(points / (1, *self.axis_ratios), axis=-1)

    def level_enclosing(self, fraction: float) -> float:
        return float(self.radius_enclosing(fraction))

    def density_at(self, points: Floats) -> Floats:
        return self.density(self.level(points)) / math.prod(self.axis_ratios)

    def plane_speed_squared(self, radius: Floats) -> Floats:
        """The sum over the spheroidal shells inside R of dM / √(R² - m²(1 - q²)), with m = R sin(angle)."""
        if self.symmetry.is_round:
            return self.enclosed_mass(radius) / radius
        radius = np.asarray(radius)[..., None]
        top = np.arcsin(np.minimum(self.edge_radius / radius, 1))
        # Panels are even in ln(angle) from well inside the scale radius, with more near a rim that may be sharp.
        depth = np.logaddexp(0, np.log(top * radius / self.scale_radius))
        steps, weights = composite_gauss(np.append(0, np.geomspace(2e-3, 1, 28)), 8)
        near, near_weights = steps * (depth + 6), weights * (depth + 6)
        far, far_weights = composite_gauss(np.geomspace(1, 81, 9) - 1, 6)
        logs = np.concatenate((near, depth + 6 + far), axis=-1)
        angle = top * np.exp(-logs)
        lengths = angle * np.concatenate((near_weights, far_weights + 0 * depth), axis=-1)
        m, cosine = radius * np.sin(angle), np.cos(angle)
        slant = cosine / np.hypot(cosine, self.axis_ratios[1] * np.sin(angle))
        return (4 * np.pi * m**2 * self.density(m) * slant * lengths).sum(axis=-1)

    def log_surface_density(self, radius: Floats) -> Floats:
        """ln Σ seen along z, for b = a. The line of sight is r = R cosh t."""
        radius = np.asarray(radius)[..., None]
        end = np.minimum(
            np.logaddexp(0, np.log(self.scale_radius / radius)) + 20,
            np.arccosh(np.maximum(self.edge_radius / radius, 1 + 1e-15)),
        )
        steps, weights = composite_gauss(
            np.concatenate(([0], np.geomspace(1e-3, 0.03, 5), np.linspace(0.06, 1, 45))), 8
        )
        r = radius * np.cosh(steps * end)
        return np.logaddexp.reduce(self.log_density(r) + np.log(2 * r * weights * end), axis=-1)

    def density(self, r: ArrayLike) -> Floats:
        return np.exp(self.log_density(r))

    def log_density(self, r: ArrayLike) -> Floats:
        return math.log(self._amplitude) + self._log_cut_shape(self._log_x(r))

    def slope(self, r: ArrayLike) -> Floats:
        """d ln ρ / d ln r, inside the edge."""
        log_x = self._log_x(r)
        return self.shape_slope(log_x) - self.cutoff_power * self._cutoff_exponent(log_x)

    def enclosed_mass(self, r: ArrayLike) -> Floats:
        log_x = self._log_x(r)
        below_table = np.exp((3 + self.shape_slope(np.array(-REACH))) * np.minimum(log_x + REACH, 0))
        return self._amplitude * self.scale_radius**3 * self._shape_mass(log_x) * below_table

    @property
    def total_mass(self) -> float:
        return self._amplitude * self.scale_radius**3 * self._shape_total

    def radius_enclosing(self, fraction: ArrayLike) -> Floats:
        """The radius that holds a fraction of the total mass."""
        table = self._shape_mass
        target = np.asarray(fraction) * self._shape_total
        piece = np.minimum(np.searchsorted(table.end_values(), target), len(table.knots) - 2)
        low, high = table.knots[piece], table.knots[piece + 1]
        for _ in range(44):
            middle = (low + high) / 2
            inside = table(middle) < target
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        return self.scale_radius * np.exp((low + high) / 2)

    def _log_x(self, r: ArrayLike) -> Floats:
        return np.log(np.maximum(np.asarray(r, dtype=float) / self.scale_radius, 1e-300))

    def _cutoff_exponent(self, log_x: Floats) -> Floats:
        if self.cutoff_radius is None:
            return np.zeros_like(log_x)
        return np.exp(np.minimum(self.cutoff_power * (log_x + math.log(self.scale_radius / self.cutoff_radius)), 600))

    def _log_cut_shape(self, log_x: Floats) -> Floats:
        return self.log_shape(log_x) - self._cutoff_exponent(log_x)

    def _mass_per_efold(self, log_x: Floats) -> Floats:
        return 4 * np.pi * np.exp(3 * log_x + self._log_cut_shape(log_x))

    def _mass_past(self, end: float, outward: float) -> float:
        """The shape's mass beyond one end of its table, where it is taken to be a power law."""
        last, before = self._mass_per_efold(np.array([end, end - outward]))
        if last == 0:
            return 0.0
        decay = math.log(before / last)
        return last / decay if decay > 1e-6 else math.inf

    @functools.cached_property
    def _shape_mass(self) -> Piecewise:
        """The mass of the cut shape inside ln x."""
        last = min(REACH, math.log(self.edge_radius / self.scale_radius))
        knots = np.append(np.arange(-REACH, last - STEP / 2, STEP), last)
        inner = self._mass_past(-REACH, -1.0)
        if math.isinf(inner):
            raise InputError(
                "the density rises inwards as r^-3 or faster, so its mass is infinite. Flatten its centre."
            )
        largest_so_far = np.maximum.accumulate(self._mass_per_efold(knots[:-1]))
        growth = approximate(self._mass_per_efold, knots, relative=1e-12, absolute=1e-13 * largest_so_far + 1e-250)
        return growth.integral(inner)

    @functools.cached_property
    def _shape_total(self) -> float:
        outer = self._mass_past(REACH, 1.0) if math.isinf(self.edge_radius) else 0.0
        return float(self._shape_mass.end_values()[-1]) + outer

    @functools.cached_property
    def _amplitude(self) -> float:
        if self.density_scale is not None:
            return self.density_scale * (math.prod(self.axis_ratios) or 1)
        if math.isinf(self._shape_total):
            raise InputError(
                "the total mass of this profile is infinite, so mass cannot set its scale. "
                "Give it a cutoff_radius or, if it only supplies gravity, a density_scale."
            )
        return (1.0 if self.mass is None else self.mass) / (self._shape_total * self.scale_radius**3)
