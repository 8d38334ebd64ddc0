"""Every key of a fit file has an effect, gets a warning, or is refused."""

from pathlib import Path

import numpy as np
import pytest
from support.commands import assert_refused

from hpcfem.config.fit_file import read_fit
from hpcfem.inference.kinds import read_data

STARS = "data={kind='stars', file='counts.txt', error=1, columns={R=1, v_los=2}}"
POSITIONS = ("data.1.kind=positions", "data.1.columns={R=1}")


def cautions(*overrides):
    return read_fit(Path("fit.toml"), overrides).cautions


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("tracer.beta=1.3", "cannot be above 1"),
        ("tracer.dispersion_ratio=-1", "above 0"),
        ("tracer.sigma_R=0.2", "sigma_R has no meaning"),
        ("data.2.tracer=tracers", "data 2: unknown tracer 'tracers'. Did you mean 'tracer'"),
        ("tracer.prograde=0.9", "prograde has no meaning"),
        ("tracer.streaming=0.1", "streaming has no meaning"),
        ("tracer.families={box=2}", "families has no meaning"),
        ("tracer.integrals=2", "integrals has no meaning"),
        ("solver.integrate_orbits=true", "integrate_orbits has no meaning"),
        ("tracer.axis_ratios=[1, 0.8]", "spherical"),
        ("tracer.mass.min=10", "min below max"),
        ("data.2.kind=dispersions", "Did you mean 'dispersion'"),
        ("data.2.componnt=los", "Did you mean 'component'"),
        ("data.2.columns.v_los=1", "unknown column 'v_los'"),
        ("data.2.columns.sigma=sigmas", "no column named 'sigmas'"),
        ("data.1.columns.density=7", "counts.txt, line 1"),
        ("data.2.where.cluster=M 3", "no row"),
        ("data.1.angle=deg", "distance"),
        ("data={file='counts.txt'}", "kind is missing"),
        ("data={kind='positions', file='counts.txt', columns={R=1}}", "no velocities"),
    ],
)
def test_what_a_fit_cannot_do_is_refused(binned, override, words):
    assert_refused(binned(f"--set={override}"), 2, words)


@pytest.mark.parametrize("error", ["0", "-1", "inf", "many"])
def test_a_bad_error_is_named_by_its_line(binned, error):
    lines = Path("sigma.csv").read_text().split("\n")
    Path("sigma.csv").write_text("\n".join([*lines[:3], f"NGC 1,1,0.4,{error},0.1", *lines[3:]]))
    assert_refused(binned(), 2, "sigma.csv, line 4")


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        (["solver.tolerance=1e-3"], "solver.tolerance"),
        (["solver.method=nodal"], "solver.method"),
        (["mesh.shells=20"], "mesh.shells"),
        (["quadrature.orbit_nodes=8"], "quadrature.orbit_nodes"),
        (["jeans={}"], "[jeans]"),
        (["converge.shells=[10, 20]"], "[converge]"),
        (["tracer.mass=3", "scan.grid=5"], "scan.grid"),
        (["tracer.gravitates=false", "potential.profile=plummer"], "tracer.mass"),
        (["data.1.component=radial"], "data.1.component"),
        (["data.1.background.fraction=0.1"], "data.1.background"),
        (["data.1.error=3"], "data.1.error"),
        (["data.2.systemic_velocity=3"], "data.2.systemic_velocity"),
        (["data.2.columns.error=up"], "data.2.columns.error"),
        ([*POSITIONS, "data.1.error=1"], "data.1.error"),
        ([*POSITIONS, "data.1.columns.x=2"], "data.1.columns.x"),
        ([STARS, "data.psf=1"], "data.psf"),
        ([STARS, "data.columns.v_x_error=3"], "data.columns.v_x_error"),
    ],
)
@pytest.mark.usefixtures("binned")
def test_a_key_without_effect_is_named(overrides, key):
    (caution,) = cautions(*overrides)
    assert caution.startswith(f"{key} has no effect")


@pytest.mark.usefixtures("binned")
def test_keys_that_are_read_get_no_warning():
    assert cautions("tracer.beta=free", "scan.grid=4", "data.1.psf=0.1", "data.2.component=radial") == []
    assert cautions(STARS, "data.systemic_velocity=1", "data.background.fraction=0.1") == []


def test_the_warning_reaches_the_user(binned):
    finished = binned("--set=mesh.shells=20")
    assert finished.returncode == 0
    assert "warning: mesh.shells has no effect" in finished.stderr


def test_proper_motions_borrow_the_errors_of_v_los_only_with_a_warning(cli):
    generator = np.random.default_rng(0)
    np.savetxt("stars.txt", np.column_stack([generator.normal(0, 0.3, (20, 5)), np.full(20, 0.01)]))
    Path("fit.toml").write_text(
        '[tracer]\nprofile = "plummer"\n[[data]]\nkind = "stars"\nfile = "stars.txt"\n'
        "columns = { x = 1, y = 2, v_los = 3, v_x = 4, v_y = 5, v_los_error = 6 }"
    )
    assert "no v_x_error or v_y_error, so its proper motions take the errors of v_los" in cli("fit", "fit.toml").stderr
    assert "no v_y_error, so" in cli("fit", "fit.toml", "--set=data.columns.v_x_error=6").stderr
    assert "errors of v_los" not in cli("fit", "fit.toml", "--set=data.error=0.05").stderr

    columns = {"x": 1, "y": 2, "v_los": 3, "v_x": 4, "v_y": 5, "v_los_error": 6}
    stars = read_data({"kind": "stars", "file": "stars.txt", "columns": columns, "error": 0.05}).dataset
    np.testing.assert_allclose(stars.errors, np.tile(np.diag([0.01, 0.05, 0.05]), (20, 1, 1)), atol=1e-15)
