"""Smooth models and samples, warm and on one thread, beside galpy."""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import warnings

import numpy as np
from benchmarking import EXAMPLES, best_time, finish, report
from galpy.df import eddingtondf
from galpy.potential import HernquistPotential

import hpcfem

ENERGIES = -np.linspace(0.02, 0.98, 41)


def readme_model() -> hpcfem.Model:
    return hpcfem.solve(hpcfem.Hernquist(), beta=lambda r: -1 / (1 + r))


def galpy_df() -> eddingtondf:
    return eddingtondf(pot=HernquistPotential(amp=2, a=1), rmax=1e4)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    report("the README's model", best_time(readme_model), "s", most=0.25)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hpcfem", "run", str(EXAMPLES / "hernquist.toml")]
        seconds = best_time(lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True), 3)
    report("  as a command, from start to exit", seconds, "s", most=2)

    ours = best_time(lambda: hpcfem.solve(hpcfem.Hernquist()).df(ENERGIES, 0.0))
    theirs = best_time(lambda: galpy_df().fE(ENERGIES))
    report("ergodic DF and 41 values", 1e3 * ours, "ms")
    report("  galpy's time over ours", theirs / ours, least=1)

    # Each repeat starts from a new model, so that both codes pay for their sampling tables.
    ours = best_time(lambda: hpcfem.solve(hpcfem.Hernquist()).sample(10**6, seed=1))
    theirs = best_time(lambda: galpy_df().sample(n=10**6, return_orbit=False), 1)
    report("a million stars from the ergodic DF", ours, "s")
    report("  galpy's time over ours", theirs / ours, least=10)
    model = readme_model()
    report("a million stars from the README's model", best_time(lambda: model.sample(10**6, seed=1)), "s")
    finish()
