"""What is made from a finished model whose figure turns: its profiles, samples and snapshots."""

import json
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from support.bars import SIGMAS, barred_model, barred_problem, mean_v_circ_squared

import hpcfem
from hpcfem.api.flattened_model import FlattenedModel
from hpcfem.equilibrium.rotation_curves import rotation_curves
from hpcfem.equilibrium.sample import Sample
from hpcfem.equilibrium.sources import sources_from, sources_of
from hpcfem.files.tree import read_tree, write_tree
from hpcfem.studies.yardstick import _density

SPEED = 0.35
RADII = np.array([0.3, 1, 2])
BAR = {"profile": "logarithmic", "speed": 1, "core_radius": 0.3, "axis_ratios": [0.8, 0.7]}


def test_the_circular_velocity_is_that_of_the_mean_potential():
    model = FlattenedModel(barred_model(SPEED))
    assert model.pattern_speed == SPEED
    np.testing.assert_allclose(model.circular_velocity(RADII) ** 2, mean_v_circ_squared(RADII), rtol=1e-10)
    still = FlattenedModel(barred_model(0))
    np.testing.assert_allclose(still.circular_velocity(RADII) ** 2, RADII**2 / (RADII**2 + 0.09), rtol=1e-10)


def test_q_is_that_of_the_stars_in_a_ring():
    model = FlattenedModel(barred_model(SPEED))
    stars = model.sample(400_000, seed=1)
    R = np.hypot(*stars.positions[:, :2].T)
    v_R = (stars.positions * stars.velocities)[:, :2].sum(axis=1) / R
    for radius in RADII:
        in_ring = np.abs(R - radius) < 0.04
        surface_density = stars.masses[in_ring].sum() / (2 * np.pi * radius * 0.08)
        inner, outer = (each**2 * mean_v_circ_squared(each) for each in (radius - 1e-4, radius + 1e-4))
        kappa = np.sqrt((outer - inner) / 2e-4 / radius**3)
        assert model.toomre_q(radius) == pytest.approx(v_R[in_ring].std() * kappa / (3.36 * surface_density), rel=0.04)


@pytest.mark.parametrize("options", [{}, {"pairs": True}])
def test_balancing_and_pairs_keep_the_streaming(options):
    model = barred_model(SPEED)
    stars = FlattenedModel(model).sample(40_000, seed=2, **options)
    np.testing.assert_allclose(stars.velocities.mean(axis=0), 0, atol=1e-12)
    random_motions = stars.velocities - model.dfs[0].mean_velocity(stars.positions)
    np.testing.assert_allclose(random_motions.std(axis=0), SIGMAS, rtol=0.02)


def test_no_star_may_be_reversed():
    with pytest.raises(hpcfem.InputError, match="Remove spin"):
        FlattenedModel(barred_model(SPEED)).sample(10, spin=1)


@pytest.mark.parametrize("speed", [SPEED, -SPEED])
def test_a_graded_particle_keeps_its_mass_along_its_orbit(speed):
    from scipy.integrate import solve_ivp

    model = barred_model(speed)
    population = Sample(model, 100, 0, 0, mass_range=100).populations[0]
    omega = np.array([0, 0, speed])

    def rates(_, state):
        x, v = state.reshape(2, -1, 3)
        return np.ravel([v - np.cross(omega, x), -model.potential.gradient(x) - np.cross(omega, v)])

    phase = population.drawn(20, np.random.default_rng(3))
    start = np.ravel([phase[:3].T, phase[3:].T])
    x, v = solve_ivp(rates, (0, 5), start, "DOP853", rtol=1e-9, atol=1e-10).y[:, -1].reshape(2, -1, 3)
    before = population.grading.weights(phase)
    assert before.min() < 0.5
    np.testing.assert_allclose(population.grading.weights(np.vstack((x.T, v.T))), before, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::hpcfem.AccuracyWarning")
def test_a_snapshot_says_what_must_turn(cli):
    problem = barred_problem(-SPEED, potential=[BAR, {"profile": "plummer"}])
    FlattenedModel(barred_model(-SPEED, problem)).sample(2000, seed=4).save("bar.hdf5")
    assert cli("join", "bar.hdf5", "bar.hdf5", "-o", "both.hdf5").returncode == 0
    with h5py.File("bar.hdf5") as file:
        assert file["hpcfem"].attrs["pattern_speed"] == -SPEED
    for name in ("bar.hdf5", "both.hdf5"):
        with h5py.File(name) as file:
            remarks = file["hpcfem"].attrs["remarks"]
            assert "the pattern speed is -0.35: the figure turns clockwise" in remarks
            assert "must turn logarithmic about z" in remarks
            rigid = [entry.attrs for entry in file["hpcfem/rigid_potential"].values()]
            speeds = {json.loads(each["keys"])["profile"]: each.get("pattern_speed") for each in rigid}
            assert speeds == {"logarithmic": -SPEED, "plummer": None}


def test_a_result_keeps_which_rigid_sources_turn(tmp_path):
    sources = sources_of(barred_problem(SPEED, potential=[BAR, {"profile": "plummer"}]))
    write_tree(tmp_path / "sources.h5", "model", 1, sources.record())
    loaded = sources_from(read_tree(tmp_path / "sources.h5", "model", 1))
    assert [each.pattern_speed for each in loaded.rigid] == [SPEED, 0]


def test_a_bars_share_of_the_rotation_curve_is_its_mean():
    disc = {"profile": "exponential_disc", "name": "disc", "scale_height": 0.1, "gravitates": False}
    problem = barred_problem(
        SPEED, tracer=disc, potential=[{"profile": "point_mass"}, BAR, {"profile": "miyamoto_nagai", "a": 1, "b": 1}]
    )
    curves = rotation_curves(problem, {"disc": SimpleNamespace(valid_range=(0.5, 5))}, {})
    R = curves.radii
    np.testing.assert_allclose(curves.rigid, [mean_v_circ_squared(R), R**2 / (R**2 + 4) ** 1.5], rtol=1e-6)


def test_a_study_probes_a_responding_tracer_over_whole_spheres():
    (df,) = barred_model(SPEED, bar=([1, 0.6, 0.6], {})).dfs
    tracer = hpcfem.Tracer(hpcfem.Plummer(), responds=True)
    cosines = (np.arange(2000) + 0.5) / 2000
    exponents = RADII[:, None] ** 2 * (cosines**2 + (1 - cosines**2) / 0.36) / 2
    expected = np.exp(-exponents).mean(axis=1) / ((2 * np.pi) ** 1.5 * 0.36)
    np.testing.assert_allclose(_density(tracer, df, RADII), expected, rtol=5e-3)
