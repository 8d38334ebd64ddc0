"""No option and no key is accepted in silence: each changes the outcome, is refused, or gets a warning."""

import json
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
from support.commands import EXAMPLES, assert_refused

import hpcfem
from hpcfem.assembly.job import Job
from hpcfem.config.model_file import problem_from
from hpcfem.config.overrides import apply_override
from hpcfem.equilibrium.build import build_model
from hpcfem.geometry.flattened import validation
from hpcfem.request.settings import Settings

NODAL = EXAMPLES / "paper/isotropic.toml"
DISC = EXAMPLES / "kuzmin_disc.toml"
STORED = Path(__file__).parents[1] / "released/files/two_tracers.h5"

# The coarsest model of each geometry and method. Their accuracy does not matter here.
PAPER = "mesh.shells=10 mesh.radii=[0.1,5]"
OBLATE = "tracer.profile=kuzmin_kutuzov tracer.a=1 tracer.c=0.75 mesh.shells=3"
LIBRARY = (
    "tracer.profile=plummer tracer.axis_ratios=[1,0.8] solver.integrate_orbits=true "
    "mesh.shells=3 mesh.orbits=256 quadrature.periods=3"
)
MODELS = {
    "Abel sphere": "tracer.profile=hernquist",
    "smooth sphere": "tracer.profile=hernquist tracer.beta=-0.2 mesh.shells=10",
    "nodal sphere": f"tracer.profile=hernquist solver.method=nodal {PAPER}",
    "Schwarzschild sphere": f"tracer.profile=hernquist solver.method=schwarzschild {PAPER}",
    "Abel disc": "tracer.profile=kuzmin_disc",
    "smooth disc": "tracer.profile=kuzmin_disc mesh.shells=10",
    "nodal disc": f"tracer.profile=kuzmin_disc solver.method=nodal {PAPER}",
    "two integrals": f"{OBLATE} tracer.integrals=2 mesh.degree=1",
    "oblate Stäckel": f"{OBLATE} tracer.integrals=3 mesh.degree=1",
    "Schwarzschild Stäckel": f"{OBLATE} solver.method=schwarzschild",
    "prolate Stäckel": "tracer.profile=perfect_ellipsoid tracer.axis_ratios=[0.7,0.7] mesh.shells=3 mesh.degree=1",
    "library": f"{LIBRARY} mesh.degree=1",
    "Schwarzschild library": f"{LIBRARY} solver.method=schwarzschild",
}
# For each key, a value that is not the default.
CHANGES = {
    "tracer.beta": "-0.3",
    "tracer.dispersion_ratio": "1.1",
    "tracer.prograde": "0.8",
    "tracer.streaming": "0.05 * R / (1 + R^2)",
    "tracer.families.box": "3",
    "tracer.integrals": "2",
    "solver.tolerance": "0.07",
    "solver.integrate_orbits": "true",
    "solver.distributed": "true",
    "mesh.shells": "4",
    "mesh.actions": "[9, 7]",
    "mesh.orbits": "512",
    "mesh.radii": "[0.2, 4]",
    "mesh.semi_major_axes": "[0.05, 8]",
    "mesh.degree": "2",
    "quadrature.orbit_nodes": "3",
    "quadrature.radial_nodes": "3",
    "quadrature.periods": "4",
    "quadrature.cells_per_shell": "3",
    "objective.linear": "a",
    "objective.quadratic": "1",
    "jeans.form": "integral",
    "jeans.tolerance": "0.3",
    "jeans.one_sided": "true",
    "jeans.outer_pressure": "true",
    "jeans.continuity": "false",
}
POINTS = np.array([[0.5, 0.3, 0.0], [1.0, 0.4, 0.3]])


def outcome(*overrides):
    """Some numbers that any change to the model would move, and its cautions. None if it is refused."""
    document = {"solver": {"nearest": True}}
    for override in overrides:
        apply_override(document, override)
    try:
        model = build_model(problem_from(document, ""), Job())
    except hpcfem.HpcfemError:
        return None
    (component,) = model.components.values()
    moments = component.df.rough_moments(POINTS)
    return np.concatenate([*map(np.ravel, moments), [component.figures["tolerance"]]]), model.cautions


def test_every_setting_is_tried_below():
    whole = Settings.model_validate({"solver": {"method": "nodal"}, "objective": {}, "jeans": {}}).model_dump()
    keys = {f"{section}.{key}" for section in whole for key in whole[section]}
    assert keys - set(CHANGES) == {"solver.method", "solver.nearest"}  # These two make the models.


