"""Run under mpiexec. Saves matrices that went through PETSc, and the types that PETSc gave them."""

import sys

import numpy as np
from mpi4py import MPI
from support.meshes import dense_matrix, hernquist_mesh

from hpcfem.assembly import assemble
from hpcfem.assembly.job import Job
from hpcfem.parallel.world import World

MESHES = {
    "sparse": {"shells": 40, "actions": [30, 20]},
    "cubic": {"shells": 40, "actions": [21, 4], "degree": 3, "beta": "-1/(1 + r)"},
    "dense": {"shells": 4, "actions": [5, 5], "radii": [0.5, 2]},
    "library": {"method": "schwarzschild", "shells": 20, "actions": [15, 15]},
    "fewer_elements_than_ranks": {"shells": 2, "actions": [1, 2], "radii": [0.5, 2]},
}

if __name__ == "__main__":
    types, gather = [], assemble.gather
    assemble.gather = lambda world, matrix: (types.append(matrix.getType()), gather(world, matrix))[1]
    job = Job(World(MPI.COMM_WORLD))
    matrices = {name: dense_matrix(hernquist_mesh(**options), job) for name, options in MESHES.items()}
    if job.world.rank == job.world.size - 1:
        np.savez(sys.argv[1], types=types, **matrices)
