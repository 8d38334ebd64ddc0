"""The Jeans equations of an oblate sum of Gaussians with a point mass, for σ_R = σ_z as in any f(E, L_z).

    ρσ² = ∫ ρ ∂Φ/∂z dz from z to ∞        ρ⟨v_φ²⟩ = ρσ² + R ∂(ρσ²)/∂R + ρR ∂Φ/∂R

A quadrature writes Φ as -Σ w exp(-aR² - cz²). Both equations are then sums of Gaussians in closed form.
"""

import numpy as np
from scipy.interpolate import RectBivariateSpline

from hpcfem.numerics.arrays import Floats
from mocks.galaxies import G, Galaxy

# ⟨v_φ⟩ is this share of √(⟨v_φ²⟩ - σ²), at which the dispersion would be isotropic.
ROTATION = 0.75
# R and z are tabulated from this share of the narrowest Gaussian, to this many widths of the widest.
_NEAREST, _FARTHEST = 1e-3, 12
_TABLE_SIZE = 300
# Even steps in u along a line of sight, where the depth is its distance from the centre times sinh u.
_DEPTH_STEPS = 120


def _potential_terms(galaxy: Galaxy) -> Floats:
    """The rows w, a and c. The trapezoidal rule in ln s converges exponentially."""
    step = 0.25
    s = np.exp(np.arange(-12, 12, step))
    # 1/r = (2/√π) ∫ exp(-s²r²) ds. Convolving that with a Gaussian widens each of its terms.
    terms = []
    sources = [(galaxy.black_hole, np.zeros(3)), *zip(galaxy.masses, galaxy.widths, strict=True)]
    for mass, (width, _, height) in sources:
        planar = 1 + 2 * (s * width) ** 2
        vertical = 1 + 2 * (s * height) ** 2
        weights = G * mass * 2 / np.sqrt(np.pi) * s * step / (planar * np.sqrt(vertical))
        terms.append([weights, s**2 / planar, s**2 / vertical])
    return np.hstack(terms)


class Jeans:
    def __init__(self, galaxy: Galaxy) -> None:
        self.galaxy = galaxy
        self._grid = np.geomspace(_NEAREST * galaxy.widths.min(), _FARTHEST * galaxy.widths.max(), _TABLE_SIZE)
        squares = self._grid[:, None] ** 2
        w, a, c = _potential_terms(galaxy)
        # Axes: (R, z). The excess is ρ(⟨v_φ²⟩ - σ²).
        pressure = excess = 0
        for peak, (width, _, height) in zip(self._peaks, galaxy.widths, strict=True):
            total_a = a + 0.5 / width**2
            total_c = c + 0.5 / height**2
            planar = peak * w * np.exp(-total_a * squares)
            vertical = np.exp(-total_c * squares).T
            pressure += planar * (c / total_c) @ vertical
            excess += 2 * squares * planar * (a - total_a * c / total_c) @ vertical
        density = self.density(self._grid[:, None], self._grid)
        logs = np.log(self._grid)
        self._variance = RectBivariateSpline(logs, logs, pressure / density)
        self._excess = RectBivariateSpline(logs, logs, excess / density)

    @property
    def _peaks(self) -> Floats:
        return self.galaxy.masses / ((2 * np.pi) ** 1.5 * self.galaxy.widths.prod(axis=1))

    def density(self, R: Floats, z: Floats) -> Floats:
        """It never quite vanishes, so that it can divide."""
        gaussians = zip(self._peaks, self.galaxy.widths, strict=True)
        terms = [peak * np.exp(-((R / a) ** 2 + (z / c) ** 2) / 2) for peak, (a, _, c) in gaussians]
        return np.sum(terms, axis=0) + 1e-200

    def _read(self, table: RectBivariateSpline, R: Floats, z: Floats) -> Floats:
        return table.ev(*(np.log(np.clip(np.abs(each), self._grid[0], self._grid[-1])) for each in (R, z)))

    def streaming(self, R: Floats, z: Floats) -> Floats:
        """⟨v_φ⟩."""
        return ROTATION * np.sqrt(np.maximum(self._read(self._excess, R, z), 0))

    def on_sky(self, X: Floats, Y: Floats) -> Floats:
        """The rows Σ, Σ⟨v⟩ and Σ⟨v²⟩ along the line of sight, at places in arcsec other than the centre."""
        galaxy = self.galaxy
        miss = galaxy.arcsec * np.hypot(X, Y)[:, None]
        last = np.arcsinh(self._grid[-1] / miss)
        u = last * np.linspace(-1, 1, _DEPTH_STEPS + 1)
        lengths = miss * np.cosh(u) * 2 * last / _DEPTH_STEPS
        seen = np.broadcast_arrays(galaxy.arcsec * X[:, None], galaxy.arcsec * Y[:, None], miss * np.sinh(u))
        x, y, z = np.tensordot(galaxy.to_sky.T, seen, 1)
        R = np.hypot(x, y)
        away_x, away_y, _ = galaxy.to_sky[2]
        share = (x * away_y - y * away_x) / np.maximum(R, self._grid[0] * 1e-6)  # Of v_φ, along the line of sight.
        masses = lengths * self.density(R, z)
        excess = self._read(self._excess, R, z)
        mean = share * ROTATION * np.sqrt(np.maximum(excess, 0))
        square = self._read(self._variance, R, z) + share**2 * excess
        return np.array([masses, masses * mean, masses * square]).sum(axis=-1)
