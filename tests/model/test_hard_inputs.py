"""Inputs that are impossible, singular, truncated or oddly scaled. A limit of 1e-4 is the default tolerance."""

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import G
from support.models import example
from support.stars import assert_mean
from support.truths import jeans_sigma, king_density, largest_error, plummer_density

import hpcfem


def test_too_radial_a_cusp_has_no_df():
    with pytest.raises(hpcfem.ImpossibleModelError, match=r"r < 0\.15.*γ ≥ 2β"):  # Where 1 + 3r/(1 + r) = 1.4.
        hpcfem.solve(hpcfem.Hernquist(), beta=0.7)


def test_an_isotropic_core_around_a_point_mass_has_no_df():
    with pytest.raises(hpcfem.ImpossibleModelError, match=r"r < .*γ ≥ β \+ 1/2"):
        hpcfem.solve(hpcfem.Plummer(), potential=hpcfem.PointMass(0.01))


def test_the_nearest_model_is_valid_and_shows_its_residuals():
    with pytest.warns(hpcfem.AccuracyWarning):
        model = hpcfem.solve(hpcfem.Hernquist(), beta=0.7, solver={"nearest": True})
    assert not model.summary["tolerance_met"]
    assert np.abs(model.nodes.errors()["beta"][0]) > 0.01
    # The request is impossible only inside r = 0.15, so most of the miss must stay there.
    assert abs(model.beta(30.0) - 0.7) < abs(model.beta(0.02) - 0.7) / 4
    assert model.df(np.linspace(-0.99, -0.01, 99), 1e-3).min() >= 0


def test_a_negative_osipkov_merritt_df_gives_way_to_another():
    halo = hpcfem.DoublePowerLaw(density_scale=1, inner_slope=0, outer_slope=3)
    beta, r = (lambda r: r**2 / (r**2 + 4)), np.geomspace(0.047, 12, 40)
    with pytest.warns(hpcfem.AccuracyWarning) as caught:
        model = hpcfem.solve(hpcfem.Plummer(), beta=beta, potential=halo, gravitates=False)

    def force(r):
        return 4 * np.pi * (np.log1p(r) - r * (2 + 3 * r) / (2 * (1 + r) ** 2)) / r**2

    assert any("Osipkov-Merritt DF of this model is negative" in str(warning.message) for warning in caught)
    assert largest_error(model.sigma_r(r), jeans_sigma(r, plummer_density, force, beta)) < 1e-4
    assert np.abs(model.beta(r) - beta(r)).max() < 1e-4


def test_a_divergent_potential_gives_a_model_and_samples():
    model = hpcfem.solve(hpcfem.Dehnen(inner_slope=2.5))
    stars = model.sample(100_000, seed=1)
    assert model.summary["tolerance_met"]
    assert np.isfinite(stars.velocities).all()
    assert_mean(np.linalg.norm(stars.positions, axis=1) < 0.01, (0.01 / 1.01) ** 0.5)


def test_a_cutoff_does_not_ring():
    model, r = hpcfem.solve(hpcfem.NFW(density_scale=1, cutoff_radius=4)), np.geomspace(0.1, 20, 300)
    assert (np.diff(np.log(model.df(model.potential(r), 1e-3))) < 0).all()
    assert largest_error(model.density(r), np.exp(-((r / 4) ** 2)) / (r * (1 + r) ** 2)) < 1e-4


def test_an_infinite_tracer_is_asked_for_a_cutoff():
    with pytest.raises(hpcfem.InputError, match="cutoff_radius"):
        hpcfem.solve(hpcfem.NFW(density_scale=1))


@pytest.mark.parametrize("beta", [0, "-r/(1 + r)"])
def test_king_is_finite_at_the_centre_and_zero_past_the_edge(beta):
    king = hpcfem.King(w0=10, density_scale=2)
    model, outside = hpcfem.solve(king, beta=beta), king.edge_radius * np.array([1.0001, 2, 1e6])
    assert model.summary["tolerance_met"]
    r = np.geomspace(*model.summary["tracers"]["tracer"]["radii"], 30)
    assert largest_error(model.density(r), 2 * king_density(r, 10)) < 1e-4
    # The centre lies inside the valid range's inner end, so only the ergodic DF is promised its density there.
    if not beta:
        assert model.density(0.0) == pytest.approx(2, rel=1e-4)
    assert 0 < model.density(0.0) < np.inf
    assert 0 < model.sigma_r(0.0) < np.inf
    assert not np.any([model.density(outside), model.sigma_r(outside), model.beta(outside)])
    assert np.linalg.norm(model.sample(20_000, seed=1).positions, axis=1).max() < king.edge_radius


@pytest.mark.parametrize("units", [("kpc", "Msun", "km/s"), ("cm", "g", "cm/s")])
def test_nothing_depends_on_the_units(units):
    mass, radius, plain = 3e10 * u.Msun, 2.5 * u.kpc, example("hernquist")
    model = hpcfem.solve(
        hpcfem.Hernquist(mass=mass, scale_radius=radius),
        beta={"inner": -1, "outer": 0, "radius": radius, "sharpness": 1},
        units=hpcfem.Units(*units),
    )
    r, speed = np.geomspace(0.02, 100, 9), np.sqrt(G * mass / radius)
    assert largest_error((model.sigma_r(r * radius) / speed).to_value(""), plain.sigma_r(r)) < 1e-8
    assert largest_error((model.density(r * radius) * radius**3 / mass).to_value(""), plain.density(r)) < 1e-8
    f = model.df(-0.3 * speed**2, 0.2 * speed * radius) * (speed * radius) ** 3 / mass
    assert f.to_value("") == pytest.approx(plain.df(-0.3, 0.2), rel=1e-8)
