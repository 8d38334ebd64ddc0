"""Reading a result file."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from hpcfem.errors import InputError
from hpcfem.model.component import Component, Nodes
from hpcfem.model.records import potential_from
from hpcfem.model.result_file import FORMAT_VERSION, KIND
from hpcfem.model.spherical.axis_df import NodalDF, OrbitLibrary
from hpcfem.model.spherical.model import SphericalModel
from hpcfem.model.spherical.smooth_df import SmoothDF
from hpcfem.profiles.units import Units
from hpcfem.storage.tree import read_tree

_DF_TYPES: dict[str, Any] = {df.kind: df for df in (SmoothDF, NodalDF, OrbitLibrary)}


def load(path: str | PathLike[str]) -> Any:
    """A saved model. It needs neither MPI nor the files that it was made from."""
    tree = read_tree(Path(path), KIND, FORMAT_VERSION)
    try:
        potential = potential_from(tree["potential"])
        components = {
            tracer["name"]: Component(
                _DF_TYPES[tracer["method"]].from_record(tracer["df"], potential),
                Nodes(**tracer["nodes"]),
                json.loads(tracer["summary"]),
                tracer["diagnostics"],
            )
            for _, tracer in sorted(tree["tracers"].items(), key=lambda item: int(item[0]))
        }
        units = Units(**tree["units"]) if "units" in tree else None
        return SphericalModel(potential, components, units, tree["input"], json.loads(tree["run"]))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} has lost part of its model ({error}). Make the file again.") from None
