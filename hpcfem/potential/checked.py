"""The forces of sources that have no formula: multipoles if those are good enough, and otherwise the grid.

Either is checked against a finer solution, at the places where the tracers' stars are.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.density.symmetry import Symmetry
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.numerics.threads import blas_threads
from hpcfem.potential.field import ForceField
from hpcfem.potential.grid import spline_centres, trimmed
from hpcfem.potential.multipole import Expansion, expand_density, expand_potential
from hpcfem.potential.poisson import USUAL_AZIMUTHS, USUAL_CORE, CylindricalMesh, points_at

# An expansion that needs a larger l is slower than the grid, and its own last terms are no check on it.
_MOST_L = 16
# The cells of each grid that is tried. Each cuts a smooth body's error about tenfold.
_CELLS = (54, 80, 120, 180)
# Harmonics end with one that changes the forces by less than this share of the error allowed.
_NEGLIGIBLE_HARMONIC = 0.1
# A component's error is relative to that component, but near a change of sign to this share of a central force's.
_LEAST_COMPONENT = 0.3
# A lean grid is refined to this share of the error allowed. What is left, or at least the second share, is spent on
# dropping harmonics where they are weak.
_REFINED_SHARE = 0.6
_LEAST_TRIMMED_SHARE = 0.2
# What counts as weak, as shares of that, in the order in which they are tried. Several harmonics add to the error.
_WEAK_SHARES = 0.4 * 0.7 ** np.arange(12)
# Its cells are even out to this share of the distance of the innermost place.
_LEAN_CORE = 0.5
# The azimuths that it tries in turn. A thin bar needs many harmonics, but only near its ends.
_LEAN_AZIMUTHS = (USUAL_AZIMUTHS, 2 * USUAL_AZIMUTHS, 4 * USUAL_AZIMUTHS)

_MONOPOLE = (0, 0)


class Term(NamedTuple):
    """A source's density with G = 1, or else its potential, as a function of points.

    `error` is that in its forces, if the function is only a copy. `v_circ_squared` is a sphere's own, against r.
    """

    function: Function
    is_density: bool
    symmetry: Symmetry
    error: float = 0.0
    v_circ_squared: Function | None = None


class CheckedField(NamedTuple):
    """`error` is the largest relative error of a component of the force. It is None if formulas give them all."""

    field: ForceField
    error: float | None


def force_error(field: ForceField, finer: ForceField, places: Floats) -> float:
    return error_against(field, finer.gradient(places), places)


def error_against(field: ForceField, forces: Floats, places: Floats) -> float:
    """Each component counts by itself, because F_z holds up a thin disc and is far weaker there than F_R."""
    directions = places / np.linalg.norm(places, axis=1, keepdims=True)
    central = np.linalg.norm(forces, axis=1, keepdims=True) * directions
    scales = np.maximum(np.abs(forces), _LEAST_COMPONENT * np.abs(central))
    is_counted = central != 0
    return float((np.abs(field.gradient(places) - forces)[is_counted] / scales[is_counted]).max())


def with_harmonics(
    field: ForceField, mesh: CylindricalMesh, series: Iterator[Floats], places: Floats, allowed: float
) -> tuple[ForceField, float]:
    """The field with a grid of the harmonics in azimuth that matter, and the last one's change to the forces."""
    mean = next(series, None)
    if mean is None:
        return field, 0.0
    grid = mesh.grid([mean])
    field = field._replace(grid=grid)
    change = 0.0
    for harmonic in series:
        previous = field
        grid = grid._replace(coefficients=np.concatenate((grid.coefficients, mesh.grid([harmonic]).coefficients)))
        field = previous._replace(grid=grid)
        change = force_error(previous, field, places)
        if change < _NEGLIGIBLE_HARMONIC * allowed:
            break
    return field, change


def lean_mesh(
    on_grid: Callable[[CylindricalMesh], tuple[ForceField, float]], places: Floats, allowed: float
) -> CylindricalMesh:
    """A coarse mesh for a bar, with its cells where the places are, and enough azimuths for its harmonics to end."""
    core = max(USUAL_CORE, _LEAN_CORE * float(np.linalg.norm(places, axis=1).min()))
    for azimuths in _LEAN_AZIMUTHS:
        mesh = CylindricalMesh(_CELLS[0], False, core, azimuths)
        _, last_change = on_grid(mesh)
        if last_change < _NEGLIGIBLE_HARMONIC * allowed:
            break
    return mesh


def _without_weak_harmonics(field: ForceField, places: Floats, allowed: float) -> tuple[ForceField, float]:
    """The field with each harmonic in azimuth only where it matters, and the change to the forces."""
    grid = field.grid
    if grid is None:
        return field, 0.0
    harmonics, rows, _ = grid.coefficients.shape
    distances = spline_centres(grid)
    # Axes: (m/2, spline in R, spline in z).
    points = points_at(distances, np.pi / 4, distances)
    omega_squared = np.linalg.norm(field.gradient(points), axis=-1) / np.linalg.norm(points, axis=-1)
    # A term changes in 1/m of a radian, and where it is cut off, in two cells.
    wavenumbers = np.maximum(2 * np.arange(harmonics), 0.5 / grid.spacing)[:, None, None]
    forces = wavenumbers * np.abs(grid.coefficients[:, :, :rows]) / distances[:, None]
    radial_forces = omega_squared * distances[:, None]
    for share in _WEAK_SHARES:
        lean = field._replace(grid=trimmed(grid, forces > share * allowed * radial_forces))
        change = force_error(lean, field, places)
        if change <= allowed:
            return lean, change
    return field, 0.0


