"""Writing the result file. docs/files.md describes its layout, which later releases must go on reading."""

import json
from pathlib import Path
from typing import Any

from hpcfem._version import VERSION
from hpcfem.elements.records import potential_record
from hpcfem.equilibrium.component import Component
from hpcfem.files.tree import write_tree
from hpcfem.units import Units

KIND, FORMAT_VERSION = "model", 1


def write_result(
    path: Path, potential: Any, components: dict[str, Component], units: Units | None, text: str, run: dict[str, Any]
) -> None:
    tracers = {
        str(number): {
            "name": name,
            "method": component.df.kind,
            "summary": json.dumps(component.summary),
            "df": component.df.record(),
            "nodes": dict(vars(component.nodes)),
            "diagnostics": component.arrays,
        }
        for number, (name, component) in enumerate(components.items(), 1)
    }
    tree = {
        "hpcfem_version": VERSION,
        "tolerance_met": all(component.summary["tolerance_met"] for component in components.values()),
        "input": text.encode(errors="replace").decode(),
        "run": json.dumps(run),
        "units": units and {"length": units.length, "mass": units.mass, "velocity": units.velocity},
        "potential": potential.record() if hasattr(potential, "record") else potential_record(potential),
        "tracers": tracers,
    }
    write_tree(path, KIND, FORMAT_VERSION, tree)
