"""Element matrices of (confocal cell, action element) pairs, with eight orbits in the vector lanes.

An orbit's mass is spread as (λ - μ)(λ - ν)(μ - ν) Π dτ / √(8 |τ(τ + δ)(τ + Δ) W(τ)|). The first factor is a
determinant, so each entry is a 3×3 determinant of integrals along one coordinate.
"""

from typing import NamedTuple

from hpcfem.elements.block import GROUP, Block, add_group
from hpcfem.elements.splines import SplineSpace
from hpcfem.geometry.staeckel.axis_integrals import (
    FLOW_POWERS,
    LIMITS,
    POWERS,
    STRENGTHS,
    STRESS,
    TEST_SIZE,
    TURNING,
    integrate_axis,
)
from hpcfem.numerics.arrays import Floats, Integers
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lanes import WIDTH, Lanes, aligned_zeros, load, maximum, store
from hpcfem.numerics.piecewise import locate
from hpcfem.potential.staeckel import StaeckelPotential

MOMENTS = 5
# A test function's rows of integrals, each of GROUP orbits.
_DENSITY, _LAMBDA_STRESS, _MU_STRESS, _NU_STRESS, _FLOW = range(0, MOMENTS * GROUP, GROUP)


class Orbits(NamedTuple):
    """Element m has the orbits offsets[m] to offsets[m + 1]. shapes[n] is a weight times the shape functions.

    rows[n] is an orbit's column of a group: its turning points, its coordinates' limits, and whether it rotates.
    """

    offsets: Integers
    rows: Floats
    shapes: Floats


class _Powers(NamedTuple):
    """The integrals of 1, τ and τ², or the numbers that multiply them in a determinant."""

    constant: Lanes
    linear: Lanes
    square: Lanes


@helper
def _powers(sums: Floats, at: int) -> _Powers:
    return _Powers(load(sums, at), load(sums, at + GROUP), load(sums, at + 2 * GROUP))


@helper
def _cofactors(mu: _Powers, nu: _Powers) -> _Powers:
    """The coefficients of 1, λ and λ² in (λ - μ)(λ - ν)(μ - ν), integrated over μ and ν."""
    return _Powers(
        mu.square * nu.linear - mu.linear * nu.square,
        mu.constant * nu.square - mu.square * nu.constant,
        mu.linear * nu.constant - mu.constant * nu.linear,
    )


@helper
def _determinant(lam: _Powers, cofactors: _Powers) -> Lanes:
    return lam.constant * cofactors.constant + lam.linear * cofactors.linear + lam.square * cofactors.square


@helper
def _difference(upper: _Powers, lower: _Powers) -> Lanes:
    """The difference of two coordinates, integrated over both."""
    return upper.linear * lower.constant - upper.constant * lower.linear


@helper
def _combine(
    sums: tuple[Floats, Floats, Floats], lam_tests: range, mu_tests: int, nu_tests: int, lane: int, integrals: Floats
) -> None:
    """Fill `integrals`, whose axes are (test in λ, in μ, in ν, moment, orbit), from the sums along each coordinate.

    v_λ² = 2|W| / ((λ - μ)(λ - ν)) and so on, so a stress keeps only one factor of the determinant.
    """
    lam_sums, mu_sums, nu_sums = sums
    for j in range(mu_tests):
        mu_at = j * TEST_SIZE + lane
        mu = _powers(mu_sums, mu_at + POWERS)
        mu_stress = load(mu_sums, mu_at + STRESS)
        for k in range(nu_tests):
            nu_at = k * TEST_SIZE + lane
            nu = _powers(nu_sums, nu_at + POWERS)
            nu_stress = load(nu_sums, nu_at + STRESS)
            cofactors = _cofactors(mu, nu)
            flow_cofactors = _cofactors(_powers(mu_sums, mu_at + FLOW_POWERS), _powers(nu_sums, nu_at + FLOW_POWERS))
            for i in lam_tests:
                lam_at = i * TEST_SIZE + lane
                lam = _powers(lam_sums, lam_at + POWERS)
                at = ((i * mu_tests + j) * nu_tests + k) * MOMENTS * GROUP + lane
                store(integrals, at + _DENSITY, maximum(_determinant(lam, cofactors), 0.0))
                store(integrals, at + _LAMBDA_STRESS, load(lam_sums, lam_at + STRESS) * cofactors.square)
                store(integrals, at + _MU_STRESS, mu_stress * _difference(lam, nu))
                store(integrals, at + _NU_STRESS, nu_stress * _difference(lam, mu))
                store(integrals, at + _FLOW, _determinant(lam, flow_cofactors))


@helper
def _gather_group(
    potential: StaeckelPotential, orbits: Orbits, start: int, count: int, group: Floats, weights: Floats
) -> None:
    """Copy orbits into the lanes. Spare lanes repeat the last orbit, with no weight."""
    for k in range(GROUP):
        n = start + min(k, count - 1)
        for row in range(STRENGTHS // GROUP):
            group[row * GROUP + k] = orbits.rows[n, row]
        for shape in range(orbits.shapes.shape[1]):
            weights[shape * GROUP + k] = orbits.shapes[n, shape] if k < count else 0.0
    for pole in range(len(potential.poles)):
        for lane in range(0, GROUP, WIDTH):
            p = potential.poles[pole]
            first = load(group, TURNING + lane)
            second = load(group, TURNING + GROUP + lane)
            third = load(group, TURNING + 2 * GROUP + lane)
            strength = potential.weights[pole] / ((first + p) * (second + p) * (third + p))
            store(group, STRENGTHS + pole * GROUP + lane, strength)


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
    """Add a run of action elements to a block. Element m feeds the rows first_rows[m] + local_rows."""
    lam_tests, mu_tests, nu_tests = [len(axis.edges) - 2 + axis.pieces.shape[1] for axis in axes]
    columns_per_layer = mu_tests * nu_tests * MOMENTS
    edges = axes[0].edges
    sums = (
        aligned_zeros((lam_tests + 1) * TEST_SIZE),
        aligned_zeros((mu_tests + 1) * TEST_SIZE),
        aligned_zeros((nu_tests + 1) * TEST_SIZE),
    )
    group = aligned_zeros(STRENGTHS + len(potential.poles) * GROUP)
    weights = aligned_zeros(len(local_rows) * GROUP)
    integrals = aligned_zeros((lam_tests * columns_per_layer + WIDTH) * GROUP)
    for element in range(len(first_rows)):
        for start in range(orbits.offsets[element], orbits.offsets[element + 1], GROUP):
            count = min(GROUP, orbits.offsets[element + 1] - start)
            _gather_group(potential, orbits, start, count, group, weights)
            inner = group[LIMITS : LIMITS + GROUP].min()
            outer = group[LIMITS + GROUP : LIMITS + 2 * GROUP].max()
            if inner >= edges[-1]:
                continue
            layers = range(locate(edges, inner), locate(edges, outer) + axes[0].pieces.shape[1])
            for axis in range(3):
                sums[axis][:] = 0.0
                for lane in range(0, count, WIDTH):
                    integrate_axis(potential, axis, axes[axis], rule, group, lane, sums[axis])
            for lane in range(0, count, WIDTH):
                _combine(sums, layers, mu_tests, nu_tests, lane, integrals)
            columns = range(layers.start * columns_per_layer, layers.stop * columns_per_layer)
            add_group(block, first_rows[element], local_rows, weights, integrals, columns)
