"""The direction from which a galaxy is seen."""

from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss

# Panels along a line of sight grow from this share of its distance from the centre, to this many sizes of the body.
_NEAREST = 1e-3
_FARTHEST = 1e4
# A line through the very centre is given the panels of one that misses it by this share of the size.
_LEAST_MISS = 1e-9
# Gauss nodes in a panel.
_NODES = 5


class SightLines(NamedTuple):
    """A quadrature along each line of sight. The axes are (line, node, component) and (line, node)."""

    points: Floats
    weights: Floats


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

    def sight_lines(self, sky_points: Floats, size: float, panels: int = 40) -> SightLines:
        """Through rows of (X, Y), for a body of about that size.

        The nodes crowd where a line passes the centre, for a cusp, and where it crosses z = 0, for a thin disc.
        There are that many `panels` on each side of both places.
        """
        away = self.axes[2]
        nearest = sky_points @ self.axes[:2]
        miss = np.maximum(np.linalg.norm(sky_points, axis=1), _LEAST_MISS * size)
        reach = _FARTHEST * np.maximum(miss, size)
        # Axes: (line, edge).
        steps = np.geomspace(_NEAREST * miss, reach, panels, axis=1)
        offsets = np.hstack((-steps, np.zeros((len(steps), 1)), steps))
        crossing = np.clip(-nearest[:, 2] / away[2], -reach, reach)
        edges = np.sort(np.hstack((offsets, crossing[:, None] + offsets)), axis=1)
        depths, weights = composite_gauss(edges, _NODES)
        return SightLines(nearest[:, None] + depths[..., None] * away, weights)
