import json
from pathlib import Path

import numpy as np
import pytest
from support import commands
from support.commands import EXAMPLES, assert_refused
from support.data import public_file

import hpcfem
from hpcfem.inference.basis import Basis
from hpcfem.request.problem import Problem, Tracer

FITS = EXAMPLES / "fit"
BINNED = """
[tracer]
profile = "plummer"
mass = { min = 0.5, max = 8 }
scale_radius = { min = 0.3, max = 9 }
[[data]]
kind = "counts"
file = "counts.txt"
columns = { R = 1, density = 2, error = 3 }
[[data]]
kind = "dispersion"
file = "sigma.csv"
columns = { R = "R sky", sigma = "sigma", error_up = "up", error_down = "down" }
where = { cluster = "NGC 1" }
angle = "arcmin"
distance = 3437.747
[report]
radii = [2]
"""


@pytest.fixture
def binned(cli):
    """A Plummer sphere of mass 3 and radius 2."""
    r = np.geomspace(0.2, 12, 15)
    counts, sigma = 900 / (1 + r**2 / 4) ** 2 + 2, np.sqrt(9 * np.pi / (64 * np.hypot(2, r)))
    np.savetxt("counts.txt", np.transpose([r, counts, 0.02 * counts]))
    rows = [
        f"{name},{a},{b * factor},{0.02 * b},{0.03 * b}"
        for name, factor in (("NGC 1", 1), ("NGC 12", 5))
        for a, b in zip(r, sigma, strict=True)
    ]
    Path("sigma.csv").write_text("\n".join(["cluster,R sky,sigma,up,down", *rows]))
    Path("fit.toml").write_text(BINNED)
    return lambda *options: cli("fit", "fit.toml", *options)


def test_the_matrices_of_the_prior_match_its_velocity_integrals():
    from hpcfem.geometry.sphere.smooth.df import SmoothDF

    problem, r = Problem((Tracer(hpcfem.Hernquist(), "free"),)), np.geomspace(0.1, 30, 6)
    basis = Basis(problem.target(problem.tracers[0]))
    c = np.exp(np.random.default_rng(0).normal(0, 0.3, basis.space.size))
    np.testing.assert_allclose(
        basis.moments(r) @ c, SmoothDF(problem.potential, basis.prior, basis.space, c).moments(r), rtol=3e-3
    )
    grid, velocity, table = basis.velocity_profiles(0.3, 5.0)
    density, pressure = basis.projected(np.exp(grid), np.exp(grid))[:2] @ c
    np.testing.assert_allclose(2 * np.trapezoid(table @ c, velocity), density, rtol=0.02)
    np.testing.assert_allclose(2 * np.trapezoid(table @ c * velocity**2, velocity), pressure, rtol=0.02)


def test_binned_profiles_give_the_mass_and_the_tracer(binned, cli):
    report = json.loads(binned("--json").stdout)
    (mass,) = report["enclosed_mass"]
    assert report["tracer_parameters"] == {"tracer.scale_radius": pytest.approx(2, rel=1e-3)}
    assert mass["low"] < 3 / 2**1.5 < mass["high"] < 1.15 * mass["low"]
    assert not report["cautions"]
    assert hpcfem.load("fit.h5").projected_dispersion(1.0) ** 2 == pytest.approx(
        9 * np.pi / (64 * np.sqrt(5)), rel=0.03
    )
    assert cli("plot", "fit.h5").returncode == cli("sample", "fit.h5", "-n", "10").returncode == 0


def test_rescaling_equals_assembling_again(binned):
    rescaled, assembled = (
        json.loads(binned("--json", *more).stdout) for more in ([], ["--set=potential={profile='plummer', mass=1e-9}"])
    )
    assert rescaled["enclosed_mass"][0] == pytest.approx(assembled["enclosed_mass"][0], rel=1e-3)


def test_a_scan_resumes_from_its_tasks_and_refuses_another_fit(binned):
    assert binned("--task=2/3").returncode == 0
    first = min(Path("fit.h5.scan").iterdir())
    assert len(list(first.parent.iterdir())) == 3
    assert_refused(binned("--set=tracer.mass.max=9"), 2, "another fit")
    first.write_text(json.dumps({"key": json.loads(first.read_text())["key"], "failure": "it was marked."}))
    assert "1 models of the scan failed" in binned().stderr
    assert not first.parent.exists()


def test_a_failing_model_is_passed_over_and_an_edge_is_named(binned):
    halo = "--set=potential={profile='dehnen', mass=1e-6, inner_slope={min=2.5, max=3.4}}"
    finished = binned(halo, "--set=tracer.mass={min=4, max=9}", "--set=scan.grid=3")
    assert finished.returncode == 0
    assert "of the scan failed" in finished.stderr
    assert "edge of the range of tracer.mass" in finished.stderr


@pytest.mark.mpi
def test_ranks_share_a_scan(binned, tmp_path):
    shared = json.loads(commands.hpcfem("fit", "fit.toml", "--json", ranks=3, cwd=tmp_path).stdout)
    assert shared["enclosed_mass"][0] == pytest.approx(
        json.loads(binned("--json").stdout)["enclosed_mass"][0], rel=1e-6
    )


@pytest.mark.parametrize("error", ["0", "-1", "nan", ""])
def test_a_bad_error_is_named_by_its_line(binned, error):
    lines = Path("sigma.csv").read_text().split("\n")
    Path("sigma.csv").write_text("\n".join([*lines[:3], f"NGC 1,1,0.4,{error},0.1", *lines[3:]]))
    assert_refused(binned(), 2, "sigma.csv, line 4")


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("data.2.columns.sigma=sigmas", "no column named 'sigmas'"),
        ("data.1.columns.density=7", "counts.txt, line 1"),
        ("data.2.where.cluster=M 3", "no row"),
        ("data.1.angle=deg", "distance"),
        ("tracer.mass.min=10", "min below max"),
    ],
)
def test_bad_fit_files_are_refused(binned, override, words):
    assert_refused(binned(f"--set={override}"), 2, words)


def test_the_example_weighs_its_mock_and_reports_an_unbound_star(cli):
    cli("run", FITS / "mock.toml")
    cli("sample", "mock.h5", "-n", "2000", "--seed=1", "-o", "stars.txt")
    with Path("stars.txt").open("a") as file:
        file.write("0.1 0.1 0 0 0 900 1 1\n")
    finished = cli("fit", FITS / "fit.toml", f"--set=data.file={Path('stars.txt').resolve()}", "--json")
    (mass,) = json.loads(finished.stdout)["enclosed_mass"]
    assert mass["low"] < 4 * np.pi * 6.4e7 * (np.log(1.5) - 1 / 3) < mass["high"] < 1.25 * mass["low"]
    assert "stars.txt, line 2003" in finished.stderr


def test_three_velocities_give_the_gaia_challenge_mass_and_anisotropy(cli):
    options = [f"--set=data.file={public_file('mock_dwarf/core_1000_err.dat')}", "--set=potential.scale_radius=1"]
    report = json.loads(cli("fit", FITS / "gaia_challenge.toml", *options, "--json").stdout)
    (mass,), r = report["enclosed_mass"], np.array(report["beta"]["r"])
    assert mass["low"] < 2.927e7 < mass["high"] < 1.25 * mass["low"]
    np.testing.assert_allclose(report["beta"]["best"], r**2 / (r**2 + 0.25**2), atol=0.15)
