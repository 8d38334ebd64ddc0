"""Razor-thin discs with a given Q or σ_R, against closed forms and epicycle theory."""

import functools
import re

import numpy as np
import pytest
from astropy import units
from scipy import special

import hpcfem

EXPONENTIAL = hpcfem.ExponentialDisc(scale_height=0)
KUZMIN = hpcfem.KuzminDisc()
CUSPY_HALO = hpcfem.Hernquist(mass=20, scale_radius=10)
CORED_HALO = hpcfem.Logarithmic(speed=0.8, core_radius=2)
# From half a scale radius to the radius that holds 99% of an exponential disc.
HELD = np.geomspace(0.51, 6.6, 150)


def in_plane(radii):
    return np.outer(radii, [1.0, 0, 0])


def profiles(model, radii):
    """⟨v_φ⟩, σ_R and σ_φ."""
    tensor = model.dispersion_tensor(in_plane(radii))
    return model.mean_velocity(in_plane(radii))[:, 1], np.sqrt(tensor[:, 0, 0]), np.sqrt(tensor[:, 1, 1])


def freeman(radius):
    """v_circ² of the exponential disc."""
    y = radius / 2
    return 2 * y**2 * (special.i0(y) * special.k0(y) - special.i1(y) * special.k1(y))


def in_cuspy_halo(radius):
    return freeman(radius) + 20 * radius / (radius + 10) ** 2


def kappa(v_circ_squared, radius, step=1e-5):
    slope = (v_circ_squared(radius * (1 + step)) - v_circ_squared(radius * (1 - step))) / (2 * step)
    return np.sqrt(2 * v_circ_squared(radius) + slope) / radius


def surface_density(radius):
    return np.exp(-radius) / (2 * np.pi)


@functools.cache
def galaxy():
    return hpcfem.solve(EXPONENTIAL, potential=[CUSPY_HALO])


@functools.cache
def cold_kuzmin():
    return hpcfem.solve(hpcfem.Tracer(KUZMIN, sigma_R="0.01 * (1 + R**2)**-0.75", prograde=0.9))


def wanted_sigma_R(radius):
    """The galaxy's: in proportion to √Σ, with a least Q of 1.5."""
    places = np.linspace(0.1, 6, 2000)
    factor = 1.5 * 3.36 * np.max(np.sqrt(surface_density(places)) / kappa(in_cuspy_halo, places))
    return factor * np.sqrt(surface_density(radius))


def test_the_rotation_curve_is_freemans():
    radii = np.geomspace(0.01, 30, 40)
    np.testing.assert_allclose(galaxy().circular_velocity(radii) ** 2, in_cuspy_halo(radii), rtol=1e-7)


def test_an_exponential_disc_has_its_density_and_the_default_q():
    model = galaxy()
    radii = np.geomspace(0.015, 6.6, 200)
    np.testing.assert_allclose(model.density(in_plane(radii)), surface_density(radii), rtol=1e-3)
    wanted_q = wanted_sigma_R(HELD) * kappa(in_cuspy_halo, HELD) / (3.36 * surface_density(HELD))
    np.testing.assert_allclose(model.toomre_q(HELD), wanted_q, rtol=1e-3)
    assert "default toomre_q = 1.5" in model.summary["notes"][0]


def test_the_moments_are_finite_at_the_centre_and_zero_far_out():
    assert galaxy().density(in_plane([0.0])) == pytest.approx(surface_density(0), rel=1e-2)
    assert galaxy().density(in_plane([1e6])) == 0


def test_stars_have_the_requested_dispersion_out_to_the_cold_rim():
    stars = galaxy().sample(100_000, seed=1)
    radii = np.linalg.norm(stars.positions, axis=1)
    v_R = (stars.positions * stars.velocities).sum(axis=1) / radii
    for inner, outer in [(0.5, 2), (2, 4.5), (4.5, 6.6)]:
        is_inside = (radii > inner) & (radii < outer)
        expected = len(radii) * ((1 + inner) * np.exp(-inner) - (1 + outer) * np.exp(-outer))
        heats = (v_R[is_inside] / wanted_sigma_R(radii[is_inside])) ** 2
        assert abs(len(heats) - expected) < 4 * np.sqrt(expected)
        assert abs(heats.mean() - 1) < 4 * heats.std() / np.sqrt(len(heats))


def test_the_softened_centre_is_reported():
    centre = galaxy().summary["tracers"]["tracer"]["free_centre"]
    innermost = galaxy().nodes.r[:1]
    assert centre["radius"] == pytest.approx(0.5, rel=0.01)
    assert centre["requested"] == pytest.approx(wanted_sigma_R(innermost)[0], rel=1e-4)
    assert centre["sigma_R"] == pytest.approx(profiles(galaxy(), innermost)[1][0])
    assert centre["sigma_R"] < 0.95 * centre["requested"]


