"""Gauss-Legendre rules."""

import functools

import numpy as np

from hpcfem.numerics.arrays import Floats


@functools.cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def composite_gauss(edges: Floats, count: int) -> tuple[Floats, Floats]:
    """Nodes and weights, `count` in each interval along the last axis of `edges`."""
    nodes, weights = gauss(count)
    widths = np.diff(edges)[..., None]
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + widths * nodes).reshape(shape), (widths * weights).reshape(shape)
