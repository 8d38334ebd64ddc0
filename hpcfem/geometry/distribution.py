"""What the rest of hpcfem may ask of a finished DF."""

from typing import NamedTuple, Protocol

import numpy as np

from hpcfem.density.symmetry import Symmetry
from hpcfem.errors import InputError
from hpcfem.files.tree import Tree
from hpcfem.geometry.moments import Moments, RadialMoments
from hpcfem.geometry.sampling.favour import Favour, thinned
from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.base import LONG_AXIS


class OrbitMap(NamedTuple):
    """A DF on a grid of two orbit labels, for a figure. `x` is a length, and values[j, i] lies at (x[i], y[j])."""

    x: Floats
    y: Floats
    values: Floats
    x_label: str
    y_label: str


class DistributionFunction(Protocol):
    """Everything is in the model's units, and every moment is an integral of the DF. Points are rows of x, y and z.

    A razor-thin disc's values are per unit area of position and of velocity.
    """

    @property
    def symmetry(self) -> Symmetry: ...

    @property
    def mass(self) -> float: ...

    def at(self, points: Floats, velocities: Floats) -> Floats:
        """The mass per unit volume of position and velocity."""

    def moments(self, points: Floats) -> Moments: ...

    def sampler(self) -> Draw:
        """Draws independent stars, as the rows x, y, z, v_x, v_y and v_z."""

    def record(self) -> Tree:
        """What a result file keeps of it. Its "geometry" names the geometry whose `load` reads it."""

    @property
    def spin_axis(self) -> int:
        """The axis about which its stars may stream."""
        return 2

    def favouring(self, favour: Favour) -> Draw:
        """Draws from the DF times `favour`. A sampler that can weigh its orbits need drop none, and overrides this."""
        return thinned(self.sampler(), favour)

    @property
    def is_disc(self) -> bool:
        """Whether it was built as a disc, razor-thin or on cells in R and z."""
        return self.symmetry.is_thin

    def rough_moments(self, points: Floats) -> Moments:
        """The moments as the mesh's test functions resolve them, if the DF keeps that projection, which is quick."""
        return self.moments(points)

    def radial_moments(self, r: Floats) -> RadialMoments:
        """The moments along the long axis."""
        density, _, stress = self.moments(r[:, None] * LONG_AXIS)
        return RadialMoments(density, stress[:, 0, 0], stress[:, 1, 1] + stress[:, 2, 2])

    def of_integrals(self, energy: Floats, momentum: Floats) -> Floats:
        """f(E, L) of a sphere, or f(E, L_z) of a disc or a two-integral model."""
        raise InputError("this DF depends on more than E and L_z. Use df_at(points, velocities).")

    def gradient(self, energy: Floats, momentum: Floats) -> tuple[Floats, Floats]:
        """∂f/∂E and ∂f/∂L."""
        raise InputError("this DF has no gradient in E and L. Take differences of df_at(points, velocities).")

    def orbit_map(self, valid_range: tuple[float, float]) -> OrbitMap | None:
        """None unless two labels and one radius tell all, as they do for a sphere or a razor-thin disc."""
        return None


def angular_momenta(points: Floats, velocities: Floats) -> Floats:
    return np.linalg.norm(np.cross(points, velocities), axis=1)


def kinetic_energies(velocities: Floats) -> Floats:
    return (velocities**2).sum(axis=1) / 2
