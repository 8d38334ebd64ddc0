"""Quadrature over the errors of a star's three velocities.

The integrand is the DF times the errors' Gaussian. The nodes are laid on the product of that Gaussian and one with the
members' local dispersion, so they find the DF even where the errors are much wider than it.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.numerics.arrays import Floats, Integers, offsets_of
from hpcfem.numerics.constants import MEDIAN_SQUARE
from hpcfem.numerics.importance import even_points
from hpcfem.numerics.jit import helper

# Along each principal axis, an error is small, moderate or large. These shares of the dispersion divide them.
_ERROR_SHARES = np.array([0.35, 0.7])
_SMALL, _MODERATE, _LARGE = range(3)
# The first two kinds get Gauss-Hermite nodes. Large errors would give every star the same ones, and the DF could gain
# by crowding onto them. They get the trapezoid rule, with this step in σ, and an offset of each star's own.
_NODE_COUNTS = {_SMALL: 2, _MODERATE: 3, _LARGE: 6}
_STEP = 1.2
# The dispersion that sets those counts is that of this many stars at like radii.
_NEIGHBOURS = 100


class ErrorNodes(NamedTuple):
    """Star i has the nodes `starts[i]` to `starts[i + 1]`, whose `deviates` and `weights` integrate a unit Gaussian.

    `axes` holds the principal axes of the errors, indexed by (star, component, axis). `deviates`, the `measured`
    velocities and the `errors` are along them.
    """

    starts: Integers
    deviates: Floats
    weights: Floats
    measured: Floats
    errors: Floats
    axes: Floats


@helper
def set_velocity(velocity: Floats, nodes: ErrorNodes, star: int, node: int, dispersion: float) -> float:
    """Sets the velocity of a node, for members of this rough dispersion, and returns its weight."""
    shrinkage = 1.0
    exponent = 0.0
    for component in range(3):
        velocity[component] = 0.0
    for axis in range(3):
        error = nodes.errors[star, axis]
        deviate = nodes.deviates[node, axis]
        inverse_width = 1 / math.sqrt(dispersion**2 + error**2)
        # How far the node lies from the measured velocity, in units of the error.
        miss = (dispersion * deviate - nodes.measured[star, axis] * error * inverse_width) * inverse_width
        shrinkage *= dispersion * inverse_width
        exponent += (deviate**2 - miss**2) / 2
        for component in range(3):
            velocity[component] += nodes.axes[star, component, axis] * (nodes.measured[star, axis] + miss * error)
    return nodes.weights[node] * shrinkage * math.exp(exponent)


def _axis_rule(size: int, offsets: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for a unit Gaussian, indexed by (star, node). `offsets` are spread between 0 and 1."""
    count = _NODE_COUNTS[size]
    if size == _LARGE:
        nodes = _STEP * (np.arange(count) - count / 2 + offsets[:, None])
        return nodes, _STEP * np.exp(-(nodes**2) / 2) / math.sqrt(2 * math.pi)
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return np.tile(nodes, (len(offsets), 1)), np.tile(weights / weights.sum(), (len(offsets), 1))


def _unit_rule(sizes: Integers, stars: int) -> tuple[Floats, Floats]:
    """Nodes, indexed by (star, node, axis), and weights, for so many stars whose errors have these sizes."""
    if (sizes == _SMALL).all():
        # The corners of an octahedron are exact to the same order as those of a cube, and are fewer.
        corners = math.sqrt(3) * np.vstack((np.eye(3), -np.eye(3)))
        return np.tile(corners, (stars, 1, 1)), np.full((stars, len(corners)), 1 / len(corners))
    choices = np.indices([_NODE_COUNTS[size] for size in sizes]).reshape(3, -1)
    nodes = np.empty((stars, choices.shape[1], 3))
    weights = np.ones((stars, choices.shape[1]))
    for axis, offsets in enumerate(even_points(stars, 3).T):
        own_nodes, own_weights = _axis_rule(sizes[axis], offsets)
        nodes[..., axis] = own_nodes[:, choices[axis]]
        weights *= own_weights[:, choices[axis]]
    return nodes, weights


def _measured_dispersions(radius: Floats, velocities: Floats, variances: Floats) -> Floats:
    """Near each star, that of the coldest component, less the errors. Medians keep interlopers out of it."""
    dispersions = np.empty(len(radius))
    for stars in np.array_split(np.argsort(radius), math.ceil(len(radius) / _NEIGHBOURS)):
        squares = np.median(velocities[stars] ** 2, axis=0) / MEDIAN_SQUARE - np.median(variances[stars], axis=0)
        dispersions[stars] = math.sqrt(max(squares.min(), 0))
    return dispersions


def error_nodes(radius: Floats, velocities: Floats, roots: Floats) -> ErrorNodes:
    """`roots` holds the square root of each star's covariance matrix.

    The number of nodes depends on the data alone, so that the likelihood is smooth in the potential.
    """
    errors, axes = np.linalg.eigh(roots)
    dispersions = _measured_dispersions(radius, velocities, (roots**2).sum(axis=2))
    sizes = (errors[..., None] > _ERROR_SHARES * dispersions[:, None, None]).sum(axis=2)
    rules: dict[int, tuple[Floats, Floats]] = {}
    for kind in np.unique(sizes, axis=0):
        stars = np.flatnonzero((sizes == kind).all(axis=1))
        rules |= dict(zip(stars.tolist(), zip(*_unit_rule(kind, len(stars)), strict=True), strict=True))
    deviates, weights = zip(*(rules[star] for star in range(len(radius))), strict=True)
    starts = offsets_of([len(each) for each in weights])
    measured = np.ascontiguousarray(np.einsum("nca,nc->na", axes, velocities))
    return ErrorNodes(starts, np.vstack(deviates), np.concatenate(weights), measured, errors, axes)
