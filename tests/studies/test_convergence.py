import json
from pathlib import Path

import numpy as np
import pytest
from support.commands import EXAMPLES, assert_refused
from support.truths import tangential_hernquist_sigma

import hpcfem

STUDY = ["converge", EXAMPLES / "convergence.toml", "-o", "study", "--set=converge.degrees=[1]"]
STUDY += ["--set=converge.shells=[20, 40, 80]"]


def test_elements_gain_an_order_on_schwarzschild(cli):
    report = json.loads(cli(*STUDY, "--json").stdout)
    orders = {each["method"]: each["order"] for each in report["orders"]}
    assert orders["schwarzschild"] == pytest.approx(1, abs=0.3)
    assert min(orders["nodal"], orders["smooth"]) > 1.7
    r = np.geomspace(0.1, 10, 1000)
    errors = hpcfem.load("study/smooth-1-80.h5").sigma_r(r) / tangential_hernquist_sigma(r) - 1
    assert report["rungs"][-1]["error"] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.02)
    assert Path("study/convergence.png").stat().st_size > 10_000


def test_rungs_are_built_apart_kept_and_merged(cli):
    study = [*STUDY, '--set=converge.methods=["nodal"]']
    assert cli(*study, "--list").stdout.split()[1::2] == ["nodal-1-20", "nodal-1-40", "nodal-1-80"]
    cli(*study, "--rung=2")
    stamp, partial = Path("study/nodal-1-40.h5").stat().st_mtime_ns, cli(*study, "--merge", "--json")
    assert (partial.returncode, len(json.loads(partial.stdout)["missing"])) == (75, 2)
    assert "order" in cli(*study).stdout
    assert Path("study/nodal-1-40.h5").stat().st_mtime_ns == stamp

    closed_form = "sqrt(r^3*(1 + r)*(6*log(1 + 1/r) - (1 + 2*r)*(6*r^2 + 6*r - 1)/(2*r^2*(1 + r)^2)))"
    jeans, exact, finest = (
        [
            rung["error"]
            for rung in json.loads(cli(*study, "--json", f"--set=converge.reference={name}").stdout)["rungs"]
        ]
        for name in ("jeans", closed_form, "finest")
    )
    assert jeans == pytest.approx(exact, rel=1e-4)
    assert finest == [pytest.approx(exact[0], rel=0.3), pytest.approx(exact[1], rel=0.4), None]
    assert_refused(cli(*study, "--set=tracer.mass=2"), 2, "another model")


def test_a_failed_rung_is_recorded_and_the_study_goes_on(cli):
    finished = cli(*STUDY, '--set=converge.methods=["nodal"]', "--set=converge.shells=[20, 9000000]", "--json")
    small, huge = json.loads(finished.stdout)["rungs"]
    assert small["error"] < 0.1
    assert "memory" in huge["failure"]


@pytest.mark.parametrize(
    "option", ["--rung=99", "--set=converge.shell=[3]", "--set=converge.reference=jeens", "--merge"]
)
def test_bad_studies_are_refused(cli, option):
    assert_refused(cli(*STUDY, option), 2)
