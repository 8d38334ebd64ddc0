"""Shells cut into panels, on each of which the potential, β and every test function are one polynomial.

All the orbits in a kernel's lanes then share those coefficients, and the inner loops look nothing up.
"""

from typing import NamedTuple

import numpy as np

from hpcfem.elements.splines import SplineSpace
from hpcfem.numerics.arrays import Floats, Function, Integers, subdivide
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.numerics.piecewise import approximate, interpolate
from hpcfem.potential.radial import RadialPotential

# In ln r. Polynomials in r converge by a factor of eight a degree on a panel this wide.
_WIDEST = 0.5
# A panel has plain Gauss nodes for orbits whose turning points are this many panel widths away.
_CLEARANCE = 1.0
_EXTRA_TURNING_NODES = 3


class Panels(NamedTuple):
    """Polynomials are in t, which runs from -1 to 1 across a panel; Φ is potential_base plus its polynomial.

    shared[panel, node] holds 2r² and the polynomial part of Φ at the plain Gauss nodes. shared_tests[panel, test,
    node] holds weight × test function times r, 1/r and β/r, which turn 1/(r v_r) and r v_r into moments.
    """

    edges: Floats
    shell: Integers
    potential_base: Floats
    potential: Floats
    beta: Floats
    tests: Floats
    clear_below: Floats
    clear_above: Floats
    shared: Floats
    shared_tests: Floats
    turning_nodes: Floats
    turning_weights: Floats


def panel_edges(shells: SplineSpace, potential: RadialPotential) -> Floats:
    """The shell edges, with more wherever a shell is wide or the force is rough."""
    log_edges = np.log(shells.edges)
    counts = np.ceil(np.diff(log_edges) / _WIDEST - 1e-9).astype(np.int64)
    edges = np.exp(subdivide(log_edges, counts))
    edges[np.concatenate(([0], np.cumsum(counts)))] = shells.edges
    return approximate(potential.force, edges, relative=1e-6, halvings=2).knots


def build_panels(shells: SplineSpace, potential: RadialPotential, beta: Function | None, radial_nodes: int) -> Panels:
    edges = panel_edges(shells, potential)
    left, width = edges[:-1], np.diff(edges)
    base, rest = potential.parts(np.log(left))
    # The nearest singularity of Φ is at r = 0 or further off, which sets the degree that gives twelve digits.
    degree = int(np.ceil(12 / np.log10(4 * (left / width).min() + 2))) + 1
    rise = interpolate(lambda r: potential.rise(np.log(left)[:, None], np.log(r)) + rest[:, None], edges, degree)
    anisotropy = interpolate(np.zeros_like if beta is None else beta, edges, 0 if beta is None else degree)
    tests = [
        interpolate(lambda r, j=j: shells.local(r)[1][:, j].reshape(r.shape), edges, shells.degree)  # type: ignore[misc]
        for j in range(shells.degree + 1)
    ]
    r, weights = (values.reshape(len(left), -1) for values in composite_gauss(edges, radial_nodes))
    weighted = np.stack([weights * test(r) for test in tests], axis=1)
    factors = np.stack((r, 1 / r, anisotropy(r) / r), axis=-1)
    return Panels(
        edges,
        np.searchsorted(shells.edges, left + width / 2) - 1,
        base,
        rise.coefficients,
        anisotropy.coefficients,
        np.stack([test.coefficients for test in tests], axis=1),
        np.minimum.accumulate((left - _CLEARANCE * width)[::-1])[::-1].copy(),
        np.maximum.accumulate(edges[1:] + _CLEARANCE * width),
        np.stack((2 * r**2, rise(r)), axis=-1),
        weighted[..., None] * factors[:, None],
        *gauss(radial_nodes + _EXTRA_TURNING_NODES),
    )
