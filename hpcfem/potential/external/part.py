"""One potential of another package, in that package's own units."""

import textwrap
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function

# The edge to the other packages, which have no types.
Foreign: TypeAlias = Any
# A function of rows of x, y and z, and of the time.
TimedFunction = Callable[[Floats, float], Floats]
# An expansion lists all its coefficients, which would flood a warning.
_LONGEST_DESCRIPTION = 200


class Scales(NamedTuple):
    """A unit of length and a unit of speed. Their ratio is the unit of time."""

    length: float
    speed: float


@dataclass(frozen=True)
class Part:
    """`scales` are its units in kpc and km/s, if it has any. Only if it `is_physical` do they give the model units.

    `units_text` names those units in the package's own words or, without any, says how to give it some.
    The `gradient` is that at t = 0. Both are given in axes that turn about z at `frame_speed`.
    """

    package: str
    description: str
    potential: TimedFunction
    gradient: Function
    scales: Scales | None
    is_physical: bool
    units_text: str
    frame_speed: float = 0.0

    @property
    def name(self) -> str:
        """Its description without the parameters."""
        name, _, _ = self.description.partition(" with ")
        return name

    def evaluate(self, function: Callable[..., Floats], points: Floats, *time: float) -> Floats:
        """Its `potential` or `gradient`. Warnings from far outside its range are dropped, since values are checked."""
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                return np.asarray(function(np.ascontiguousarray(points), *time), dtype=float)
        except Exception as error:  # Each package has errors of its own.
            raise InputError(f"{self.package} could not evaluate {self.name}: {error}") from error


def is_instance(value: object, package: str, *classes: str) -> bool:
    """Whether it is of one of a package's classes, found by their names."""
    return any(each.__module__.split(".")[0] == package and each.__name__ in classes for each in type(value).__mro__)


def turned(vectors: Floats, angle: float) -> Floats:
    """Anticlockwise about z. The components come last."""
    if not angle:
        return vectors
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.stack((np.cos(angle) * x - np.sin(angle) * y, np.sin(angle) * x + np.cos(angle) * y, z), axis=-1)


def one_line(text: str) -> str:
    return textwrap.shorten(text, _LONGEST_DESCRIPTION, placeholder=" ...")


def refuse_fewer_dimensions(package: str, name: str, dimensions: int) -> None:
    if dimensions != 3:
        raise InputError(
            f"{package}'s {name} is {dimensions}-dimensional. Give a three-dimensional potential, even for a thin disc."
        )
