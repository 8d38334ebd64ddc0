"""Element matrices of (confocal cell, action element) pairs, with eight orbits in the vector lanes.

An orbit's mass is spread as (λ - μ)(λ - ν)(μ - ν) Π dτ / √(8 |τ(τ + δ)(τ + Δ) W(τ)|). The first factor is a
determinant, so each entry is a 3×3 determinant of integrals along one coordinate.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcfem.elements.block import GROUP, Block, add_group
from hpcfem.elements.splines import SplineSpace
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lanes import WIDTH, aligned_zeros, in_lanes, load, maximum, minimum, sqrt, store
from hpcfem.numerics.piecewise import locate
from hpcfem.potential.staeckel import StaeckelPotential

MOMENTS = 5
# Along each axis a test function has seven integrals: of 1, τ and τ²; of 2|W|; and of the momentum times 1, τ and τ².
_KINDS = 7
# A group's rows: three turning points, six limits, whether the orbit rotates, and then the strengths of the poles.
_LIMITS, _ROTATES, _STRENGTHS = 3 * GROUP, 9 * GROUP, 10 * GROUP


class Orbits(NamedTuple):
    """`rows` holds, for each orbit, the first ten rows of a group."""

    offsets: Integers
    rows: Floats
    shapes: Floats


@helper
def _pole_sum(poles: Floats, group: Floats, lane: int, tau: Any) -> Any:
    """U(τ), with one division for four poles."""
    total = in_lanes(0.0)
    for first in range(0, len(poles), 4):
        above, below = load(group, _STRENGTHS + first * GROUP + lane), tau + poles[first]
        for pole in range(first + 1, first + 4):
            factor = tau + poles[pole]
            above, below = above * factor + load(group, _STRENGTHS + pole * GROUP + lane) * below, below * factor
        total += above / below
    return total


@helper
def _coordinate(potential: StaeckelPotential, axis: int, w: Any) -> tuple[Any, Any, Any]:
    """τ; the factors of |τ(τ + δ)(τ + Δ)| that do not vanish on this axis; and the angle's rate, or 1."""
    if axis == 0:
        return w * w, (w * w + potential.gap) * (w * w + potential.span), in_lanes(1.0)
    rate = 2.0 / (1.0 + w * w)
    if axis == 1:
        mu = (0.0 - potential.gap) * (rate - 1.0) * (rate - 1.0)
        return mu, mu + potential.span, rate
    nu = (potential.span - potential.gap) * w * w * rate * rate - potential.span
    return nu, 0.0 - nu, rate


@helper
def _add(sums: Floats, at: int, value: Any) -> None:
    store(sums, at, load(sums, at) + value)


@helper
def _integrate_axis(
    potential: StaeckelPotential, axis: int, space: SplineSpace, rule: Floats, group: Floats, lane: int, sums: Floats
) -> None:
    """Each half of an orbit's range is taken from its end, with w = end ± u², which removes the singularity there."""
    at = _LIMITS + 2 * axis * GROUP + lane
    low, high = load(group, at), load(group, at + GROUP)
    middle, flows = 0.5 * (low + high), axis == (2 if potential.gap == potential.span else 1)
    for side in (1.0, -1.0):
        end, least, most = low if side > 0 else high, np.inf, 0.0
        for k in range(at, at + WIDTH):
            near, far = group[k if side > 0 else k + GROUP], (group[k] + group[k + GROUP]) / 2
            least, most = min(least, near, far), max(most, near, far)
        for element in range(locate(space.edges, least), locate(space.edges, most) + 1):
            left, right = space.edges[element], space.edges[element + 1]
            start = sqrt(maximum(side * (minimum(maximum(end, left), right) - end), 0.0))
            length = maximum(sqrt(maximum(side * (minimum(maximum(middle, left), right) - end), 0.0)) - start, 0.0)
            for node in range(rule.shape[1]):
                u = start + length * rule[0, node]
                w = minimum(maximum(end + side * u * u, left), right)
                tau, rest, rate = _coordinate(potential, axis, w)
                # A turning point that falls on an edge leaves a sliver, in which the distances are all rounding.
                twice_w, rounding = (
                    2.0 * _pole_sum(potential.poles, group, lane, tau),
                    1e-15 * maximum(tau, 0.0 - tau) + 1e-30,
                )
                for turn in range(3):
                    distance = tau - load(group, turn * GROUP + lane)
                    twice_w = twice_w * maximum(maximum(distance, 0.0 - distance), rounding)
                rest = maximum(rest, 1e-100)
                inverse = 1.0 / sqrt(twice_w * rest)
                time = (2 * rule[1, node]) * length * u * rate * inverse
                momentum = twice_w * inverse * load(group, _ROTATES + lane) if flows else in_lanes(1.0)
                t = (w - left) * (2 / (right - left)) - 1.0
                for test in range(space.pieces.shape[1]):
                    value = in_lanes(0.0)
                    for power in range(space.pieces.shape[2] - 1, -1, -1):
                        value = value * t + space.pieces[element, test, power]
                    value, to = maximum(value, 0.0) * time, (element + test) * _KINDS * GROUP + lane
                    _add(sums, to + 3 * GROUP, value * twice_w)
                    for power in range(3):
                        _add(sums, to + power * GROUP, value)
                        _add(sums, to + (4 + power) * GROUP, value * momentum)
                        value = value * tau


