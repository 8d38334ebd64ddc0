"""Shells cut into panels, on each of which the potential, β and every test function are one polynomial.

All the orbits in a kernel's lanes then share those coefficients, and the inner loops look nothing up.
"""

from typing import NamedTuple

import numpy as np

from hpcfem.elements.splines import SplineSpace
from hpcfem.numerics.arrays import Floats, Function, Integers, offsets_of, subdivide
from hpcfem.numerics.gauss import composite_gauss, gauss
from hpcfem.numerics.piecewise import Piecewise, approximate, interpolate
from hpcfem.potential.radial import RadialPotential

# In ln r. Polynomials in r converge by a factor of eight a degree on a panel this wide.
_WIDEST = 0.5
# A panel has plain Gauss nodes for orbits whose turning points are this many panel widths away.
_CLEARANCE = 1.0
# Near a turning point the nodes lie in u = √|r - r_turn|, in which a polynomial has twice its degree.
_EXTRA_TURNING_NODES = 3
# Keeps rounding from cutting a shell that is exactly the widest panel.
_WIDTH_SLACK = 1e-9
# A panel is halved, at most this often, while a polynomial misses the force by more than this fraction.
_HALVINGS = 2
_FORCE_ERROR = 1e-6
# The digits to which a panel's polynomial gives Φ.
_DIGITS = 12

# The last axis of `Panels.shared`, and that of `Panels.shared_tests`.
TWICE_R_SQUARED, POTENTIAL_REST = range(2)
SHARED_COLUMNS = 2
TIMES_R, OVER_R, BETA_OVER_R = range(3)
SHARED_TEST_COLUMNS = 3


class Panels(NamedTuple):
    """Polynomials are in t, which runs from -1 to 1 across a panel; Φ is potential_base plus its polynomial."""

    edges: Floats
    # The shell that holds each panel.
    shell: Integers
    potential_base: Floats
    # Axes: (panel, power) for Φ and β, and (panel, test, power) for the shell's test functions.
    potential: Floats
    beta: Floats
    tests: Floats
    # A pericentre below clear_below[panel] is far from that panel and all later ones. An apocentre above
    # clear_above[panel] is far from it and all earlier ones.
    clear_below: Floats
    clear_above: Floats
    # At the plain Gauss nodes: shared[panel, node] holds 2r² and the polynomial part of Φ.
    shared: Floats
    # shared_tests[panel, test, node] holds weight × test function times r, 1/r and β/r, which turn 1/(r v_r) and
    # r v_r into moments.
    shared_tests: Floats
    # The Gauss rule in u, on [0, 1].
    turning_nodes: Floats
    turning_weights: Floats


def panel_edges(shells: SplineSpace, potential: RadialPotential) -> Floats:
    """The shell edges, with more wherever a shell is wide or the force is rough."""
    log_edges = np.log(shells.edges)
    counts = np.ceil(np.diff(log_edges) / _WIDEST - _WIDTH_SLACK).astype(np.int64)
    edges = np.exp(subdivide(log_edges, counts))
    edges[offsets_of(counts)] = shells.edges  # Exactly, with no rounding from the logarithm.
    return approximate(potential.force, edges, relative=_FORCE_ERROR, halvings=_HALVINGS).knots


def _test_polynomial(shells: SplineSpace, function: int, edges: Floats) -> Piecewise:
    """On each panel, its shell's test function of this number."""

    def values(r: Floats) -> Floats:
        _, local_values = shells.local(r)
        return local_values[:, function].reshape(r.shape)

    return interpolate(values, edges, shells.degree)


def build_panels(shells: SplineSpace, potential: RadialPotential, beta: Function | None, radial_nodes: int) -> Panels:
    """The panels of a mesh of shells, each with `radial_nodes` plain Gauss nodes."""
    edges = panel_edges(shells, potential)
    left = edges[:-1]
    right = edges[1:]
    width = right - left

    # The nearest singularity of Φ is at r = 0 or further off, which sets the digits that each degree gains.
    digits_per_degree = np.log10(4 * (left / width).min() + 2)
    degree = int(np.ceil(_DIGITS / digits_per_degree)) + 1
    base, rest_at_left = potential.parts(np.log(left))
    rest = interpolate(
        lambda r: potential.rise(np.log(left)[:, None], np.log(r)) + rest_at_left[:, None], edges, degree
    )
    anisotropy = interpolate(np.zeros_like, edges, 0) if beta is None else interpolate(beta, edges, degree)
    tests = [_test_polynomial(shells, function, edges) for function in range(shells.degree + 1)]

    # Axes: (panel, node).
    r, weights = (values.reshape(len(left), -1) for values in composite_gauss(edges, radial_nodes))
    weighted_tests = np.stack([weights * test(r) for test in tests], axis=1)
    factors = np.stack((r, 1 / r, anisotropy(r) / r), axis=-1)
    turning_nodes, turning_weights = gauss(radial_nodes + _EXTRA_TURNING_NODES)
    return Panels(
        edges=edges,
        shell=np.searchsorted(shells.edges, left + width / 2) - 1,
        potential_base=base,
        potential=rest.coefficients,
        beta=anisotropy.coefficients,
        tests=np.stack([test.coefficients for test in tests], axis=1),
        clear_below=np.minimum.accumulate((left - _CLEARANCE * width)[::-1])[::-1].copy(),
        clear_above=np.maximum.accumulate(right + _CLEARANCE * width),
        shared=np.stack((2 * r**2, rest(r)), axis=-1),
        shared_tests=weighted_tests[..., None] * factors[:, None],
        turning_nodes=turning_nodes,
        turning_weights=turning_weights,
    )
