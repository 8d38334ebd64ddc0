"""Densities given as Python functions of x, y and z, and oblate multi-Gaussian expansions."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.density.body import Body
from hpcfem.density.functions import vectorised
from hpcfem.density.symmetry import Symmetry, symmetry_of_function
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function


def takes_three(function: Callable[..., Any]) -> bool:
    try:
        return sum(each.default is each.empty for each in inspect.signature(function).parameters.values()) == 3
    except ValueError:
        return False


def of_points(function: Callable[..., Any], name: str) -> Function:
    call = vectorised(function, name)

    def checked(points: Floats) -> Floats:
        values = call(*np.moveaxis(points, -1, 0))
        if (wrong := ~np.isfinite(values) | ((values < 0) & ("density" in name))).any():
            raise InputError(f"{name} gives {values[wrong][0]:g} at {points[wrong][0].tolist()}. Correct it there.")
        return values

    return checked


@dataclass(frozen=True)
class SpatialDensity(Body):
    """ρ(x, y, z), which should fall outwards."""

    function: Callable[..., Any]

    def density_at(self, points: Floats) -> Floats:
        return of_points(self.function, "the density function")(points)

    @functools.cached_property
    def size(self) -> float:  # type: ignore[override]
        r = np.exp(np.arange(-25.0, 55, 0.5))
        per_efold = np.nan_to_num(vectorised(self.function, "the density function")(r, 0 * r, 0 * r)) * r**3
        return float(r[np.argmax(per_efold[1:] < 1.2 * per_efold[:-1])])

    @functools.cached_property
    def symmetry(self) -> Symmetry:  # type: ignore[override]
        return symmetry_of_function(self.density_at, self.size)


@dataclass(frozen=True, eq=False)
class OblateGaussians(Body):
    masses: Floats
    widths: Floats
    flattenings: Floats

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.OBLATE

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
