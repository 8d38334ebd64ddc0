"""How an orbit's time is spread along each coordinate, for its phase volume and for placing stars on it."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.geometry.staeckel.orbits import COPIES
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.guards import TINY, TINY_FACTOR, TINY_SQUARE
from hpcfem.numerics.jit import helper, kernel
from hpcfem.potential.staeckel import StaeckelPotential

# A coordinate runs over its range as (1 - cos θ)/2, and the phase θ is cut into this many bins.
_BINS = 32
# Within a bin the density is linear. It differs from its mean by at most this share, and so stays positive.
_STEEPEST_TILT = 0.9

# The rows of `phases`: the share of the range at the middle of each bin, and the bin's width in that share.
_SHARE, _WIDTH = range(2)
# The rows of bins[axis]: τ, the bin's measure dτ / √(8 |τ(τ + δ)(τ + Δ) W|), and U(τ).
_TAU, _MEASURE, _POLE_SUM = range(3)
# The first columns of the volume, the coordinates and the speeds in the result, and the number of all.
_VOLUME = 0
_COORDINATES = 1
_SPEEDS = 4
_COLUMNS = 7


class _Place(NamedTuple):
    """A `Confocal` coordinate w, its τ, and dτ / √|τ(τ + δ)(τ + Δ)| per unit share of the orbit's range."""

    w: float
    tau: float
    measure: float


@helper
def _place(potential: StaeckelPotential, axis: int, low: float, high: float, share: float) -> _Place:
    """The place a share of the way from `low` to `high`.

    On the first axis those limits are of asinh √λ, which resolves the pericentre of a long orbit.
    """
    length = high - low
    w = low + length * share
    if axis == 0:
        growth = math.exp(w)
        w = (growth - 1 / growth) / 2
        length = length * (growth + 1 / growth) / 2
        other_factors = (w * w + potential.gap) * (w * w + potential.span)
        return _Place(w, w * w, 2 * length / math.sqrt(other_factors + TINY_FACTOR))
    # The angle's slope against w is `rate`, its cosine is rate - 1, and its sine is w × rate.
    rate = 2 / (1 + w * w)
    if axis == 1:
        mu = -potential.gap * (rate - 1) ** 2
        return _Place(w, mu, 2 * rate * length / math.sqrt(mu + potential.span + TINY_FACTOR))
    nu = (potential.span - potential.gap) * (w * rate) ** 2 - potential.span
    return _Place(w, nu, 2 * rate * length / math.sqrt(max(-nu, TINY_FACTOR)))


@helper
def _fill_bins(
    potential: StaeckelPotential, turning: Floats, limits: Floats, phases: Floats, bins: Floats, sums: Floats
) -> None:
    """Fill bins[axis] for one orbit, and sums[axis] with the integrals of 1, τ and τ²."""
    for axis in range(3):
        for k in range(_BINS):
            place = _place(potential, axis, limits[axis, 0], limits[axis, 1], phases[_SHARE, k])
            bins[axis, _TAU, k] = place.tau
            bins[axis, _MEASURE, k] = place.measure
            bins[axis, _POLE_SUM, k] = 0.0
    # Two poles share each division.
    for pole in range(0, len(potential.poles), 2):
        p = potential.poles[pole]
        q = potential.poles[pole + 1]
        p_strength = potential.weights[pole] / ((turning[0] + p) * (turning[1] + p) * (turning[2] + p))
        q_strength = potential.weights[pole + 1] / ((turning[0] + q) * (turning[1] + q) * (turning[2] + q))
        for axis in range(3):
            for k in range(_BINS):
                tau = bins[axis, _TAU, k]
                bins[axis, _POLE_SUM, k] += (p_strength * (tau + q) + q_strength * (tau + p)) / ((tau + p) * (tau + q))
    for axis in range(3):
        sums[axis, 0] = sums[axis, 1] = sums[axis, 2] = 0.0
        for k in range(_BINS):
            tau = bins[axis, _TAU, k]
            size_of_w = abs((tau - turning[0]) * (tau - turning[1]) * (tau - turning[2])) * bins[axis, _POLE_SUM, k]
            bins[axis, _MEASURE, k] *= phases[_WIDTH, k] / math.sqrt(8 * size_of_w + TINY_SQUARE)
            for power in range(3):
                sums[axis, power] += bins[axis, _MEASURE, k] * tau**power


