"""Reading a result file."""

import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from hpcfem.api.spherical_model import SphericalModel
from hpcfem.elements.records import potential_from
from hpcfem.equilibrium.component import Component, Nodes, PointNodes
from hpcfem.equilibrium.result_file import FORMAT_VERSION, KIND
from hpcfem.errors import InputError
from hpcfem.files.tree import Tree, read_tree
from hpcfem.geometry.sphere.nodal.df import NodalDF, OrbitLibrary
from hpcfem.geometry.sphere.smooth.df import SmoothDF
from hpcfem.units import Units

_DF_TYPES: dict[str, Any] = {df.kind: df for df in (SmoothDF, NodalDF, OrbitLibrary)}


def _flattened(tree: Tree) -> tuple[Any, Any, Callable[[Tree], Any]]:
    """The model's class, its potential, and the reader of a tracer's DF."""
    from hpcfem.api.flattened_model import FlattenedModel
    from hpcfem.geometry.disc.df import DiscDF
    from hpcfem.geometry.flattened.placed import PlacedDF
    from hpcfem.potential.total import Gravity

    gravity = Gravity.from_record(tree["potential"])

    def read_df(tracer: Tree) -> Any:
        if tracer["df"]["geometry"] == "disc":
            return DiscDF.from_record(tracer["df"], _DF_TYPES[tracer["method"]], gravity.plane)
        return PlacedDF.from_record(tracer["df"], gravity, tracer["method"])

    return FlattenedModel, gravity, read_df


def _spherical(tree: Tree) -> tuple[Any, Any, Callable[[Tree], Any]]:
    potential = potential_from(tree["potential"])
    return SphericalModel, potential, lambda tracer: _DF_TYPES[tracer["method"]].from_record(tracer["df"], potential)


def load(path: str | PathLike[str]) -> Any:
    """A saved model. It needs neither MPI nor the files that it was made from."""
    tree = read_tree(Path(path), KIND, FORMAT_VERSION)
    try:
        model_type, potential, read_df = (_spherical if "pull" in tree["potential"] else _flattened)(tree)
        components = {
            tracer["name"]: Component(
                read_df(tracer),
                (PointNodes if "points" in tracer["nodes"] else Nodes)(**tracer["nodes"]),
                json.loads(tracer["summary"]),
                tracer["diagnostics"],
            )
            for _, tracer in sorted(tree["tracers"].items(), key=lambda item: int(item[0]))
        }
        units = Units(**tree["units"]) if "units" in tree else None
        return model_type(potential, components, units, tree["input"], json.loads(tree["run"]))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} has lost part of its model ({error}). Make the file again.") from None
