"""The user's own measurements, as rows whose residuals are in units of their errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hpcfem.constraints.rows import Rows
from hpcfem.density.functions import vectorised
from hpcfem.density.source import require
from hpcfem.errors import InputError, suggest
from hpcfem.geometry.flattened.cells import Cells, moment_axes
from hpcfem.geometry.sphere.shells import Shells, solve_scaled
from hpcfem.numerics.arrays import Floats

NAME = "observables"


@dataclass(frozen=True)
class Observable:
    """A measurement of ∫ kernel × moment d³x, in the model's units. Half its χ² is added to the objective.

    kernel: a function of r for a sphere or disc, and otherwise of x, y and z; smooth on the scale of the mesh.
    moment: "density"; or ρ times a mean squared velocity: "radial" and "tangential" for a sphere or disc, and otherwise
    "radial", "azimuthal" and "polar".
    """

    kernel: Callable[..., Any]
    moment: str
    value: float
    error: float

    def __post_init__(self) -> None:
        if not callable(self.kernel):
            raise InputError(f"an observable's kernel must be a function, but it is {self.kernel!r}.")
        require("an observable's value", self.value, -np.inf)
        require("an observable's error", self.error)

    def kernel_at(self, moments: Sequence[str], *coordinates: Floats) -> Floats:
        if self.moment not in moments:
            raise InputError(f"this model has no moment '{self.moment}'. {suggest(str(self.moment), moments)}")
        values = vectorised(self.kernel, "an observable's kernel")(*coordinates)
        if not np.isfinite(values).all():
            raise InputError("an observable's kernel is not finite everywhere on the mesh. Make it so.")
        return values


def _rows(observables: Sequence[Observable], operators: list[Floats]) -> Rows:
    values, errors = np.transpose([(each.value, each.error) for each in observables])
    return Rows(NAME, np.ones(len(values)), sparse.csr_array(np.array(operators) / errors[:, None]), values / errors)


def shell_rows(shells: Shells, observables: Sequence[Observable]) -> Rows:
    kernels = [shells.integrator @ each.kernel_at(shells.moments[:3], shells.quadrature[0]) for each in observables]
    splines = solve_scaled(shells.gram(), np.transpose(kernels)).T
    return _rows(
        observables, [spline @ shells.select(each.moment) for spline, each in zip(splines, observables, strict=True)]
    )


def cell_rows(cells: Cells, observables: Sequence[Observable], length: float, speed: float, mass: float) -> Rows:
    """The kernel is averaged over the images of each point, as the mesh holds one octant or, by symmetry, less."""
    moments = [
        name for name in cells.moments if name == "density" or len(set(moment_axes(name))) == 1 < len(moment_axes(name))
    ]
    images = [cells.quadrature.points * length * (np.array(signs) * 2 - 1) for signs in np.ndindex(2, 2, 2)]
    if cells.space.shape[1] == 1:
        turns = np.exp(2j * np.pi * np.arange(16) / 16)
        images = [
            np.transpose([(place := (x + 1j * y) * turn).real, place.imag, z])
            for x, y, z in (each.T for each in images[:2])
            for turn in turns
        ]
    operators = []
    for each in observables:
        kernel = np.mean([each.kernel_at(moments, *image.T) for image in images], axis=0)
        spline = cells.project(cells.integrate(kernel)[:, None])[:, 0]
        operators.append(mass * speed ** len(moment_axes(each.moment)) * spline @ cells.select(each.moment))
    return _rows(observables, operators)


def misfits(residuals: Floats) -> dict[str, Any]:
    """For a summary."""
    return {"chi_squared": float(residuals @ residuals), "observable_residuals": residuals.tolist()}
