"""Integrals against the test functions of a shell mesh."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcfem.elements.splines import SplineSpace
from hpcfem.numerics.arrays import Floats, Function, subdivide
from hpcfem.numerics.gauss import composite_gauss


@dataclass(frozen=True)
class Shells:
    """`moments` names the velocity moments of the moment matrix, in order."""

    space: SplineSpace
    moments: tuple[str, ...]

    @property
    def radii(self) -> Floats:
        """Where each test function acts: the nodes at degree 1, and the geometric middles of the shells at degree 0."""
        edges = self.space.edges
        return np.sqrt(edges[1:] * edges[:-1]) if self.space.degree == 0 else self.space.centres

    @functools.cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Radii, and weights for dr."""
        log_edges = np.log(self.space.edges)
        parts = np.ceil(np.diff(log_edges) / 0.3).astype(np.int64)
        return composite_gauss(np.exp(subdivide(log_edges, parts)), 8)

    def design(self, derivative: bool = False) -> sparse.csr_array:
        """The test functions, or their slopes, at the quadrature radii."""
        element, values = self.space.local(self.quadrature[0], derivative)
        columns = element[:, None] + np.arange(values.shape[1])
        pointers = np.arange(len(element) + 1) * values.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), pointers), shape=(len(element), self.space.size))

    @functools.cached_property
    def integrator(self) -> sparse.csr_array:
        """Maps values at the quadrature radii to their integrals ∫ test × value × 4πr² dr."""
        r, weights = self.quadrature
        return sparse.csr_array(self.design().T.multiply(4 * np.pi * r**2 * weights))

    def integrate(self, function: Function) -> Floats:
        return self.integrator @ function(self.quadrature[0])

    def gram(self, weight: Function = np.ones_like, derivative: bool = False) -> Floats:
        """∫ test_i × weight × (test_j or its slope) × 4πr² dr."""
        return (self.integrator.multiply(weight(self.quadrature[0])) @ self.design(derivative)).toarray()

    def select(self, moment: str) -> sparse.csr_array:
        """Picks the integrals of one moment out of the columns of the moment matrix."""
        size, count = self.space.size, len(self.moments)
        columns = np.arange(size) * count + self.moments.index(moment)
        return sparse.csr_array((np.ones(size), columns, np.arange(size + 1)), shape=(size, size * count))

    def project(self, moment: str) -> Floats:
        """Maps the columns of the moment matrix to the spline coefficients of one moment."""
        return solve_scaled(self.gram(), self.select(moment).toarray())


def solve_scaled(matrix: Floats, right: Floats) -> Floats:
    """Solve with a Gram matrix, whose diagonal spans as many decades as the shells' volumes do."""
    scale = 1 / np.sqrt(np.abs(matrix.diagonal()))
    column = scale if right.ndim == 1 else scale[:, None]
    return column * np.linalg.solve(matrix * scale * scale[:, None], column * right)
