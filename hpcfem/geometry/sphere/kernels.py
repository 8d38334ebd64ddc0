"""Element matrices of (shell, action element) pairs, with eight orbits in the vector lanes.

For each orbit the kernels find ∫ test function × moment × dr / v_r, where the moments are 1, v_r², v_t² and,
if there are four, β v_r². The orbits are then summed against the DF's shape functions.
With P = r² v_r² = 2r²(E - Φ) - L², every moment follows from one square root and one division.
"""

from typing import Any

from hpcfem.elements.block import GROUP, Block, add_group
from hpcfem.geometry.sphere.orbits import Orbits
from hpcfem.geometry.sphere.panels import Panels
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lanes import (
    WIDTH,
    aligned_zeros,
    broadcast,
    in_lanes,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where_positive,
)
from hpcfem.numerics.piecewise import locate

_PERICENTRE, _APOCENTRE, _L_SQUARED, _ENERGY_BASE, _ENERGY_REST = (k * GROUP for k in range(5))


@helper
def _add_integrals(
    integrals: Floats, at: int, moments: int, density: Any, radial: Any, tangential: Any, beta: Any
) -> None:
    store(integrals, at, load(integrals, at) + density)
    store(integrals, at + GROUP, load(integrals, at + GROUP) + radial)
    store(integrals, at + 2 * GROUP, load(integrals, at + 2 * GROUP) + tangential)
    if moments == 4:
        store(integrals, at + 3 * GROUP, load(integrals, at + 3 * GROUP) + beta)


@helper
def _cross_panels(
    panels: Panels, start: int, stop: int, group: Floats, lane: int, moments: int, integrals: Floats, work: Floats
) -> None:
    """Panels far from every turning point, where all orbits share the same Gauss nodes."""
    l_squared = load(group, _L_SQUARED + lane)
    energy_base, energy_rest = load(group, _ENERGY_BASE + lane), load(group, _ENERGY_REST + lane)
    tests, nodes = panels.shared_tests.shape[1:3]
    for panel in range(start, stop):
        energy = (energy_base - broadcast(panels.potential_base, panel)) + energy_rest
        for node in range(nodes):
            at = 2 * (panel * nodes + node)
            p = broadcast(panels.shared, at) * (energy - broadcast(panels.shared, at + 1)) - l_squared
            inverse = 1.0 / sqrt(p)
            store(work, 2 * node * WIDTH, inverse)
            store(work, (2 * node + 1) * WIDTH, p * inverse)
        for test in range(tests):
            density = radial = tangential = beta = in_lanes(0.0)
            for node in range(nodes):
                at = 3 * ((panel * tests + test) * nodes + node)
                inverse, root = load(work, 2 * node * WIDTH), load(work, (2 * node + 1) * WIDTH)
                over_r = broadcast(panels.shared_tests, at + 1)
                density += broadcast(panels.shared_tests, at) * inverse
                radial += over_r * root
                tangential += over_r * inverse
                beta += broadcast(panels.shared_tests, at + 2) * root
            at = (panels.shell[panel] + test) * moments * GROUP + lane
            _add_integrals(integrals, at, moments, density, radial, tangential * l_squared, beta)


@helper
def _polynomial(coefficients: Floats, t: Any) -> Any:
    total = in_lanes(coefficients[len(coefficients) - 1])
    for power in range(len(coefficients) - 2, -1, -1):
        total = total * t + coefficients[power]
    return total


