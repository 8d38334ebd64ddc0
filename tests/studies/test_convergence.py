import json
from pathlib import Path

import numpy as np
import pytest
from support.commands import EXAMPLES, assert_refused
from support.truths import tangential_hernquist_sigma

import hpcfem
from hpcfem.config.model_file import read_ladder

STUDY = ["converge", EXAMPLES / "convergence.toml", "-o", "study", "--set=converge.degrees=[1]"]
STUDY += ["--set=converge.shells=[20, 30, 40]"]
NODAL = [*STUDY, '--set=converge.methods=["nodal"]']
# The probes that docs/convergence.md describes, over the example's converge.radii.
R = np.geomspace(0.1, 10, 401)
CLOSED_FORM = "sqrt(r^3*(1 + r)*(6*log(1 + 1/r) - (1 + 2*r)*(6*r^2 + 6*r - 1)/(2*r^2*(1 + r)^2)))"


def rms(values):
    return np.sqrt(np.mean(values**2))


def projected_sigma(shells):
    """With linear elements, ρ and ρσ_r² run straight from node to node."""
    nodes = hpcfem.load(f"study/nodal-1-{shells}.h5").nodes
    pressure = np.interp(R, nodes.r, nodes.density * nodes.sigma_r**2)
    return np.sqrt(pressure / np.interp(R, nodes.r, nodes.density))


def small_study(cli, *overrides):
    """Of a Plummer sphere, on two rungs."""
    Path("m.toml").write_text('[tracer]\nprofile = "plummer"\n[converge]\nshells = [10, 12]\n')
    return cli("converge", "m.toml", "--json", *(f"--set={override}" for override in overrides))


def test_elements_gain_an_order_on_schwarzschild(cli):
    report = json.loads(cli(*STUDY, "--set=converge.shells=[40, 80, 160]", "--json").stdout)
    orders = {each["method"]: each["order"] for each in report["orders"]}
    # Splines of degree p err as h^(p + 1). The next term is of relative size h, which is 0.09 to 0.35 in ln r here,
    # and can shift the slope by the change in ln(1 + h) over ln 4, or 0.15.
    assert orders["schwarzschild"] == pytest.approx(1, abs=0.15)
    assert orders["nodal"] == pytest.approx(2, abs=0.15)
    assert orders["smooth"] > 2 - 0.15
    # A straight line through three evenly spaced points has the slope of the outer two.
    coarse, _, fine = (row["error"] for row in report["rungs"] if row["method"] == "nodal")
    assert orders["nodal"] == pytest.approx(np.log(coarse / fine) / np.log(4))
    errors = hpcfem.load("study/smooth-1-40.h5").sigma_r(R) / tangential_hernquist_sigma(R) - 1
    # The study's Jeans solution is good to 1e-9, beside errors of 3e-5.
    assert report["rungs"][-3]["error"] == pytest.approx(rms(errors), abs=1e-9)
    assert report["notes"] == ["the smooth rungs do not use mesh.radii, objective.quadratic."]
    assert report["cautions"] == []
    assert Path("study/convergence.png").stat().st_size > 10_000


def test_rungs_are_built_apart_kept_and_merged(cli):
    assert cli(*NODAL, "--list").stdout.split()[1::2] == ["nodal-1-20", "nodal-1-30", "nodal-1-40"]
    cli(*NODAL, "--rung=2")
    stamp = Path("study/nodal-1-30.h5").stat().st_mtime_ns
    partial = cli(*NODAL, "--merge", "--json")
    assert (partial.returncode, json.loads(partial.stdout)["missing"]) == (75, ["nodal-1-20", "nodal-1-40"])
    assert "order" in cli(*NODAL).stdout
    assert Path("study/nodal-1-30.h5").stat().st_mtime_ns == stamp
    assert_refused(cli(*NODAL, "--set=tracer.mass=2"), 2, "another model")


def test_each_reference_gives_the_errors_found_by_hand(cli):
    def reported(reference):
        rows = json.loads(cli(*NODAL, "--json", f"--set=converge.reference={reference}").stdout)["rungs"]
        return [row["error"] for row in rows]

    against_jeans = reported("jeans")
    *coarser, finest = sigmas = [projected_sigma(shells) for shells in (20, 30, 40)]
    exact = [rms(sigma / tangential_hernquist_sigma(R) - 1) for sigma in sigmas]
    # The study's Jeans solution, and the closed form in doubles, are each good to 1e-9.
    assert against_jeans == pytest.approx(exact, abs=1e-9)
    assert reported(CLOSED_FORM) == pytest.approx(exact, abs=1e-9)
    assert reported("finest") == pytest.approx([*(rms(sigma / finest - 1) for sigma in coarser), None])


