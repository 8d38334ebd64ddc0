"""A spatial mesh on the first octant, in coordinates that run outwards, round the z axis and up from its plane."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from hpcfem.elements.splines import SplineSpace, spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.numerics.arrays import Floats, Integers, outer_product
from hpcfem.numerics.gauss import composite_gauss

DIRECTIONS = ("radial", "azimuthal", "polar")
OCTANTS = 8
# Gauss nodes in an element: at least the first, and the second along an angle that has only one function.
_FEWEST_NODES = 4
_LONE_ELEMENT_NODES = 6
# Where nothing depends on the azimuth φ, one node at tan(φ/2) = 1/2 will do. Its weight is π/2 over φ's rate there.
ONE_AZIMUTH = np.array([0.5]), np.array([np.pi / 2 * 1.25 / 2])
_COMPLEX_STEP = 1e-30
# A disc's envelope is scaled this many times along each axis, and by no less than this where there are no stars.
_ENVELOPE_ROUNDS, _LEAST_SHARE = 6, 1e-3
# An envelope falls no lower than this share of its layer's mean.
_LEAST_ANGULAR_SHARE = 1e-2

Rule = tuple[Floats, Floats]


class Coordinates(Protocol):
    """The first coordinate is a length. The other two run from 0 to 1, but a cylinder's third is z."""

    @property
    def spin_axis(self) -> int: ...

    @property
    def is_cylindrical(self) -> bool: ...

    @property
    def axis_ratios(self) -> tuple[float, float]:
        """y and z are divided by these before the coordinates are found."""

    @property
    def holds_every_star(self) -> bool:
        """Whether a mesh in them is made to hold all the mass, or very nearly all."""

    def points(self, first: Floats, second: Floats, third: Floats) -> Floats: ...

    def locate(self, points: Floats) -> tuple[tuple[Floats, ...], Floats]:
        """For points of the first octant: their coordinates, and the three unit vectors that moments refer to."""

    def flow_arms(self, coordinates: tuple[Floats, ...], jacobian: Floats) -> Floats:
        """The matrix holds a flow times this: 1 for a velocity, or the lever arm of a momentum."""


class Quadrature(NamedTuple):
    """`volumes` count all eight octants. gradients[n, k] is the gradient of coordinate k at point n."""

    points: Floats
    volumes: Floats
    gradients: Floats
    frames: Floats
    flow_arms: Floats


def product_quadrature(coordinates: Coordinates, rules: Sequence[Rule]) -> Quadrature:
    """From nodes and weights along each coordinate. The last runs fastest."""
    nodes = [grid.ravel() for grid in np.meshgrid(*(places for places, _ in rules), indexing="ij")]
    points = coordinates.points(*nodes)

    def slope_along(axis: int) -> Floats:
        """The complex step gives a derivative with no loss of digits."""
        shifted = [np.asarray(node + 1j * _COMPLEX_STEP * (k == axis)) for k, node in enumerate(nodes)]
        return 1e30 * coordinates.points(*shifted).imag

    jacobian = np.stack([slope_along(axis) for axis in range(3)], axis=-1)
    volumes = OCTANTS * np.abs(np.linalg.det(jacobian)) * outer_product(weights for _, weights in rules)
    _, frames = coordinates.locate(points)
    gradients = np.linalg.inv(jacobian).astype(float)
    return Quadrature(points, volumes, gradients, frames, coordinates.flow_arms(tuple(nodes), jacobian))


def moment_axes(name: str) -> tuple[int, ...]:
    """() for the density, (i,) for a flow, and (i, j) for a stress."""
    axes = tuple(DIRECTIONS.index(word) for word in name.split("_") if word in DIRECTIONS)
    return axes * 2 if len(axes) == 1 and not name.startswith("flow") else axes


def grid_centres(coordinates: Coordinates, axes: Sequence[SplineSpace]) -> Floats:
    """The point that each product of splines stands for."""
    return coordinates.points(*np.meshgrid(*(axis.centres for axis in axes), indexing="ij")).reshape(-1, 3)