@helper
def _turning_nodes(panels: Panels, panel: int, group: Floats, lane: int, side: float, split: Any, work: Floats) -> None:
    """Fill `work` with t and the four weighted moments at each node of one panel, on one side of `split`.

    r = turning point + side × u² removes the singularity. P is expanded about the anchor, the end of the stretch
    that is nearest to the turning point, with a divided difference of Φ, so it keeps its digits as it goes to zero.
    """
    pericentre, apocentre = load(group, _PERICENTRE + lane), load(group, _APOCENTRE + lane)
    l_squared = load(group, _L_SQUARED + lane)
    turn = pericentre if side > 0 else apocentre
    left, right = panels.edges[panel], panels.edges[panel + 1]
    anchor, end = minimum(maximum(turn, left), right), minimum(maximum(split, left), right)
    gap = side * (anchor - turn)
    u_start = sqrt(maximum(gap, 0.0))
    u_length = maximum(sqrt(maximum(side * (end - turn), 0.0)) - u_start, 0.0)

    scale = 2 / (right - left)
    t_anchor = (anchor - left) * scale - 1.0
    degree = panels.potential.shape[1] - 1
    quotient = 5 * len(panels.turning_nodes) * WIDTH
    value = in_lanes(panels.potential[panel, degree])
    for power in range(degree - 1, -1, -1):
        store(work, quotient + power * WIDTH, value)
        value = value * t_anchor + panels.potential[panel, power]
    energy = (load(group, _ENERGY_BASE + lane) - panels.potential_base[panel]) + load(group, _ENERGY_REST + lane)
    speed_squared = where_positive(gap, 2.0 * (energy - value), l_squared / (anchor * anchor))
    p_anchor = where_positive(gap, maximum(anchor * anchor * speed_squared - l_squared, 0.0), in_lanes(0.0))
    # A point mass gives the smallest P for given turning points. Half of that bounds the noise of a rough table.
    least = 0.5 * l_squared / (pericentre * apocentre)

    for node in range(len(panels.turning_nodes)):
        du = u_length * panels.turning_nodes[node]
        shift = side * du * (2.0 * u_start + du)
        r, t, u = anchor + shift, t_anchor + shift * scale, u_start + du
        slope = load(work, quotient + (degree - 1) * WIDTH)
        for power in range(degree - 2, -1, -1):
            slope = slope * t + load(work, quotient + power * WIDTH)
        p = p_anchor + shift * ((r + anchor) * speed_squared - (2 * scale) * r * r * slope)
        p = maximum(maximum(p, least * u * u * (apocentre - pericentre - u * u)), 1e-200)
        common = (2 * panels.turning_weights[node]) * u_length * u / (r * sqrt(p))
        at = 5 * node * WIDTH
        store(work, at, t)
        store(work, at + WIDTH, common * r * r)
        store(work, at + 2 * WIDTH, common * p)
        store(work, at + 3 * WIDTH, common * l_squared)
        store(work, at + 4 * WIDTH, common * p * _polynomial(panels.beta[panel], t))


@helper
def _turn_in_panel(
    panels: Panels,
    panel: int,
    group: Floats,
    lane: int,
    side: float,
    split: Any,
    moments: int,
    integrals: Floats,
    work: Floats,
) -> None:
    """A panel that holds turning points or lies near them, where each orbit has its own nodes."""
    _turning_nodes(panels, panel, group, lane, side, split, work)
    for test in range(panels.tests.shape[1]):
        density = radial = tangential = beta = in_lanes(0.0)
        for node in range(len(panels.turning_nodes)):
            at = 5 * node * WIDTH
            value = _polynomial(panels.tests[panel, test], load(work, at))
            density += value * load(work, at + WIDTH)
            radial += value * load(work, at + 2 * WIDTH)
            tangential += value * load(work, at + 3 * WIDTH)
            beta += value * load(work, at + 4 * WIDTH)
        at = (panels.shell[panel] + test) * moments * GROUP + lane
        _add_integrals(integrals, at, moments, density, radial, tangential, beta)


@helper
def _extremes(group: Floats, start: int, count: int) -> tuple[float, float]:
    low = high = group[start]
    for k in range(start + 1, start + count):
        low, high = min(low, group[k]), max(high, group[k])
    return low, high


