"""What the rest of hpcfem may ask of a potential."""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcfem.density.body import unit_vectors
from hpcfem.density.symmetry import Symmetry
from hpcfem.files.tree import Tree
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.field import ForceField, axis_curve
from hpcfem.potential.radial import RadialPotential, tabulate_potential
from hpcfem.potential.staeckel import StaeckelPotential

LONG_AXIS = np.array([1.0, 0.0, 0.0])
SHORT_AXIS = np.array([0.0, 0.0, 1.0])
# One quadrant serves, as the others mirror it. The mean over its 16 midpoints is exact for every harmonic below m = 64.
MEAN_AZIMUTHS = np.pi / 2 * (np.arange(16) + 0.5) / 16


class ScaledPotential(Protocol):
    """Φ and ∇Φ at points, in units where the tracers' size and speeds are near 1."""

    def __call__(self, points: Floats) -> Floats: ...

    def gradient(self, points: Floats) -> Floats: ...


@dataclass(frozen=True)
class KernelTables:
    """The forms in which kernels read a potential. A geometry suits a problem only if the form that it reads is here.

    `radial` is Φ(r) of a sphere, or Φ(R) in the plane of a disc, in the model's units. `staeckel` and `field` are Φ in
    three dimensions, in units of `length` and `speed`; at most one of the two is given.
    `force_error` is measured against a finer solution. It is None where formulas or exact integrals give the forces.
    """

    radial: RadialPotential | None = None
    staeckel: StaeckelPotential | None = None
    field: ForceField | None = None
    length: float = 1.0
    speed: float = 1.0
    force_error: float | None = None
    # That of the figure, anticlockwise about z, in the model's units.
    pattern_speed: float = 0.0

    @property
    def scaled_pattern_speed(self) -> float:
        return self.pattern_speed * self.length / self.speed

    @property
    def spatial(self) -> ScaledPotential | None:
        return self.field if self.staeckel is None else self.staeckel

    @functools.cached_property
    def axis(self) -> RadialPotential:
        """The three-dimensional potential along the long axis; or, if the figure turns, its mean over azimuth."""
        if (staeckel := self.staeckel) is not None:
            return tabulate_potential(lambda r: r * staeckel.gradient(r[..., None] * LONG_AXIS)[..., 0], 1.0)
        assert self.field is not None
        directions = unit_vectors(MEAN_AZIMUTHS, np.zeros(1)) if self.pattern_speed else LONG_AXIS[None]
        table = tabulate_potential(axis_curve(self.field, directions), 1.0)
        offset = self.field(directions).mean() - table(1.0)
        return table._replace(base=table.base + offset)


class Potential(Protocol):
    """The total potential of a model, in the model's units. Points are rows of x, y and z."""

    @property
    def symmetry(self) -> Symmetry: ...

    @property
    def tables(self) -> KernelTables: ...

    def __call__(self, points: Floats) -> Floats: ...

    def gradient(self, points: Floats) -> Floats: ...

    def record(self) -> Tree:
        """What a result file keeps of it."""
