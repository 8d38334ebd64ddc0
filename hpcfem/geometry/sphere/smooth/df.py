"""A finished smooth DF: a prior times a spline."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.elements.records import piecewise_from, space_from, space_record
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry.distribution import OrbitMap
from hpcfem.geometry.moments import RadialMoments
from hpcfem.geometry.sampling.favour import Favour
from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.geometry.sphere.df import SphereDF
from hpcfem.geometry.sphere.orbits import circular_orbits
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior, tabulate_largest_l
from hpcfem.geometry.sphere.smooth.sampler import SmoothSampler
from hpcfem.geometry.sphere.smooth.velocity_integrals import Correction, VelocityRule, velocity_moments, velocity_rule
from hpcfem.numerics.arrays import Floats, broadcast, flat, subdivide
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import Piecewise, chebyshev_points, constant, from_values
from hpcfem.potential.radial import RadialPotential

_NO_SPACE = TensorSpace((spline_space([0, 1], 0),) * 2)
# Energies below the centre's by less than this fraction count as the centre's: tables round them.
_CENTRAL_SLACK = 1e-4
# On a very fine mesh the spline is smooth across its knots, and this many of them will do for quadrature.
_MOST_KNOTS = 330
_EFOLDS_BETWEEN_KNOTS = 4
# The step in σ of the velocity integrals: for the prior alone; and with a spline, a share of its first element.
_PRIOR_STEP = 0.3
_STEP_SHARE, _LEAST_STEP, _GREATEST_STEP = 0.25, 0.03, 0.15
# Moments are interpolated for more radii than this, unless building the tables would take longer.
_MANY_RADII = 4000
_TABLE_DEGREE = 8
# Radii hold no stars where the mass per e-fold is below this fraction of its peak.
_EMPTY = 1e-17
_MASS_PANELS = 70


class _MeshPlace(NamedTuple):
    """`is_bound` is 1 where there can be stars, 0 where there cannot, or NaN."""

    x: Floats
    log_l: Floats
    is_bound: Floats


def _thinned(knots: Floats, most: int) -> Floats:
    """Evenly chosen knots, with both ends."""
    return np.append(knots[: -1 : math.ceil(len(knots) / most)], knots[-1])


@dataclass(frozen=True)
class SmoothDF(SphereDF):
    """Without coefficients the DF is the prior itself."""

    potential: RadialPotential
    prior: Prior
    space: TensorSpace = _NO_SPACE
    coefficients: Floats | None = None

    def record(self) -> Tree:
        prior = self.prior._asdict() | {"log_g": self.prior.log_g._asdict(), "bend": self.prior.bend._asdict()}
        return {
            "geometry": "smooth_sphere",
            "prior": prior,
            "mesh": space_record(self.space),
            "coefficients": self.coefficients,
        }

    @classmethod
    def from_record(cls, record: Tree, potential: RadialPotential) -> "SmoothDF":
        tables = {name: piecewise_from(record["prior"][name]) for name in ("log_g", "bend")}
        return cls(potential, Prior(**record["prior"] | tables), space_from(record["mesh"]), record.get("coefficients"))

    @functools.cached_property
    def _log_largest_l(self) -> Piecewise:
        if self.coefficients is None:
            return constant(0.0)
        return tabulate_largest_l(self.potential, self.prior.kappa, self.prior.edge)

    def _spline(self, x: Floats, log_l: Floats, derivative_axis: int = -1) -> Floats:
        if self.coefficients is None:
            return np.full(np.broadcast(x, log_l).shape, float(derivative_axis < 0))
        x, y = broadcast(x, self._log_largest_l(x) - log_l)
        return self.space.evaluate(self.coefficients, (x, y), derivative_axis).reshape(x.shape)

    def _place(self, energy: Floats, momentum: Floats) -> _MeshPlace:
        q = energy + self.prior.kappa * momentum**2 / 2
        centre = self.potential.base[0]
        top = self.potential(math.exp(self.prior.edge))
        is_bound = (q >= centre - _CENTRAL_SLACK * abs(centre)) & (q < top)
        if self.prior.kappa < 0:
            is_bound &= np.abs(momentum) < np.exp(self._log_largest_l(self.prior.edge))
        log_l = np.log(np.clip(np.abs(momentum), 1e-300, 1e150))
        return _MeshPlace(self.potential.inverse(np.nan_to_num(q)), log_l, np.where(np.isnan(q), np.nan, is_bound))

    def of_integrals(self, energy: Floats, momentum: Floats) -> Floats:
        x, log_l, is_bound = self._place(energy, momentum)
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.exp(self.prior.log_value(x, log_l)) * self._spline(x, log_l) * (x < self.prior.edge)
            values = np.where(is_bound == 0, 0.0, is_bound * values)
        if not self.prior.beta:
            return values
        return np.where((momentum == 0) & (values > 0), math.inf if self.prior.beta > 0 else 0.0, values)

    def gradient(self, energy: Floats, momentum: Floats) -> tuple[Floats, Floats]:
        x, log_l, is_bound = self._place(energy, momentum)
        prior = self.prior
        spline = self._spline(x, log_l)
        by_y = self._spline(x, log_l, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            scale = np.where(is_bound == 0, 0.0, is_bound * np.exp(prior.log_value(x, log_l)))
            by_x = spline * prior.log_g.derivative()(x) + self._spline(x, log_l, 0)
            by_q = scale * (by_x + by_y * self._log_largest_l.derivative()(x)) / self.potential.v_circ_squared(x)
            bending = prior.bend.derivative()(log_l) * (log_l > prior.bend.knots[0])
            by_l_at_fixed_q = scale * (spline * (bending - 2 * prior.beta) - by_y) * np.exp(-log_l)
        return by_q, by_l_at_fixed_q * np.where(momentum < 0, -1, 1) + by_q * prior.kappa * momentum

    @functools.cached_property
    def knots(self) -> Floats:
        """Values of x, up to the edge, between which the DF is smooth and changes by a few e-folds at most."""
        knots = self.prior.log_g.knots
        if self.coefficients is not None:
            mesh = _thinned(self.space.axes[0].edges, _MOST_KNOTS)
            knots = np.concatenate((knots[knots < mesh[0]], mesh, knots[knots > mesh[-1]]))
        knots = np.append(knots[knots < self.prior.edge], self.prior.edge)
        change = np.maximum(np.diff(knots), np.abs(np.diff(self.prior.log_g(knots))) / _EFOLDS_BETWEEN_KNOTS)
        return subdivide(knots, np.ceil(change - 1e-6).clip(1).astype(np.int64))

    @property
    def innermost_radius(self) -> float:
        """Ten or more decades inside the scale radius."""
        return math.exp(self.knots[0])

    @functools.cached_property
    def _correction(self) -> Correction:
        coefficients = np.ones((1, 1)) if self.coefficients is None else self.coefficients.reshape(self.space.shape)
        x_space, y_space = self.space.axes
        return Correction(x_space, y_space, coefficients, self._log_largest_l)

    @functools.cached_property
    def _velocity_rule(self) -> VelocityRule:
        if self.coefficients is None:
            return velocity_rule(self.knots, 8, self.prior.beta, _PRIOR_STEP)
        x_space, y_space = self.space.axes
        first_element = math.acosh(math.exp(y_space.edges[1]))
        step = min(max(_STEP_SHARE * first_element, _LEAST_STEP), _GREATEST_STEP)
        return velocity_rule(self.knots, max(5, x_space.degree + 1), self.prior.beta, step)

    def _integrated(self, x: Floats) -> Floats:
        return velocity_moments(self.potential, self.prior, self._correction, self._velocity_rule, flat(x))

    @functools.cached_property
    def _log_moment_tables(self) -> list[Piecewise]:
        """For thousands of radii, interpolating the integrals is faster and loses nothing."""
        *inner, last = self.knots
        towards_the_edge = last - (last - inner[-1]) * 0.5 ** np.arange(1, 12)
        knots = np.concatenate((inner, towards_the_edge, [last]))
        x = chebyshev_points(knots, _TABLE_DEGREE)
        return [from_values(knots, np.log(moment.clip(1e-300)).reshape(x.shape)) for moment in self._integrated(x)]

    def radial_moments(self, r: Floats) -> RadialMoments:
        x = np.log(np.maximum(flat(r), self.innermost_radius))
        worth_tables = max(2 * _TABLE_DEGREE * len(self.knots), _TABLE_DEGREE * self.space.shape[0], _MANY_RADII)
        if self.coefficients is None or len(x) < worth_tables:
            return RadialMoments(*self._integrated(x))
        return RadialMoments(*np.exp([table(x) for table in self._log_moment_tables]) * (x < self.prior.edge))

    def tangential_flow(self, r: Floats) -> Floats:
        """The density of L × f, over r."""
        return dataclasses.replace(self, prior=times_momentum(self.prior)).radial_moments(r).density / r

    @functools.cached_property
    def _populated_knots(self) -> Floats:
        """The knots of the radii that hold stars, judged from the prior."""
        masses = SmoothDF(self.potential, self.prior).radial_moments(np.exp(self.knots)).density * np.exp(
            3 * self.knots
        )
        kept = np.flatnonzero(masses > _EMPTY * masses.max())
        return self.knots[max(kept[0] - 1, 0) : kept[-1] + 2]

    @functools.cached_property
    def mass(self) -> float:
        x, weights = composite_gauss(_thinned(self._populated_knots, _MASS_PANELS), 5)
        return float(4 * np.pi * (self.radial_moments(np.exp(x)).density * np.exp(3 * x)) @ weights)

    def orbit_integrals(self, valid_range: tuple[float, float]) -> tuple[OrbitMap, Floats]:
        radii = np.geomspace(*valid_range, 200)
        circularity = np.linspace(0.005, 1, 100)
        _, log_circular = circular_orbits(self.potential, 0.0, np.log(radii))
        energy, momentum = broadcast(self.potential(radii), np.exp(log_circular) * circularity[:, None])
        labels = r"radius at which $\Phi = E$", r"$L / L_\mathrm{circular}(E)$"
        return OrbitMap(radii, circularity, self.of_integrals(energy, momentum), *labels), momentum

    def sampler(self, favour: Favour | None = None) -> Draw:
        spline = None if self.coefficients is None else self._spline
        return SmoothSampler(self.potential, self.prior, self.knots, spline, favour).draws(self._populated_knots)

    def favouring(self, favour: Favour) -> Draw:
        return self.sampler(favour)


def times_momentum(prior: Prior) -> Prior:
    """The prior of L × f."""
    return prior._replace(beta=prior.beta - 0.5)
