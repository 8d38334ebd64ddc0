"""A spatial mesh on the first octant, in coordinates that run outwards, round the z axis and up from its plane."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.numerics.arrays import Floats, outer_product
from hpcfem.numerics.gauss import composite_gauss

DIRECTIONS = ("radial", "azimuthal", "polar")


class Coordinates(Protocol):
    """The first coordinate is a length, and the other two run from 0 to 1."""

    @property
    def spin_axis(self) -> int: ...

    def points(self, first: Floats, second: Floats, third: Floats) -> Floats: ...

    def locate(self, points: Floats) -> tuple[tuple[Floats, ...], Floats]:
        """For points of the first octant: their coordinates, and the three unit vectors that moments refer to."""

    def flow_arms(self, coordinates: tuple[Floats, ...], jacobian: Floats) -> Floats:
        """The matrix holds a flow times this: 1 for a velocity, or the lever arm of a momentum."""


class Quadrature(NamedTuple):
    """`volumes` count all eight octants. gradients[n, k] is the gradient of coordinate k."""

    points: Floats
    volumes: Floats
    gradients: Floats
    frames: Floats
    flow_arms: Floats


def moment_axes(name: str) -> tuple[int, ...]:
    """() for the density, (i,) for a flow, and (i, j) for a stress."""
    axes = tuple(DIRECTIONS.index(word) for word in name.split("_") if word in DIRECTIONS)
    return axes * 2 if len(axes) == 1 and not name.startswith("flow") else axes


@dataclass(frozen=True)
class Cells:
    """Moments are projected on exp(envelope) × spline, where the envelope is a spline in the first coordinate."""

    coordinates: Coordinates
    space: TensorSpace
    moments: tuple[str, ...]
    envelope: Floats | None = None

    def enveloped(self, density: Floats) -> "Cells":
        """With the mean of each layer as the envelope, given a density's integrals.

        Plain splines ring on a steep fall.
        """
        masses, volumes = (
            each.reshape(self.space.shape[0], -1).sum(axis=1) for each in (density, self.integrate(np.ones(1)))
        )
        logs = np.log(np.maximum(masses / volumes, 1e-200))
        return replace(self, envelope=logs if self.space.axes[0].degree else None)

    @functools.cached_property
    def trials(self) -> sparse.csr_array:
        """The functions of a projection, at the quadrature points."""
        if self.envelope is None:
            return self.tests
        logs = self.tests @ np.repeat(self.envelope, self.space.size // len(self.envelope))
        return sparse.csr_array(self.tests.multiply(np.exp(logs)[:, None]))

    @functools.cached_property
    def _rules(self) -> list[tuple[Floats, Floats]]:
        rules = [
            composite_gauss(axis.edges, max(4, axis.degree + 2) if axis.size > 1 else 6) for axis in self.space.axes
        ]
        if self.space.shape[1] == 1:
            # Nothing depends on the azimuth, so one node will do: π/2 over the angle's rate there.
            rules[1] = np.array([0.5]), np.array([np.pi / 2 * 1.25 / 2])
        return rules

    @functools.cached_property
    def quadrature(self) -> Quadrature:
        nodes = [grid.ravel() for grid in np.meshgrid(*(rule[0] for rule in self._rules), indexing="ij")]
        points = self.coordinates.points(*nodes)
        # The complex step gives derivatives with no loss of digits.
        shifted: Any = ([node + 1e-30j * (k == axis) for k, node in enumerate(nodes)] for axis in range(3))
        jacobian = 1e30 * np.stack([self.coordinates.points(*each).imag for each in shifted], axis=-1)
        volumes = 8 * np.abs(np.linalg.det(jacobian)) * outer_product(rule[1] for rule in self._rules)
        arms = self.coordinates.flow_arms(tuple(nodes), jacobian)
        return Quadrature(
            points, volumes, np.linalg.inv(jacobian).astype(float), self.coordinates.locate(points)[1], arms
        )

    def design(self, axes: tuple[SplineSpace, ...] | None = None, derivative_axis: int = -1) -> sparse.csr_array:
        """The test functions, or other splines on the same edges, at the quadrature points."""
        factors = [
            sparse.csr_array(axis.design(rule[0], k == derivative_axis))
            for k, (axis, rule) in enumerate(zip(axes or self.space.axes, self._rules, strict=True))
        ]
        return functools.reduce(lambda left, right: sparse.kron(left, right, format="csr"), factors)

    @functools.cached_property
    def tests(self) -> sparse.csr_array:
        return self.design()

    def integrate(self, values: Floats) -> Floats:
        """∫ test × value d³x, from values at the quadrature points."""
        return self.tests.T @ (self.quadrature.volumes * values)

    @functools.cached_property
    def centres(self) -> Floats:
        """The point that each test function stands for."""
        return self.coordinates.points(
            *np.meshgrid(*(axis.centres for axis in self.space.axes), indexing="ij")
        ).reshape(-1, 3)

    @functools.cached_property
    def plain(self) -> "Cells":
        """The same elements, with one constant function each."""
        return Cells(
            self.coordinates, TensorSpace(tuple(spline_space(axis.edges, 0) for axis in self.space.axes)), self.moments
        )

    def element_integrals(self, values: Floats) -> Floats:
        return self.design(self.plain.space.axes).T @ (self.quadrature.volumes * values)

    def element_columns(self, moment: str) -> np.ndarray:
        """Where the matrix keeps a moment that is summed over elements."""
        return self.space.first_function(np.arange(self.plain.space.size)) * len(self.moments) + self.moments.index(
            moment
        )

    def select(self, moment: str) -> sparse.csr_array:
        """Picks the integrals of one moment out of the columns of the moment matrix."""
        return sparse.eye_array(self.space.size * len(self.moments), format="csr")[
            self.moments.index(moment) :: len(self.moments)
        ]

    @functools.cached_property
    def _gram(self) -> tuple[Floats, Floats]:
        gram = (self.tests.T @ self.trials.multiply(self.quadrature.volumes[:, None])).toarray()
        scale = 1 / np.sqrt(gram.diagonal())
        return linalg.cholesky(gram * scale * scale[:, None]), scale

    def project(self, integrals: Floats) -> Floats:
        """The spline coefficients of the functions that have these integrals, one function a column."""
        if self.space.axes[0].degree == 0:
            return integrals / self.integrate(np.ones(1))[:, None]
        factor, scale = self._gram
        return scale[:, None] * linalg.cho_solve((factor, False), scale[:, None] * integrals)
