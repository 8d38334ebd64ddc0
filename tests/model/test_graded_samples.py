"""Lighter particles towards the centre, and mirrored pairs."""

import functools
import itertools

import numpy as np
import pytest
from support import truths
from support.commands import ROOT
from support.stars import assert_mean, moved_by_galpy

import hpcfem


@functools.cache
def hernquist():
    return hpcfem.solve(hpcfem.Hernquist())


@functools.cache
def stars_and_halo():
    """One Hernquist sphere, of which a quarter is stars."""
    masses = {"stars": 0.25, "halo": 0.75}
    return hpcfem.solve([hpcfem.Tracer(hpcfem.Hernquist(mass=mass), name=name) for name, mass in masses.items()])


def lengths(vectors):
    return np.linalg.norm(vectors, axis=1)


def test_graded_particles_have_the_density_and_dispersion_of_the_model():
    count = 300_000
    stars = hernquist().sample(count, seed=1, mass_range=100, outer_radius=np.inf)
    r = lengths(stars.positions)
    grid = np.linspace(-7, 7, 100)
    sigma = np.exp(np.interp(np.log(r), grid, np.log(truths.hernquist_sigma(np.exp(grid)))))
    radial = (stars.positions * stars.velocities).sum(axis=1) / r
    for inner, outer in itertools.pairwise([0.003, 0.03, 0.3, 1, 3, 30, 300]):
        masses = count * stars.masses * ((r > inner) & (r < outer))
        assert_mean(masses, (outer / (1 + outer)) ** 2 - (inner / (1 + inner)) ** 2)
        assert_mean(masses * ((radial / sigma) ** 2 - 1), 0)
        assert_mean(masses * ((lengths(stars.velocities) / sigma) ** 2 - 3), 0)
    assert (len(r), stars.masses.sum()) == (count, pytest.approx(1, rel=1e-6))
    # Each chunk's scale of mass has a noise of 0.6%.
    assert stars.masses.max() / stars.masses.min() == pytest.approx(100, rel=0.03)
    assert 1 / (count * stars.masses.min()) == pytest.approx(200 / (2 + np.log(100)), rel=0.2)


def test_the_mixture_of_masses_stays_put_when_galpy_moves_it():
    from galpy.potential import HernquistPotential

    stars = hernquist().sample(5000, seed=2, mass_range=30)
    places, _ = moved_by_galpy(
        stars.positions, stars.velocities, HernquistPotential(amp=2, a=1), np.linspace(0, 30, 31)
    )
    radii = np.linalg.norm(places, axis=2)
    levels = np.digitize(stars.masses / stars.masses.max(), [0.05, 0.5])
    for level, radius in itertools.product(range(3), (1, 3, 10)):
        changes = ((radii[:, -1] < radius).astype(int) - (radii[:, 0] < radius))[levels == level]
        assert abs(changes.sum()) <= 4 * np.sqrt(np.abs(changes).sum())
    # Of equal particles, 0.8% lie within r = 0.1. No heavy one ever comes there.
    assert (radii[:, -1] < 0.1).mean() > 0.05
    assert radii[levels == 2].min() > 0.1


@pytest.mark.parametrize(
    ("name", "integral"),
    [
        ("smooth", lambda model, x, v: lengths(np.cross(x, v))),
        ("kuzmin_kutuzov", lambda model, x, v: np.abs(np.cross(x, v)[:, 2])),
        ("perfect_ellipsoid", lambda model, x, v: model.potential(x) + lengths(v) ** 2 / 2),
    ],
)
def test_mass_rises_with_an_integral_of_motion(name, integral):
    model = hpcfem.load(ROOT / f"tests/formats/model_1_{name}.h5")
    stars = model.sample(1000, seed=1, mass_range=20, balance=False)
    masses = stars.masses[np.argsort(integral(model, stars.positions, stars.velocities))]
    assert (np.diff(masses) >= 0).all()
    assert masses[-1] / masses[0] == pytest.approx(20)


def test_only_the_chosen_tracers_are_graded_and_limits_keep_their_mass():
    counts = {"stars": 2000, "halo": 8000}
    stars = stars_and_halo().sample(counts, seed=1, mass_range={"halo": 10}, inner_radius=0.25, outer_radius=9)
    assert np.bincount(stars.tracers).tolist() == [2000, 8000]
    share = 0.9**2 - 0.2**2
    np.testing.assert_allclose(stars.masses[:2000], 0.25 * share / 2000, rtol=1e-4)
    halo, r = stars.masses[2000:], lengths(stars.positions[2000:])
    assert (halo.sum(), halo.max() / halo.min()) == pytest.approx((0.75 * share, 10), rel=1e-4)
    assert np.abs([stars.masses @ stars.positions, stars.masses @ stars.velocities]).max() < 1e-12
    assert_mean(8000 * halo * (r < 1), 0.75 * (0.5**2 - 0.2**2))


@pytest.mark.parametrize("mass_range", [0.5, 1e4, np.nan, "ten", True, None, {"hallo": 10}, {"halo": -1}, 10**400])
def test_bad_mass_ranges_are_refused(mass_range):
    with pytest.raises(hpcfem.InputError, match="the mass range"):
        stars_and_halo().sample(10, mass_range=mass_range)


@pytest.mark.parametrize("count", [1, 2, 131_074, 131_075])
def test_each_star_is_followed_by_its_image(count):
    stars = hernquist().sample({"tracer": count}, seed=3, pairs=True, mass_range=5, spin=1, outer_radius=np.inf)
    assert (len(stars.masses), stars.masses.sum()) == (count, pytest.approx(1, rel=1e-6))
    first, second = slice(0, count - count % 2, 2), slice(1, None, 2)
    np.testing.assert_array_equal(stars.positions[first], -stars.positions[second])
    np.testing.assert_array_equal(stars.velocities[first], -stars.velocities[second])
    np.testing.assert_array_equal(stars.masses[first], stars.masses[second])
    assert (np.cross(stars.positions, stars.velocities)[:, 2] > 0).all()
    if count > 2:
        assert_mean((count * stars.masses * (lengths(stars.positions) < 1))[first], 1 / 4)
        assert lengths((stars.masses @ stars.positions)[None]) < 10 / count


def test_a_total_is_shared_out_in_pairs():
    assert np.bincount(stars_and_halo().sample(102, seed=1, pairs=True).tracers).tolist() == [26, 76]
    assert np.bincount(stars_and_halo().sample(103, seed=1, pairs=True).tracers).tolist() == [26, 77]
    with pytest.raises(hpcfem.InputError, match="4 or more"):
        stars_and_halo().sample(3, pairs=True)
