"""Gauss rules."""

import functools

import numpy as np

from hpcfem.numerics.arrays import Floats


@functools.cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """The Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def gauss_jacobi(count: int, power: float) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1] for the weight function t^power, by Golub and Welsch's method."""
    k = np.arange(1, count)
    total = 2 * k + power
    diagonal = np.append(power / (power + 2), power**2 / (total * (total + 2)))
    off_diagonal = 2 * k * (k + power) / (total * np.sqrt(total**2 - 1))
    jacobi_matrix = np.diag(diagonal) + np.diag(off_diagonal, -1)
    nodes, vectors = np.linalg.eigh(jacobi_matrix)
    return (nodes + 1) / 2, vectors[0] ** 2 / (power + 1)


def composite_gauss(edges: Floats, count: int) -> tuple[Floats, Floats]:
    """Nodes and weights, `count` in each interval along the last axis of `edges`."""
    unit_nodes, unit_weights = gauss(count)
    # Axes: (..., interval, node).
    widths = np.diff(edges)[..., None]
    nodes = edges[..., :-1, None] + widths * unit_nodes
    weights = widths * unit_weights
    shape = (*edges.shape[:-1], -1)
    return nodes.reshape(shape), weights.reshape(shape)
