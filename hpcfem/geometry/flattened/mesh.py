"""A flattened model on one mesh: assemble, maximise the entropy, set the rotation, and judge the DF that results."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import Demand
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints import fields
from hpcfem.constraints.observables import cell_rows, misfits
from hpcfem.constraints.rows import Rows, row_radii, stack, unmet_rows
from hpcfem.geometry.flattened.projection import Projection
from hpcfem.numerics.arrays import Floats
from hpcfem.request.controls import net_spin, squared_ratio, streaming_speed
from hpcfem.request.radial_functions import anisotropy, radial_function
from hpcfem.solvers.dual import Entropy, SplitEntropy
from hpcfem.solvers.entropy import EntropyProblem

# The softness of a promised row as a fraction of the tolerance, and its growth for each e-fold outside.
_GIVE, _SOFTENING = 1e-3, 6.0
# Rows that steer a model, and are no part of the tolerance.
GUIDES = ("jeans", "continuity", "density's shape")


class Basis(NamedTuple):
    """The matrix of a DF's coefficients, their values with no constraints, and what makes a DF of the solution."""

    matrix: MomentMatrix
    reference: Floats
    finished: Callable[[Floats, Floats, Projection], Any]


@dataclass(frozen=True)
class Solved:
    """`misses` holds the largest residual of each kind of row in the promised region, and `unmet` words for them."""

    df: Any
    summary: dict[str, Any]
    misses: dict[str, float]
    unmet: str
    mass: float
    residuals: Floats


