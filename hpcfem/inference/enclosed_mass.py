"""The mass inside spheres, for a potential of any shape."""

import numpy as np

from hpcfem.density.body import unit_vectors
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.request.problem import Problem

# The panels in the sine of latitude crowd towards the plane z = 0, where the force of a thin disc changes fastest.
_HEIGHT_PANELS = np.array([0, 0.02, 0.1, 0.4, 1])
_HEIGHT_NODES = 4
_AZIMUTH_NODES = 6


def enclosed_masses(problem: Problem, radii: Floats) -> Floats:
    """M(<r) = r² ⟨∂Φ/∂r⟩ / G, by Gauss's theorem. One octant serves for the mean, as the others mirror it."""
    heights, height_weights = composite_gauss(_HEIGHT_PANELS, _HEIGHT_NODES)
    turns, turn_weights = gauss(_AZIMUTH_NODES)
    directions = unit_vectors(np.pi / 2 * turns[:, None], np.arcsin(heights)).reshape(-1, 3)
    points = radii[:, None, None] * directions  # (radius, direction, coordinate)
    gradients = problem.potential.gradient(points.reshape(-1, 3)).reshape(points.shape)
    mean_forces = (gradients * directions).sum(axis=-1) @ np.outer(turn_weights, height_weights).ravel()
    return radii**2 * mean_forces / problem.gravity.constant