def _summed(expansions: Sequence[Expansion]) -> Expansion:
    return Expansion(np.sum([each.derivatives for each in expansions], axis=0))


@dataclass(frozen=True)
class FieldSolver:
    """Lengths are in units of the tracers' size. `allowed` is the error that is good enough at the `places`.

    A grid that `is_lean` has its cells where the places are, and its harmonics only where they matter.
    """

    closed_forms: Sequence[Sequence[float]]
    terms: Sequence[Term]
    is_axisymmetric: bool
    places: Floats
    allowed: float
    is_lean: bool = False

    @functools.cached_property
    def _expansions(self) -> list[Expansion]:
        return [
            (expand_density if term.is_density else expand_potential)(term.function, self.is_axisymmetric)
            for term in self.terms
        ]

    def multipoles(self, orders: tuple[int, int] | None = None) -> ForceField:
        """The expansion up to the given l and m, or up to the last terms that matter."""
        return ForceField.make(self.closed_forms, _summed(self._expansions).truncated(orders))

    def best(self) -> CheckedField:
        if not self.terms:
            return CheckedField(ForceField.make(self.closed_forms, None), None)
        field, error = self._solved()
        return CheckedField(field, error + self._error_of_spheres(field) + sum(term.error for term in self.terms))

    def _error_of_spheres(self, field: ForceField) -> float:
        """The monopole's knots are fixed and miss a sharp edge, which no finer expansion would show."""
        radii = np.linalg.norm(self.places, axis=1)
        misses = np.zeros(len(radii))
        for term, expansion in zip(self.terms, self._expansions, strict=True):
            if term.v_circ_squared is not None:
                pulls = ForceField.make([], expansion.truncated(_MONOPOLE)).gradient(self.places)
                misses += (pulls * self.places).sum(axis=1) - term.v_circ_squared(radii)
        return float((np.abs(misses) / (radii * np.linalg.norm(field.gradient(self.places), axis=1))).max())

    def _solved(self) -> tuple[ForceField, float]:
        whole = _summed(self._expansions)
        largest_l, _ = whole.truncated().orders
        if largest_l <= _MOST_L:
            field = self.multipoles()
            error = force_error(field, self.multipoles(whole.orders), self.places)
            if error <= self.allowed:
                return field, error
        # With one thread the sums keep their order, so every rank finds the same forces.
        with blas_threads(1):
            if self.is_lean:
                return self._lean_grid()
            return self._refined_grid(CylindricalMesh(_CELLS[0], self.is_axisymmetric), self.allowed)

    def _refined_grid(self, first: CylindricalMesh, allowed: float) -> tuple[ForceField, float]:
        """The finer of two grids, with the coarser one's error, which bounds its own."""
        grids = (self._on_grid(dataclasses.replace(first, cells=cells)) for cells in _CELLS)
        for (coarse, _), (fine, last_change) in itertools.pairwise(grids):
            error = force_error(coarse, fine, self.places) + last_change
            if error <= allowed:
                break
        return fine, error

    def _lean_grid(self) -> tuple[ForceField, float]:
        mesh = lean_mesh(self._on_grid, self.places, self.allowed)
        field, error = self._refined_grid(mesh, _REFINED_SHARE * self.allowed)
        left = max(self.allowed - error, _LEAST_TRIMMED_SHARE * self.allowed)
        lean, change = _without_weak_harmonics(field, self.places, left)
        return lean, error + change

    def _harmonics(self, mesh: CylindricalMesh) -> Iterator[Floats]:
        """Those of all the terms that are not round, less their monopoles. An oblate one is read at one azimuth."""
        series = []
        for is_density, about_z in itertools.product((True, False), repeat=2):
            chosen = [
                n
                for n, term in enumerate(self.terms)
                if term.is_density == is_density and term.symmetry.about_z == about_z and not term.symmetry.is_round
            ]
            if chosen:
                own_mesh = dataclasses.replace(mesh, is_axisymmetric=True) if about_z else mesh
                method = own_mesh.solved if is_density else own_mesh.sampled
                monopole = ForceField.make([], _summed([self._expansions[n] for n in chosen]).truncated(_MONOPOLE))
                series.append(method(functools.partial(self._total, chosen), monopole))
        return (
            np.sum([part for part in parts if part is not None], axis=0) for parts in itertools.zip_longest(*series)
        )

    def _total(self, chosen: list[int], points: Floats) -> Floats:
        return np.sum([self.terms[n].function(points) for n in chosen], axis=0)

    def _on_grid(self, mesh: CylindricalMesh) -> tuple[ForceField, float]:
        return with_harmonics(self.multipoles(_MONOPOLE), mesh, self._harmonics(mesh), self.places, self.allowed)
