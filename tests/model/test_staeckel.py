"""Two-integral and Stäckel models. Limits of 1e-3 and 0.01 are the default tolerances of oblate and triaxial ones."""

import json

import astropy.units as u
import numpy as np
import pytest
from scipy import stats
from support import commands, truths
from support.commands import EXAMPLES, assert_refused
from support.models import example
from support.stars import assert_mean, cylindrical, moved_by_galpy, scattered_points
from support.truths import largest_error

import hpcfem

AXES = np.array([1, 0.8, 0.5])
COARSE = ("mesh.shells=10", "solver.tolerance=0.1")


def ellipsoid_mass(m):
    return 2 / np.pi * (np.arctan(m) - m / (1 + m**2))


def test_two_integral_kuzmin_kutuzov_matches_the_jeans_solution():
    model, points = example("kuzmin_kutuzov"), scattered_points(300, 0.15, 25, (1, 1, 0.6))
    radius, z = np.hypot(*points[:, :2].T), np.abs(points[:, 2])
    vertical, azimuthal = truths.two_integral_jeans(truths.kuzmin_kutuzov, radius, z)
    assert largest_error(model.density(points), truths.kuzmin_kutuzov(radius, z)[1]) < 1e-3
    assert largest_error(cylindrical(points, model.dispersion_tensor(points)), [vertical, azimuthal, vertical]) < 1e-3


def test_kuzmin_kutuzov_tends_to_the_isochrone():
    points = scattered_points(50, 0.3, 20)
    r = np.sort(np.linalg.norm(points, axis=1))
    points, root = points[np.argsort(np.linalg.norm(points, axis=1))], lambda r: np.hypot(1, r)
    sigma = truths.jeans_sigma(
        r,
        lambda r: (1 + 2 * root(r)) / ((1 + root(r)) ** 2 * root(r) ** 3),
        lambda r: r / (root(r) * (1 + root(r)) ** 2),
    )
    errors = [
        largest_error(hpcfem.solve(hpcfem.KuzminKutuzov(a=1, c=c)).dispersion_tensor(points)[:, 2, 2], sigma**2)
        for c in (0.99, 0.9999)
    ]
    # The departure is of first order in the flattening, 1 - c.
    assert errors[1] < 1e-3 < errors[0] < 3 * (1 - 0.99)
    assert largest_error(hpcfem.solve(hpcfem.KuzminKutuzov(a=1, c=1)).sigma_r(r), sigma) < 1e-6


def test_two_integral_samples_and_streaming_in_units(tmp_path):
    body = hpcfem.KuzminKutuzov(a=2 * u.kpc, c=1000 * u.pc, mass=1e10 * u.Msun)
    tracer = hpcfem.Tracer(body, streaming="40*R/(4 + R^2 + z^2)^0.75")
    hpcfem.solve(tracer, tolerance=5e-3).save(tmp_path / "m.h5")
    model = hpcfem.load(tmp_path / "m.h5")
    assert model.mean_velocity([0, 3000, 1000] * u.pc).to_value("km/s") == pytest.approx(
        [-120 / 14**0.75, 0, 0],
        abs=0.2,  # Within the tolerance times the rms speed, of about 70 km/s.
    )
    stars = model.sample(200_000, seed=1)
    radius, z = np.hypot(*stars.positions[:, :2].T), np.abs(stars.positions[:, 2])
    inside, spin = np.hypot(radius, z) < 40, np.cross(stars.positions, stars.velocities)[:, 2] / radius
    assert_mean((spin - 40 * radius / (4 + radius**2 + z**2) ** 0.75)[inside], 0)
    places = radius[:20000] / 2, z[:20000] / 2
    vertical = truths.vertical_pressure(truths.kuzmin_kutuzov, *places) / truths.kuzmin_kutuzov(*places)[1]
    assert_mean(stars.velocities[:20000, 2] ** 2 / (vertical * 4.30092e4 / 2), 1)
    assert stars.masses.sum() == pytest.approx(1e10, rel=5e-3)


