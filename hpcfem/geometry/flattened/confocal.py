"""Confocal coordinates that stay regular when two axes become equal.

They are √λ, and the tangents of half the angles φ and θ, where μ = -δ cos²φ and ν = -Δ + (Δ - δ) sin²θ.
For δ = 0, φ is the azimuth. For δ = Δ, θ is the angle about the long axis.
"""

from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats

# In the first octant, the signs of the unit vectors along λ, μ and ν.
_ORIENTATION = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1]])


def sine_and_cosine(tangent: Floats) -> tuple[Floats, Floats]:
    """The sine and cosine of an angle, from the tangent of its half."""
    return 2 * tangent / (1 + tangent**2), (1 - tangent**2) / (1 + tangent**2)


def half_tangent(part: Floats, whole: float) -> Floats:
    """The tangent of half the angle whose sin² is part / whole."""
    share = np.clip(part / (whole or 1), 0, 1)
    return np.sqrt(share) / (1 + np.sqrt(1 - share))


class Confocal(NamedTuple):
    """The `Coordinates` of a Stäckel potential, in which `gap` is δ and `span` is Δ."""

    gap: float
    span: float

    @property
    def is_cylindrical(self) -> bool:
        return False

    @property
    def axis_ratios(self) -> tuple[float, float]:
        return 1.0, 1.0

    @property
    def holds_every_star(self) -> bool:
        return False

    @property
    def spin_axis(self) -> int:
        """The Cartesian axis about which a model rotates: x if it is prolate, and otherwise z."""
        return 0 if self.gap == self.span else 2

    @property
    def flow_axis(self) -> int:
        """The coordinate along which the rotating tubes circulate."""
        return 2 if self.gap == self.span else 1

    def mu(self, second: Floats) -> Floats:
        _, cos_phi = sine_and_cosine(second)
        return -self.gap * cos_phi**2

    def nu(self, third: Floats) -> Floats:
        sin_theta, _ = sine_and_cosine(third)
        return -self.span + (self.span - self.gap) * sin_theta**2

    def points(self, first: Floats, second: Floats, third: Floats) -> Floats:
        """The Cartesian points, with the components along a new last axis."""
        sin_phi, cos_phi = sine_and_cosine(second)
        sin_theta, cos_theta = sine_and_cosine(third)
        share = self.gap / self.span
        x = first * cos_phi * np.sqrt(share + (1 - share) * cos_theta**2)
        y = np.sqrt(first**2 + self.gap) * sin_phi * cos_theta
        z = np.sqrt((first**2 + self.span) * (1 - share + share * sin_phi**2)) * sin_theta
        return np.stack(np.broadcast_arrays(x, y, z), axis=-1)

    def roots(self, points: Floats) -> tuple[Floats, Floats]:
        """λ, μ and ν, and their unit vectors as rows: the eigensystem of x xᵀ - diag(0, δ, Δ)."""
        outer_products = points[:, :, None] * points[:, None]
        ascending, columns = np.linalg.eigh(outer_products - np.diag([0, self.gap, self.span]))
        # Rounding must not take a root out of its range.
        roots = np.clip(ascending[:, ::-1], [0, -self.gap, -self.span], [np.inf, 0, -self.gap])
        frames = columns[:, :, ::-1].transpose(0, 2, 1)
        return roots, np.abs(frames) * _ORIENTATION

    def locate(self, points: Floats) -> tuple[tuple[Floats, ...], Floats]:
        """The coordinates of points, and their frames with the axes (point, unit vector, component)."""
        roots, frames = self.roots(points)
        lam, mu, nu = roots.T
        second = half_tangent(mu + self.gap, self.gap)
        third = half_tangent(nu + self.span, self.span - self.gap)
        return (np.sqrt(lam), second, third), frames

    def flow_arms(self, coordinates: tuple[Floats, ...], jacobian: Floats) -> Floats:
        """|∂x / ∂angle|. The matrix holds the momentum conjugate to the angle, as the speed does not separate."""
        length_per_tangent = np.linalg.norm(jacobian[:, :, self.flow_axis], axis=-1)
        return length_per_tangent * (1 + coordinates[self.flow_axis] ** 2) / 2
