"""Parallel efficiency, the partition's cost model, and the dual solver beside PIQP."""

import time
from typing import cast

import numpy as np
from benchmarking import EXAMPLES, best_time, compute_block, example_mesh, finish, report, run_json

from hpcfem.assembly.job import Job
from hpcfem.assembly.plan import make_plan
from hpcfem.constraints.programs import Program
from hpcfem.constraints.rows import stacked_operator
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
    mesh = example_mesh(name).discretisation
    plan = make_plan(mesh, RANKS)
    generator = np.random.default_rng(0)
    predicted = np.array([plan.cost([share.elements]) for share in plan.shares])
    measured = np.zeros((3, RANKS))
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
    mesh = example_mesh("paper/radial.toml", "mesh.shells=140", "mesh.actions=[140, 140]")
    program = cast(Program, mesh.objective)
    matrix = Job().assemble(mesh.discretisation, program.demand(mesh.rows)).matrix
    tiled = matrix.constraints(stacked_operator(mesh.rows))
    dense = tiled.dense()
    target = np.concatenate([rows.target for rows in mesh.rows])
    both = (
        lambda: minimise(tiled, target, target, program.costs),
        lambda: solve_quadratic(dense, target, target, program.costs),
    )
    with blas_threads(1):
        ours, theirs = (best_time(method, 3) for method in both)
    first, second = (program.costs.value(method().coefficients) for method in both)
    report("radial QP at 140 × 140: dual Newton", ours, "s")
    report("  PIQP's time over ours", theirs / ours, least=3)
    report("  relative difference of the objectives", abs(first / second - 1), most=1e-7)


if __name__ == "__main__":
    solvers()
    efficiency()
    imbalance("medium.toml")
    imbalance("large.toml")
    finish()