def test_a_third_integral_gives_the_requested_ratio():
    tracer = hpcfem.Tracer(
        hpcfem.KuzminKutuzov(a=1, c=0.5), dispersion_ratio={"inner": 1, "outer": 0.7, "radius": 3, "sharpness": 4}
    )
    model = hpcfem.solve(tracer, tolerance=5e-3)
    stars = model.sample(400_000, seed=2)
    r = np.linalg.norm(stars.positions, axis=1)
    positions, velocities, r = (each[(r > 10) & (r < 25)] for each in (stars.positions, stars.velocities, r))
    radial, azimuthal = (
        (positions * velocities).sum(axis=1) / r,
        np.cross(positions, velocities)[:, 2] / np.hypot(*positions[:, :2].T),
    )
    assert model.summary["tolerance_met"]
    assert_mean((velocities**2).sum(axis=1) - azimuthal**2 - 1.49 * radial**2, 0)


def test_the_perfect_ellipsoid_has_its_density_and_a_positive_df():
    model, points = example("perfect_ellipsoid"), scattered_points(300, 0.135, 25.4, AXES)
    assert largest_error(model.density(points), truths.perfect_ellipsoid_density(points, AXES)) < 0.01
    escape = np.sqrt(-2 * model.potential(points))
    assert model.df_at(points, escape[:, None] * scattered_points(300, 0.01, 0.99, seed=1)).min() >= 0


def test_its_samples_have_its_shape_and_no_tube_turns_backwards():
    from galpy.potential import PerfectEllipsoidPotential

    model = example("perfect_ellipsoid")
    stars = model.sample(200_000, seed=3)
    m = np.linalg.norm(stars.positions / AXES, axis=1)
    assert stats.kstest(ellipsoid_mass(m[m < 25]) / ellipsoid_mass(25), "uniform").pvalue > 1e-3
    for axis in range(3):
        assert_mean((stars.positions[m < 25, axis] / AXES[axis] / m[m < 25]) ** 2, 1 / 3)

    # Only a short-axis tube keeps the sign of L_z. These stars are followed for 30 periods or more.
    potential = PerfectEllipsoidPotential(amp=1, a=1, b=0.8, c=0.5, glorder=20)
    chosen = np.flatnonzero(m < 2)[:300]
    times = np.linspace(0, 1000, 1001)
    positions, velocities = moved_by_galpy(stars.positions[chosen], stars.velocities[chosen], potential, times, 1e-6)
    momenta = np.cross(positions, velocities)[..., 2]
    assert (momenta > 0).all(axis=1).any()
    assert not (momenta < 0).all(axis=1).any()
    # The other families have either sign equally often, so the excess of prograde stars is the tubes' share.
    senses = np.sign(np.cross(stars.positions, stars.velocities)[:, 2])
    assert_mean(senses, model.summary["tracers"]["tracer"]["families"]["short_axis_tube"])


def test_families_can_be_favoured_and_jeans_residuals_lowered():
    # Jeans rows are many, and the solver's work grows as their cube. Two models on one mesh compare at any size.
    few_rows = ("mesh.shells=7", "mesh.degree=2", "solver.nearest=true")
    plain, biased, loose, held = (
        example("perfect_ellipsoid", *COARSE, *more).summary["tracers"]["tracer"]
        for more in (
            (),
            ("tracer.families.box=100",),
            ("jeans.tolerance=1e6", *few_rows),
            ("jeans.tolerance=1e-3", *few_rows),
        )
    )
    assert biased["families"]["box"] > plain["families"]["box"] + 0.05
    assert all(held["residuals"][name] < loose["residuals"][name] for name in ("jeans", "continuity"))