@helper
def _powers(sums: Floats, test: int, kind: int, lane: int) -> tuple[Any, Any, Any]:
    at = (test * _KINDS + kind) * GROUP + lane
    return load(sums, at), load(sums, at + GROUP), load(sums, at + 2 * GROUP)


@helper
def _minors(mu: tuple[Any, Any, Any], nu: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
    return mu[2] * nu[1] - mu[1] * nu[2], mu[0] * nu[2] - mu[2] * nu[0], mu[1] * nu[0] - mu[0] * nu[1]


@helper
def _combine(
    sums: tuple[Floats, Floats, Floats], radial: range, across: int, up: int, lane: int, integrals: Floats
) -> None:
    for j in range(across):
        mu, mu_stress = _powers(sums[1], j, 0, lane), _powers(sums[1], j, 3, lane)[0]
        for k in range(up):
            nu, nu_stress = _powers(sums[2], k, 0, lane), _powers(sums[2], k, 3, lane)[0]
            plain, flow = _minors(mu, nu), _minors(_powers(sums[1], j, 4, lane), _powers(sums[2], k, 4, lane))
            for i in radial:
                lam, at = _powers(sums[0], i, 0, lane), ((i * across + j) * up + k) * MOMENTS * GROUP + lane
                store(integrals, at, maximum(lam[0] * plain[0] + lam[1] * plain[1] + lam[2] * plain[2], 0.0))
                store(integrals, at + GROUP, _powers(sums[0], i, 3, lane)[0] * plain[2])
                store(integrals, at + 2 * GROUP, mu_stress * (lam[1] * nu[0] - lam[0] * nu[1]))
                store(integrals, at + 3 * GROUP, nu_stress * (lam[1] * mu[0] - lam[0] * mu[1]))
                store(integrals, at + 4 * GROUP, lam[0] * flow[0] + lam[1] * flow[1] + lam[2] * flow[2])


@helper
def _gather_group(
    potential: StaeckelPotential, orbits: Orbits, start: int, count: int, group: Floats, weights: Floats
) -> None:
    """Copy orbits into the lanes. Spare lanes repeat the last orbit, with no weight."""
    for k in range(GROUP):
        n = start + min(k, count - 1)
        for row in range(10):
            group[row * GROUP + k] = orbits.rows[n, row]
        for shape in range(orbits.shapes.shape[1]):
            weights[shape * GROUP + k] = orbits.shapes[n, shape] if k < count else 0.0
    for pole in range(len(potential.poles)):
        for lane in range(0, GROUP, WIDTH):
            p = potential.poles[pole]
            product = (load(group, lane) + p) * (load(group, GROUP + lane) + p) * (load(group, 2 * GROUP + lane) + p)
            store(group, _STRENGTHS + pole * GROUP + lane, potential.weights[pole] / product)


@kernel
def add_pairs(
    potential: StaeckelPotential,
    axes: tuple[SplineSpace, SplineSpace, SplineSpace],
    rule: Floats,
    orbits: Orbits,
    first_rows: Integers,
    local_rows: Integers,
    block: Block,
) -> None:
    """Add a run of action elements to a block. Element m has the orbits offsets[m] to offsets[m + 1]."""
    sizes = [len(axis.edges) - 2 + axis.pieces.shape[1] for axis in axes]
    sums = (
        aligned_zeros((sizes[0] + 1) * _KINDS * GROUP),
        aligned_zeros((sizes[1] + 1) * _KINDS * GROUP),
        aligned_zeros((sizes[2] + 1) * _KINDS * GROUP),
    )
    group, weights = aligned_zeros(_STRENGTHS + len(potential.poles) * GROUP), aligned_zeros(len(local_rows) * GROUP)
    layer, edges = sizes[1] * sizes[2] * MOMENTS, axes[0].edges
    integrals = aligned_zeros((sizes[0] * layer + WIDTH) * GROUP)
    for element in range(len(first_rows)):
        for start in range(orbits.offsets[element], orbits.offsets[element + 1], GROUP):
            count = min(GROUP, orbits.offsets[element + 1] - start)
            _gather_group(potential, orbits, start, count, group, weights)
            inner, outer = group[_LIMITS : _LIMITS + GROUP].min(), group[_LIMITS + GROUP : _LIMITS + 2 * GROUP].max()
            if inner >= edges[-1]:
                continue
            radial = range(locate(edges, inner), locate(edges, outer) + axes[0].pieces.shape[1])
            for axis in range(3):
                sums[axis][:] = 0.0
                for lane in range(0, count, WIDTH):
                    _integrate_axis(potential, axis, axes[axis], rule, group, lane, sums[axis])
            for lane in range(0, count, WIDTH):
                _combine(sums, radial, sizes[1], sizes[2], lane, integrals)
            add_group(
                block,
                first_rows[element],
                local_rows,
                weights,
                integrals,
                range(radial.start * layer, radial.stop * layer),
            )