@pytest.mark.parametrize("name", MODELS)
def test_a_key_gets_a_warning_if_and_only_if_it_changes_nothing(name, monkeypatch):
    # Measuring the errors would take most of the time, and on a mesh that is given they change nothing.
    monkeypatch.setattr(validation, "_POINTS", 16)
    base = MODELS[name].split()
    plain = outcome(*base)
    with_jeans = outcome(*base, "jeans={}")
    changes = {key: value for key, value in CHANGES.items() if f"{key}={value}" not in base}
    if "disc" not in name:
        changes.pop("solver.integrate_orbits", None)  # It would start a full-sized library.
    accepted = []
    faults = []
    for key, value in changes.items():
        changed = outcome(*base, f"{key}={value}")
        if changed is not None:
            accepted.append(key)
            before, _ = with_jeans if key.startswith("jeans") else plain
            after, cautions = changed
            # The same arithmetic gives the same numbers, apart from the order of a threaded sum.
            is_same = np.allclose(after, before, rtol=1e-11, atol=1e-14, equal_nan=True)
            is_warned = any(f"{key.removeprefix('tracer.')} has no effect" in caution for caution in cautions)
            if is_same != is_warned:
                faults.append(key)
    assert faults == []
    assert {"tracer.beta", "tracer.prograde"} & set(accepted), "every key was refused, so nothing was compared"


def test_python_warns_of_an_unused_key_too():
    with pytest.warns(hpcfem.AccuracyWarning, match=r"mesh\.degree has no effect"):
        hpcfem.solve(hpcfem.Plummer(), mesh={"degree": 2})
    with warnings.catch_warnings(action="error", category=hpcfem.AccuracyWarning):
        hpcfem.solve(hpcfem.Plummer(), tolerance=1e-3)


def test_a_dry_run_hands_every_option_to_its_job(cli):
    options = ["-o", "a b.h5", "--time-limit", "2h", "--checkpoint", "kept", "--checkpoint-every", "5m"]
    options += ["--export-matrices", "out", "--keep-matrices", "--set", "mesh.shells=20"]
    line = json.loads(cli("run", NODAL, "--dry-run", "--json", *options).stdout)["sbatch"]
    words = shlex.split(line)
    assert words[words.index("slurm/model.sbatch") + 1 :] == [str(NODAL), *options]
    assert not list(Path().iterdir())


def test_a_dry_run_warns_of_keys_before_the_job_is_queued(cli):
    assert "warning" not in cli("run", NODAL, "--dry-run").stderr
    assert "mesh.orbits has no effect" in cli("run", NODAL, "--dry-run", "--set=mesh.orbits=512").stderr


@pytest.mark.parametrize(
    "option", ["--time-limit=", "--time-limit=soon", "--checkpoint-every=", "--checkpoint-every=0"]
)
@pytest.mark.parametrize("words", [("run",), ("run", "--dry-run"), ("converge", "--list")])
def test_a_bad_time_is_refused_even_where_no_clock_runs(cli, words, option):
    assert_refused(cli(*words, NODAL, option), 2, option.partition("=")[0])


@pytest.mark.parametrize(
    "option", ["--keep-matrices", "--export-matrices=m", "--checkpoint=c", "--checkpoint-every=1m"]
)
def test_options_for_a_matrix_get_a_warning_only_if_there_is_none(cli, option):
    warning = f"{option.partition('=')[0]} has no effect"
    assert warning in cli("run", DISC, option).stderr
    assert warning in cli("run", DISC, option, "--dry-run").stderr
    assert warning not in cli("run", DISC, option, "--set=mesh.shells=12").stderr


def test_run_says_that_it_leaves_a_study_out(cli):
    assert "[converge] has no effect" in cli("run", DISC, "--set=converge.shells=[10]").stderr
    assert "warning" not in cli("run", DISC).stderr


def test_show_gives_the_input_in_json_too(cli):
    cli("run", DISC, "-o", "m.h5")
    assert json.loads(cli("show", "m.h5", "--json", "--input").stdout)["input"] == DISC.read_text()


def test_sample_warns_of_a_tracer_that_is_counted_twice(cli):
    finished = cli("sample", STORED, "-n", "stars=5", "-n", "stars=7", "-o", "s.txt")
    assert "'stars' more than once" in finished.stderr
    assert len(np.loadtxt("s.txt")) == 7