@pytest.mark.parametrize("ratios", ["[0.6, 0.6]", "[1, 0.6]", "[0.999999, 0.6]", "[0.8, 0.799999]"])
def test_equal_axes_give_the_limiting_model(ratios):
    model, axes = example("perfect_ellipsoid", *COARSE, f"tracer.axis_ratios={ratios}"), [1, *json.loads(ratios)]
    points = np.vstack((scattered_points(20, 0.2, 10), np.eye(3), np.eye(3) * np.sqrt(1 - axes[2] ** 2), np.zeros(3)))
    # Refining aims at 0.8 of the tolerance. That margin must cover the axes, the foci and the centre too.
    error = largest_error(model.density(points), truths.perfect_ellipsoid_density(points, axes))
    assert error < model.summary["errors"]["density"] / 0.8
    assert model.summary["tolerance_met"]
    assert np.isfinite(model.dispersion_tensor(points)).all()
    assert np.isfinite(model.sample(2000, seed=1).velocities).all()


@pytest.mark.parametrize("method", ["smooth", "nodal", "schwarzschild"])
def test_every_command_works(cli, method):
    options = [f"--set={each}" for each in (*COARSE, f"solver.method={method}")]
    assert cli("run", EXAMPLES / "perfect_ellipsoid.toml", "-o", "m.h5", *options).returncode == 0
    assert "box" in cli("show", "m.h5").stdout
    assert (
        cli("plot", "m.h5").returncode
        == cli("sample", "m.h5", "-n", "20000", "-o", "s.txt", "--seed=1").returncode
        == 0
    )
    m = np.linalg.norm(np.loadtxt("s.txt")[:, :3] / AXES, axis=1)
    assert_mean(m[m < 20] < 2, ellipsoid_mass(2) / ellipsoid_mass(20))
    assert_refused(cli("sample", "m.h5", "-n", "9", "--spin=1"), 2, "prograde")


def test_a_study_of_a_flattened_model(cli):
    report = json.loads(
        cli("converge", EXAMPLES / "kuzmin_kutuzov.toml", "--set=converge.shells=[11, 22]", "--json").stdout
    )
    assert (report["quantity"], report["reference"]) == ("density", "requested")
    assert report["orders"][0]["order"] > 3


@pytest.mark.mpi
def test_ranks_build_the_same_ellipsoid(tmp_path):
    options = [f"--set={each}" for each in (*COARSE, "solver.distributed=true")]
    summary = json.loads(
        commands.hpcfem("run", EXAMPLES / "perfect_ellipsoid.toml", "--json", *options, ranks=3, cwd=tmp_path).stdout
    )
    assert summary["objective"] == pytest.approx(example("perfect_ellipsoid", *COARSE).summary["objective"], rel=1e-8)


@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        ("perfect_ellipsoid", ["tracer.axis_ratios=[0.5, 0.8]"], "out of order"),
        ("perfect_ellipsoid", ["tracer.axis_ratios=0.5"], "[b/a, c/a]"),
        ("perfect_ellipsoid", ["tracer.families.boxes=2"], "'box'"),
        ("perfect_ellipsoid", ["tracer.prograde=1.5"], "prograde"),
        ("perfect_ellipsoid", ["tracer.integrals=2"], "oblate"),
        (
            "perfect_ellipsoid",
            ["tracer.gravitates=false", "potential={profile='kuzmin_kutuzov', a=1, c=0.5}"],
            "lacks the symmetry",
        ),
        ("kuzmin_kutuzov", ["tracer.c=2"], "out of order"),
        ("kuzmin_disc", ["potential={profile='plummer', axis_ratios=[0.9, 0.5]}"], "symmetric about z"),
        ("hernquist", ["tracer.prograde=1"], "--spin"),
    ],
)
def test_bad_shapes_and_controls_are_refused(cli, name, overrides, words):
    assert_refused(cli("run", EXAMPLES / f"{name}.toml", *(f"--set={each}" for each in overrides)), 2, words)
