"""How an orbit's time is spread along each coordinate, for its phase volume and for placing stars on it."""

import math

import numpy as np

from hpcfem.geometry.staeckel.orbits import COPIES
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.jit import helper, kernel
from hpcfem.potential.staeckel import StaeckelPotential

_BINS = 32


@helper
def _place(
    potential: StaeckelPotential, axis: int, low: float, high: float, share: float
) -> tuple[float, float, float]:
    """The coordinate a share of the way from `low` to `high`, its τ, and dτ / √|τ(τ + δ)(τ + Δ)| per unit of share."""
    w, length = low + (high - low) * share, high - low
    if axis == 0:
        # The limits are of asinh √λ, which resolves the pericentre of a long orbit.
        growth = math.exp(w)
        w, length = (growth - 1 / growth) / 2, length * (growth + 1 / growth) / 2
        return w, w * w, 2 * length / math.sqrt((w * w + potential.gap) * (w * w + potential.span) + 1e-100)
    rate = 2 / (1 + w * w)
    if axis == 1:
        tau = -potential.gap * (rate - 1) ** 2
        return w, tau, 2 * rate * length / math.sqrt(tau + potential.span + 1e-100)
    tau = (potential.span - potential.gap) * (w * rate) ** 2 - potential.span
    return w, tau, 2 * rate * length / math.sqrt(max(-tau, 1e-100))


@helper
def _fill_bins(
    potential: StaeckelPotential, turning: Floats, limits: Floats, phases: Floats, bins: Floats, sums: Floats
) -> None:
    """bins[axis] gets τ and the time in each bin of phase, and sums[axis] the integrals of 1, τ and τ²."""
    for axis in range(3):
        for k in range(_BINS):
            _, bins[axis, 0, k], bins[axis, 1, k] = _place(
                potential, axis, limits[axis, 0], limits[axis, 1], phases[0, k]
            )
            bins[axis, 2, k] = 0.0
    for pole in range(0, len(potential.poles), 2):
        p, q = potential.poles[pole], potential.poles[pole + 1]
        first = potential.weights[pole] / ((turning[0] + p) * (turning[1] + p) * (turning[2] + p))
        second = potential.weights[pole + 1] / ((turning[0] + q) * (turning[1] + q) * (turning[2] + q))
        for axis in range(3):
            for k in range(_BINS):
                tau = bins[axis, 0, k]
                bins[axis, 2, k] += (first * (tau + q) + second * (tau + p)) / ((tau + p) * (tau + q))
    for axis in range(3):
        sums[axis, 0] = sums[axis, 1] = sums[axis, 2] = 0.0
        for k in range(_BINS):
            tau = bins[axis, 0, k]
            w = abs((tau - turning[0]) * (tau - turning[1]) * (tau - turning[2])) * bins[axis, 2, k]
            bins[axis, 1, k] *= phases[1, k] / math.sqrt(8 * w + 1e-200)
            for power in range(3):
                sums[axis, power] += bins[axis, 1, k] * tau**power


@helper
def _cofactors(sums: Floats, axis: int) -> tuple[float, float, float]:
    """Vandermonde's determinant is these times the sums of one axis."""
    a, b = sums[(axis + 1) % 3], sums[(axis + 2) % 3]
    return a[2] * b[1] - a[1] * b[2], a[0] * b[2] - a[2] * b[0], a[1] * b[0] - a[0] * b[1]


@kernel
def place_on_orbits(potential: StaeckelPotential, turning: Floats, limits: Floats, uniforms: Floats) -> Floats:
    """Rows of each orbit's volume per d³Q and, for each row of `uniforms`, three coordinates and three speeds.

    Each coordinate is drawn given those before it, from its distribution over 32 bins of phase, linear within a bin.
    """
    angles = (np.arange(_BINS) + 0.5) * np.pi / _BINS
    phases = np.stack(((1 - np.cos(angles)) / 2, np.sin(angles) * np.pi / (2 * _BINS)))
    result, bins, sums = np.zeros((len(turning), 7)), np.empty((3, 3, _BINS)), np.empty((3, 3))
    masses, roots = np.empty(_BINS), np.empty(3)
    for n in range(len(turning)):
        ends = limits[n].copy()
        ends[0] = np.arcsinh(ends[0])
        _fill_bins(potential, turning[n], ends, phases, bins, sums)
        constant, linear, square = _cofactors(sums, 0)
        result[n, 0] = COPIES * max(constant * sums[0, 0] + linear * sums[0, 1] + square * sums[0, 2], 0.0)
        if n >= len(uniforms):
            continue
        for axis in range(3):
            constant, linear, square = _cofactors(sums, axis)
            for k in range(_BINS):
                masses[k] = bins[axis, 1, k] * abs(constant + bins[axis, 0, k] * (linear + bins[axis, 0, k] * square))
            left, k = uniforms[n, axis] * masses.sum(), 0
            while left > masses[k] and k < _BINS - 1:
                left, k = left - masses[k], k + 1
            share = min(left / (masses[k] + 1e-300), 1.0)
            tilt = min(
                max((masses[min(k + 1, _BINS - 1)] - masses[max(k - 1, 0)]) / (4 * masses[k] + 1e-300), -0.9), 0.9
            )
            share = 2 * share / (1 - tilt + math.sqrt((1 - tilt) ** 2 + 4 * tilt * share))
            along = (1 - math.cos((k + share) * np.pi / _BINS)) / 2
            result[n, 1 + axis], roots[axis], _ = _place(potential, axis, ends[axis, 0], ends[axis, 1], along)
            sums[axis, 0], sums[axis, 1], sums[axis, 2] = 1.0, roots[axis], roots[axis] ** 2
        for axis in range(3):
            tau, (t1, t2, t3), total = roots[axis], turning[n], 0.0
            for pole in range(len(potential.poles)):
                p = potential.poles[pole]
                total += potential.weights[pole] / ((tau + p) * (t1 + p) * (t2 + p) * (t3 + p))
            apart = abs((tau - roots[(axis + 1) % 3]) * (tau - roots[(axis + 2) % 3])) + 1e-200
            result[n, 4 + axis] = math.sqrt(2 * total * abs((tau - t1) * (tau - t2) * (tau - t3)) / apart)
    return result
