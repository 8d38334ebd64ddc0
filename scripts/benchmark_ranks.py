"""Parallel efficiency, the partition's cost model, and the dual solver beside PIQP."""

import time

import numpy as np
from benchmarking import EXAMPLES, best_time, compute_block, finish, report, run_json

from hpcfem.assembly.job import Job
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.assembly.plan import make_plan
from hpcfem.config.model_file import read_problem
from hpcfem.constraints import programs
from hpcfem.equilibrium.build import build_model
from hpcfem.geometry.sphere.nodal.mesh import discretise
from hpcfem.numerics.threads import blas_threads
from hpcfem.solvers.programs import minimise, solve_quadratic

RANKS, STRETCHES = 1024, 32


def efficiency() -> None:
    """Assembly includes planning and the PETSc matrix. Every rank has one thread."""
    times = np.array(
        [
            [run_json(EXAMPLES / "medium.toml", ranks=n, threads=1)["seconds"]["assembly"] for n in (1, 2)]
            for _ in range(3)
        ]
    )
    alone, shared = times.min(axis=0)
    report("medium.toml: assembly on one rank", alone, "s", least=5)
    report("  efficiency on two ranks", 100 * alone / (2 * shared), "%", least=85)


def imbalance(name: str) -> None:
    """Each share's time is its predicted cost, times the rate measured on the stretch of shares that holds it.

    One share takes milliseconds, too short to time on its own. A rate is the median over shares and passes.
    """
    problem = read_problem(EXAMPLES / name)
    mesh = discretise(problem.target(problem.tracers[0]), problem.settings)
    plan, generator = make_plan(mesh, RANKS), np.random.default_rng(0)
    predicted, measured = np.array([plan.cost([share.elements]) for share in plan.shares]), np.zeros((3, RANKS))
    for row in measured:
        for rank in generator.permutation(RANKS).tolist():
            start = time.perf_counter()
            compute_block(mesh, plan, rank)
            row[rank] = time.perf_counter() - start
    rates = np.median((measured.min(axis=0) / np.maximum(predicted, 1)).reshape(STRETCHES, -1), axis=1)
    times = predicted * np.repeat(rates, RANKS // STRETCHES)
    report(f"{name}: largest error of the cost model", 100 * np.abs(rates / rates.mean() - 1).max(), "%")
    report(f"  predicted imbalance on {RANKS} ranks", 100 * (times.max() / times.mean() - 1), "%", most=5)


def solvers() -> None:
    """Both start from the same constraint matrix, on one thread."""
    solve = programs.Program.solve

    def timed(program: programs.Program, matrix: MomentMatrix) -> programs.Outcome:
        operator, lower, upper = programs.stack(program.groups)
        tiled, objective = matrix.constraints(operator), program.objective
        dense = tiled.dense()
        both = (
            lambda: minimise(tiled, lower, upper, objective),
            lambda: solve_quadratic(dense, lower, upper, objective),
        )
        with blas_threads(1):
            ours, theirs = (best_time(method, 3) for method in both)
        first, second = (objective.value(method().coefficients) for method in both)
        report("radial QP at 140 × 140: dual Newton", ours, "s")
        report("  PIQP's time over ours", theirs / ours, least=3)
        report("  relative difference of the objectives", abs(first / second - 1), most=1e-7)
        return solve(program, matrix)

    programs.Program.solve = timed  # type: ignore[method-assign, assignment]
    overrides = ["mesh.shells=140", "mesh.actions=[140, 140]"]
    build_model(read_problem(EXAMPLES / "paper/radial.toml", overrides), Job())


if __name__ == "__main__":
    solvers()
    efficiency()
    imbalance("medium.toml")
    imbalance("large.toml")
    finish()
