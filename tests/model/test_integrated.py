import json

import numpy as np
import pytest
from support import commands
from support.commands import EXAMPLES
from support.models import example
from support.stars import assert_mean, cylindrical, moved_by_galpy, scattered_points
from support.truths import largest_error, miyamoto_nagai_dispersions

import hpcfem

AXES = np.array([1, 0.8, 0.6])
SMALL = ("mesh.orbits=12000", "mesh.shells=11", "solver.nearest=true", "tracer.prograde=0.9")
TINY = ("mesh.orbits=512", "quadrature.periods=8", "mesh.shells=8", "solver.nearest=true")


def test_two_integral_miyamoto_nagai():
    model, points = example("miyamoto_nagai"), scattered_points(200, 0.15, 15, (1, 1, 0.3))
    density, vertical, azimuthal = miyamoto_nagai_dispersions(np.hypot(*points[:, :2].T), points[:, 2], 1, 0.5)
    mean = model.mean_velocity(points)
    second = model.dispersion_tensor(points) + mean[:, :, None] * mean[:, None]
    assert model.summary["tolerance_met"]
    assert largest_error(model.density(points), density) < 0.02
    assert largest_error(np.sqrt(cylindrical(points, second)), np.sqrt([vertical, azimuthal, vertical])) < 0.02


def test_the_same_model_from_integrated_orbits():
    options = ("solver.integrate_orbits=true", "tracer.integrals=2", "mesh.orbits=16000", "solver.nearest=true")
    model, points = example("miyamoto_nagai", *options), scattered_points(200, 0.3, 4, (1, 1, 0.4))
    _, vertical, _ = miyamoto_nagai_dispersions(np.hypot(*points[:, :2].T), points[:, 2], 1, 0.5)
    assert np.sqrt(np.mean((np.sqrt(model.dispersion_tensor(points)[:, 2, 2] / vertical) - 1) ** 2)) < 0.02
    stars = model.sample(5000, seed=1)
    assert (np.cross(stars.positions, stars.velocities)[:, 2] > 0).mean() > 0.999


def test_samples_of_a_triaxial_cusp_keep_their_shape_under_galpy(tmp_path):
    from galpy.potential import TriaxialHernquistPotential

    example("triaxial_hernquist", *SMALL).save(tmp_path / "m.h5")
    model = hpcfem.load(tmp_path / "m.h5")
    stars, potential = (
        model.sample(6000, seed=1),
        TriaxialHernquistPotential(amp=2 / 0.48, a=1, b=0.8, c=0.6, glorder=20),
    )
    moved = moved_by_galpy(stars.positions, stars.velocities, potential, np.linspace(0, 40, 3), 1e-5)[0]
    for positions in (stars.positions, moved[:, -1]):
        m = np.linalg.norm(positions / AXES, axis=1)
        spreads = np.sqrt(np.mean((positions[m < 20] / m[m < 20, None]) ** 2, axis=0))
        assert largest_error(spreads / spreads[0], AXES) < 0.03
        for limit in (0.3, 1, 3, 10):
            assert_mean((m < limit) * stars.masses.sum(), (limit / (1 + limit)) ** 2)
    assert np.cross([1, 1, 0.1], model.mean_velocity([1, 1, 0.1]))[2] > 0.05
    forward, backward = model.df_at([2, 0, 0.1], [[0, 0.45, 0.05], [0, -0.45, -0.05]])
    assert forward / backward == pytest.approx(9, rel=0.05)


@pytest.mark.parametrize("extra", ["solver.method=schwarzschild", "jeans.tolerance=0.05", "tracer.beta=0.2"])
def test_every_command_works(cli, extra):
    finished = cli(
        "run", EXAMPLES / "triaxial_hernquist.toml", "-o", "m.h5", *(f"--set={each}" for each in (*TINY, extra))
    )
    assert finished.returncode in (0, 4)
    assert "chaotic" in cli("show", "m.h5").stdout
    assert cli("plot", "m.h5").returncode == 0
    assert cli("sample", "m.h5", "-n", "2000", "-o", "s.txt", "--seed=1").returncode == 0
    stars = np.loadtxt("s.txt")
    # Hernquist's M(<m) = m² / (1 + m)², within the sample's noise.
    assert_mean((np.linalg.norm(stars[:, :3] / AXES, axis=1) < 2) * stars[:, 6].sum(), 4 / 9)


def test_jeans_rows_do_not_carry_the_centres_noise_into_the_outskirts():
    """They are only guides, and any DF of the integrals obeys them. So the density must be met as well as without."""
    plain, guided = (
        example("triaxial_hernquist", *TINY, *more).summary["tracers"]["tracer"]
        for more in ((), ("jeans.tolerance=0.05",))
    )
    assert guided["residuals"]["density"] < 1.1 * plain["residuals"]["density"]
    assert guided["mass"] == pytest.approx(plain["mass"], rel=0.02)  # The default tolerance.


@pytest.mark.mpi
def test_ranks_and_checkpoints_give_the_same_library(tmp_path):
    words = [
        "run",
        EXAMPLES / "triaxial_hernquist.toml",
        "--json",
        "--keep-matrices",
        *(f"--set={each}" for each in TINY),
    ]
    first, again = (commands.hpcfem(*words, ranks=ranks, cwd=tmp_path) for ranks in (2, None))
    assert "resuming with 100%" in again.stderr
    expected = example("triaxial_hernquist", *TINY).summary["objective"]
    assert [json.loads(each.stdout)["objective"] for each in (first, again)] == pytest.approx([expected] * 2, rel=1e-8)


def test_cells_that_too_few_orbits_reach_are_named():
    model = example("triaxial_hernquist", *TINY, "mesh.orbits=256", "mesh.shells=16")
    assert any("the worst at (" in caution and "mesh.orbits" in caution for caution in model.summary["cautions"])


def test_a_small_library_misses_its_tolerance_and_reports_its_true_error():
    model = example("triaxial_hernquist", *SMALL)
    tracer = model.summary["tracers"]["tracer"]
    generator = np.random.default_rng(0)
    # Points in proportion to the mass, between the shares 0.1% and 95% of it.
    root = np.sqrt(generator.uniform(1e-3, 0.95, 20_000))
    m = root / (1 - root)
    lines = generator.normal(size=(len(m), 3))
    points = AXES * lines * (m / np.linalg.norm(lines, axis=1))[:, None]
    errors = model.density(points) * 2 * np.pi * AXES.prod() * m * (1 + m) ** 3 - 1
    # The summary takes whole elements, so its region differs a little.
    assert tracer["rms_error"] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.2)
    assert not tracer["tolerance_met"]
