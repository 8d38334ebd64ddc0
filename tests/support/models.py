"""Models that several tests read, each built once."""

import functools

from hpcfem.api.load import with_methods
from hpcfem.assembly.job import Job
from hpcfem.config.model_file import read_problem
from hpcfem.equilibrium.build import build_model
from support.commands import EXAMPLES

# With these, paper/radial has a small matrix that takes seconds to assemble.
SLOW = ("mesh.shells=90", "mesh.actions=[90, 90]", "quadrature.orbit_nodes=44")


def model_of(path, *overrides):
    return with_methods(build_model(read_problem(path, overrides), Job()))


@functools.cache
def example(name, *overrides):
    return model_of(EXAMPLES / f"{name}.toml", *overrides)
