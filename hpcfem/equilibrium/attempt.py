"""One tracer on one mesh: assemble, solve and validate."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.objective import Optimiser, Solution
from hpcfem.constraints.rows import Role, Rows
from hpcfem.geometry.base import Attempt, Basis, Mesh, Solved
from hpcfem.geometry.summary import TracerSummary
from hpcfem.numerics.arrays import Floats

# If the rows are met to this fraction of the error, the error must come from the matrix or the mesh.
_ROWS_ARE_MET = 0.1


def _solver_figures(groups: list[Rows], solution: Solution) -> TracerSummary:
    paired = list(zip(groups, solution.residuals, strict=True))
    figures = TracerSummary(
        solver=solution.solver,
        steps=solution.steps,
        objective=solution.objective,
        unknowns=len(solution.even),
        constraints=sum(len(rows) for rows in groups if rows.role is not Role.MEASURED),
        residuals={
            rows.name: float(np.abs(part[rows.counted]).max(initial=0))
            for rows, part in paired
            if rows.role is not Role.MEASURED
        },
    )
    misfits = solution.residuals_of(groups, Role.MEASURED)
    if len(misfits):
        figures["chi_squared"] = float(misfits @ misfits)
        figures["observable_residuals"] = misfits.tolist()
    return figures


@dataclass
class _Solver:
    """The work of the ranks that hold the matrix."""

    mesh: Mesh
    matrix: MomentMatrix

    @functools.cached_property
    def _basis(self) -> Basis:
        return self.mesh.basis(self.matrix)

    @functools.cached_property
    def _optimiser(self) -> Optimiser:
        return self.mesh.objective.optimiser(self._basis.matrix, self.mesh.rows, self._basis.reference)

    def solve(self, true_moments: Floats | None = None) -> tuple[Solution, Solved]:
        solution = self._optimiser.solve() if true_moments is None else self._optimiser.corrected(true_moments)
        solved = self._basis.solved(solution)
        residuals = solution.residuals_of(self.mesh.rows, Role.HELD, Role.GUIDE)
        cautions = solved.cautions
        if not solution.converged:
            cautions += (f"the solver stopped after {solution.steps} steps without converging.",)
        return solution, dataclasses.replace(
            solved,
            figures=_solver_figures(self.mesh.rows, solution) | solved.figures,
            arrays=solved.arrays | {"constraint_residuals": residuals},
            cautions=cautions,
        )


def draft_on(mesh: Mesh, job: Job) -> Solved:
    """The solver's DF, neither finished nor validated. Collective."""
    assembled = job.assemble(mesh.discretisation, mesh.objective.demand(mesh.rows))
    _, draft = assembled.run(_Solver(mesh, assembled.matrix).solve)
    return draft


def attempt_on(mesh: Mesh, job: Job, good_enough: float) -> Attempt:
    """Collective. An error above `good_enough` that may come from the matrix's quadrature is worth a second solve."""
    assembled = job.assemble(mesh.discretisation, mesh.objective.demand(mesh.rows))
    solver = _Solver(mesh, assembled.matrix)

    def solve_and_validate(true_moments: Floats | None) -> Attempt:
        solution, draft = assembled.run(lambda: solver.solve(true_moments))
        solved = mesh.finished(draft, solution, job)
        return Attempt(solved, mesh.validate(solved.df, solution, job), mesh, solution.violation, solution.unmet)

    first = solve_and_validate(None)
    if first.error <= good_enough or first.violation > _ROWS_ARE_MET * first.error:
        return first
    # The matrix has a quadrature error that does not fall with the mesh. Measure it on this DF, and cancel it.
    true_moments = mesh.true_moments(first.solved.df, job)
    if true_moments is None:
        return first
    return min(first, solve_and_validate(true_moments), key=lambda attempt: attempt.error)
