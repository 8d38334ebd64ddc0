"""The direction from which a galaxy is seen."""

from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.gauss import composite_gauss

# Panels along a line of sight grow from this share of its distance from the centre, to this many sizes of the body.
_NEAREST = 1e-3
_FARTHEST = 1e4
# A line through the very centre is given the panels of one that misses it by this share of the size.
_LEAST_MISS = 1e-9
# The panels on each side of a place where they crowd, and the Gauss nodes in each. A smooth body then errs by 1e-6.
_PANELS = 40
_NODES = 5
# Lines are integrated this many at a time, which bounds the memory.
_LINES_AT_ONCE = 128


class View(NamedTuple):
    """In radians. The line of sight has the polar angles (θ, φ), so θ is the inclination. ψ turns the image."""

    theta: float
    phi: float = 0.0
    psi: float = np.pi / 2

    @property
    def axes(self) -> Floats:
        """Rows of unit vectors: the image's major axis X, its minor axis Y, and the direction of recession."""
        across = np.array([-np.sin(self.phi), np.cos(self.phi), 0])
        in_plane = np.array([np.cos(self.phi), np.sin(self.phi), 0])
        pole = np.array([0, 0, 1])
        up = np.sin(self.theta) * pole - np.cos(self.theta) * in_plane
        away = np.cos(self.theta) * pole + np.sin(self.theta) * in_plane
        major = np.sin(self.psi) * across - np.cos(self.psi) * up
        minor = np.cos(self.psi) * across + np.sin(self.psi) * up
        return np.array([major, minor, away])

    def integrate(self, function: Function, sky_points: Floats, size: float) -> Floats:
        """The integrals along the lines of sight through rows of (X, Y), within a body of about that size.

        `function` takes rows of (x, y, z), and gives a value or a row of values for each.
        """
        integrals = []
        for batch in np.array_split(sky_points, len(sky_points) // _LINES_AT_ONCE + 1):
            points, weights = self._sight_lines(batch, size)
            values = function(points.reshape(-1, 3))
            integrals.append(np.einsum("ln,ln...->l...", weights, values.reshape(weights.shape + values.shape[1:])))
        return np.concatenate(integrals)

    def _sight_lines(self, sky_points: Floats, size: float) -> tuple[Floats, Floats]:
        """Nodes and weights, with the axes (line, node, component) and (line, node).

        They crowd where a line passes the centre, for a cusp, and where it crosses z = 0, for a thin disc.
        """
        away = self.axes[2]
        nearest = sky_points @ self.axes[:2]
        miss = np.maximum(np.linalg.norm(sky_points, axis=1), _LEAST_MISS * size)
        reach = _FARTHEST * np.maximum(miss, size)
        # Axes: (line, edge).
        steps = np.geomspace(_NEAREST * miss, reach, _PANELS, axis=1)
        offsets = np.hstack((-steps, np.zeros((len(steps), 1)), steps))
        crossing = np.clip(-nearest[:, 2] / away[2], -reach, reach)
        edges = np.sort(np.hstack((offsets, crossing[:, None] + offsets)), axis=1)
        depths, weights = composite_gauss(edges, _NODES)
        return nearest[:, None] + depths[..., None] * away, weights
