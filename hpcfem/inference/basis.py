"""The shape functions of a fitted DF in one potential, and the matrices that take their coefficients to the sky."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.elements.splines import SplineSpace, local_coordinate, shape_value, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.sphere.orbits import circular_orbits
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior
from hpcfem.geometry.sphere.smooth.priors import Family, jeans_prior
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats, flat
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.jit import kernel
from hpcfem.numerics.piecewise import locate
from hpcfem.observe.sky import apertures, projected_moments, sight_lines, sight_nodes

# The tracer's density is held between the radii that enclose these fractions of its mass.
HELD_MASS = (1e-3, 0.995)
_ENERGY_ELEMENTS, _MOMENTUM_EDGES = 16, (0, 0.25, 0.6, 1.1, 1.7, 2.4, 3.3)


@kernel
def _sum_shapes(
    axes: tuple[SplineSpace, SplineSpace], table: Floats, energy: Floats, momentum: Floats, weights: Floats
) -> Floats:
    """Σ weight × prior × shape function over each row's nodes. The table holds E, x, ln prior and L_circular."""
    (first, second), size = axes, len(axes[1].edges) + 1
    result, shapes = np.zeros((len(weights), len(energy), (len(first.edges) + 1) * size)), np.empty(3)
    for row in range(len(energy)):
        last, i, inverse = np.nan, 0, 0.0
        for node in range(energy.shape[1]):
            if not energy[row, node] < table[0, -1]:
                continue
            if energy[row, node] != last:
                last = energy[row, node]
                k = locate(table[0], last)
                share = max((last - table[0, k]) / (table[0, k + 1] - table[0, k]), 0.0)
                x = table[1, k] + share * (table[1, k + 1] - table[1, k])
                prior = math.exp(table[2, k] + share * (table[2, k + 1] - table[2, k]))
                inverse, i = table[3, k] + share * (table[3, k + 1] - table[3, k]), locate(first.edges, x)
                for a in range(3):
                    shapes[a] = prior * shape_value(first, i, a, local_coordinate(first, i, x))
            y = math.log(inverse / (momentum[row, node] + 1e-300))
            j = locate(second.edges, y)
            for b in range(3):
                value = shape_value(second, j, b, local_coordinate(second, j, y))
                for kind in range(len(weights)):
                    for a in range(3):
                        result[kind, row, (i + a) * size + j + b] += weights[kind, row, node] * value * shapes[a]
    return result


def _between_rows(grid: Floats, rows: Floats, places: Floats) -> Floats:
    """Interpolates rows of values that are not negative, whose sums follow a power law between the grid's points."""
    k = np.clip(np.searchsorted(grid, places) - 1, 0, len(grid) - 2)
    share, sums = ((places - grid[k]) / np.diff(grid)[k])[:, None], rows.sum(axis=-1, keepdims=True) + 1e-300
    shapes, level = rows / sums, sums[..., k, :] * (sums[..., k + 1, :] / sums[..., k, :]) ** np.minimum(share, 3)
    return level * (shapes[..., k, :] * (1 - share.clip(0, 1)) + shapes[..., k + 1, :] * share.clip(0, 1))