def test_a_disc_is_judged_on_its_surface_density(cli):
    options = ("tracer.profile=kuzmin_disc", "converge.radii=[0.1, 10]")
    coarse, _ = json.loads(small_study(cli, *options).stdout)["rungs"]
    density = hpcfem.load("m-study/smooth-3-10.h5").density(R[:, None] * [1, 0, 0])
    assert coarse["error"] == pytest.approx(rms(density * 2 * np.pi * (1 + R**2) ** 1.5 - 1))


def test_a_failed_rung_is_recorded_and_the_study_goes_on(cli):
    finished = cli(*NODAL, "--set=converge.shells=[20, 9000000]", "--json")
    small, huge = json.loads(finished.stdout)["rungs"]
    assert small["error"] == pytest.approx(rms(projected_sigma(20) / tangential_hernquist_sigma(R) - 1))
    assert "memory" in huge["failure"]


@pytest.mark.parametrize(
    ("option", "word"),
    [
        ("--rung=99", "1 to 9"),
        ("--set=converge.shell=[3]", "'shells'"),
        ("--set=converge.reference=jeens", "or a formula"),
        ("--set=converge.reference=1 - r", "above zero"),
        ("--merge", "no finished rung"),
    ],
)
def test_bad_studies_are_refused(cli, option, word):
    assert_refused(cli(*STUDY, option), 2, word)


PAPER = ("solver.method=nodal", "solver.nearest=true", "mesh.radii=[0.1, 5]")


@pytest.mark.parametrize(
    ("overrides", "keys"),
    [
        (("mesh.degree=2", "solver.tolerance=1e-3", "solver.method=smooth"), []),
        (("mesh.shells=20", "mesh.actions=[20, 4]"), []),
        (("mesh.shells=20",), ["mesh.shells"]),
        (("mesh.degree=2", "converge.degrees=[1]"), ["mesh.degree"]),
        (("solver.nearest=false",), ["solver.nearest"]),
        (("mesh.orbits=512",), ["mesh.orbits"]),
        ((*PAPER, "solver.tolerance=1e-3"), ["solver.tolerance"]),
        ((*PAPER, 'converge.methods=["smooth"]'), ["solver.method", "mesh.radii"]),
        ((*PAPER, "solver.method=schwarzschild", "converge.degrees=[2]"), ["converge.degrees"]),
    ],
)
def test_a_key_that_no_rung_uses_gets_a_warning(cli, overrides, keys):
    finished = small_study(cli, *overrides)
    cautions = json.loads(finished.stdout)["cautions"]
    assert cautions == [f"{key} has no effect on this study. Remove it." for key in keys]
    assert finished.stderr.count("warning") == len(keys)


def test_a_reference_that_is_replaced_gets_a_warning(cli):
    assert "the finest rung serves" in small_study(cli, "tracer.beta=free", "converge.reference=requested").stderr


def test_an_overruled_option_gets_a_warning(cli):
    assert "--rung has no effect on --list" in cli(*STUDY, "--list", "--rung=1").stderr
    assert "--merge has no effect on --list" in cli(*STUDY, "--list", "--merge").stderr
    assert "--rung has no effect on --merge" in cli(*STUDY, "--merge", "--rung=1").stderr


def test_actions_keep_their_ratio_to_the_shells(tmp_path):
    ladder = read_ladder(EXAMPLES / "paper/isotropic.toml", ["converge.shells=[25, 100]"], tmp_path)
    assert [rung.problem(ladder.problem).settings.mesh.actions for rung in ladder.rungs] == [(20, 20), (80, 80)]


def test_every_method_gets_the_same_library_of_orbits(tmp_path):
    overrides = ['converge.methods=["smooth", "schwarzschild"]', "mesh.orbits=512", "quadrature.periods=20"]
    ladder = read_ladder(EXAMPLES / "triaxial_hernquist.toml", overrides, tmp_path)
    settings = [rung.problem(ladder.problem).settings for rung in ladder.rungs]
    assert {(each.mesh.orbits, each.quadrature.periods) for each in settings} == {(512, 20)}
