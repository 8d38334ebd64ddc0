"""Any potential with triaxial symmetry, as kernels read it: terms in closed form, multipoles and a grid."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcfem.density.forms import LOGARITHMIC, MIYAMOTO_NAGAI
from hpcfem.files.tree import Tree
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.guards import TINY_SQUARE
from hpcfem.numerics.jit import helper, kernel
from hpcfem.numerics.lane_vectors import Vector, norm_squared, plus, store_transposed
from hpcfem.numerics.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    broadcast,
    floor,
    in_lanes,
    load,
    log,
    maximum,
    minimum,
    sqrt,
    store,
    where_positive,
)
from hpcfem.potential.grid import GRID_WORK, Grid, grid_acceleration
from hpcfem.potential.multipole import FIRST_KNOT, KNOT_SPACING, PIECES, POWERS, Expansion, recurrence


class ForceField(NamedTuple):
    """Φ and its gradient at points. The rows of `closed_forms` are (kind, strength, a, b, c), for these terms:

        Miyamoto-Nagai    -GM / √(R² + (a + √(z² + b²))²)
        Kuzmin-Kutuzov    -GM / √(R² + z² + a² + b² + 2√(b²(R² + a²) + a²z²))
        logarithmic       (v²/2) ln(a² + x² + b y² + c z²)

    The expansion is Σ Φ_lm(r) Q_lm(n_z) Re(n_x + i n_y)^m, where n is the unit vector. `pieces` holds the Φ_lm, and
    `recurrence` gives the Q_lm. It spans 2e-6 < r < 2e7. Further in it is constant, and further out it falls as 1/r.
    The `grid` adds what multipoles cannot resolve.
    """

    closed_forms: Floats
    pieces: Floats
    recurrence: Floats
    grid: Grid | None = None

    @classmethod
    def make(cls, closed_forms: Sequence[Sequence[float]], expansion: Expansion | None) -> "ForceField":
        rows = np.array(closed_forms, dtype=float).reshape(-1, _FORM_COLUMNS)
        if expansion is None:
            return cls(rows, np.zeros((0, POWERS, 0)), np.zeros((0, 0, 2)))
        return cls(rows, expansion.pieces(), recurrence(*expansion.orders))

    def divided_by(self, speed_squared: float) -> "ForceField":
        closed_forms = self.closed_forms.copy()
        closed_forms[:, _STRENGTH] /= speed_squared
        grid = self.grid and self.grid._replace(coefficients=self.grid.coefficients / speed_squared)
        return ForceField(closed_forms, self.pieces / speed_squared, self.recurrence, grid)

    def record(self) -> Tree:
        return self._asdict() | {"grid": self.grid and self.grid._asdict()}

    @classmethod
    def from_record(cls, record: Tree) -> "ForceField":
        grid = Grid(**record["grid"]) if "grid" in record else None
        return cls(record["closed_forms"], record["pieces"], record["recurrence"], grid)

    def _evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """The acceleration and Φ at points of any shape."""
        rows = points.reshape(-1, 3)
        count = len(rows)
        padded = np.empty((3, count + -count % WIDTH))
        padded[:, :count] = rows.T
        padded[:, count:] = rows[-1:].T if count else 0
        accelerations, potentials = _evaluate(self, padded)
        return accelerations.T[:count].reshape(points.shape), potentials[:count].reshape(points.shape[:-1])

    def __call__(self, points: Floats) -> Floats:
        _, potentials = self._evaluate(points)
        return potentials

    def gradient(self, points: Floats) -> Floats:
        accelerations, _ = self._evaluate(points)
        return -accelerations


# The columns of a closed form.
_KIND, _STRENGTH, _A, _B, _C = range(5)
_FORM_COLUMNS = 5

# The work array holds rows of lanes: the pieces of the table in which the radii lie, and their places in those; the
# values and the slopes of eight terms at each radius in turn; and then each term's values and slopes at all of them.
_PIECES = 0
_FRACTIONS = WIDTH
_VALUES = 2 * WIDTH
_SLOPES = _VALUES + WIDTH * WIDTH
_TERMS = _SLOPES + WIDTH * WIDTH
_TERM_SIZE = 2 * WIDTH

# A place just inside the table's last piece.
_LAST_PLACE = PIECES - 1e-9
_LAST_RADIUS = math.exp(FIRST_KNOT + PIECES * KNOT_SPACING)
_LONG_AXIS = np.array([[1.0, 0.0, 0.0]])
# Outside these radii a table of the rotation curve would lose its digits.
_INNERMOST_CURVE = 1e-4
_OUTERMOST_CURVE = 1e6


@helper
def work_size(field: ForceField) -> int:
    """The length of the work array that `acceleration` needs."""
    return max(_TERMS + field.pieces.shape[2] * _TERM_SIZE, GRID_WORK)


@helper
def _radial_terms(field: ForceField, place: Lanes, work: Floats) -> None:
    """Fill `work` with each Φ_lm, and its derivative by the place in the table.

    Each radius lies in its own piece of the table, so here the lanes hold terms, and not orbits.
    """
    terms = field.pieces.shape[2]
    store(work, _PIECES, floor(place))
    store(work, _FRACTIONS, place - floor(place))
    for first in range(0, terms, WIDTH):
        for lane in range(WIDTH):
            at = POWERS * int(work[_PIECES + lane]) * terms + first
            t = broadcast(work, _FRACTIONS + lane)
            value = load(field.pieces, at + (POWERS - 1) * terms)
            slope = in_lanes(0.0)
            for power in range(POWERS - 2, -1, -1):
                slope = slope * t + value
                value = value * t + load(field.pieces, at + power * terms)
            store(work, _VALUES + lane * WIDTH, value)
            store(work, _SLOPES + lane * WIDTH, slope)
        store_transposed(work, _VALUES, _TERMS + first * _TERM_SIZE, _TERM_SIZE)
        store_transposed(work, _SLOPES, _TERMS + first * _TERM_SIZE + WIDTH, _TERM_SIZE)


@helper
def _multipole_acceleration(field: ForceField, position: Vector, work: Floats) -> tuple[Vector, Lanes]:
    """The acceleration and Φ of the expansion."""
    r = sqrt(maximum(norm_squared(position), TINY_SQUARE))
    place = (log(r) - FIRST_KNOT) * (1 / KNOT_SPACING)
    _radial_terms(field, where_positive(place, minimum(place, _LAST_PLACE), in_lanes(0.0)), work)
    inverse = 1.0 / r
    nx = position.x * inverse
    ny = position.y * inverse
    nz = position.z * inverse

    # Φ, and its derivatives by the place and by the components of n.
    potential = by_place = by_nx = by_ny = by_nz = in_lanes(0.0)
    # The parts of (n_x + i n_y)^m, and of the power below it.
    real = in_lanes(1.0)
    imaginary = lower_real = lower_imaginary = in_lanes(0.0)
    at = _TERMS
    for half_m in range(field.recurrence.shape[0]):
        m = 2 * half_m
        table = field.recurrence[half_m]
        # Sums over l of Φ_lm Q_lm, and of its derivatives by the place and by n_z.
        total = total_by_place = total_by_nz = in_lanes(0.0)
        q = in_lanes(table[m, 0])
        q_before = q_slope = q_slope_before = in_lanes(0.0)
        for degree in range(m, table.shape[0]):
            if degree > m:
                a = table[degree, 0]
                b = table[degree, 1]
                q_slope, q_slope_before = a * (q + nz * q_slope) - b * q_slope_before, q_slope
                q, q_before = a * nz * q - b * q_before, q
            if degree % 2 == 0:
                total += load(work, at) * q
                total_by_nz += load(work, at) * q_slope
                total_by_place += load(work, at + WIDTH) * q
                at += _TERM_SIZE
        potential += total * real
        by_place += total_by_place * real
        by_nz += total_by_nz * real
        by_nx += m * total * lower_real
        by_ny -= m * total * lower_imaginary
        lower_real = real * nx - imaginary * ny
        lower_imaginary = real * ny + imaginary * nx
        real = lower_real * nx - lower_imaginary * ny
        imaginary = lower_real * ny + lower_imaginary * nx

    by_log_r = where_positive(place, by_place * (1 / KNOT_SPACING), in_lanes(0.0))
    by_log_r = where_positive(place - PIECES, 0.0 - potential, by_log_r)
    falloff = minimum(_LAST_RADIUS * inverse, 1.0)

    # -r∇Φ = (n·∂Φ/∂n - ∂Φ/∂ln r) n - ∂Φ/∂n, because n keeps its length.
    along_n = nx * by_nx + ny * by_ny + nz * by_nz - by_log_r
    ax = (along_n * nx - by_nx) * (falloff * inverse)
    ay = (along_n * ny - by_ny) * (falloff * inverse)
    az = (along_n * nz - by_nz) * (falloff * inverse)
    return Vector(ax, ay, az), falloff * potential


@helper
def acceleration(field: ForceField, position: Vector, work: Floats) -> tuple[Vector, Lanes]:
    """-∇Φ, and Φ without its logarithmic terms, which an orbit does not need."""
    total, potential = grid_acceleration(field.grid, position, work)
    if len(field.pieces):
        part, part_of_potential = _multipole_acceleration(field, position, work)
        total = plus(total, 1.0, part)
        potential += part_of_potential
    ax, ay, az = total
    x, y, z = position
    for row in range(len(field.closed_forms)):
        form = field.closed_forms[row]
        strength = form[_STRENGTH]
        a = form[_A]
        b = form[_B]
        c = form[_C]
        if form[_KIND] == LOGARITHMIC:
            omega_squared = strength / (a * a + x * x + b * y * y + c * z * z)
            ax -= omega_squared * x
            ay -= omega_squared * b * y
            az -= omega_squared * c * z
            continue
        # Φ = -GM / D. The factors are ∂D²/∂R² and ∂D²/∂z².
        radius_squared = x * x + y * y
        if form[_KIND] == MIYAMOTO_NAGAI:
            root = sqrt(z * z + (b * b + TINY_SQUARE))
            distance_squared = radius_squared + (a + root) * (a + root)
            planar_factor = in_lanes(1.0)
            vertical_factor = 1.0 + a / root
        else:
            root = sqrt(b * b * (radius_squared + a * a) + a * a * z * z)
            distance_squared = radius_squared + z * z + (a * a + b * b) + 2.0 * root
            planar_factor = 1.0 + b * b / root
            vertical_factor = 1.0 + a * a / root
        inverse = 1.0 / sqrt(distance_squared)
        omega_squared = strength * inverse * inverse * inverse
        potential -= strength * inverse
        ax -= omega_squared * planar_factor * x
        ay -= omega_squared * planar_factor * y
        az -= omega_squared * vertical_factor * z
    return Vector(ax, ay, az), potential


@kernel
def _evaluate(field: ForceField, points: Floats) -> tuple[Floats, Floats]:
    """The acceleration and Φ. Vectors have the axes (component, point), and the points fill whole lanes."""
    count = points.shape[1]
    accelerations = np.empty((3, count))
    potentials = np.empty(count)
    work = aligned_zeros(work_size(field))
    for first in range(0, count, WIDTH):
        position = Vector(load(points, first), load(points, count + first), load(points, 2 * count + first))
        components, potential = acceleration(field, position, work)
        for axis in range(3):
            store(accelerations, axis * count + first, components[axis])
        store(potentials, first, potential)
    for form in field.closed_forms:
        if form[_KIND] == LOGARITHMIC:
            for n in range(count):
                square = form[_A] ** 2 + points[0, n] ** 2 + form[_B] * points[1, n] ** 2 + form[_C] * points[2, n] ** 2
                potentials[n] += form[_STRENGTH] / 2 * math.log(square)
    return accelerations, potentials


def axis_curve(field: ForceField, directions: Floats = _LONG_AXIS) -> Function:
    """v_circ² = r ∂Φ/∂r along the long axis, or its mean over directions, continued as power laws at both ends."""

    def v_circ_squared(r: Floats) -> Floats:
        points = r[..., None, None] * directions
        return (points * field.gradient(points)).sum(axis=-1).mean(axis=-1)

    octave_starts = np.array([_INNERMOST_CURVE, _OUTERMOST_CURVE / 2])
    inner_slope, outer_slope = np.log(v_circ_squared(2 * octave_starts) / v_circ_squared(octave_starts)) / math.log(2)

    def continued(r: Floats) -> Floats:
        clipped = np.clip(r, _INNERMOST_CURVE, _OUTERMOST_CURVE)
        return v_circ_squared(clipped) * (r / clipped) ** np.where(r < 1, inner_slope, outer_slope)

    return continued
