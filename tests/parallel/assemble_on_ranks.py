"""Run under mpiexec. Saves matrices that went through PETSc, in tiny messages, and their PETSc types."""

import sys

import numpy as np
from mpi4py import MPI
from support.meshes import dense_matrix, hernquist_mesh

from hpcfem.assembly import job as jobs
from hpcfem.parallel import world
from hpcfem.parallel.matrices import gather

MESHES = {
    "sparse": {"shells": 40, "actions": [30, 20]},
    "cubic": {"shells": 40, "actions": [21, 4], "degree": 3, "beta": "-1/(1 + r)"},
    "dense": {"shells": 4, "actions": [5, 5], "radii": [0.5, 2]},
    "library": {"method": "schwarzschild", "shells": 20, "actions": [15, 15]},
    "fewer_elements_than_ranks": {"shells": 2, "actions": [1, 2], "radii": [0.5, 2]},
}

if __name__ == "__main__":
    types = []

    def noting_gather(ranks, matrix, rows):
        types.append(matrix.getType())
        return gather(ranks, matrix, rows)

    jobs.gather = noting_gather
    world.MESSAGE_BYTES = 5000
    job = jobs.Job(world.World(MPI.COMM_WORLD))
    matrices = {name: dense_matrix(hernquist_mesh(**options), job) for name, options in MESHES.items()}
    if job.world.rank == job.world.size - 1:
        np.savez(sys.argv[1], types=types, **matrices)
