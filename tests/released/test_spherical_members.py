"""The members of a spherical model, on the isotropic Plummer sphere."""

import numpy as np
import pytest
from scipy.integrate import quad

import hpcfem
from released import closed_forms

R = np.array([0.3, 1.0, 2.5])


@pytest.fixture(scope="module")
def model():
    return hpcfem.solve(hpcfem.Plummer())


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=5e-4)


def test_the_df(model):
    energy = np.array([-0.8, -0.5, -0.2])
    df = closed_forms.plummer_df(energy)
    assert_close(model.df(energy=energy, angular_momentum=0.1), df)
    assert model.df(0.1, 0.1) == 0
    by_energy, by_momentum = model.df_gradient(energy=energy, angular_momentum=0.1)
    assert_close(by_energy, 3.5 * df / energy)
    np.testing.assert_allclose(by_momentum / df, 0, atol=1e-3)


def test_the_moments(model):
    assert_close(model.density(r=R), closed_forms.plummer_density(R))
    assert_close(model.sigma_r(r=R.tolist()), closed_forms.plummer_sigma(R))
    assert_close(model.potential(r=R), -((1 + R**2) ** -0.5))
    np.testing.assert_allclose(model.beta(r=R), 0, atol=1e-4)
    assert np.shape(model.density(1)) == ()
    assert model.density(np.ones((2, 4))).shape == (2, 4)


def test_the_nodes(model):
    nodes = model.nodes
    assert_close([nodes.density, nodes.requested_density], [closed_forms.plummer_density(nodes.r)] * 2)
    assert_close([nodes.sigma_r, nodes.requested_sigma_r], [closed_forms.plummer_sigma(nodes.r)] * 2)
    np.testing.assert_allclose([nodes.beta, nodes.requested_beta], 0, atol=1e-4)
    assert hasattr(nodes, "jeans_residual")
    for name in ("density", "sigma_r", "beta"):
        assert nodes.errors()[name].shape == nodes.r.shape


def test_the_description(model, tmp_path):
    assert (list(model.names), model.units, type(model.input)) == (["tracer"], None, str)
    assert model.summary["tolerance_met"] is True
    assert model["tracer"].density(1.0) == model.density(1.0)
    model.save(path=tmp_path / "model.h5")
    assert_close(hpcfem.load(path="model.h5").sigma_r(R), closed_forms.plummer_sigma(R))


def test_a_sample(model):
    stars = model.sample(n=20_000, seed=1)
    assert stars.positions.shape == stars.velocities.shape == (20_000, 3)
    assert stars.masses.shape == stars.tracers.shape == (20_000,)
    assert stars.masses.sum() == pytest.approx(1, rel=1e-3)
    assert not stars.tracers.any()
    assert np.mean(np.linalg.norm(stars.positions, axis=1) < 1) == pytest.approx(2**-1.5, abs=0.02)
    assert np.mean(stars.velocities**2) == pytest.approx(np.pi / 32, rel=0.03)
    np.testing.assert_array_equal(model.sample(20_000, 1).positions, stars.positions)
    assert len(model.sample(10).masses) == 10


@pytest.mark.parametrize(("spin", "prograde"), [(0, 0.5), (0.5, 0.75), (-1, 0)])
def test_spin(model, spin, prograde):
    stars = model.sample(10_000, seed=1, spin=spin)
    assert np.mean(np.cross(stars.positions, stars.velocities)[:, 2] > 0) == pytest.approx(prograde, abs=0.025)


def test_the_surface_density(model):
    assert_close(model.surface_density(radius=R), closed_forms.plummer_surface_density(R))
    assert_close(model.surface_density(radius=1, outer=2), (4 / 5 - 1 / 2) / (3 * np.pi))
    # At the centre, seeing takes the mean of Σ over a Gaussian.
    blurred = quad(lambda x: closed_forms.plummer_surface_density(x / 2) * x * np.exp(-(x**2) / 2), 0, 9)[0]
    assert_close(model.surface_density(0, 1e-3, psf=0.5), blurred)


@pytest.mark.parametrize("component", ["los", "radial", "tangential", "proper_motion"])
def test_the_projected_dispersion(model, component):
    assert_close(model.projected_dispersion(radius=R, component=component), closed_forms.plummer_projected_sigma(R))
    narrow = model.projected_dispersion(radius=0.99, outer=1.01, psf=0.005, component=component)
    assert_close(narrow, closed_forms.plummer_projected_sigma(1))


def test_the_velocity_distribution(model):
    v = np.linspace(0, 1.2, 25)
    weights = np.where(v > 0, 2, 1) * v[1] * model.velocity_distribution(v, 1.0)
    np.testing.assert_allclose([weights.sum(), weights @ v**2], [1, closed_forms.plummer_projected_sigma(1) ** 2], 2e-3)
    narrow = model.velocity_distribution(velocity=[0.0], radius=0.99, outer=1.01, psf=0.0)
    np.testing.assert_allclose(narrow, weights[0] / v[1], rtol=2e-3)


def test_gauss_hermite_moments(model):
    moments = model.gauss_hermite(radius=1.0, outer=None, psf=0.0, order=4)
    assert set(moments) == {"sigma", "h3", "h4"}
    # The values are the release's.
    assert moments == pytest.approx({"sigma": 0.33979, "h3": 0, "h4": -0.02481}, abs=3e-4)
    assert set(model.gauss_hermite(1.0)) == {"sigma", "h3", "h4", "h5", "h6"}
