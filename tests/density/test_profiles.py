"""Tests that every profile inherits, and closed forms for those that have one."""

import itertools

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gammaincinv

import hpcfem
from hpcfem.request.problem import Problem, Tracer

PROFILES = [
    hpcfem.Hernquist(mass=3, scale_radius=2),
    hpcfem.Plummer(mass=3),
    hpcfem.Jaffe(mass=3),
    hpcfem.Isochrone(mass=3, scale_radius=0.5),
    hpcfem.Dehnen(mass=3, inner_slope=2.5),
    hpcfem.NFW(mass=3, cutoff_radius=4, cutoff_power=1.5),
    hpcfem.DoublePowerLaw(mass=3, inner_slope=0.1, outer_slope=5, sharpness=2),
    hpcfem.Einasto(mass=3, index=5),
    hpcfem.Sersic(mass=3, index=4),
    hpcfem.King(mass=3, w0=7),
    hpcfem.DensityFunction(lambda r: np.exp(-r), mass=3),
]
every_profile = pytest.mark.parametrize("profile", PROFILES, ids=lambda profile: type(profile).__name__)
RADII = np.geomspace(0.01, 10, 7)


def mass_by_quadrature(profile, r):
    bounds = np.linspace(-50, np.log(min(r, profile.edge_radius)), 30)
    shell = lambda x: 4 * np.pi * np.exp(3 * x) * float(profile.density(np.exp(x)))  # noqa: E731
    return sum(quad(shell, *span, epsabs=1e-13)[0] for span in itertools.pairwise(bounds))


def potential_of(profile):
    return Problem((Tracer(hpcfem.Plummer(), gravitates=False),), (profile,)).potential


@every_profile
def test_mass_is_the_integral_of_density(profile):
    assert mass_by_quadrature(profile, 1e12) == pytest.approx(3, rel=1e-8)
    assert profile.enclosed_mass(0.7) == pytest.approx(mass_by_quadrature(profile, 0.7), rel=1e-8)


@every_profile
def test_slope_is_the_gradient_of_density(profile):
    difference = np.log(profile.density(RADII * np.exp(1e-4)) / profile.density(RADII * np.exp(-1e-4))) / 2e-4
    np.testing.assert_allclose(profile.slope(RADII), difference, rtol=1e-6, atol=1e-7)


@every_profile
def test_potential_obeys_poisson(profile):
    r, potential = RADII[:-1], potential_of(profile)
    below, here, above = (potential(r * np.exp(step)) for step in (-2e-3, 0, 2e-3))
    laplacian = ((above - 2 * here + below) / 4e-6 + (above - below) / 4e-3) / r**2
    np.testing.assert_allclose(laplacian, 4 * np.pi * profile.density(r), rtol=1e-4)


@every_profile
def test_a_saved_model_keeps_the_density(profile, tmp_path):
    hpcfem.solve(profile).save(tmp_path / "m.h5")
    r = profile.radius_enclosing(np.array([1e-4, 0.01, 0.5, 0.99]))
    np.testing.assert_allclose(hpcfem.load(tmp_path / "m.h5").density(r), profile.density(r), rtol=1e-4)


@pytest.mark.parametrize(
    ("profile", "truth"),
    [
        (hpcfem.Hernquist(), lambda r: -1 / (1 + r)),
        (hpcfem.Plummer(mass=2, scale_radius=3), lambda r: -2 / np.hypot(3, r)),
        (hpcfem.Jaffe(), lambda r: -np.log1p(1 / r)),
        (hpcfem.Isochrone(), lambda r: -1 / (1 + np.hypot(1, r))),
        (hpcfem.NFW(density_scale=2), lambda r: -8 * np.pi * np.log1p(r) / r),
        (hpcfem.PointMass(0.1), lambda r: -0.1 / r),
    ],
)
def test_potentials_match_closed_forms(profile, truth):
    r = np.geomspace(1e-8, 1e8, 33)
    np.testing.assert_allclose(potential_of(profile)(r), truth(r), rtol=1e-10)


@pytest.mark.parametrize("index", [0.7, 1, 4])
def test_sersic_projects_to_its_law(index):
    profile, radii = hpcfem.Sersic(index=index), np.array([0.1, 1, 3])
    sky = [quad(lambda t, R=R: 2 * R * np.cosh(t) * profile.density(R * np.cosh(t)), 0, 15)[0] for R in radii]
    law = np.exp(-gammaincinv(2 * index, 0.5) * (radii ** (1 / index) - 1))
    np.testing.assert_allclose(np.divide(sky, sky[1]), law, rtol=1e-6)


@pytest.mark.parametrize("w0", [3, 7])
def test_king_concentration_matches_galpy(w0):
    from galpy.df import kingdf

    assert np.log10(hpcfem.King(w0=w0).edge_radius) == pytest.approx(kingdf(W0=w0).c, abs=2e-3)
