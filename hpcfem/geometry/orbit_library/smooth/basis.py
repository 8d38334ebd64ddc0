"""The functions of an orbit from which the DF is made, and the quadrature of phase space that integrates them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.orbit_library.shapes import L_X, LONG_AXIS_TUBE
from hpcfem.geometry.orbit_library.smooth.follower import Follower, Orbits
from hpcfem.geometry.orbit_library.smooth.labelling import Labelling
from hpcfem.geometry.orbit_library.smooth.lattice import Crowding, crowded
from hpcfem.geometry.orbit_library.smooth.section import Placing, Starts, starts_at
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.piecewise import Piecewise


class Nodes(NamedTuple):
    """Orbits, and the matrix that takes the DF's coefficients to their masses."""

    orbits: Orbits
    masses: sparse.csr_array


@dataclass(frozen=True)
class OrbitBasis:
    """prior × family bias × splines in x and the orbit's labels, where Φ = E at core × sinh x on the long axis.

    `log_prior` takes the logarithm of that radius. `energies` spreads the starts over x. The DF ends with them.
    The odd part of a DF turns the short-axis tubes, and if `turns_about_x` the long-axis tubes as well.
    `crowding` holds the `slabs` by which the starts are `crowded`, once a pilot has shown where the mass lies.
    """

    follower: Follower
    labelling: Labelling
    log_prior: Piecewise
    biases: Floats
    space: TensorSpace
    energies: Crowding
    is_axisymmetric: bool
    turns_about_x: bool = False
    crowding: Floats | None = None

    def senses(self, orbits: Orbits) -> Floats:
        """The factor on the DF's odd part: the sign of each tube's angular momentum about its own axis."""
        is_turning = self.turns_about_x & (orbits.family == LONG_AXIS_TUBE)
        return np.where(is_turning, np.sign(orbits.shapes[:, L_X]), orbits.sense)

    def starts(self, points: Floats, weights: Floats | float) -> Starts:
        """From points of the unit cube, each of which stands for a volume of `weights` in it."""
        if self.crowding is not None:
            points, volumes = crowded(points, self.crowding)
            weights = weights * volumes
        u_energy, first, second, phase, turn = points.T
        x, x_by_u = self.energies(u_energy)
        log_radius = np.log(self.follower.chart.core * np.sinh(x))
        circularity, inclination, jacobian = self.labelling.tilts(log_radius, first, second)
        weights = weights * x_by_u / np.tanh(x) * jacobian
        return starts_at(self.follower.field, Placing(log_radius, circularity, inclination, phase, turn, weights))

    def values(self, orbits: Orbits, factors: Floats | float = 1.0) -> sparse.csr_array:
        """Every function on every orbit, times a factor for each orbit. They are zero on a lost one."""
        x = np.arcsinh(np.exp(orbits.log_radius) / self.follower.chart.core)
        labels = self.labelling.labels(orbits)
        prior = np.exp(self.log_prior(orbits.log_radius) + self.labelling.log_prior(labels))
        factors = np.where(orbits.is_lost, 0.0, factors * prior * self.biases[orbits.family])
        return sparse.csr_array(self.space.design(np.column_stack((x, labels))) * factors[:, None])

    def nodes(self, starts: Starts, cells: Cells | None = None, stars: int = 0, offsets: Floats | float = 0.5) -> Nodes:
        """The last three arguments are those of `Follower.follow`."""
        orbits = self.follower.follow(starts.states, cells, stars, offsets)
        return Nodes(orbits, self.values(orbits, starts.fluxes * orbits.return_time))
