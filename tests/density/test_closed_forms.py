"""Single profiles against closed forms and other programs."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gammainc, gammaincinv
from support import truths

import hpcfem

RADII = np.geomspace(0.01, 10, 7)


def projected(profile, R):
    return quad(lambda t: 2 * R * np.cosh(t) * profile.density(R * np.cosh(t)), 0, 15, epsabs=0)[0]


@pytest.mark.parametrize("index", [0.7, 1, 4])
def test_sersic_projects_to_its_law(index):
    profile = hpcfem.Sersic(index=index)
    radii = np.array([0.1, 1, 3])
    law = np.exp(-gammaincinv(2 * index, 0.5) * (radii ** (1 / index) - 1))
    sky = np.array([projected(profile, R) for R in radii])
    np.testing.assert_allclose(sky / sky[1], law, rtol=3e-8)  # QUADPACK is asked for 1.5e-8 in each.


def test_einasto_mass_is_an_incomplete_gamma_function():
    # The table of masses is made to 1e-12 of the largest mass per e-fold so far.
    expected = gammainc(15, 10 * RADII ** (1 / 5))
    np.testing.assert_allclose(hpcfem.Einasto(index=5).enclosed_mass(RADII), expected, rtol=1e-11)


@pytest.mark.filterwarnings("ignore:::galpy")
@pytest.mark.parametrize("w0", [3, 7])
def test_king_concentration_matches_galpy(w0):
    from galpy.df import kingdf

    # galpy asks its integrator for only 1e-3 in the radius, which is 4e-4 in the concentration.
    assert np.log10(hpcfem.King(w0=w0).edge_radius) == pytest.approx(kingdf(W0=w0).c, abs=4e-4)


def test_a_function_is_used_as_it_is_or_rescaled():
    def exponential(r):
        return np.exp(-r)

    np.testing.assert_allclose(hpcfem.DensityFunction(exponential).density(RADII), np.exp(-RADII), rtol=1e-13)
    profile = hpcfem.DensityFunction(exponential, mass=3)
    np.testing.assert_allclose(profile.enclosed_mass(RADII), 3 * gammainc(3, RADII), rtol=1e-11)
    np.testing.assert_allclose(profile.slope(RADII), -RADII, rtol=1e-10)  # Rounding in ln ρ, over a step of 0.004.
    hpcfem.solve(profile).save("model.h5")
    r = gammaincinv(3, [1e-4, 0.01, 0.5, 0.99])
    # The default tolerance, over the range in which it is promised.
    np.testing.assert_allclose(hpcfem.load("model.h5").density(r), 3 * np.exp(-r) / (8 * np.pi), rtol=1e-4)


def test_a_function_of_numbers_may_have_an_edge():
    profile = hpcfem.DensityFunction(lambda r: max(4 - r * r, 0))
    assert profile.edge_radius == pytest.approx(2, rel=1e-14)
    assert profile.total_mass == pytest.approx(256 * np.pi / 15, rel=1e-11)
    assert profile.density(2.001) == 0


def test_a_pressed_sphere_has_its_projected_density():
    disc = hpcfem.Plummer(axis_ratios=(1, 0))
    # The line of sight has 400 Gauss nodes.
    np.testing.assert_allclose(np.exp(disc.log_surface_density(RADII)), (1 + RADII**2) ** -2 / np.pi, rtol=1e-10)


def test_gaussians_are_deprojected(tmp_path):
    (tmp_path / "mge.txt").write_text("I sigma\n3 0.5\n1 2\n")
    truth = sum(peak / (np.sqrt(2 * np.pi) * s) * np.exp(-(RADII**2) / (2 * s**2)) for peak, s in ((3, 0.5), (1, 2)))
    assert truths.largest_error(hpcfem.MultiGaussian(tmp_path / "mge.txt").density(RADII), truth) < 1e-12


def test_inclined_gaussians_project_back(tmp_path):
    (tmp_path / "mge.txt").write_text("3 0.5 0.8\n1 2 0.6\n")
    body = hpcfem.MultiGaussian(tmp_path / "mge.txt", inclination=60).simplified()
    tilt = np.radians(60)
    sight = np.array([0, np.sin(tilt), np.cos(tilt)])
    on_sky = np.array([0.4, -0.7 * np.cos(tilt), 0.7 * np.sin(tilt)])
    found = quad(lambda depth: body.density_at(on_sky + depth * sight), -20, 20)[0]
    gaussians = (3, 0.5, 0.8), (1, 2, 0.6)
    expected = sum(peak * np.exp(-(0.4**2 + (0.7 / q) ** 2) / (2 * s**2)) for peak, s, q in gaussians)
    assert found == pytest.approx(expected, rel=2e-8)  # QUADPACK is asked for 1.5e-8.
    with pytest.raises(hpcfem.InputError, match=r"above 53\.1"):
        hpcfem.MultiGaussian(tmp_path / "mge.txt", inclination=40).simplified()