def test_the_rotation_obeys_the_jeans_equation():
    """⟨v_φ²⟩ = v_circ² + σ_R² (1 + d ln(Σσ_R²) / d ln R), and that slope is -2R."""
    radii = np.linspace(0.8, 6, 12)
    rotation, _, sigma_phi = profiles(galaxy(), radii)
    assert (rotation > 0).all()
    wanted = in_cuspy_halo(radii) + wanted_sigma_R(radii) ** 2 * (1 - 2 * radii)
    np.testing.assert_allclose(rotation**2 + sigma_phi**2, wanted, rtol=3e-3)


def test_a_cold_disc_has_the_epicycles_ratio_and_asymmetric_drift():
    radii = np.geomspace(0.7, 50, 9)
    mean, sigma_R, _ = profiles(cold_kuzmin(), radii)
    second = cold_kuzmin().dispersion_tensor(in_plane(radii))[:, 1, 1] + mean**2
    rotation = mean / (0.9 - 0.1)  # That of the prograde stars alone.
    ratio_squared = (4 + radii**2) / (4 * (1 + radii**2))  # (κ / 2Ω)²
    speed = radii * (1 + radii**2) ** -0.75
    drift = sigma_R**2 / (2 * speed) * (ratio_squared - 1 + 6 * radii**2 / (1 + radii**2))
    np.testing.assert_allclose(sigma_R, 0.01 * (1 + radii**2) ** -0.75, rtol=1e-3)
    # The next terms are smaller by (σ_R / v_circ)², which is 2e-4 at most, times the square of a slope of up to 6.
    np.testing.assert_allclose((second - rotation**2) / sigma_R**2, ratio_squared, rtol=5e-3)
    np.testing.assert_allclose(speed - rotation, drift, rtol=5e-3)


def test_a_cold_mestel_disc_has_toomres_df():
    """f ∝ L^q exp(-E/σ²), with q = v²/σ² - 1. Well inside its break this profile has Σ = 1 / πR."""
    profile = hpcfem.DoublePowerLaw(inner_slope=2, outer_slope=6, sharpness=2, axis_ratios=(1, 0))
    sigma, radius = 0.05, 2e-3
    tracer = hpcfem.Tracer(profile, sigma_R=sigma, gravitates=False)
    model = hpcfem.solve(tracer, potential=hpcfem.Logarithmic(core_radius=0))
    v_R = sigma * np.array([0, 1, 2, 0, 0, 1])
    v_phi = 1 + sigma * np.array([0, 0, 0, 1, -1, 1])
    q = sigma**-2 - 1
    log_area = np.log(np.pi) / 2 + q / 2 * np.log(2) + special.gammaln((q + 1) / 2) + (q + 2) * np.log(sigma)
    toomre = np.exp(q * np.log(v_phi) - (v_R**2 + v_phi**2) / (2 * sigma**2) - log_area) / (np.pi * radius)
    found = model.df_at([radius, 0, 0], np.column_stack((v_R, v_phi, 0 * v_R)))
    # The two DFs share Σ and σ_R, and differ at the order of (σ/v)².
    np.testing.assert_allclose(found, toomre, rtol=0.01)


def test_a_pressed_sersic_in_a_cored_halo_takes_a_table_and_a_streaming_speed():
    profile = hpcfem.Sersic(index=2, axis_ratios=(1, 0))
    table = {"radii": [0.1, 1, 5, 20], "values": [0.2, 0.14, 0.06, 0.02]}
    tracer = hpcfem.Tracer(profile, sigma_R=table, streaming="-0.3 * R / (1 + R)")
    model = hpcfem.solve(tracer, potential=[CORED_HALO])
    radii = np.array([1.0, 5.0])
    rotation, sigma_R, _ = profiles(model, radii)
    b = special.gammaincinv(4, 0.5)
    sersic = b**4 / (24 * np.pi) * np.exp(-b * np.sqrt(radii))
    np.testing.assert_allclose(model.density(in_plane(radii)), sersic, rtol=1e-3)
    np.testing.assert_allclose(sigma_R, [0.14, 0.06], rtol=1e-3)
    np.testing.assert_allclose(rotation, -0.3 * radii / (1 + radii), atol=1e-3)


def warm_kuzmin():
    return hpcfem.solve(hpcfem.Tracer(KUZMIN, dispersion_ratio=1.5, prograde=0.7))


