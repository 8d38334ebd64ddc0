"""The true galaxies. Lengths are in kpc, masses in Msun and speeds in km/s, unless a name says otherwise."""

import math
from dataclasses import dataclass

import numpy as np

from hpcfem.numerics.arrays import Floats

G = 4.300917e-6
_PC2_PER_KPC2 = 1e6


@dataclass(frozen=True)
class Galaxy:
    """Mass follows light. A Gaussian is (L in Lsun, a in arcsec, b/a, c/a). `angles` are θ, φ and ψ in degrees."""

    gaussians: tuple[tuple[float, float, float, float], ...]
    angles: tuple[float, float, float]
    distance: float
    mass_to_light: float
    black_hole: float = 0.0

    @property
    def arcsec(self) -> float:
        """In kpc."""
        return self.distance * math.radians(1 / 3600)

    @property
    def is_oblate(self) -> bool:
        return all(p == 1 for _, _, p, _ in self.gaussians)

    @property
    def luminosities(self) -> Floats:
        return np.array(self.gaussians)[:, 0]

    @property
    def masses(self) -> Floats:
        return self.mass_to_light * self.luminosities

    @property
    def widths(self) -> Floats:
        """Rows of (a, b, c)."""
        return self.arcsec * np.array([(a, a * p, a * q) for _, a, p, q in self.gaussians])

    @property
    def to_sky(self) -> Floats:
        """The rotation from (x, y, z) to X, Y and the direction of recession."""
        cos_theta, cos_phi, cos_psi = np.cos(np.radians(self.angles))
        sin_theta, sin_phi, sin_psi = np.sin(np.radians(self.angles))
        tilt = [
            [-sin_phi, cos_phi, 0],
            [-cos_theta * cos_phi, -cos_theta * sin_phi, sin_theta],
            [sin_theta * cos_phi, sin_theta * sin_phi, cos_theta],
        ]
        return np.array([[sin_psi, -cos_psi, 0], [cos_psi, sin_psi, 0], [0, 0, 1]]) @ tilt

    def mge(self) -> Floats:
        """Rows of peak brightness in Lsun/pc², σ in arcsec, axis ratio, and twist in degrees."""
        rows = []
        for luminosity, widths in zip(self.luminosities, self.widths, strict=True):
            covariance = (self.to_sky * widths**2 @ self.to_sky.T)[:2, :2]
            minor, major = np.sqrt(np.linalg.eigvalsh(covariance))
            twist = math.atan2(2 * covariance[0, 1], covariance[0, 0] - covariance[1, 1]) / 2
            peak = luminosity / (2 * np.pi * major * minor * _PC2_PER_KPC2)
            rows.append((peak, major / self.arcsec, minor / major, round(math.degrees(twist), 3) + 0.0))
        return np.array(rows)

    def brightness(self, X: Floats, Y: Floats) -> Floats:
        """In Lsun/pc², at places in arcsec."""
        total = np.zeros(np.broadcast(X, Y).shape)
        for peak, width, ratio, twist in self.mge():
            turned = (X + 1j * Y) * np.exp(-1j * math.radians(twist))
            total += peak * np.exp(-(turned.real**2 + (turned.imag / ratio) ** 2) / (2 * width**2))
        return total


# Around a point mass, f ≥ 0 needs a cusp. So the Gaussians are closely spaced, and reach well inside a pixel.
OBLATE = Galaxy(
    gaussians=(
        (0.005e9, 0.04, 1, 0.7),
        (0.03e9, 0.12, 1, 0.7),
        (0.16e9, 0.36, 1, 0.7),
        (0.7e9, 1.0, 1, 0.68),
        (2.0e9, 2.5, 1, 0.65),
        (3.6e9, 5.8, 1, 0.62),
        (3.5e9, 13.0, 1, 0.62),
    ),
    angles=(65, 0, 90),
    distance=20e3,
    mass_to_light=4.0,
    black_hole=1.5e9,
)

# ψ puts the third Gaussian, which is the flattest, along X.
TRIAXIAL = Galaxy(
    gaussians=((0.6e9, 1.0, 0.88, 0.72), (2.0e9, 2.5, 0.86, 0.68), (3.8e9, 5.8, 0.85, 0.65), (3.6e9, 13.0, 0.86, 0.66)),
    angles=(60, 50, 100.414),
    distance=20e3,
    mass_to_light=4.0,
)
