"""A user's own measurement."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.density.functions import vectorised
from hpcfem.density.source import require
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats


@dataclass(frozen=True)
class Observable:
    """A measurement of ∫ kernel × moment d³x, in the model's units. Half its χ² is added to the objective.

    kernel: a function of r for a sphere or disc, and otherwise of x, y and z; smooth on the scale of the mesh.
    moment: "density"; or ρ times a mean squared velocity: "radial" and "tangential" for a sphere or disc, and otherwise
    "radial", "azimuthal" and "polar".
    """

    kernel: Callable[..., ArrayLike]
    moment: str
    value: float
    error: float

    def __post_init__(self) -> None:
        if not callable(self.kernel):
            raise InputError(f"an observable's kernel must be a function, but it is {self.kernel!r}.")
        require("an observable's value", self.value, -np.inf)
        require("an observable's error", self.error)

    def kernel_at(self, *coordinates: Floats) -> Floats:
        values = vectorised(self.kernel, "an observable's kernel")(*coordinates)
        if not np.isfinite(values).all():
            raise InputError("an observable's kernel is not finite everywhere on the mesh. Make it so.")
        return values