@dataclass(frozen=True)
class Cells:
    """Moments are projected on exp(envelope) × spline. The envelope has a coefficient for each layer or each test."""

    coordinates: Coordinates
    space: TensorSpace
    moments: tuple[str, ...]
    envelope: Floats | None = None

    @property
    def degree(self) -> int:
        return self.space.axes[0].degree

    @property
    def layer_count(self) -> int:
        """Of test functions along the first coordinate."""
        return self.space.shape[0]

    @property
    def resolves_azimuth(self) -> bool:
        return self.space.shape[1] > 1

    @property
    def resolves_latitude(self) -> bool:
        return self.space.shape[2] > 1

    @functools.cached_property
    def _rules(self) -> list[Rule]:
        def rule(axis: SplineSpace) -> Rule:
            return composite_gauss(
                axis.edges, max(_FEWEST_NODES, axis.degree + 2) if axis.size > 1 else _LONE_ELEMENT_NODES
            )

        outward, around, up = self.space.axes
        return [rule(outward), rule(around) if self.resolves_azimuth else ONE_AZIMUTH, rule(up)]

    @functools.cached_property
    def quadrature(self) -> Quadrature:
        return product_quadrature(self.coordinates, self._rules)

    def design(self, axes: Sequence[SplineSpace], derivative_axis: int = -1) -> sparse.csr_array:
        """Splines on the cells' edges, or their slopes along one coordinate, at the quadrature points."""
        factors = [
            sparse.csr_array(axis.design(nodes, k == derivative_axis))
            for k, (axis, (nodes, _)) in enumerate(zip(axes, self._rules, strict=True))
        ]
        return functools.reduce(lambda left, right: sparse.kron(left, right, format="csr"), factors)

    @functools.cached_property
    def tests(self) -> sparse.csr_array:
        """The test functions at the quadrature points."""
        return self.design(self.space.axes)

    @functools.cached_property
    def trials(self) -> sparse.csr_array:
        """The functions of a projection, at the quadrature points."""
        if self.envelope is None:
            return self.tests
        log_envelope = self.tests @ np.repeat(self.envelope, self.space.size // len(self.envelope))
        return sparse.csr_array(self.tests.multiply(np.exp(log_envelope)[:, None]))

    def enveloped(self, masses: Floats, *, by_angle: bool = False) -> "Cells":
        """With the mean density of each layer as the envelope, because plain splines ring on a steep fall.

        `by_angle` makes it that of each test function, for cells with few elements along the angles.
        """
        if self.degree == 0:
            return self
        # Axes: (layer, test function in the layer).
        masses = masses.reshape(self.layer_count, -1)
        volumes = self.integrate(np.ones(1)).reshape(self.layer_count, -1)
        envelope = np.log(np.maximum(masses.sum(axis=1) / volumes.sum(axis=1), 1e-200))
        if self.coordinates.is_cylindrical:
            return dataclasses.replace(self, envelope=envelope)._fitted_to(masses)
        if by_angle:
            shares = masses / volumes / np.exp(envelope)[:, None]
            envelope = (envelope[:, None] + np.log(np.maximum(shares, _LEAST_ANGULAR_SHARE))).ravel()
        return dataclasses.replace(self, envelope=envelope)

    def _fitted_to(self, masses: Floats) -> "Cells":
        """A disc falls steeply with height as well. Its envelope is scaled in turn to the mass at each R and each z."""
        assert self.envelope is not None
        envelope = np.repeat(self.envelope[:, None], masses.shape[1], axis=1)
        for axis in (0, 1) * _ENVELOPE_ROUNDS:
            held = self.integrate(np.exp(self.tests @ envelope.ravel())).reshape(masses.shape)
            shares = masses.sum(axis, keepdims=True) / held.sum(axis, keepdims=True)
            envelope += np.log(np.maximum(shares, _LEAST_SHARE))
        return dataclasses.replace(self, envelope=envelope.ravel())

    def integrate(self, values: Floats) -> Floats:
        """∫ test × value d³x, from values at the quadrature points."""
        return self.tests.T @ (self.quadrature.volumes * values)

    @functools.cached_property
    def meridional_tests(self) -> tuple[Floats, Floats]:
        """The factors of `tests` along the first and the last coordinate, each with the axes (node, spline)."""
        outward, _, up = (axis.design(nodes) for axis, (nodes, _) in zip(self.space.axes, self._rules, strict=True))
        return outward, up

    @functools.cached_property
    def centres(self) -> Floats:
        return grid_centres(self.coordinates, self.space.axes)

    def pick(self, columns: Integers) -> sparse.csr_array:
        """Picks these columns of the moment matrix."""
        return sparse.eye_array(self.space.size * len(self.moments), format="csr")[columns]

    def select(self, moment: str) -> sparse.csr_array:
        """Picks the integrals of one moment."""
        return self.pick(np.arange(self.space.size) * len(self.moments) + self.moments.index(moment))

    @functools.cached_property
    def _gram(self) -> tuple[Floats, Floats]:
        """The Cholesky factor of the Gram matrix once it is scaled to a unit diagonal, and that scale."""
        gram = (self.tests.T @ self.trials.multiply(self.quadrature.volumes[:, None])).toarray()
        scale = 1 / np.sqrt(gram.diagonal())
        return linalg.cholesky(gram * scale * scale[:, None]), scale

    def project(self, integrals: Floats) -> Floats:
        """The spline coefficients of the functions that have these integrals, one function a column."""
        if self.degree == 0:
            return integrals / self.integrate(np.ones(1))[:, None]
        factor, scale = self._gram
        return scale[:, None] * linalg.cho_solve((factor, False), scale[:, None] * integrals)


@dataclass(frozen=True)
class Elements:
    """One constant function for each element of the cells."""

    cells: Cells

    @functools.cached_property
    def space(self) -> TensorSpace:
        return TensorSpace(tuple(spline_space(axis.edges, 0) for axis in self.cells.space.axes))

    @functools.cached_property
    def centres(self) -> Floats:
        return grid_centres(self.cells.coordinates, self.space.axes)

    @functools.cached_property
    def _indicators(self) -> sparse.csr_array:
        return self.cells.design(self.space.axes)

    def integrate(self, values: Floats) -> Floats:
        return self._indicators.T @ (self.cells.quadrature.volumes * values)

    def spread(self, is_chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whether each quadrature point lies in a chosen element."""
        return self._indicators @ is_chosen > 0

    def columns(self, moment: str) -> Integers:
        """Where the matrix keeps a moment that is summed over elements: with each one's first test function."""
        first_tests = self.cells.space.first_function(np.arange(self.space.size))
        return first_tests * len(self.cells.moments) + self.cells.moments.index(moment)