@pytest.mark.parametrize(("build", "spread"), [(galaxy, 0.2), (cold_kuzmin, 0.004), (warm_kuzmin, 0.1)])
def test_the_gradient_is_that_of_the_df(build, spread):
    model = build()
    generator = np.random.default_rng(0)
    radii = generator.uniform(0.3, 2, 30)
    v_R = spread * generator.uniform(0.5, 1.5, 30)
    v_phi = (model.circular_velocity(radii) - spread * generator.random(30)) * generator.choice([-1, 1], 30)
    energy, momentum = model.potential(in_plane(radii)) + (v_R**2 + v_phi**2) / 2, radii * v_phi
    step = 1e-4 * spread**2
    by_energy = (model.df(energy + step, momentum) - model.df(energy - step, momentum)) / (2 * step)
    by_momentum = (model.df(energy, momentum + step) - model.df(energy, momentum - step)) / (2 * step)
    for found, differences in zip(model.df_gradient(energy, momentum), (by_energy, by_momentum), strict=True):
        np.testing.assert_allclose(found, differences, rtol=1e-5, atol=1e-8 * np.abs(differences).max())


def test_by_default_the_df_is_smooth_through_the_radial_orbits():
    energy = galaxy().potential(in_plane([0.3, 1.0]))
    sides = [[galaxy().df(energy, each), *galaxy().df_gradient(energy, each)] for each in (-1e-9, 1e-9)]
    assert (sides[0][0] > 0).all()
    np.testing.assert_allclose(*sides, rtol=1e-6)


def test_the_df_is_zero_where_there_is_no_orbit():
    """Unbound; below the centre's Φ; and with more than a circular orbit's L_z."""
    assert not cold_kuzmin().df([0.1, -1.1, -0.5, np.inf], [1, 0, 5, 0]).any()
    assert np.isnan(cold_kuzmin().df(np.nan, 1))


def test_the_gradient_has_units_per_area():
    disc = hpcfem.KuzminDisc(mass=1e10)
    model = hpcfem.solve(hpcfem.Tracer(disc, sigma_R="0.1 km/s"), units=hpcfem.Units())
    speed = units.km / units.s
    energy, momentum = -2e4 * speed**2, 100 * units.kpc * speed
    by_energy, by_momentum = model.df_gradient(energy, momentum)
    assert (by_energy * energy).unit == (by_momentum * momentum).unit == units.Msun / (units.kpc * speed) ** 2
    assert profiles(model, [2.0])[1] == pytest.approx(0.1, rel=1e-3)


def suggested_q(toomre_q, words):
    with pytest.raises(hpcfem.ImpossibleModelError, match=words) as caught:
        hpcfem.solve(hpcfem.Tracer(KUZMIN, toomre_q=toomre_q))
    return float(re.search(r"toomre_q = ([\d.]*\d)", str(caught.value))[1])


def test_a_disc_that_is_too_hot_gets_a_radius_and_a_q():
    """By Jeans's equation ⟨v_φ²⟩ = R² s⁻³ᐟ² + (3.36 Q / 2π)² (1 - 5R²) s⁻⁵ᐟ², with s = 1 + R².

    That is negative somewhere if Q > 1.29. A DF exists for Q = 1, as scripts/check_thin_discs.py shows.
    """
    assert 1 <= suggested_q(3, "too hot at R = ") < 1.29


def test_a_disc_that_is_too_cold_gets_a_radius_and_a_q():
    toomre_q = suggested_q(1e-4, "too cold at R = 100")
    model = hpcfem.solve(hpcfem.Tracer(KUZMIN, toomre_q=toomre_q))
    assert model.toomre_q(99) == pytest.approx(toomre_q, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "settings", "words"),
    [
        ({"sigma_R": "1 - R"}, {}, "sigma_R is -"),
        ({"toomre_q": 1, "integrals": 2}, {}, "no meaning for a razor-thin disc"),
        ({"toomre_q": 1}, {"solver": {"method": "nodal"}}, 'solver.method = "smooth"'),
        ({"toomre_q": 1}, {"jeans": {}}, "Remove jeans"),
    ],
)
def test_what_cannot_act_is_refused(keys, settings, words):
    with pytest.raises(hpcfem.InputError, match=words):
        hpcfem.solve(hpcfem.Tracer(KUZMIN, **keys), **settings)


def test_a_disc_with_unstable_circular_orbits_is_refused():
    """Here κ² ∝ 4 - R², to a positive factor."""
    with pytest.raises(hpcfem.InputError, match=r"no stable circular orbit at R = 2(\.[01]\d?)?,"):
        hpcfem.solve(hpcfem.Tracer(KUZMIN, toomre_q=1), potential=lambda r: -((1 + r**2) ** -1.5))