@dataclass(frozen=True)
class Step:
    route: Any
    mesh: Any

    def run(self, job: Job) -> Solved:
        """Collective."""
        return job.solve(
            self.mesh, Demand(len(row_radii(self._groups)), separable=not hasattr(self.mesh, "library")), self._solve
        )

    @functools.cached_property
    def _density(self) -> Floats:
        return np.maximum(self.route.request.density(self.mesh.cells.quadrature.points), 1e-100)

    @functools.cached_property
    def _variance(self) -> Floats:
        return self.route.request.variance(self.mesh.cells.quadrature.points)

    def _ratio_rows(self) -> list[Rows]:
        request, cells = self.route.request, self.mesh.cells
        tracer, length, pressure = request.tracer, request.scales.length, self._density * self._variance
        r = np.maximum(fields.layer_radii(cells), 1e-9) * length
        if tracer.dispersion_ratio is not None:
            ratio = squared_ratio(tracer, request.units)(r)
            return [fields.stress_ratio_rows("dispersion_ratio", cells, 2 * pressure, {"polar": 1}, ratio)]
        beta = None if tracer.beta is None else anisotropy(tracer.beta, (r[0], r[-1]), request.units)
        shares = {"polar": 0.5, "azimuthal": 0.5}
        return [] if beta is None else [fields.stress_ratio_rows("beta", cells, pressure, shares, 1 - beta(r))]

    @functools.cached_property
    def _groups(self) -> list[Rows]:
        request, cells, jeans = self.route.request, self.mesh.cells, self.route.settings.jeans
        groups = [fields.density_rows(cells, self._density), *self._ratio_rows()]
        if "inside" in cells.moments and cells.space.axes[0].degree:
            # A library is grainy. Its elements' masses are held, and the density within them is only guided.
            groups[:1] = replace(groups[0], name="density's shape"), fields.element_rows(cells, self._density)
        if jeans is not None:
            groups.append(
                fields.jeans_rows(
                    cells, self._density, self._variance, request.potential.gradient(cells.quadrature.points)
                )
            )
            if jeans.continuity and request.symmetry == "triaxial":
                groups.append(fields.continuity_rows(cells, self._density * np.sqrt(self._variance)))
        return groups

    def _outside(self, rows: Rows) -> Floats:
        """E-folds by which each row lies outside the promised region."""
        request = self.route.request
        if rows.name in ("density", "density's shape", "streaming"):
            cells = self.mesh.cells
            return request.distance_outside((cells if len(rows.radii) == cells.space.size else cells.plain).centres)
        inner, outer = request.valid_range
        return np.log(np.maximum(np.maximum(inner / np.maximum(rows.radii, 1e-9 * inner), rows.radii / outer), 1))

    def _allowed(self, rows: Rows) -> Floats:
        settings, request = self.route.settings, self.route.request
        if rows.name in ("jeans", "continuity") and "tolerance" in settings.jeans.model_fields_set:
            r = np.maximum(rows.radii, 1e-9) * request.scales.length
            return np.clip(radial_function(settings.jeans.tolerance, "jeans.tolerance", request.units)(r), 1e-9, 1e9)
        return np.full(len(rows.radii), 0.5 if rows.name == "density's shape" else settings.solver.tolerance)

    def _softness(self, groups: list[Rows]) -> Floats:
        """The projections of a true DF obey the Jeans equations only roughly, so those rows give way more."""
        parts = []
        for rows in groups:
            give = _GIVE * (30 if rows.name in ("jeans", "continuity") else 1) * self._allowed(rows)
            parts.append(
                np.minimum(give * np.exp(_SOFTENING * np.clip(self._outside(rows) - 0.5, 0, 9)), np.maximum(give, 0.05))
            )
        if groups[0].name == "density's shape":
            parts[1] /= 10
        return np.concatenate(parts)

    def _streaming_rows(self) -> Rows:
        request, (x, y, z) = self.route.request, self.mesh.cells.quadrature.points.T
        length, speed, _ = request.scales
        wanted = streaming_speed(request.tracer, request.units)(np.hypot(x, y) * length, z * length) / speed
        return fields.streaming_rows(self.mesh.cells, self._density * wanted, self._density * np.sqrt(self._variance))

    def _solve(self, matrix: MomentMatrix) -> Solved:
        groups, request = list(self._groups), self.route.request
        matrix, reference, finished = self.route.basis(self.mesh, matrix)
        # A coefficient weighs as much as it adds to the density, summed over the cells.
        weights = matrix.values @ groups[0].operator.sum(axis=0)
        measured = (
            [cell_rows(self.mesh.cells, request.tracer.observables, *request.scales)]
            if request.tracer.observables
            else []
        )
        (operator, wanted, _), softness = stack(groups + measured), self._softness(groups)
        problem = EntropyProblem(matrix.constraints(operator), Entropy(weights, reference[matrix.owned]))
        solution = problem.solve(wanted, np.append(softness, np.ones(len(request.tracer.observables))))
        even, (residuals, misfit) = matrix.join(solution.coefficients), np.split(solution.residuals, [len(softness)])
        odd = net_spin(request.tracer) * even
        if request.tracer.streaming is not None:
            groups.append(rows := self._streaming_rows())
            split = EntropyProblem(matrix.constraints(rows.operator), SplitEntropy(weights, solution.coefficients))
            rotation = split.solve(rows.target, self._softness([rows]))
            odd, residuals = matrix.join(rotation.coefficients), np.append(residuals, rotation.residuals)
        moments = matrix.moments(even)
        df = finished(even, odd, Projection.of(self.mesh.cells, moments, matrix.moments(odd)))
        summary = {
            "solver": "dual Newton",
            "steps": solution.steps,
            "objective": solution.objective,
            "unknowns": len(even),
            "constraints": len(residuals),
            "shells": self.mesh.cells.space.element_shape[0],
            "cells": list(self.mesh.cells.space.element_shape),
            "actions": list(df.space.element_shape),
            "degree": self.mesh.cells.space.axes[0].degree,
        }
        summary |= misfits(misfit) if measured else {}
        misses = np.abs(residuals) * np.concatenate([self._outside(rows) == 0 for rows in groups])
        parts = np.split(misses, np.cumsum([len(rows.radii) for rows in groups])[:-1])
        physical = [Rows(rows.name, rows.radii * request.scales.length, rows.operator, rows.target) for rows in groups]
        unmet = unmet_rows(physical, misses, np.concatenate([self._allowed(rows) for rows in groups]))
        largest = {rows.name: float(part.max()) for rows, part in zip(groups, parts, strict=True)}
        # Beyond the mesh the tracer's own mass stands in for the DF's.
        mass = 1 + (self.mesh.cells.select("density") @ moments - self.mesh.cells.integrate(self._density)).sum()
        return Solved(df, summary, largest, unmet, float(mass), residuals)
