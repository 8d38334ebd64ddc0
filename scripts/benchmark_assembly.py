"""Spherical assembly on one thread, beside a bare 1/√x loop."""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import numba
import numpy as np
from benchmarking import EXAMPLES, best_time, compute_block, finish, report

from hpcfem.assembly.plan import make_plan
from hpcfem.config.model_file import read_problem
from hpcfem.elements.tensor import element_nodes
from hpcfem.geometry.sphere.discretisation import SphericalDiscretisation
from hpcfem.geometry.sphere.nodal.discretise import discretise
from hpcfem.geometry.sphere.target import sphere_target
from hpcfem.numerics.arrays import Floats


@numba.njit(fastmath=True, error_model="numpy")
def bare_loop(x: Floats, repeats: int) -> float:
    total = 0.0
    for shift in range(repeats):
        for k in range(len(x)):
            total += 1 / np.sqrt(x[k] + shift)
    return total


def useful_nodes(mesh: SphericalDiscretisation) -> int:
    """Radial nodes in the shells that each orbit enters. Padding and the extra nodes at turning points do not count."""
    nodes = element_nodes(*mesh.rules, range(len(mesh.mask.first)))
    orbits = mesh.mesh.orbits(mesh.rules, nodes.i, nodes.j)
    edges = mesh.shells.edges
    shells = np.searchsorted(edges[:-1], orbits.apocentre) - np.searchsorted(edges[1:], orbits.pericentre)
    return int(shells.sum()) * mesh.radial_nodes


def time_assembly(example: str, *overrides: str) -> tuple[float, int]:
    """Seconds from the problem to the matrix, with the meshes, mask and orbits; and the number of nodes."""
    problem = read_problem(EXAMPLES / "paper" / example, overrides)
    (tracer,) = problem.tracers
    target = sphere_target(problem, tracer, tracer.body.stratified)

    def assemble() -> None:
        mesh = discretise(target, problem.settings)
        compute_block(mesh, make_plan(mesh, 1), 0)

    return best_time(assemble), useful_nodes(discretise(target, problem.settings))


if __name__ == "__main__":
    values = np.linspace(1, 2, 2048)
    roof = best_time(lambda: bare_loop(values, 50_000)) / (50_000 * len(values))
    seconds, count = time_assembly("isotropic.toml", "mesh.shells=400", "mesh.actions=[400, 400]")
    report("bare 1/√x loop", 1 / roof, "/s")
    report("assembly, N = 400, 400 × 400", seconds, "s")
    report("  quadrature nodes", count / seconds, "/s")
    report("  cost of a node over the roof", seconds / count / roof, most=4)
    report("Schwarzschild library, 41 × 41 orbits", 1e3 * time_assembly("schwarzschild.toml")[0], "ms", most=15)
    finish()
