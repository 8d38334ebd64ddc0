"""Drawing stars from a smooth DF, in three bounded coordinates.

They are ln r, a smooth step from there to the largest x, and a power of 1 - μ, where μ is the cosine of the velocity's
angle to the radius. Their Jacobians cancel the DF's singularities at L = 0 and at an edge.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcfem.geometry.sampling.favour import Favour, chances_at
from hpcfem.geometry.sampling.orientation import on_spheres
from hpcfem.geometry.sampling.rejection import Draw, RejectionSampler
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.piecewise import Piecewise, through_points
from hpcfem.potential.radial import RadialPotential

# A star's energy is drawn up to where the DF has fallen by this many e-folds.
_NEGLIGIBLE_EFOLDS = 45
# The first edges of the sampler's grid along the step in energy. They crowd towards slow stars.
_ENERGY_EDGES = np.linspace(0, 1, 25) ** 1.5


@dataclass(frozen=True)
class SmoothSampler:
    """`spline` takes x and ln L, and is None if the DF is the prior itself."""

    potential: RadialPotential
    prior: Prior
    knots: Floats
    spline: Callable[[Floats, Floats], Floats] | None
    favour: Favour | None = None

    @functools.cached_property
    def _energy_reach(self) -> Piecewise:
        """For a star at ln r, the x beyond which the DF is negligible."""
        height = self.prior.log_g(self.knots) + np.log(self.potential.v_circ_squared(self.knots))
        envelope = np.maximum.accumulate(height[::-1])
        strictly_rising = envelope + 1e-9 * np.arange(len(envelope))
        reach = np.interp(envelope - _NEGLIGIBLE_EFOLDS, strictly_rising, self.knots[::-1])
        return through_points(self.knots, reach[::-1])

    def _stars(self, log_r: Floats, step: Floats, angle: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The density of stars in the three coordinates, and their r, |v_r| and v_t."""
        prior = self.prior
        r = np.exp(log_r)
        span = np.maximum(self._energy_reach(log_r) - log_r, 1e-12)
        step = np.clip(step, 1e-5, 1 - 1e-5)
        climb = span * step**2 * (3 - 2 * step)
        x = log_r + climb
        v_circ_squared = self.potential.v_circ_squared(x)
        stretch = 1 + prior.kappa * r**2
        rise = np.where(climb > 1e-8, self.potential.rise(log_r, x), climb * v_circ_squared)
        w = np.sqrt((2 * rise).clip(1e-300))

        # In logarithms, because for β near 1 most stars have 1 - μ below the smallest double.
        power = max(1 / (1 - prior.beta), 1.0 if self.spline is None else 2.0)
        angle = np.maximum(angle, 1e-12)
        log_gap = power * np.log(angle)
        gap = np.exp(log_gap)
        log_sine = (log_gap + np.log(2 - gap)) / 2
        log_l = log_r + np.log(w / np.sqrt(stretch)) + log_sine

        density = np.exp(prior.log_value(x, log_l) + 3 * log_r + log_gap) * (x < prior.edge)
        density *= w * v_circ_squared * span * step * (1 - step) / (stretch * angle)
        if self.spline is not None:
            density *= self.spline(x, log_l)
        radial, tangential = w * (1 - gap), np.exp(log_l - log_r)
        if self.favour is not None:
            density *= chances_at(self.favour, r, 0, 0, radial, tangential, 0)
        return density, r, radial, tangential

    @property
    def _angle_edges(self) -> Floats:
        even = np.linspace(0, 1, 6)
        if self.favour is not None:
            # Nearly radial orbits may be favoured a thousand times over.
            return np.concatenate(([0], np.geomspace(1e-7, 0.1, 13), even[1:]))
        if self.spline is not None:
            # The spline changes in ln L, and so ever faster towards radial orbits.
            return np.concatenate(([0], np.geomspace(1e-4, 0.1, 4), even[1:]))
        return even if self.prior.beta else np.array([0.0, 1.0])

    def draws(self, log_radii: Floats) -> Draw:
        """Stars between the first and last of these values of ln r."""
        return on_spheres(RejectionSampler(self._stars, (log_radii, _ENERGY_EDGES, self._angle_edges)).draw)
