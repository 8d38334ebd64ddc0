"""Keys for one example of every profile that model files can name."""

import dataclasses
from pathlib import Path

import numpy as np
from support import truths

import hpcfem
import hpcfem.potential.sources
from hpcfem.density.catalogue import profile_classes
from hpcfem.request.problem import Problem

# The mass of every example that has one.
MASS = 3
# Lengths are near 1, and no density ends inside r = 10. `write_files` makes the files.
EXAMPLES = {
    "dehnen": {"mass": MASS, "inner_slope": 2.5},
    "double_power_law": {"mass": MASS, "inner_slope": 0.1, "outer_slope": 5, "sharpness": 2},
    "einasto": {"mass": MASS, "index": 5},
    "exponential_disc": {"mass": MASS, "scale_radius": 2, "scale_height": 1},
    "ferrers": {"mass": MASS, "scale_radius": 12, "index": 3},
    "hernquist": {"mass": MASS, "scale_radius": 2},
    "isochrone": {"mass": MASS, "scale_radius": 0.5},
    "jaffe": {"mass": MASS},
    "king": {"mass": MASS, "w0": 7},
    "kuzmin_disc": {"mass": MASS, "scale_radius": 2},
    "kuzmin_kutuzov": {"mass": MASS, "a": 1.5, "c": 0.5},
    "logarithmic": {"speed": 0.7, "core_radius": 0.3, "axis_ratios": [0.9, 0.8]},
    "miyamoto_nagai": {"mass": MASS, "a": 1.5, "b": 0.4},
    "multi_gaussian": {"mass": MASS, "file": "gaussians.txt"},
    "nfw": {"mass": MASS, "cutoff_radius": 4, "cutoff_power": 1.5},
    "perfect_ellipsoid": {"mass": MASS, "scale_radius": 2, "axis_ratios": [0.8, 0.5]},
    "plummer": {"mass": MASS},
    "point_mass": {"mass": MASS},
    "sersic": {"mass": MASS, "index": 4},
    "table": {"mass": MASS, "file": "plummer.txt"},
    "wilson": {"mass": MASS, "w0": 7},
}
CLASSES = profile_classes()


def write_files():
    """In the current folder. Each has further columns, so that `columns` has a choice."""
    r = np.geomspace(1e-3, 1e3, 200)
    columns = r, truths.plummer_density(r), r**3 / (1 + r**2) ** 1.5
    np.savetxt("plummer.txt", np.transpose(columns), fmt="%.12e")
    Path("gaussians.txt").write_text("I sigma q component\n3 0.5 0.8 2\n1 1.2 0.7 2\n0.2 3 0.9 1\n")


def example(name, **changes):
    """A change to None removes a key."""
    keys = EXAMPLES[name] | changes
    return CLASSES[name](**{key: value for key, value in keys.items() if value is not None})


def keys_of(name):
    return [field.name for field in dataclasses.fields(CLASSES[name]) if field.init and field.name[0] != "_"]


def problem_of(source, units=None):
    """One in which this source is all that attracts."""
    return Problem((hpcfem.Tracer(hpcfem.Plummer(), gravitates=False),), (source,), units)
