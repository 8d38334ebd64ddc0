"""What every spherical or ellipsoidal profile offers, built from the shape of its density."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.density.body import Body
from hpcfem.density.checks import checked_ratios
from hpcfem.density.defaults import default, no_effect
from hpcfem.density.source import require, require_amount
from hpcfem.density.spheroid import face_on_log_surface_density, plane_v_circ_squared
from hpcfem.density.symmetry import Symmetry, symmetry_of
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import TINY, Floats, Function
from hpcfem.numerics.piecewise import Piecewise, approximate

# Unless a user says otherwise, a cutoff is a Gaussian.
_GAUSSIAN = default(2.0)
# Tables span this many e-folds of radius on each side of a scale radius: thirty decades.
REACH = 69.0
# The width of their pieces in e-folds, before any is halved.
STEP = 0.5
# The step in ln r of a numerical slope, and the fewest such steps that must lie between a point and the edge.
_SLOPE_STEP = 4e-3
_STEPS_TO_EDGE = 50
# These halvings narrow a piece of the mass table to 3e-14 in ln r.
_BISECTIONS = 44
# e to this power is still a finite double.
_LARGEST_EXPONENT = 600
# If ln(dM / d ln r) falls by less than this in an e-fold, the mass diverges.
_LEAST_DECAY = 1e-6
# The errors allowed in dM / d ln r: of its value, of its largest value so far, and where it underflows.
_MASS_TOLERANCE = 1e-12
_PEAK_TOLERANCE = 1e-13
_NO_MASS = 1e-250


def sixth_order_derivative(function: Function, x: Floats, step: Floats | float) -> Floats:
    """The derivative, from central differences over one, two and three steps."""
    near, middle, far = (function(x + k * step) - function(x - k * step) for k in (1, 2, 3))
    return (45 * near - 9 * middle + far) / (60 * step)


@dataclass(frozen=True, kw_only=True)
class Profile(Body):
    """A density: density_scale × shape(r / scale_radius) × exp(-(r / cutoff_radius)^cutoff_power).

    `mass` is the total, cutoff included, and is 1 when neither it nor `density_scale` is given. Either may be
    negative in a term of the potential.
    With `axis_ratios` the density is stratified on ellipsoids, and the methods of a radius describe the sphere that
    has the same mass inside each long axis. A new profile defines `log_shape`, and `shape_slope` where that has a
    closed form.
    """

    mass: float | None = None
    density_scale: float | None = None
    scale_radius: float = 1.0
    cutoff_radius: float | None = None
    cutoff_power: float = _GAUSSIAN
    axis_ratios: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "axis_ratios", checked_ratios(self.axis_ratios))
        if self.mass is not None:
            require_amount("mass", self.mass)
        if self.density_scale is not None:
            require_amount("density_scale", self.density_scale)
        require("scale_radius", self.scale_radius)
        if self.cutoff_radius is not None:
            require("cutoff_radius", self.cutoff_radius)
        require("cutoff_power", self.cutoff_power)
        if self.mass is not None and self.density_scale is not None:
            raise InputError("mass and density_scale both set the amount of matter. Give only one of them.")

    def _keep_own_scale(self) -> None:
        """For a shape that is already a density: use it as it is, unless the user rescales it."""
        if self.mass is None and self.density_scale is None:
            object.__setattr__(self, "density_scale", 1.0)

    def log_shape(self, log_x: Floats) -> Floats:
        """ln of the shape at ln(r / scale_radius); -inf past an edge."""
        raise NotImplementedError

    def shape_slope(self, log_x: Floats) -> Floats:
        """The derivative of `log_shape`."""
        to_edge = math.log(self.edge_radius / self.scale_radius) - log_x
        return sixth_order_derivative(self.log_shape, log_x, np.minimum(_SLOPE_STEP, to_edge / _STEPS_TO_EDGE))

    @property
    def edge_radius(self) -> float:
        """The radius past which the density is exactly zero."""
        return math.inf

    def check(self) -> None:
        self.enclosed_mass(self.scale_radius)

    @property
    def cautions(self) -> tuple[str, ...]:
        if self.cutoff_radius is None and self.cutoff_power is not _GAUSSIAN:
            return (no_effect("cutoff_power", "without a cutoff_radius"),)
        return ()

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
        """The long semi-axis of the ellipsoid through each point."""
        return np.linalg.norm(points / (1, *self.axis_ratios), axis=-1)

    def level_enclosing(self, fraction: float) -> float:
        return float(self.radius_enclosing(fraction))

    def density_at(self, points: Floats) -> Floats:
        return self.density(self.level(points)) / math.prod(self.axis_ratios)

    def plane_speed_squared(self, radius: Floats) -> Floats:
        """v_circ² / G in the plane z = 0, for b = a."""
        if self.symmetry.is_round:
            return self.enclosed_mass(radius) / radius
        _, short = self.axis_ratios
        return plane_v_circ_squared(
            self.density, radius, flattening=short, scale_radius=self.scale_radius, edge_radius=self.edge_radius
        )

    def log_surface_density(self, radius: Floats) -> Floats:
        """ln |Σ| seen along z, for b = a."""
        return face_on_log_surface_density(
            self.log_density, radius, scale_radius=self.scale_radius, edge_radius=self.edge_radius
        )

    def density(self, r: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):  # A cusp is infinite at the centre.
            return np.copysign(np.exp(self.log_density(r)), self._amplitude)

    def log_density(self, r: ArrayLike) -> Floats:
        """ln |ρ|."""
        return math.log(abs(self._amplitude)) + self._log_cut_shape(self._log_x(r))

    def slope(self, r: ArrayLike) -> Floats:
        """d ln ρ / d ln r, inside the edge."""
        log_x = self._log_x(r)
        return self.shape_slope(log_x) - self.cutoff_power * self._cutoff_exponent(log_x)

    def enclosed_mass(self, r: ArrayLike) -> Floats:
        log_x = self._log_x(r)
        # Inside the table the density is a power law.
        central_slope = self.shape_slope(np.array(-REACH))
        below_table = np.exp((3 + central_slope) * np.minimum(log_x + REACH, 0))
        return self._amplitude * self.scale_radius**3 * self._shape_mass(log_x) * below_table

    @property
    def total_mass(self) -> float:
        return self._amplitude * self.scale_radius**3 * self._shape_total

    def radius_enclosing(self, fraction: ArrayLike) -> Floats:
        """The radius that holds a fraction of the total mass."""
        table = self._shape_mass
        target = np.asarray(fraction) * self._shape_total
        piece = np.minimum(np.searchsorted(table.end_values(), target), len(table.knots) - 2)
        low = table.knots[piece]
        high = table.knots[piece + 1]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_inside = table(middle) < target
            low = np.where(is_inside, middle, low)
            high = np.where(is_inside, high, middle)
        return self.scale_radius * np.exp((low + high) / 2)

    def _log_x(self, r: ArrayLike) -> Floats:
        return np.log(np.maximum(np.asarray(r, dtype=float) / self.scale_radius, TINY))

    def _cutoff_exponent(self, log_x: Floats) -> Floats:
        """(r / cutoff_radius)^cutoff_power."""
        if self.cutoff_radius is None:
            return np.zeros_like(log_x)
        log_ratio = log_x + math.log(self.scale_radius / self.cutoff_radius)
        return np.exp(np.minimum(self.cutoff_power * log_ratio, _LARGEST_EXPONENT))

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
        return last / decay if decay > _LEAST_DECAY else math.inf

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
        negligible = _PEAK_TOLERANCE * largest_so_far + _NO_MASS
        return approximate(self._mass_per_efold, knots, relative=_MASS_TOLERANCE, absolute=negligible).integral(inner)

    @functools.cached_property
    def _shape_total(self) -> float:
        outer = self._mass_past(REACH, 1.0) if math.isinf(self.edge_radius) else 0.0
        return float(self._shape_mass.end_values()[-1]) + outer

    @property
    def _volume_ratio(self) -> float:
        """The share of the sphere's mass that `axis_ratios` leaves at a given `density_scale`. A disc keeps it all."""
        return 1.0 if self.symmetry.is_thin else math.prod(self.axis_ratios)

    @functools.cached_property
    def _amplitude(self) -> float:
        """What the cut shape is multiplied by to give `density`."""
        if self.density_scale is not None:
            return self.density_scale * self._volume_ratio
        if math.isinf(self._shape_total):
            raise InputError(
                "the total mass of this profile is infinite, so mass cannot set its scale. "
                "Give it a cutoff_radius or, if it only supplies gravity, a density_scale."
            )
        if self._shape_total == 0:
            raise InputError("this profile holds no mass within thirty decades of scale_radius. Check its other keys.")
        mass = 1.0 if self.mass is None else self.mass
        return mass / (self._shape_total * self.scale_radius**3)
