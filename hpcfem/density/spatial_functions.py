"""Densities and potentials given as Python functions of x, y and z, and oblate multi-Gaussian expansions."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.density.body import Body, Symmetry
from hpcfem.density.functions import vectorised
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.potential.field import ForceField, axis_curve
from hpcfem.potential.multipole import expand_potential


def takes_three(function: Callable[..., Any]) -> bool:
    try:
        return sum(each.default is each.empty for each in inspect.signature(function).parameters.values()) == 3
    except ValueError:
        return False


def _of_points(function: Callable[..., Any], name: str) -> Function:
    call = vectorised(function, name)

    def checked(points: Floats) -> Floats:
        values = call(*np.moveaxis(points, -1, 0))
        if (wrong := ~np.isfinite(values) | ((values < 0) & ("density" in name))).any():
            raise InputError(f"{name} gives {values[wrong][0]:g} at {points[wrong][0].tolist()}. Correct it there.")
        return values

    return checked


def _symmetry(function: Function, size: float) -> Symmetry:
    points = size * np.geomspace(0.1, 10, 5)[:, None] * [0.8, 0.5, 0.33]

    def is_same(others: Floats) -> bool:
        return bool(np.allclose(function(points), function(others), rtol=1e-9, atol=0))

    if not all(is_same(points * signs) for signs in 1 - 2 * np.eye(3)):
        raise InputError("a function of x, y and z must be symmetric about each coordinate plane. Centre and align it.")
    return (
        "oblate" if is_same(np.column_stack((np.hypot(*points.T[:2]), 0 * points[:, 0], points[:, 2]))) else "triaxial"
    )


@dataclass(frozen=True)
class SpatialDensity(Body):
    """ρ(x, y, z), which should fall outwards."""

    function: Callable[..., Any]

    def density_at(self, points: Floats) -> Floats:
        return _of_points(self.function, "the density function")(points)

    @functools.cached_property
    def size(self) -> float:  # type: ignore[override]
        r = np.exp(np.arange(-25.0, 55, 0.5))
        per_efold = np.nan_to_num(vectorised(self.function, "the density function")(r, 0 * r, 0 * r)) * r**3
        return float(r[np.argmax(per_efold[1:] < 1.2 * per_efold[:-1])])

    @functools.cached_property
    def symmetry(self) -> Symmetry:  # type: ignore[override]
        return _symmetry(self.density_at, self.size)


@dataclass(frozen=True)
class SpatialPotential:
    """Φ(x, y, z). `size` is that of the tracers."""

    function: Callable[..., Any]
    size: float = 1.0

    def value_at(self, points: Floats) -> Floats:
        return _of_points(self.function, "the potential function")(points)

    @functools.cached_property
    def symmetry(self) -> Symmetry:
        return _symmetry(self.value_at, self.size)

    def circular_speed_squared(self, reference_radius: float) -> Function:
        curve = axis_curve(
            ForceField.make([], expand_potential(lambda points: self.value_at(points * reference_radius), True))
        )
        return lambda r: curve(r / reference_radius)


@dataclass(frozen=True, eq=False)
class OblateGaussians(Body):
    masses: Floats
    widths: Floats
    flattenings: Floats

    @property
    def symmetry(self) -> Symmetry:
        return "oblate"

    @property
    def size(self) -> float:
        return float(np.exp(np.average(np.log(self.widths), weights=self.masses)))

    @property
    def total_mass(self) -> float:
        return float(self.masses.sum())

    def density_at(self, points: Floats) -> Floats:
        across, along = (points[..., :2] ** 2).sum(axis=-1, keepdims=True), points[..., 2:] ** 2
        peaks = self.masses / ((2 * np.pi * self.widths**2) ** 1.5 * self.flattenings)
        return np.exp(-(across + along / self.flattenings**2) / (2 * self.widths**2)) @ peaks
