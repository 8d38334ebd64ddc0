"""The integrals of eight orbits across a panel: ∫ test function × moment × dr / v_r.

The moments are 1, v_r², v_t² and, if there are four, β v_r². With P = r² v_r² = 2r²(E - Φ) - L², every moment follows
from one square root and one division.
"""

from typing import NamedTuple

from hpcfem.elements.block import GROUP
from hpcfem.geometry.sphere.panels import (
    BETA_OVER_R,
    OVER_R,
    POTENTIAL_REST,
    SHARED_COLUMNS,
    SHARED_TEST_COLUMNS,
    TIMES_R,
    TWICE_R_SQUARED,
    Panels,
)
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.guards import TINY_SQUARE
from hpcfem.numerics.jit import helper
from hpcfem.numerics.lanes import (
    WIDTH,
    Lanes,
    add_to,
    broadcast,
    in_lanes,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where_positive,
)

# A group is a flat array with these rows, each of GROUP orbits. `lane` is the first of the eight that are in hand.
PERICENTRE, APOCENTRE, L_SQUARED, ENERGY_BASE, ENERGY_REST, GROUP_SIZE = range(0, 6 * GROUP, GROUP)

# What the work array holds for a plain node: 1/√P and √P.
_INVERSE_ROOT, _ROOT, _PLAIN_NODE_SIZE = range(0, 3 * WIDTH, WIDTH)
# What it holds for a node near a turning point: t, and the four weighted moments. A polynomial follows the last node.
_T, _DENSITY, _RADIAL, _TANGENTIAL, _BETA_RADIAL, _TURNING_NODE_SIZE = range(0, 6 * WIDTH, WIDTH)

# A point mass gives the smallest P for given turning points. This share of that bounds the noise of a rough table.
_LEAST_SHARE_OF_KEPLER = 0.5


class _Moments(NamedTuple):
    density: Lanes
    radial: Lanes
    tangential: Lanes
    beta_radial: Lanes


@helper
def work_size(panels: Panels) -> int:
    """The length of the work array that the integrals need."""
    return len(panels.turning_nodes) * _TURNING_NODE_SIZE + panels.potential.shape[1] * WIDTH


@helper
def _add_moments(integrals: Floats, test: int, moments: int, lane: int, sums: _Moments) -> None:
    """Add to `integrals`, which is flat with the axes (test function, moment, orbit)."""
    at = test * moments * GROUP + lane
    add_to(integrals, at, sums.density)
    add_to(integrals, at + GROUP, sums.radial)
    add_to(integrals, at + 2 * GROUP, sums.tangential)
    if moments == 4:
        add_to(integrals, at + 3 * GROUP, sums.beta_radial)


@helper
def cross_panels(
    panels: Panels, start: int, stop: int, group: Floats, lane: int, moments: int, integrals: Floats, work: Floats
) -> None:
    """Add the integrals over panels far from every turning point, where all orbits share the same Gauss nodes."""
    l_squared = load(group, L_SQUARED + lane)
    energy_base = load(group, ENERGY_BASE + lane)
    energy_rest = load(group, ENERGY_REST + lane)
    tests, nodes = panels.shared_tests.shape[1:3]
    for panel in range(start, stop):
        energy = (energy_base - broadcast(panels.potential_base, panel)) + energy_rest
        for node in range(nodes):
            at = SHARED_COLUMNS * (panel * nodes + node)
            kinetic = energy - broadcast(panels.shared, at + POTENTIAL_REST)
            p = broadcast(panels.shared, at + TWICE_R_SQUARED) * kinetic - l_squared
            inverse_root = 1.0 / sqrt(p)
            store(work, node * _PLAIN_NODE_SIZE + _INVERSE_ROOT, inverse_root)
            store(work, node * _PLAIN_NODE_SIZE + _ROOT, p * inverse_root)
        for test in range(tests):
            density = radial = tangential = beta_radial = in_lanes(0.0)
            for node in range(nodes):
                at = SHARED_TEST_COLUMNS * ((panel * tests + test) * nodes + node)
                inverse_root = load(work, node * _PLAIN_NODE_SIZE + _INVERSE_ROOT)
                root = load(work, node * _PLAIN_NODE_SIZE + _ROOT)
                over_r = broadcast(panels.shared_tests, at + OVER_R)
                density += broadcast(panels.shared_tests, at + TIMES_R) * inverse_root
                radial += over_r * root
                tangential += over_r * inverse_root
                beta_radial += broadcast(panels.shared_tests, at + BETA_OVER_R) * root
            sums = _Moments(density, radial, tangential * l_squared, beta_radial)
            _add_moments(integrals, panels.shell[panel] + test, moments, lane, sums)


