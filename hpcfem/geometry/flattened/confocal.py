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
    """Of an angle, from the tangent of its half."""
    return 2 * tangent / (1 + tangent**2), (1 - tangent**2) / (1 + tangent**2)


def half_tangent(part: Floats, whole: float) -> Floats:
    """For the angle with sin² = part / whole."""
    share = np.clip(part / (whole or 1), 0, 1)
    return np.sqrt(share) / (1 + np.sqrt(1 - share))


class Confocal(NamedTuple):
    gap: float
    span: float

    @property
    def spin_axis(self) -> int:
        return 0 if self.gap == self.span else 2

    @property
    def flow_axis(self) -> int:
        """The coordinate along which the rotating tubes circulate."""
        return 2 if self.gap == self.span else 1

    def mu(self, second: Floats) -> Floats:
        return -self.gap * sine_and_cosine(second)[1] ** 2

    def nu(self, third: Floats) -> Floats:
        return -self.span + (self.span - self.gap) * sine_and_cosine(third)[0] ** 2

    def points(self, first: Floats, second: Floats, third: Floats) -> Floats:
        (sin_phi, cos_phi), (sin_theta, cos_theta) = sine_and_cosine(second), sine_and_cosine(third)
        share = self.gap / self.span
        x = first * cos_phi * np.sqrt(share + (1 - share) * cos_theta**2)
        y = np.sqrt(first**2 + self.gap) * sin_phi * cos_theta
        z = np.sqrt((first**2 + self.span) * (1 - share + share * sin_phi**2)) * sin_theta
        return np.stack(np.broadcast_arrays(x, y, z), axis=-1)

    def roots(self, points: Floats) -> tuple[Floats, Floats]:
        """λ, μ and ν, and their unit vectors as rows: the eigensystem of x xᵀ - diag(0, δ, Δ)."""
        values, vectors = np.linalg.eigh(points[:, :, None] * points[:, None] - np.diag([0, self.gap, self.span]))
        values = np.clip(values[:, ::-1], [0, -self.gap, -self.span], [np.inf, 0, -self.gap])
        return values, np.abs(vectors[:, :, ::-1].transpose(0, 2, 1)) * _ORIENTATION

    def locate(self, points: Floats) -> tuple[tuple[Floats, ...], Floats]:
        values, frames = self.roots(points)
        second = half_tangent(values[:, 1] + self.gap, self.gap)
        return (np.sqrt(values[:, 0]), second, half_tangent(values[:, 2] + self.span, self.span - self.gap)), frames

    def flow_arms(self, coordinates: tuple[Floats, ...], jacobian: Floats) -> Floats:
        """The matrix holds the momentum conjugate to the angle, because the speed itself does not separate."""
        return np.linalg.norm(jacobian[:, :, self.flow_axis], axis=-1) * (1 + coordinates[self.flow_axis] ** 2) / 2
