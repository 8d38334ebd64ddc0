"""The result file. docs/files.md describes its layout, which later releases must go on reading."""

import dataclasses
import json
from pathlib import Path

from hpcfem._version import VERSION
from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.sources import sources_from
from hpcfem.errors import InputError
from hpcfem.files.tree import Tree, read_tree, write_tree
from hpcfem.geometry.base import StoredTracer
from hpcfem.geometry.registry import geometry_named
from hpcfem.geometry.summary import TracerSummary
from hpcfem.geometry.validation import nodes_from
from hpcfem.potential.base import Potential
from hpcfem.potential.tabulated import potential_from
from hpcfem.units import Units

KIND = "model"
FORMAT_VERSION = 1
# In the earliest files a sphere's record does not name its geometry, and its method tells which it is.
_SPHERE_OF_METHOD = {"smooth": "smooth_sphere", "nodal": "nodal_sphere", "schwarzschild": "nodal_sphere"}


def _tracer_record(name: str, component: Component) -> Tree:
    return {
        "name": name,
        "method": component.figures["method"],
        "summary": json.dumps(component.summary),
        "df": component.df.record(),
        "nodes": dict(vars(component.nodes)),
        "diagnostics": component.arrays,
    }


def write_result(path: Path, model: Equilibrium) -> None:
    tracers = enumerate(model.components.items(), 1)
    tree = {
        "hpcfem_version": VERSION,
        "tolerance_met": model.tolerance_met,
        "input": model.input.encode(errors="replace").decode(),
        "run": json.dumps(model.run),
        "units": model.units and dataclasses.asdict(model.units),
        "potential": model.potential.record(),
        "sources": model.sources and model.sources.record(),
        "tracers": {str(number): _tracer_record(name, component) for number, (name, component) in tracers},
    }
    write_tree(path, KIND, FORMAT_VERSION, tree)


def _component_from(record: Tree, potential: Potential) -> Component:
    summary = TracerSummary(method=record["method"]) | json.loads(record["summary"])
    stored = StoredTracer(record["df"], summary, nodes_from(record["nodes"]), record["diagnostics"])
    geometry = geometry_named(record["df"].get("geometry") or _SPHERE_OF_METHOD[record["method"]])
    return Component(geometry.load(stored, potential), stored.nodes, summary, stored.arrays)


def read_result(path: Path) -> Equilibrium:
    tree = read_tree(path, KIND, FORMAT_VERSION)
    try:
        potential = potential_from(tree["potential"])
        tracers = [tree["tracers"][number] for number in sorted(tree["tracers"], key=int)]
        components = {tracer["name"]: _component_from(tracer, potential) for tracer in tracers}
        units = Units(**tree["units"]) if "units" in tree else None
        sources = sources_from(tree["sources"]) if "sources" in tree else None
        return Equilibrium(potential, components, units, tree["input"], json.loads(tree["run"]), sources)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} has lost part of its model ({error}). Make the file again.") from None
