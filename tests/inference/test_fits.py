"""Whole fits, from the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import commands
from support.commands import EXAMPLES
from support.data import public_file

import hpcfem
from hpcfem.config.fit_file import read_fit
from hpcfem.equilibrium.result_file import read_result
from hpcfem.solvers import laplace

FITS = EXAMPLES / "fit"
# Of the `binned` sphere, inside its scale radius.
MASS = 3 / 2**1.5
# With it, one library serves the whole scan.
TRUE_SIZE = "--set=tracer.scale_radius=2"


def test_binned_profiles_give_the_mass_and_the_tracer(binned, cli):
    finished = binned("--json")
    report = json.loads(finished.stdout)
    assert (finished.returncode, report["cautions"]) == (0, [])
    # The counts have no noise, so only the least squares' own tolerance limits this.
    assert report["tracer_parameters"] == {"tracer.scale_radius": pytest.approx(2, rel=1e-3)}
    # Fifteen dispersions, each good to 2% or 3%, give σ² to 1.3%. A 95% interval spans 4 of that, or more if β is free.
    (mass,) = report["enclosed_mass"]
    assert mass["low"] < MASS < mass["high"]
    assert 0.04 < np.log(mass["high"] / mass["low"]) < 0.08
    assert np.all((np.array(report["beta"]["low"]) < 0) & (np.array(report["beta"]["high"]) > 0))
    # The smaller error bar of one datum.
    sigma = np.sqrt(9 * np.pi / (64 * np.sqrt(5)))
    assert hpcfem.load("fit.h5").projected_dispersion(1.0) == pytest.approx(sigma, rel=0.02)
    assert cli("plot", "fit.h5").returncode == cli("sample", "fit.h5", "-n", "10").returncode == 0


@pytest.mark.usefixtures("binned")
def test_rescaling_equals_assembling_again():
    # A second source of gravity, however slight, stops the scan from rescaling.
    rescaled = read_fit(Path("fit.toml"))
    assembled = read_fit(Path("fit.toml"), ["potential={profile='plummer', mass=1e-9}"])
    assert (rescaled.scaling.dimensions, assembled.scaling.dimensions) == (1, 2)
    for values in ({"tracer.mass": 2.7}, {"tracer.mass": 3.3}):
        # Each search may stop 0.01 below its peak.
        assert rescaled.log_evidence(values) == pytest.approx(assembled.log_evidence(values), abs=0.01)


def test_a_df_that_the_data_pull_from_its_density_misses_the_tolerance(binned):
    # No DF of this density is as hot as the data in a potential of a third the mass, and their errors are small.
    precise = ["--set=data.2.columns={R='R sky', sigma='sigma'}", "--set=data.2.error=0.003"]
    finished = binned("--json", "--set=tracer.mass=1", TRUE_SIZE, *precise)
    report = json.loads(finished.stdout)
    assert (finished.returncode, report["tolerance_met"]) == (4, False)
    assert "the tolerance of 0.05 was missed" in finished.stderr
    tracer = report["tracers"]["tracer"]
    assert tracer["steps"] > 0

    # The error is that of the saved DF, at radii of the test's own, to within their spacing's effect.
    radii = np.geomspace(*tracer["radii"], 400)
    plummer = 3 / (4 * np.pi * 8) * (1 + radii**2 / 4) ** -2.5
    true_error = np.abs(hpcfem.load("fit.h5").density(radii) / plummer - 1).max()
    assert report["errors"]["density"] == pytest.approx(true_error, rel=0.05)
    # It is not the solver's residual, nor measured at only as many places as the solver had rows.
    assert report["errors"]["density"] != tracer["residuals"]["density"]
    assert len(read_result(Path("fit.h5")).components["tracer"].nodes.r) > tracer["constraints"]


def test_a_solver_that_stops_short_says_so(binned, monkeypatch):
    monkeypatch.setattr(laplace, "MOST_STEPS", 1)
    finished = binned("--set=tracer.mass={min=2, max=2.2}", TRUE_SIZE)
    assert finished.returncode == 4
    assert "the solver stopped after 3 steps without converging" in finished.stderr
    assert "do not trust the intervals" in finished.stderr


def test_a_shape_that_does_not_converge_says_so(binned, monkeypatch):
    from scipy import optimize

    least_squares = optimize.least_squares
    monkeypatch.setattr(optimize, "least_squares", lambda *args, **keys: least_squares(*args, **keys, max_nfev=2))
    assert "shape to the counts did not converge" in binned("--set=scan.rounds=1", "--set=scan.batch=1").stderr


@pytest.mark.mpi
def test_ranks_share_a_scan(binned, tmp_path):
    shared = json.loads(commands.hpcfem("fit", "fit.toml", "--json", ranks=3, cwd=tmp_path).stdout)
    alone = json.loads(binned("--json").stdout)
    # Only rounding can differ.
    assert shared["enclosed_mass"][0] == pytest.approx(alone["enclosed_mass"][0], rel=1e-6)


def test_the_example_weighs_its_mock_and_reports_an_unbound_star(cli):
    cli("run", FITS / "mock.toml")
    cli("sample", "mock.h5", "-n", "2000", "--seed=1", "-o", "stars.txt")
    with Path("stars.txt").open("a") as file:
        file.write("0.1 0.1 0 0 0 900 1 1\n")
    finished = cli("fit", FITS / "fit.toml", f"--set=data.file={Path('stars.txt').resolve()}", "--json")
    assert finished.returncode == 0
    assert "stars.txt, line 2003" in finished.stderr
    (mass,) = json.loads(finished.stdout)["enclosed_mass"]
    assert mass["low"] < 4 * np.pi * 6.4e7 * (np.log(1.5) - 1 / 3) < mass["high"]
    # N Gaussian velocities give σ² to √(2/N), and a 95% interval spans 3.92 of that. A free β adds a little.
    assert np.log(mass["high"] / mass["low"]) == pytest.approx(3.92 * np.sqrt(2 / 2000), rel=0.2)


def test_three_velocities_give_the_gaia_challenge_mass_and_anisotropy(cli):
    options = [f"--set=data.file={public_file('mock_dwarf/core_1000_err.dat')}", "--set=potential.scale_radius=1"]
    report = json.loads(cli("fit", FITS / "gaia_challenge.toml", *options, "--json").stdout)
    (mass,) = report["enclosed_mass"]
    assert mass["low"] < 2.927e7 < mass["high"]
    # No wider than the line-of-sight velocities alone would make it, were they Gaussian.
    assert np.log(mass["high"] / mass["low"]) < 3.92 * np.sqrt(2 / 1000)
    # The 95% band spans four standard errors. Three are allowed, as there are 24 radii.
    beta = {name: np.array(values) for name, values in report["beta"].items()}
    truth = beta["r"] ** 2 / (beta["r"] ** 2 + 0.25**2)
    assert np.all(np.abs(beta["best"] - truth) < 3 / 4 * (beta["high"] - beta["low"]))
