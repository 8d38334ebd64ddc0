"""Element matrices of (shell, action element) pairs, with eight orbits in the vector lanes.

Each orbit is taken through the panels that it visits. The orbits are then summed against the DF's shape functions.
"""

from hpcfem.elements.block import GROUP, Block, add_group
from hpcfem.geometry.sphere.orbits import Orbits
from hpcfem.geometry.sphere.panel_integrals import (
    APOCENTRE,
    ENERGY_BASE,
    ENERGY_REST,
    GROUP_SIZE,
    L_SQUARED,
    PERICENTRE,
    cross_panels,
    turn_in_panel,
    work_size,
)
from hpcfem.geometry.sphere.panels import Panels
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lanes import WIDTH, aligned_zeros, in_lanes, load
from hpcfem.numerics.piecewise import locate


@helper
def _extremes(group: Floats, start: int, count: int) -> tuple[float, float]:
    """The least and the greatest of `count` values."""
    low = high = group[start]
    for k in range(start + 1, start + count):
        low = min(low, group[k])
        high = max(high, group[k])
    return low, high


@helper
def _integrate_lanes(panels: Panels, group: Floats, lane: int, moments: int, integrals: Floats, work: Floats) -> None:
    """Take eight orbits through every panel that they visit."""
    least_pericentre, greatest_pericentre = _extremes(group, PERICENTRE + lane, WIDTH)
    least_apocentre, greatest_apocentre = _extremes(group, APOCENTRE + lane, WIDTH)
    if greatest_apocentre <= panels.edges[0] or least_pericentre >= panels.edges[-1]:
        return
    first = locate(panels.edges, least_pericentre)
    last = locate(panels.edges, greatest_apocentre)

    # The panels before `inner_stop` are near a pericentre, and those from `outer_start` on are near an apocentre.
    inner_stop = first
    outer_start = last + 1
    while inner_stop <= last and panels.clear_below[inner_stop] < greatest_pericentre:
        inner_stop += 1
    while outer_start > inner_stop and panels.clear_above[outer_start - 1] > least_apocentre:
        outer_start -= 1
    if inner_stop < outer_start:
        cross_panels(panels, inner_stop, outer_start, group, lane, moments, integrals, work)
        split = in_lanes(panels.edges[inner_stop])
    else:
        # No panel is clear of both, so each orbit is split at its own middle.
        split = 0.5 * (load(group, PERICENTRE + lane) + load(group, APOCENTRE + lane))
        inner_stop = min(locate(panels.edges, (greatest_pericentre + greatest_apocentre) / 2), last) + 1
        outer_start = max(locate(panels.edges, (least_pericentre + least_apocentre) / 2), first)
    for side, start, stop in ((1.0, first, inner_stop), (-1.0, outer_start, last + 1)):
        for panel in range(start, stop):
            turn_in_panel(panels, panel, group, lane, side, split, moments, integrals, work)


@helper
def _gather_group(orbits: Orbits, shapes: Floats, start: int, count: int, group: Floats, weights: Floats) -> None:
    """Copy orbits into the lanes. Spare lanes repeat the last orbit, with no weight."""
    for k in range(GROUP):
        n = start + min(k, count - 1)
        group[PERICENTRE + k] = orbits.pericentre[n]
        group[APOCENTRE + k] = orbits.apocentre[n]
        group[L_SQUARED + k] = orbits.l_squared[n]
        group[ENERGY_BASE + k] = orbits.energy_base[n]
        group[ENERGY_REST + k] = orbits.energy_rest[n]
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
    group = aligned_zeros(GROUP_SIZE)
    weights = aligned_zeros(len(local_rows) * GROUP)
    integrals = aligned_zeros((columns + WIDTH) * GROUP)
    work = aligned_zeros(work_size(panels))
    for element in range(len(first_rows)):
        if visited[element] == 0:
            continue
        for start in range(offsets[element], offsets[element + 1], GROUP):
            count = min(GROUP, offsets[element + 1] - start)
            _gather_group(orbits, shapes, start, count, group, weights)
            inner, _ = _extremes(group, PERICENTRE, GROUP)
            _, outer = _extremes(group, APOCENTRE, GROUP)
            if outer <= panels.edges[0] or inner >= panels.edges[-1]:
                continue
            for lane in range(0, count, WIDTH):
                _integrate_lanes(panels, group, lane, moments, integrals, work)
            first = panels.shell[locate(panels.edges, inner)] * moments
            stop = (panels.shell[locate(panels.edges, outer)] + tests) * moments
            add_group(block, first_rows[element], local_rows, weights, integrals, range(first, stop))
