"""The prior and the mesh for a flattened density that ends steeply, as a Gaussian does.

Its outermost stars are on nearly circular orbits. Their energy is that of a star at rest about twice as far out, where
the density is next to nothing. So a prior or a mesh that follows the density at Φ = E has no room for them.
"""

import functools
import math

import numpy as np

from hpcfem.geometry.flattened.cell_edges import CellEdges
from hpcfem.geometry.flattened.target import EnergyPrior, FlattenedTarget
from hpcfem.geometry.sphere.orbits import circular_orbits
from hpcfem.numerics.arrays import Floats, flat
from hpcfem.numerics.piecewise import interpolate
from hpcfem.potential.base import LONG_AXIS
from hpcfem.potential.radial import RadialPotential

# The end is judged on the surface that encloses this share of the mass.
_NEARLY_ALL = 1 - 1e-4
# From a circular orbit there to the reach of its energy, a power law falls to 1e-2 and a Gaussian to under 1e-7.
_STEEP_FALL = 1e-6


def _reach_of_circular(plane: RadialPotential, radii: Floats) -> Floats:
    """The radii at which Φ equals the energies of these circular orbits."""
    return np.exp(plane.inverse(plane(radii) + plane.v_circ_squared(np.log(radii)) / 2))


def ends_steeply(target: FlattenedTarget) -> bool:
    radius = np.atleast_1d(target.surface(_NEARLY_ALL))
    radii = np.append(radius, _reach_of_circular(target.tables.axis, radius))
    at_orbit, at_reach = target.density_at(radii[:, None] * LONG_AXIS)
    return bool(at_reach < _STEEP_FALL * at_orbit)


class SteepTarget(FlattenedTarget):
    @functools.cached_property
    def prior(self) -> EnergyPrior:
        """ρ/σ³ at the radius of the circular orbit of each energy."""
        plane, log_peak = super().prior

        def on_circular_orbit(log_reach: Floats) -> Floats:
            log_radius, _ = circular_orbits(plane, 0.0, flat(log_reach))
            return log_peak(np.maximum(log_radius, log_peak.knots[0]).reshape(log_reach.shape))

        return EnergyPrior(plane, interpolate(on_circular_orbit, log_peak.knots, 3))


class SteepEdges(CellEdges):
    # The narrowest of a sum of Gaussians is about as wide as the valid range's inner end.
    core_reach = 1.0


def with_circular_orbits(at_rest: Floats, plane: RadialPotential, core: float) -> Floats:
    """Edges in x that are as close as these, and as close as the energies of the circular orbits at their radii."""
    circular = np.append(0, np.arcsinh(_reach_of_circular(plane, core * np.sinh(at_rest[1:])) / core))
    x = np.union1d(at_rest, circular)
    elements_between = [np.diff(np.interp(x, edges, np.arange(len(edges)))) for edges in (at_rest, circular)]
    elements_before = np.append(0, np.cumsum(np.maximum(*elements_between)))
    total = elements_before[-1]
    return np.interp(np.linspace(0, total, math.ceil(total) + 1), elements_before, x)
