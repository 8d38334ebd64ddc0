"""Any potential with triaxial symmetry, as kernels read it: a multipole expansion plus terms in closed form."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcfem.density.forms import LOGARITHMIC, MIYAMOTO_NAGAI
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lanes import WIDTH, aligned_zeros, in_lanes, load, maximum, sqrt, store
from hpcfem.potential.multipole import FIRST, PIECES, STEP, Expansion, recurrence


class ForceField(NamedTuple):
    """The expansion spans 2e-6 < r < 2e7. Further in it is held, and further out it falls as 1/r."""

    closed_forms: Floats
    pieces: Floats
    recurrence: Floats

    @classmethod
    def make(cls, closed_forms: Sequence[Sequence[float]], expansion: Expansion | None) -> "ForceField":
        rows = np.array(closed_forms, dtype=float).reshape(-1, 5)
        if expansion is None:
            return cls(rows, np.zeros((0, 6, 0)), np.zeros((0, 0, 2)))
        largest_m, largest_l = (2 * (count - 1) for count in expansion.derivatives.shape[2:])
        return cls(rows, expansion.pieces(), recurrence(largest_l, largest_m))

    def _evaluate(self, points: Floats) -> Floats:
        columns = np.pad(points.reshape(-1, 3), ((0, -math.prod(points.shape[:-1]) % WIDTH), (0, 0)), mode="edge")
        values = _evaluate(self, np.ascontiguousarray(columns.T, dtype=float))
        return values.T[: math.prod(points.shape[:-1])].reshape(*points.shape[:-1], 4)

    def __call__(self, points: Floats) -> Floats:
        return self._evaluate(points)[..., 3]

    def gradient(self, points: Floats) -> Floats:
        return -self._evaluate(points)[..., :3]


@helper
def work_size(field: ForceField) -> int:
    return (3 + 2 * field.pieces.shape[2]) * WIDTH


@helper
def _radial_terms(field: ForceField, work: Floats) -> None:
    """From radii in the first lanes of `work`, each term's value and slope.

    Here the lanes hold terms, and not orbits.
    """
    terms = field.pieces.shape[2]
    for lane in range(WIDTH):
        place = (math.log(work[lane]) - FIRST) / STEP
        beyond = math.exp((PIECES - place) * STEP) if place > PIECES else 1.0
        held = min(place, PIECES - 1e-9) if place > 0 else 0.0
        piece = int(held)
        t, rate = held - piece, (place > 0) / STEP
        for first in range(0, terms, WIDTH):
            value, slope = load(field.pieces, (6 * piece + 5) * terms + first), in_lanes(0.0)
            for power in range(4, -1, -1):
                slope = slope * t + value
                value = value * t + load(field.pieces, (6 * piece + power) * terms + first)
            store(work, WIDTH, value * beyond)
            store(work, 2 * WIDTH, value * -beyond if place > PIECES else slope * rate)
            for k in range(WIDTH):
                at = np.uint64((3 + 2 * (first + k)) * WIDTH + lane)
                work[at], work[at + np.uint64(WIDTH)] = work[WIDTH + k], work[2 * WIDTH + k]


@helper
def _expanded(field: ForceField, x: Any, y: Any, z: Any, work: Floats) -> tuple[Any, Any, Any, Any]:
    r = sqrt(maximum(x * x + y * y + z * z, 1e-200))
    store(work, 0, r)
    _radial_terms(field, work)
    inverse = 1.0 / r
    x, y, z = x * inverse, y * inverse, z * inverse
    potential = outward = by_x = by_y = by_z = imaginary = lower_real = lower_imaginary = in_lanes(0.0)
    real, at = in_lanes(1.0), 3 * WIDTH
    for half in range(field.recurrence.shape[0]):
        m, table = 2 * half, field.recurrence[half]
        before = before_slope = slope = values = radial = polar = in_lanes(0.0)
        current = in_lanes(table[m, 0])
        for degree in range(m, table.shape[0]):
            if degree > m:
                a, b = table[degree, 0], table[degree, 1]
                slope, before_slope = a * (current + z * slope) - b * before_slope, slope
                current, before = a * z * current - b * before, current
            if degree % 2 == 0:
                values, polar = values + load(work, at) * current, polar + load(work, at) * slope
                radial, at = radial + load(work, at + WIDTH) * current, at + 2 * WIDTH
        potential, outward, by_z = potential + values * real, outward + radial * real, by_z + polar * real
        by_x, by_y = by_x + m * values * lower_real, by_y - m * values * lower_imaginary
        lower_real, lower_imaginary = real * x - imaginary * y, real * y + imaginary * x
        real, imaginary = lower_real * x - lower_imaginary * y, lower_real * y + lower_imaginary * x
    inward = x * by_x + y * by_y + z * by_z - outward
    return (inward * x - by_x) * inverse, (inward * y - by_y) * inverse, (inward * z - by_z) * inverse, potential


@helper
def acceleration(field: ForceField, x: Any, y: Any, z: Any, work: Floats) -> tuple[Any, Any, Any, Any]:
    """Three components, and Φ without its logarithmic terms."""
    ax = ay = az = potential = in_lanes(0.0)
    if len(field.pieces):
        ax, ay, az, potential = _expanded(field, x, y, z, work)
    for row in range(len(field.closed_forms)):
        form = field.closed_forms[row]
        kind, strength, a, b, c = form[0], form[1], form[2], form[3], form[4]
        if kind == LOGARITHMIC:
            pull = strength / (a * a + x * x + b * y * y + c * z * z)
            ax, ay, az = ax - pull * x, ay - pull * b * y, az - pull * c * z
            continue
        across = x * x + y * y
        if kind == MIYAMOTO_NAGAI:
            root = sqrt(z * z + (b * b + 1e-200))
            square, sideways, upward = across + (a + root) * (a + root), in_lanes(1.0), 1.0 + a / root
        else:
            root = sqrt(b * b * (across + a * a) + a * a * z * z)
            square, sideways, upward = (
                across + z * z + (a * a + b * b) + 2.0 * root,
                1.0 + b * b / root,
                1.0 + a * a / root,
            )
        inverse = 1.0 / sqrt(square)
        pull, potential = strength * inverse * inverse * inverse, potential - strength * inverse
        ax, ay, az = ax - pull * sideways * x, ay - pull * sideways * y, az - pull * upward * z
    return ax, ay, az, potential


@kernel
def _evaluate(field: ForceField, points: Floats) -> Floats:
    count = points.shape[1]
    values, work = np.empty((4, count)), aligned_zeros(work_size(field))
    for first in range(0, count, WIDTH):
        parts = acceleration(
            field, load(points, first), load(points, count + first), load(points, 2 * count + first), work
        )
        for k in range(4):
            store(values, k * count + first, parts[k])
    for form in field.closed_forms:
        for n in range(count if form[0] == LOGARITHMIC else 0):
            values[3, n] += (
                form[1]
                / 2
                * math.log(form[2] ** 2 + points[0, n] ** 2 + form[3] * points[1, n] ** 2 + form[4] * points[2, n] ** 2)
            )
    return values


def axis_curve(field: Any) -> Function:
    """x ∂Φ/∂x along the long axis, continued as power laws where a table would lose its digits."""

    def curve(r: Floats) -> Floats:
        return r * field.gradient(r[..., None] * np.eye(3)[0])[..., 0]

    inner, outer = 1e-4, 1e6
    growths = np.log(curve(np.array([2 * inner, outer])) / curve(np.array([inner, outer / 2]))) / math.log(2)
    return lambda r: curve(held := np.clip(r, inner, outer)) * (r / held) ** np.where(r < 1, *growths)
