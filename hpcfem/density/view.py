"""The direction from which a galaxy is seen."""

from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats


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
