"""The perfect ellipsoid with axes 1 : 0.8 : 0.5: its cost on two ranks, its kernel, and error against time.

Usage: benchmark_staeckel.py [FIGURE.png]
"""

import sys
from pathlib import Path
from typing import cast

import numpy as np
from benchmarking import EXAMPLES, best_time, compute_block, example_mesh, finish, report, run_json

from hpcfem.assembly.plan import make_plan
from hpcfem.geometry.staeckel.discretisation import StaeckelDiscretisation
from hpcfem.numerics.threads import blas_threads
from hpcfem.report.study import describe_study, plot_study
from hpcfem.studies.convergence import StudyReport

MODEL = EXAMPLES / "perfect_ellipsoid.toml"


def kernel_speed() -> None:
    """Most of the work is the sum of orbits against shape functions, so the roof is BLAS's rate of multiply-adds."""
    mesh = cast(StaeckelDiscretisation, example_mesh(MODEL.name, "mesh.shells=14").discretisation)
    plan = make_plan(mesh, 1)
    square = np.ones((600, 600))
    orbits = np.kron(np.kron(*(np.diff(rule.offsets) for rule in mesh.rules[:2])), np.diff(mesh.rules[2].offsets))
    layers = (mesh.mask.stop - mesh.mask.first) // np.prod(mesh.tests.element_shape[1:]) + 3
    products = orbits @ layers * np.prod(mesh.tests.shape[1:]) * 5 * 64
    with blas_threads(1):
        roof = best_time(lambda: square @ square) / 600**3
    seconds = best_time(lambda: compute_block(mesh, plan, 0), 2)
    report("kernel: orbits on one thread", orbits.sum() / seconds, "/s")
    report("  whole assembly for each multiply-add, over BLAS", seconds / products / roof, most=5)


if __name__ == "__main__":
    kernel_speed()
    run = run_json(MODEL, ranks=2)
    report("default model on two ranks", run["seconds"]["total"], "s", most=120)
    report("  memory", sum(run["peak_bytes"]) / 2**30, "GiB", most=4)
    report("  largest error in density", 100 * run["errors"]["density"], "%", most=1)
    ladder = ['--set=converge.methods=["schwarzschild", "nodal", "smooth"]', "--set=converge.shells=[8, 12, 16, 22]"]
    study = cast(StudyReport, run_json(MODEL, *ladder, command="converge"))
    print(describe_study(study))
    if len(sys.argv) > 1:
        plot_study(study, Path(sys.argv[1]))
    finish()