@helper
def _polynomial(coefficients: Floats, t: Lanes) -> Lanes:
    total = in_lanes(coefficients[len(coefficients) - 1])
    for power in range(len(coefficients) - 2, -1, -1):
        total = total * t + coefficients[power]
    return total


@helper
def _turning_nodes(
    panels: Panels, panel: int, group: Floats, lane: int, side: float, split: Lanes, work: Floats
) -> None:
    """Fill `work` with t and the four weighted moments at each node of one panel, on one side of `split`.

    r = turning point + side × u² removes the singularity. P is expanded about the anchor, the end of the stretch
    that is nearest to the turning point, with a divided difference of Φ, so it keeps its digits as it goes to zero.
    """
    pericentre = load(group, PERICENTRE + lane)
    apocentre = load(group, APOCENTRE + lane)
    l_squared = load(group, L_SQUARED + lane)
    turn = pericentre if side > 0 else apocentre
    left = panels.edges[panel]
    right = panels.edges[panel + 1]
    anchor = minimum(maximum(turn, left), right)
    end = minimum(maximum(split, left), right)
    gap = side * (anchor - turn)
    u_start = sqrt(maximum(gap, 0.0))
    u_length = maximum(sqrt(maximum(side * (end - turn), 0.0)) - u_start, 0.0)

    # Horner's rule gives Φ at the anchor, and on the way the polynomial (Φ(t) - Φ(t_anchor)) / (t - t_anchor).
    t_per_r = 2 / (right - left)
    t_anchor = (anchor - left) * t_per_r - 1.0
    degree = panels.potential.shape[1] - 1
    quotient = len(panels.turning_nodes) * _TURNING_NODE_SIZE
    potential = in_lanes(panels.potential[panel, degree])
    for power in range(degree - 1, -1, -1):
        store(work, quotient + power * WIDTH, potential)
        potential = potential * t_anchor + panels.potential[panel, power]

    # Where the anchor is the turning point itself, v_r is exactly zero.
    energy = (load(group, ENERGY_BASE + lane) - panels.potential_base[panel]) + load(group, ENERGY_REST + lane)
    v_squared = where_positive(gap, 2.0 * (energy - potential), l_squared / (anchor * anchor))
    p_anchor = where_positive(gap, maximum(anchor * anchor * v_squared - l_squared, 0.0), in_lanes(0.0))
    least_p_factor = _LEAST_SHARE_OF_KEPLER * l_squared / (pericentre * apocentre)

    for node in range(len(panels.turning_nodes)):
        du = u_length * panels.turning_nodes[node]
        shift = side * du * (2.0 * u_start + du)
        r = anchor + shift
        t = t_anchor + shift * t_per_r
        u = u_start + du
        slope = load(work, quotient + (degree - 1) * WIDTH)
        for power in range(degree - 2, -1, -1):
            slope = slope * t + load(work, quotient + power * WIDTH)
        p = p_anchor + shift * ((r + anchor) * v_squared - (2 * t_per_r) * r * r * slope)
        least_p = least_p_factor * u * u * (apocentre - pericentre - u * u)
        p = maximum(maximum(p, least_p), TINY_SQUARE)
        time_over_r_squared = (2 * panels.turning_weights[node]) * u_length * u / (r * sqrt(p))
        at = node * _TURNING_NODE_SIZE
        store(work, at + _T, t)
        store(work, at + _DENSITY, time_over_r_squared * r * r)
        store(work, at + _RADIAL, time_over_r_squared * p)
        store(work, at + _TANGENTIAL, time_over_r_squared * l_squared)
        store(work, at + _BETA_RADIAL, time_over_r_squared * p * _polynomial(panels.beta[panel], t))


@helper
def turn_in_panel(
    panels: Panels,
    panel: int,
    group: Floats,
    lane: int,
    side: float,
    split: Lanes,
    moments: int,
    integrals: Floats,
    work: Floats,
) -> None:
    """Add the integrals over a panel that holds turning points or lies near them, where each orbit has its own nodes.

    `side` is 1 for the part of the orbits between pericentre and the radii `split`, and -1 for the rest.
    """
    _turning_nodes(panels, panel, group, lane, side, split, work)
    for test in range(panels.tests.shape[1]):
        density = radial = tangential = beta_radial = in_lanes(0.0)
        for node in range(len(panels.turning_nodes)):
            at = node * _TURNING_NODE_SIZE
            value = _polynomial(panels.tests[panel, test], load(work, at + _T))
            density += value * load(work, at + _DENSITY)
            radial += value * load(work, at + _RADIAL)
            tangential += value * load(work, at + _TANGENTIAL)
            beta_radial += value * load(work, at + _BETA_RADIAL)
        sums = _Moments(density, radial, tangential, beta_radial)
        _add_moments(integrals, panels.shell[panel] + test, moments, lane, sums)
