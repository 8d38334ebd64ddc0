"""Models that several tests read, each built once."""

import functools

from hpcfem.assembly.job import Job
from hpcfem.io.model_file import read_problem
from hpcfem.model.build import build_model
from support.commands import EXAMPLES


@functools.cache
def example(name, *overrides):
    return build_model(read_problem(EXAMPLES / f"{name}.toml", overrides), Job())
