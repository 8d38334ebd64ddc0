"""Reading a result file, and giving a finished model its methods."""

from os import PathLike
from pathlib import Path

from hpcfem.api.flattened_model import FlattenedModel
from hpcfem.api.spherical_model import SphericalModel
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.result_file import read_result


def with_methods(model: Equilibrium) -> SphericalModel | FlattenedModel:
    """A sphere's methods take radii, and the others' take points."""
    return SphericalModel(model) if model.is_spherical else FlattenedModel(model)


def load(path: str | PathLike[str]) -> SphericalModel | FlattenedModel:
    """A saved model. It needs neither MPI nor the files that it was made from."""
    return with_methods(read_result(Path(path)))
