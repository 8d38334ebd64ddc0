"""From a scan to its finished model, for the command line and for Python alike."""

import dataclasses
import time

from hpcfem.assembly.job import Job
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.summary import Summary
from hpcfem.inference.best_model import best_model
from hpcfem.inference.fit import Fit
from hpcfem.inference.scan import Scan
from hpcfem.numerics.threads import blas_threads


def finish(fit: Fit, scan: Scan, job: Job, start: float) -> Equilibrium:
    """Run the scan, and give every rank the best model. Times count from `start`, on perf_counter. Collective."""
    posterior = scan.run()
    scan_seconds = time.perf_counter() - start
    job.report("best model", 0.0)
    with blas_threads(1):
        model = job.world.on_solver(lambda: best_model(fit, posterior))
    seconds = {"scan": scan_seconds, "total": time.perf_counter() - start}
    return dataclasses.replace(model, run=Summary(ranks=job.world.size, seconds=seconds) | model.run)
