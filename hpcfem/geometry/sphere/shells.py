"""The test functions of a sphere: splines in radius."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.constraints.space import Balance, Fields, TestSpace
from hpcfem.elements.splines import SplineSpace
from hpcfem.numerics.arrays import Floats, Function, subdivide
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.base import LONG_AXIS
from hpcfem.request.settings import JeansSection

# Shells are cut into panels no wider than this in ln r, with this many Gauss nodes each.
_WIDEST_PANEL = 0.3
_NODES = 8
_STRESSES = ("radial", "tangential")


def _solve_scaled(matrix: Floats, right: Floats) -> Floats:
    """Solve with a Gram matrix, whose diagonal spans as many decades as the shells' volumes do."""
    scale = 1 / np.sqrt(np.abs(matrix.diagonal()))[:, None]
    return scale * np.linalg.solve(matrix * scale * scale.T, scale * right)


@dataclass(frozen=True)
class Shells(TestSpace):
    """`moments` names the velocity moments of the moment matrix, in order."""

    space: SplineSpace
    moments: tuple[str, ...]

    @property
    def radii(self) -> Floats:
        """Where each test function acts: the nodes at degree 1, and the geometric middles of the shells at degree 0."""
        edges = self.space.edges
        return np.sqrt(edges[1:] * edges[:-1]) if self.space.degree == 0 else self.space.centres

    @property
    def centres(self) -> Floats:
        return self.radii[:, None] * LONG_AXIS

    @functools.cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        log_edges = np.log(self.space.edges)
        panels = np.ceil(np.diff(log_edges) / _WIDEST_PANEL).astype(np.int64)
        return composite_gauss(np.exp(subdivide(log_edges, panels)), _NODES)

    @property
    def r(self) -> Floats:
        """The quadrature radii."""
        return self._rule[0]

    @property
    def widths(self) -> Floats:
        """The quadrature weights for dr."""
        return self._rule[1]

    @property
    def points(self) -> Floats:
        return self.r[:, None] * LONG_AXIS

    @property
    def measurable(self) -> tuple[str, ...]:
        return ("density", *_STRESSES)

    @property
    def importance(self) -> Floats:
        """In proportion to the shells' widths in ln r."""
        widths = np.gradient(np.log(self.radii))
        return widths / np.median(widths)

    @property
    def layers(self) -> sparse.csr_array:
        return sparse.eye_array(self.space.size, format="csr")

    @property
    def flow_arms(self) -> Floats:
        """A disc's matrix holds the angular momentum."""
        return self.r

    @functools.cached_property
    def tests(self) -> sparse.csr_array:
        """The test functions at the quadrature radii."""
        return self.space.sparse_design(self.r)

    @functools.cached_property
    def _integrator(self) -> sparse.csr_array:
        return sparse.csr_array(self.tests.T.multiply(4 * np.pi * self.r**2 * self.widths))

    def integrate(self, values: Floats) -> Floats:
        return self._integrator @ values

    def _gram(self, weights: Floats | float = 1.0, *, of_slopes: bool = False) -> Floats:
        """∫ test_i × weight × (test_j or its slope) × 4πr² dr."""
        right = self.space.sparse_design(self.r, derivative=True) if of_slopes else self.tests
        return (self._integrator.multiply(weights) @ right).toarray()

    def select(self, moment: str) -> sparse.csr_array:
        size = self.space.size
        columns = np.arange(size) * len(self.moments) + self.moments.index(moment)
        return sparse.csr_array((np.ones(size), columns, np.arange(size + 1)), shape=(size, size * len(self.moments)))

    def project(self, integrals: Floats) -> Floats:
        return _solve_scaled(self._gram(), integrals)

    def sampled(self, function: Callable[..., Floats], length: float) -> Floats:
        return function(self.r * length)

    def weighted_radial_stress(self, beta: Function) -> sparse.csr_array:
        """Where β varies, the kernels integrate it along each orbit."""
        return self.select("beta_radial") if "beta_radial" in self.moments else super().weighted_radial_stress(beta)

    def jeans_balance(self, fields: Fields, section: JeansSection) -> Balance:
        """d(r²τʳʳ)/dr - rτᵗᵗ = -r²ρΦ′. Each residual is the stress terms over the gravity term, less one."""
        radial, tangential = (self.project(self.select(name).toarray()) for name in _STRESSES)
        force = fields.gravity[:, 0]
        density = self.project(self.integrate(fields.density)[:, None])[:, 0]
        if section.form == "integral":
            stresses, weights = self._integral_jeans(radial, tangential, density, force)
        elif self.space.degree == 0:
            stresses, weights = self._discrete_jeans(radial, tangential, density, force)
        else:
            stresses, weights = self._differential_jeans(radial, tangential, force), density
        count = len(weights)
        return Balance(self.centres[-count:], sparse.csr_array(stresses / weights[:, None]), np.ones(count))

    def _differential_jeans(self, radial: Floats, tangential: Floats, force: Floats) -> Floats:
        """The Galerkin form, solved for the density that the stresses support at each node."""
        over_r = self._gram(1 / self.r)
        divergence = (self._gram(of_slopes=True) + 2 * over_r) @ radial - over_r @ tangential
        return -_solve_scaled(self._gram(force), divergence)

    def _integral_jeans(
        self, radial: Floats, tangential: Floats, density: Floats, force: Floats
    ) -> tuple[Floats, Floats]:
        """Both sides of r²τʳʳ - R²τʳʳ(R) + ∫ rτᵗᵗ dr = ∫ r²ρΦ′ dr, with integrals from r to the outer edge R."""
        r = self.r
        tests = self.tests.toarray()  # (radius, function)
        # Swapping the order of the double integrals leaves each test function's integral from the inner edge.
        steps, step_widths = composite_gauss(np.append(self.space.edges[0], r), 4)
        pieces = (self.space.design(steps) * step_widths[:, None]).reshape(len(r), 4, -1).sum(axis=1)
        running = np.cumsum(pieces, axis=0).T * self.widths  # (function, radius)
        outer_edge = self.space.edges[-1:]
        at_edge = np.outer(self.widths @ tests, outer_edge**2 * self.space.design(outer_edge))
        radial_terms = ((tests.T * self.widths * r**2) @ tests - at_edge) @ radial
        tangential_terms = (running * r) @ tests @ tangential
        return radial_terms + tangential_terms, (running * r**2 * force) @ tests @ density

    def _discrete_jeans(
        self, radial: Floats, tangential: Floats, density: Floats, force: Floats
    ) -> tuple[Floats, Floats]:
        """Both sides for piecewise-constant stresses, in which τʳʳ at a shell's edge is that of the shell inside it.

        The innermost shell has nothing inside it, and so has no row.
        """
        edges = self.space.edges
        outward = edges[1:, None] ** 2 * radial
        hoop = np.diff(edges**2)[:, None] / 2 * tangential
        weight = density * self.integrate(force) / (4 * np.pi)
        return outward[:-1] - outward[1:] + hoop[1:], weight[1:]
