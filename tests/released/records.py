"""What is recorded of the release's output. write_files.py stores it, and the tests find it again."""

import json

import numpy as np

from released.commands import FILES, FORMATS, INPUTS, WRITTEN, command

# Files of inputs/ whose results are in files/, and those whose JSON keys are recorded as well.
STORED = (
    "two_tracers",
    "nodal",
    "disc",
    "two_integral",
    "oblate_staeckel",
    "prolate_staeckel",
    "orbit_library",
    "weighted_orbits",
    "fit",
)
PRINTED = (*STORED, "sphere", "schwarzschild", "triaxial_staeckel")
OLDER = ("smooth", "nodal", "schwarzschild", "kuzmin_disc", "kuzmin_kutuzov", "perfect_ellipsoid", "triaxial_hernquist")
MODELS = {name: FILES / f"{name}.h5" for name in STORED}
MODELS |= {"study_rung": FILES / "study" / "nodal-1-16.h5"}
MODELS |= {f"model_1_{name}": FORMATS / f"model_1_{name}.h5" for name in OLDER}
# The options with which each file of inputs/ made its checkpoint.
CHECKPOINTS = {
    "two_tracers": (),
    "two_integral": ("--set=mesh.shells=6",),
    "prolate_staeckel": ("--set=mesh.shells=5", "--set=mesh.degree=1"),
    "weighted_orbits": (),
}
RADII = np.array([0.2, 0.7, 1.5, 4.0])
POINTS = np.array([[0.4, 0.2, 0.1], [-0.7, 0.6, 0.3], [0.3, -1.1, -0.5], [1.5, 1.0, 0.8]])
VELOCITIES = np.array([[0.1, 0.3, 0.05], [-0.2, -0.25, 0.1], [0.3, 0.1, -0.1], [-0.1, 0.2, 0.1]])
# Estimates of accuracy, the verdicts and words that follow from them, and the mass and steps as they are reported may
# all be improved.
_MAY_CHANGE = {"errors", "tolerance_met", "cautions", "notes", "mass", "steps"}
_MAY_CHANGE |= {"noise", "largest_noise", "residuals", "constraint_violation"}


def recorded(name):
    return json.loads((FILES / f"{name}.json").read_text(encoding="utf-8"))


def _sphere_values(model, methods):
    values = {name: getattr(model, name)(RADII) for name in ("density", "sigma_r", "beta", "potential")}
    values["surface_density"] = model.surface_density(RADII)
    for component in ("los", "radial", "tangential", "proper_motion"):
        values[f"{component} dispersion"] = model.projected_dispersion(RADII[1:3], component=component)
    if "schwarzschild" not in methods:
        # Orbits at these radii, with half the circular speed or so across them.
        speed = np.sqrt(-0.1 * values["potential"])
        integrals = values["potential"] + speed**2, RADII * speed
        values |= {"df": model.df(*integrals), "df_gradient": model.df_gradient(*integrals)}
        values["velocity_distribution"] = model.velocity_distribution(speed[1] * np.array([0, 1]), 1.0)
    return values


def _flattened_values(model, geometry):
    plane = np.array([1, 1, geometry != "disc"])
    points, velocities = POINTS * plane, VELOCITIES * plane
    names = ("density", "potential", "mean_velocity", "dispersion_tensor")
    values = {name: getattr(model, name)(points) for name in names}
    if model.summary["tracers"][model.names[0]]["method"] != "schwarzschild":
        values["df_at"] = model.df_at(points, velocities)
    if geometry in ("disc", "two_integral"):
        energy = values["potential"] + (velocities**2).sum(axis=1) / 2
        values["df"] = model.df(energy, np.cross(points, velocities)[:, 2])
    return values


def physical_values(model, geometry):
    """Arrays by name. `geometry` is "sphere", or as the release's summary names it."""
    methods = {tracer["method"] for tracer in model.summary["tracers"].values()}
    values = _sphere_values(model, methods) if geometry == "sphere" else _flattened_values(model, geometry)
    for name in model.names:
        nodes = model[name].nodes
        places = nodes.r if geometry in ("sphere", "disc") else nodes.points
        every = slice(None, None, max(1, len(places) // 4))
        values |= {f"{name} nodes": places[every], f"{name} density at nodes": nodes.density[every]}
        if len(model.names) > 1:
            values[f"{name} density"] = model[name].density(RADII)
    return {name: np.asarray(each) for name, each in values.items()}


def lasting(summary):
    """A summary without what may be improved."""
    if not isinstance(summary, dict):
        return summary
    return {key: lasting(value) for key, value in summary.items() if key not in _MAY_CHANGE}


def key_tree(value):
    """The keys and JSON types. A list is described by its first item, and messages, which come and go, by none."""
    if isinstance(value, dict):
        return {key: [] if key in ("cautions", "notes") else key_tree(item) for key, item in value.items()}
    if isinstance(value, list):
        return [key_tree(item) for item in value[:1]]
    return {bool: "boolean", int: "number", float: "number", str: "string", type(None): "null"}[type(value)]


def other_outputs():
    """The JSON of everything but a finished run or fit. Writes in the current folder."""
    study, nodal = INPUTS / "study.toml", INPUTS / "nodal.toml"
    command("run", nodal, "-o", "shown.h5", status=WRITTEN)
    calls = {
        "show": (("show", "shown.h5"), 0),
        "run --dry-run": (("run", nodal, "--dry-run", "--ranks", 2), 0),
        "converge --list": (("converge", study, "--list"), 0),
        "converge --rung": (("converge", study, "--rung", 1), 0),
        "converge --merge": (("converge", study, "--merge"), 75),
        "converge": (("converge", study), 0),
        "fit --task": (("fit", INPUTS / "fit.toml", "--task", "1/5"), 0),
        "failure": (("run", "absent.toml"), 2),
    }
    return {name: command(*words, "--json", status=status).json for name, (words, status) in calls.items()}
