"""Hernquist meshes and their matrices."""

import numpy as np

import hpcfem
from hpcfem.api.solve import make_problem
from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import Demand
from hpcfem.geometry.sphere.nodal.discretise import discretise
from hpcfem.geometry.sphere.target import sphere_target


def hernquist_mesh(method="nodal", beta=0.0, quadrature=None, **mesh):
    sections = {"solver": {"method": method}, "mesh": {"radii": [0.05, 20]} | mesh, "quadrature": quadrature}
    problem = make_problem(hpcfem.Hernquist(), beta, None, None, None, sections)
    (tracer,) = problem.tracers
    return discretise(sphere_target(problem, tracer, tracer.body), problem.settings)


def dense_matrix(discretisation, job=None):
    """Indexed by DF coefficient, test function and moment."""
    assembled = (job or Job()).assemble(discretisation, Demand(1))
    values = assembled.run(lambda: assembled.matrix.values)  # Only the solver rank holds them.
    values = values if isinstance(values, np.ndarray) else values.toarray()
    return values.reshape(len(values), -1, len(discretisation.moments))