@helper
def _cofactors(sums: Floats, axis: int) -> tuple[float, float, float]:
    """The coefficients of 1, τ and τ² on one axis in (λ - μ)(λ - ν)(μ - ν), integrated over the other two."""
    a = sums[(axis + 1) % 3]
    b = sums[(axis + 2) % 3]
    return a[2] * b[1] - a[1] * b[2], a[0] * b[2] - a[2] * b[0], a[1] * b[0] - a[0] * b[1]


@helper
def _share_of_range(masses: Floats, mass_below: float) -> float:
    """The share of a coordinate's range below which the bins hold this much mass."""
    k = 0
    while mass_below > masses[k] and k < _BINS - 1:
        mass_below -= masses[k]
        k += 1
    share_of_mass = min(mass_below / (masses[k] + TINY), 1.0)
    # From s = 0 to 1 across the bin, the density is 1 + tilt × (2s - 1).
    tilt = (masses[min(k + 1, _BINS - 1)] - masses[max(k - 1, 0)]) / (4 * masses[k] + TINY)
    tilt = min(max(tilt, -_STEEPEST_TILT), _STEEPEST_TILT)
    s = 2 * share_of_mass / (1 - tilt + math.sqrt((1 - tilt) ** 2 + 4 * tilt * share_of_mass))
    return (1 - math.cos((k + s) * np.pi / _BINS)) / 2


@helper
def _speed(potential: StaeckelPotential, turning: Floats, roots: Floats, axis: int) -> float:
    """The speed along one axis at (λ, μ, ν) = roots, from v_λ² = 2|W(λ)| / ((λ - μ)(λ - ν)) and so on."""
    tau = roots[axis]
    t1 = turning[0]
    t2 = turning[1]
    t3 = turning[2]
    pole_sum = 0.0
    for pole in range(len(potential.poles)):
        p = potential.poles[pole]
        pole_sum += potential.weights[pole] / ((tau + p) * (t1 + p) * (t2 + p) * (t3 + p))
    separations = abs((tau - roots[(axis + 1) % 3]) * (tau - roots[(axis + 2) % 3])) + TINY_SQUARE
    return math.sqrt(2 * pole_sum * abs((tau - t1) * (tau - t2) * (tau - t3)) / separations)


@kernel
def place_on_orbits(potential: StaeckelPotential, turning: Floats, limits: Floats, uniforms: Floats) -> Floats:
    """Rows of each orbit's volume per d³Q and, for each row of `uniforms`, three coordinates and three speeds.

    Each coordinate is drawn given those before it, from its distribution over bins of phase.
    """
    angles = (np.arange(_BINS) + 0.5) * np.pi / _BINS
    phases = np.stack(((1 - np.cos(angles)) / 2, np.sin(angles) * np.pi / (2 * _BINS)))
    result = np.zeros((len(turning), _COLUMNS))
    bins = np.empty((3, 3, _BINS))
    sums = np.empty((3, 3))
    masses = np.empty(_BINS)
    roots = np.empty(3)
    for n in range(len(turning)):
        ends = limits[n].copy()
        ends[0] = np.arcsinh(ends[0])
        _fill_bins(potential, turning[n], ends, phases, bins, sums)
        constant, linear, square = _cofactors(sums, 0)
        result[n, _VOLUME] = COPIES * max(constant * sums[0, 0] + linear * sums[0, 1] + square * sums[0, 2], 0.0)
        if n >= len(uniforms):
            continue
        for axis in range(3):
            constant, linear, square = _cofactors(sums, axis)
            for k in range(_BINS):
                tau = bins[axis, _TAU, k]
                masses[k] = bins[axis, _MEASURE, k] * abs(constant + tau * (linear + tau * square))
            share = _share_of_range(masses, uniforms[n, axis] * masses.sum())
            place = _place(potential, axis, ends[axis, 0], ends[axis, 1], share)
            result[n, _COORDINATES + axis] = place.w
            roots[axis] = place.tau
            # The later coordinates see this one as fixed.
            sums[axis, 0] = 1.0
            sums[axis, 1] = place.tau
            sums[axis, 2] = place.tau**2
        for axis in range(3):
            result[n, _SPEEDS + axis] = _speed(potential, turning[n], roots, axis)
    return result