@dataclass(frozen=True, eq=False)
class Basis:
    """Quadratic splines in the coordinates of a smooth DF, times its isotropic prior.

    Matrices have them as the last axis.
    """

    target: SphereTarget

    @functools.cached_property
    def span(self) -> Floats:
        return np.log(self.target.profile.radius_enclosing(HELD_MASS))

    @functools.cached_property
    def prior(self) -> Prior:
        return jeans_prior(self.target, Family(0.0, 0.0))

    @functools.cached_property
    def space(self) -> TensorSpace:
        ends = self.target.arc_length(self.span) + np.array([0, 1.0])
        edges = self.target.at_arc_length(np.linspace(ends[0], ends[1], _ENERGY_ELEMENTS + 1))
        return TensorSpace((spline_space(edges, 2), spline_space(np.array(_MOMENTUM_EDGES), 2)))

    @functools.cached_property
    def _table(self) -> Floats:
        x = np.linspace(self.span[0] - 3, min(self.span[1] + 9, self.prior.edge), 1200)
        potential = self.target.potential
        return np.array([potential(np.exp(x)), x, self.prior.log_g(x), np.exp(circular_orbits(potential, 0.0, x)[1])])

    def _sums(self, energy: Floats, momentum: Floats, *weights: Floats) -> Floats:
        energy, momentum, *factors = (
            flat(each).reshape(len(each), -1) for each in np.broadcast_arrays(energy, momentum, *weights)
        )
        return _sum_shapes(self.space.axes, self._table, energy, momentum, np.array(factors))

    @functools.cached_property
    def _log_radii(self) -> Floats:
        return np.linspace(self.span[0] - 4, min(self.span[1] + 4, self.prior.edge - 0.01), 130)

    @functools.cached_property
    def _spreads(self) -> Floats:
        return np.sqrt(self.target.dispersion_squared(self._log_radii))

    def spread(self, r: Floats) -> Floats:
        return np.interp(np.log(r), self._log_radii, self._spreads)

    def moments(self, r: Floats) -> Floats:
        """ρ, τʳʳ and τᵗᵗ."""
        r, (steps, weights) = r[:, None, None], composite_gauss(np.linspace(0, 1, 15), 4)
        depth, scale = self.target.potential(r), self.spread(r)
        end = np.arcsinh(np.sqrt(np.clip(2 * (self._table[0, -1] - depth), 0, (20 * scale) ** 2)) / scale)
        speed, (angle, widths) = (
            scale * np.sinh(end * steps[:, None]),
            composite_gauss(np.array([0, 0.1, 0.25, 0.5, 0.8, 1.15, np.pi / 2]), 3),
        )
        mass = (
            4
            * np.pi
            * speed**2
            * scale
            * np.cosh(end * steps[:, None])
            * end
            * weights[:, None]
            * np.sin(angle)
            * widths
        )
        across = speed * np.sin(angle)
        return self._sums(depth + speed**2 / 2, r * across, mass, mass * (speed**2 - across**2), mass * across**2)

    @functools.cached_property
    def _moment_table(self) -> Floats:
        return self.moments(np.exp(self._log_radii))

    def _projected_at(self, radius: Floats) -> Floats:
        def moments(r: Floats) -> Floats:
            return (
                _between_rows(self._log_radii, self._moment_table, np.log(r))
                * (np.log(r) < self._log_radii[-1])[:, None]
            )

        return projected_moments(moments, radius, math.exp(self._log_radii[-1]), 10)

    @functools.cached_property
    def _projected_table(self) -> Floats:
        return self._projected_at(np.exp(self._log_radii[:-1:2]))

    def surface_density(self, radius: Floats) -> Floats:
        return _between_rows(self._log_radii[:-1:2], self._projected_table[0], np.log(radius))

    def projected(self, inner: Floats, outer: Floats, psf: float = 0.0) -> Floats:
        """Σ, and Σ⟨v²⟩ of each component, in annuli."""
        radii, weights = apertures(inner, outer, psf)
        rows = _between_rows(self._log_radii[:-1:2], self._projected_table, np.log(radii.ravel()))
        return np.einsum("mank,an->mak", rows.reshape(len(rows), *radii.shape, -1), weights)

    @functools.lru_cache(maxsize=4)  # noqa: B019
    def velocity_profiles(self, inner: float, outer: float) -> tuple[Floats, Floats, Floats]:
        """A grid of ln R, one of v_los ≥ 0, and Σ × the distribution of v_los on them."""
        grid = np.linspace(math.log(inner), math.log(outer) + 1e-6, 3 + math.ceil(math.log(outer / inner) / 0.3))
        velocity = self._spreads[self._log_radii > self.span[0]].max() * 0.8 * np.sinh(np.linspace(0, 2.7, 24))
        reach = math.exp(self.span[1] + 1)
        nodes = (sight_nodes(self.target.potential, self.spread, math.exp(x), velocity, reach, 1) for x in grid)
        return grid, velocity, np.array([self._sums(*each)[0] for each in nodes])

    def on_sight_lines(self, radius: Floats, velocities: Floats, weights: Floats) -> Floats:
        """∫ f dz, averaged over each star's trial velocities: v_los, and radial and tangential on the sky."""
        z, lengths = (each[:, None, :, None] for each in sight_lines(radius, math.exp(self.span[1]), 5))
        (along, outward, across), place = np.moveaxis(velocities, -1, 0)[..., None, None], radius[:, None, None, None]
        energy = self.target.potential(np.hypot(place, z)) + (along**2 + outward**2 + across**2) / 2
        momentum = np.sqrt((place**2 + z**2) * across**2 + (z * [1, -1] * outward - place * along) ** 2)
        return self._sums(energy, momentum, lengths * weights[:, None, None] / 2)[0]
