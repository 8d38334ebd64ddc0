"""A finished smooth DF: a prior times a spline."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from hpcfem.elements.records import piecewise_from, space_from, space_record
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.sampling.orientation import on_spheres
from hpcfem.geometry.sampling.rejection import Draw, RejectionSampler
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior, tabulate_largest_l
from hpcfem.geometry.sphere.smooth.velocity_integrals import Correction, VelocityRule, velocity_moments, velocity_rule
from hpcfem.numerics.arrays import Floats, flat, subdivide
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, chebyshev_points, constant, from_values, through_points
from hpcfem.potential.radial import RadialPotential

_NO_SPACE = TensorSpace((spline_space([0, 1], 0),) * 2)
# Energies below the centre's by less than this fraction count as the centre's: tables round them.
_CENTRAL_SLACK = 1e-4


@dataclass(frozen=True)
class SmoothDF:
    """Without coefficients the DF is the prior itself."""

    potential: RadialPotential
    prior: Prior
    space: TensorSpace = _NO_SPACE
    coefficients: Floats | None = None
    kind = "smooth"

    def record(self) -> Tree:
        prior = self.prior._asdict() | {"log_g": self.prior.log_g._asdict(), "bend": self.prior.bend._asdict()}
        return {"prior": prior, "mesh": space_record(self.space), "coefficients": self.coefficients}

    @classmethod
    def from_record(cls, record: Tree, potential: RadialPotential) -> "SmoothDF":
        tables = {name: piecewise_from(record["prior"][name]) for name in ("log_g", "bend")}
        return cls(potential, Prior(**record["prior"] | tables), space_from(record["mesh"]), record.get("coefficients"))

    @functools.cached_property
    def _log_largest_l(self) -> Piecewise:
        return (
            constant(0.0)
            if self.coefficients is None
            else tabulate_largest_l(self.potential, self.prior.kappa, self.prior.edge)
        )

    def _spline(self, x: Floats, log_l: Floats, derivative_axis: int = -1) -> Floats:
        if self.coefficients is None:
            return np.full(np.broadcast(x, log_l).shape, float(derivative_axis < 0))
        x, y = np.broadcast_arrays(x, self._log_largest_l(x) - log_l)
        return self.space.evaluate(self.coefficients, (x, y), derivative_axis).reshape(x.shape)

    def at(self, x: Floats, log_l: Floats) -> Floats:
        """The DF in the coordinates of its mesh."""
        return np.exp(self.prior.log_value(x, log_l)) * self._spline(x, log_l) * (x < self.prior.edge)

    def _coordinates(self, energy: Floats, momentum: Floats) -> tuple[Floats, Floats, Floats]:
        """x, ln L, and 1 where there can be stars, 0 where there cannot, or NaN."""
        q = energy + self.prior.kappa * momentum**2 / 2
        x = self.potential.inverse(np.nan_to_num(q))
        centre, top = self.potential.base[0], self.potential(math.exp(self.prior.edge))
        bound = (q >= centre - _CENTRAL_SLACK * abs(centre)) & (q < top)
        if self.prior.kappa < 0:
            bound &= np.abs(momentum) < np.exp(self._log_largest_l(self.prior.edge))
        inside = np.where(np.isnan(q), np.nan, bound)
        return x, np.log(np.clip(np.abs(momentum), 1e-300, 1e150)), inside

    def value(self, energy: Floats, momentum: Floats) -> Floats:
        x, log_l, inside = self._coordinates(energy, momentum)
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.where(inside == 0, 0.0, inside * self.at(x, log_l))
        at_zero = math.inf if self.prior.beta > 0 else 0.0
        return np.where((momentum == 0) & (values > 0), at_zero, values) if self.prior.beta else values

    def gradient(self, energy: Floats, momentum: Floats) -> tuple[Floats, Floats]:
        x, log_l, inside = self._coordinates(energy, momentum)
        prior, spline, along_y = self.prior, self._spline(x, log_l), self._spline(x, log_l, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            scale = np.where(inside == 0, 0.0, inside * np.exp(prior.log_value(x, log_l)))
            along_x = spline * prior.log_g.derivative()(x) + self._spline(x, log_l, 0)
            by_energy = (
                scale * (along_x + along_y * self._log_largest_l.derivative()(x)) / self.potential.v_circ_squared(x)
            )
            bending = prior.bend.derivative()(log_l) * (log_l > prior.bend.knots[0])
            by_size = scale * (spline * (bending - 2 * prior.beta) - along_y) * np.exp(-log_l)
        return by_energy, by_size * np.where(momentum < 0, -1, 1) + by_energy * prior.kappa * momentum

    @functools.cached_property
    def knots(self) -> Floats:
        """Values of x, up to the edge, between which the DF is smooth and changes by a few e-folds at most."""
        log_g, edge = self.prior.log_g, self.prior.edge
        knots = log_g.knots
        if self.coefficients is not None:
            # On a very fine mesh the spline is smooth across its knots, and a few hundred of them will do.
            mesh = self.space.axes[0].edges
            mesh = np.append(mesh[: -1 : math.ceil(len(mesh) / 330)], mesh[-1])
            knots = np.concatenate((knots[knots < mesh[0]], mesh, knots[knots > mesh[-1]]))
        knots = np.append(knots[knots < edge], edge)
        change = np.maximum(np.diff(knots), np.abs(np.diff(log_g(knots))) / 4)
        return subdivide(knots, np.ceil(change - 1e-6).clip(1).astype(np.int64))

    @functools.cached_property
    def _velocity_tables(self) -> tuple[Correction, VelocityRule]:
        corrected = self.coefficients is not None
        coefficients = np.ones((1, 1)) if self.coefficients is None else self.coefficients.reshape(self.space.shape)
        x_space, y_space = self.space.axes
        step = min(0.15, max(0.03, 0.25 * math.acosh(math.exp(y_space.edges[1])))) if corrected else 0.3
        rule = velocity_rule(self.knots, max(5, x_space.degree + 1) if corrected else 8, self.prior.beta, step)
        return Correction(x_space, y_space, coefficients, self._log_largest_l), rule

    def moments(self, r: Floats) -> Floats:
        """At r = 0 they are taken at the inner end of the tables, ten or more decades inside the scale radius."""
        x = np.log(np.maximum(flat(r), math.exp(self.knots[0])))
        if self.coefficients is None or len(x) < max(16 * len(self.knots), 8 * self.space.shape[0], 4000):
            return self._integrated(x)
        return np.exp([table(x) for table in self._log_moment_tables]) * (x < self.prior.edge)

    def flow(self, r: Floats) -> Floats:
        """ρ⟨v_t⟩, which is the density of L × f over r."""
        return replace(self, prior=self.prior._replace(beta=self.prior.beta - 0.5)).moments(r)[0] / r

    def _integrated(self, x: Floats) -> Floats:
        return velocity_moments(self.potential, self.prior, *self._velocity_tables, flat(x))

    @functools.cached_property
    def _log_moment_tables(self) -> list[Piecewise]:
        """For thousands of radii, interpolating the integrals is faster and loses nothing."""
        knots = self.knots
        knots = np.concatenate((knots[:-1], knots[-1] - (knots[-1] - knots[-2]) * 0.5 ** np.arange(1, 12), knots[-1:]))
        x = chebyshev_points(knots, 8)
        return [from_values(knots, np.log(row.clip(1e-300)).reshape(x.shape)) for row in self._integrated(x)]

    @functools.cached_property
    def mass(self) -> float:
        knots = self._populated_knots
        x, weights = composite_gauss(np.append(knots[: -1 : math.ceil(len(knots) / 70)], knots[-1]), 5)
        return float(4 * np.pi * (self.moments(np.exp(x))[0] * np.exp(3 * x)) @ weights)

    @functools.cached_property
    def _populated_knots(self) -> Floats:
        """The knots of the radii that hold all but about 1e-15 of the mass, judged from the prior."""
        knots = self.knots
        prior = SmoothDF(self.potential, self.prior)
        masses = prior.moments(np.exp(knots))[0] * np.exp(3 * knots)
        kept = np.flatnonzero(masses > 1e-17 * masses.max())
        return knots[max(kept[0] - 1, 0) : kept[-1] + 2]

    @functools.cached_property
    def _energy_reach(self) -> Piecewise:
        """For a star at ln r, the x beyond which the DF is negligible."""
        height = self.prior.log_g(self.knots) + np.log(self.potential.v_circ_squared(self.knots))
        envelope = np.maximum.accumulate(height[::-1])
        reach = np.interp(envelope - 45, envelope + 1e-9 * np.arange(len(envelope)), self.knots[::-1])
        return through_points(self.knots, reach[::-1])

    def _stars(self, start: Floats, along: Floats, angle: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The density of stars in three bounded coordinates, and their r, |v_r| and v_t.

        The coordinates are ln r, a smooth step from there to the largest x, and a power of 1 - μ. Their Jacobians
        cancel the DF's singularities at L = 0 and at an edge.
        """
        prior = self.prior
        span = np.maximum(self._energy_reach(start) - start, 1e-12)
        along = np.clip(along, 1e-5, 1 - 1e-5)
        climb = span * along**2 * (3 - 2 * along)
        x, r = start + climb, np.exp(start)
        pull, stretch = self.potential.v_circ_squared(x), 1 + prior.kappa * r**2
        w = np.sqrt(np.where(climb > 1e-8, 2 * self.potential.rise(start, x), 2 * climb * pull).clip(1e-300))
        power = max(1 / (1 - prior.beta), 1.0 if self.coefficients is None else 2.0)
        angle = np.maximum(angle, 1e-12)
        # In logarithms, because for β near 1 most stars have 1 - μ below the smallest double.
        log_gap = power * np.log(angle)
        gap = np.exp(log_gap)
        log_across = (log_gap + np.log(2 - gap)) / 2
        log_l = start + np.log(w / np.sqrt(stretch)) + log_across
        density = np.exp(prior.log_value(x, log_l) + 3 * start + log_gap) * (x < prior.edge)
        density *= w * pull * span * along * (1 - along) / (stretch * angle)
        if self.coefficients is not None:
            density *= self._spline(x, log_l)
        return density, r, w * (1 - gap), np.exp(log_l - start)

    def sampler(self) -> Draw:
        uniform_in_angle = self.coefficients is None and self.prior.beta == 0
        angles = np.linspace(0, 1, 2 if uniform_in_angle else 6)
        if self.coefficients is not None:
            angles = np.concatenate(([0], np.geomspace(1e-4, 0.1, 4), angles[1:]))
        edges = (self._populated_knots, np.linspace(0, 1, 25) ** 1.5, angles)
        return on_spheres(RejectionSampler(self._stars, edges).draw)