@helper
def _integrate_lanes(panels: Panels, group: Floats, lane: int, moments: int, integrals: Floats, work: Floats) -> None:
    """Take eight orbits through every panel that they visit."""
    inner_low, inner_high = _extremes(group, _PERICENTRE + lane, WIDTH)
    outer_low, outer_high = _extremes(group, _APOCENTRE + lane, WIDTH)
    if outer_high <= panels.edges[0] or inner_low >= panels.edges[-1]:
        return
    first, last = locate(panels.edges, inner_low), locate(panels.edges, outer_high)
    clear_start, clear_stop = first, last + 1
    while clear_start <= last and panels.clear_below[clear_start] < inner_high:
        clear_start += 1
    while clear_stop > clear_start and panels.clear_above[clear_stop - 1] > outer_low:
        clear_stop -= 1
    if clear_start < clear_stop:
        _cross_panels(panels, clear_start, clear_stop, group, lane, moments, integrals, work)
        split = in_lanes(panels.edges[clear_start])
    else:
        split = 0.5 * (load(group, _PERICENTRE + lane) + load(group, _APOCENTRE + lane))
        clear_start = min(locate(panels.edges, (inner_high + outer_high) / 2), last) + 1
        clear_stop = max(locate(panels.edges, (inner_low + outer_low) / 2), first)
    for side, start, stop in ((1.0, first, clear_start), (-1.0, clear_stop, last + 1)):
        for panel in range(start, stop):
            _turn_in_panel(panels, panel, group, lane, side, split, moments, integrals, work)


@helper
def _gather_group(orbits: Orbits, shapes: Floats, start: int, count: int, group: Floats, weights: Floats) -> None:
    """Copy orbits into the lanes. Spare lanes repeat the last orbit, with no weight."""
    for k in range(GROUP):
        n = start + min(k, count - 1)
        group[_PERICENTRE + k], group[_APOCENTRE + k] = orbits.pericentre[n], orbits.apocentre[n]
        group[_L_SQUARED + k] = orbits.l_squared[n]
        group[_ENERGY_BASE + k], group[_ENERGY_REST + k] = orbits.energy_base[n], orbits.energy_rest[n]
        for shape in range(shapes.shape[1]):
            weights[shape * GROUP + k] = orbits.weight[n] * shapes[n, shape] if k < count else 0.0


@kernel
def add_pairs(
    panels: Panels,
    moments: int,
    orbits: Orbits,
    offsets: Integers,
    shapes: Floats,
    visited: Integers,
    first_rows: Integers,
    local_rows: Integers,
    block: Block,
) -> None:
    """Add a run of action elements to a block.

    Element m has the orbits offsets[m] to offsets[m + 1], visits `visited[m]` shells, and feeds the rows
    first_rows[m] + local_rows.
    """
    tests = panels.tests.shape[1]
    columns = (panels.shell[-1] + tests) * moments
    group, weights = aligned_zeros(5 * GROUP), aligned_zeros(len(local_rows) * GROUP)
    integrals = aligned_zeros((columns + WIDTH) * GROUP)
    work = aligned_zeros((5 * len(panels.turning_nodes) + panels.potential.shape[1]) * WIDTH)
    for element in range(len(first_rows)):
        if visited[element] == 0:
            continue
        for start in range(offsets[element], offsets[element + 1], GROUP):
            count = min(GROUP, offsets[element + 1] - start)
            _gather_group(orbits, shapes, start, count, group, weights)
            inner, outer = _extremes(group, _PERICENTRE, GROUP)[0], _extremes(group, _APOCENTRE, GROUP)[1]
            if outer <= panels.edges[0] or inner >= panels.edges[-1]:
                continue
            for lane in range(0, count, WIDTH):
                _integrate_lanes(panels, group, lane, moments, integrals, work)
            first = panels.shell[locate(panels.edges, inner)] * moments
            stop = (panels.shell[locate(panels.edges, outer)] + tests) * moments
            add_group(block, first_rows[element], local_rows, weights, integrals, range(first, stop))
