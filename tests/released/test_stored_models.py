"""Results that the release wrote open whole."""

import numpy as np
import pytest

import hpcfem
from released import records
from released.commands import command

each_model = pytest.mark.parametrize("name", records.MODELS)
VALUES, DESCRIPTIONS = records.recorded("values"), records.recorded("descriptions")
# These are quadratures along lines of sight, which the docs promise to 1e-4.
PROJECTED = ("surface_density", "dispersion", "velocity_distribution")


def assert_gives_the_recorded_values(model, name):
    found = records.physical_values(model, DESCRIPTIONS[name]["geometry"])
    for key, expected in VALUES[name].items():
        tolerance = 1e-4 if key.endswith(PROJECTED) else 1e-6
        # Components that vanish by symmetry are left with rounding errors.
        floor = 1e-9 * np.abs(expected).max() + 1e-12 * (key in ("beta", "mean_velocity"))
        np.testing.assert_allclose(found[key], expected, rtol=tolerance, atol=floor, err_msg=key)


def assert_holds(found, expected, place="summary"):
    if isinstance(expected, dict):
        for key, item in expected.items():
            assert key in found, f"{place} has lost {key}"
            assert_holds(found[key], item, f"{place}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair, place)
    else:
        assert found == (pytest.approx(expected, rel=1e-9) if isinstance(expected, float) else expected), place


def assert_is_described_as_recorded(model, name):
    expected = DESCRIPTIONS[name]
    assert isinstance(model, hpcfem.Model)
    assert (list(model.names), model.input) == (expected["names"], expected["input"])
    assert_holds(model.summary, expected["summary"])
    units = expected["summary"]["units"]
    assert model.units == (units and hpcfem.Units(**units))


@each_model
def test_it_gives_what_the_release_gave(name):
    model = hpcfem.load(records.MODELS[name])
    assert_is_described_as_recorded(model, name)
    assert_gives_the_recorded_values(model, name)


@each_model
def test_it_is_saved_and_loaded_again(name):
    hpcfem.load(records.MODELS[name]).save("again.h5")
    model = hpcfem.load("again.h5")
    assert_is_described_as_recorded(model, name)
    assert_gives_the_recorded_values(model, name)


@each_model
def test_it_gives_bound_stars(name):
    model = hpcfem.load(records.MODELS[name])
    stars = model.sample(200, seed=1)
    assert stars.positions.shape == stars.velocities.shape == (200, 3)
    assert np.isfinite([stars.positions, stars.velocities]).all()
    assert stars.masses.sum() == pytest.approx(DESCRIPTIONS[name]["sampled_mass"], rel=0.05)
    if name != "weighted_orbits":  # Nothing escapes from its logarithmic potential.
        is_sphere = DESCRIPTIONS[name]["geometry"] == "sphere"
        potential = model.potential(np.linalg.norm(stars.positions, axis=1) if is_sphere else stars.positions)
        assert (potential + (stars.velocities**2).sum(axis=1) / 2 < 0).all()


@pytest.mark.parametrize(
    "name", ["disc", "two_integral", "oblate_staeckel", "orbit_library", "model_1_kuzmin_disc", "prolate_staeckel"]
)
def test_its_stars_still_rotate(name):
    stars = hpcfem.load(records.MODELS[name]).sample(3000, seed=1)
    momenta = np.cross(stars.positions, stars.velocities)[:, 0 if name == "prolate_staeckel" else 2]
    assert np.mean(momenta > 0) > 0.55


@each_model
def test_it_is_shown(name):
    assert command("show", records.MODELS[name]).stdout.strip()
    assert_holds(command("show", records.MODELS[name], "--json").json, DESCRIPTIONS[name]["summary"])


@pytest.mark.parametrize(
    "name", ["two_tracers", "model_1_schwarzschild", "disc", "two_integral", "weighted_orbits", "fit"]
)
def test_it_is_plotted(name, tmp_path):
    command("plot", records.MODELS[name], "-o", "figure.svg")
    assert "<svg" in (tmp_path / "figure.svg").read_text(encoding="utf-8")
