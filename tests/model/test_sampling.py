import functools
import itertools

import numpy as np
import pytest
from scipy import stats
from support import truths
from support.commands import ROOT
from support.models import example
from support.stars import assert_mean

import hpcfem


@functools.cache
def ergodic_hernquist():
    return hpcfem.solve(hpcfem.Hernquist())


def polar(positions, velocities):
    """r, v_r and v_t²."""
    r = np.linalg.norm(positions, axis=1)
    radial = (positions * velocities).sum(axis=1) / r
    return r, radial, (velocities**2).sum(axis=1) - radial**2


def test_plummer_radii_speeds_and_directions():
    stars = hpcfem.solve(hpcfem.Plummer()).sample(300_000, seed=1)
    r, radial, tangential = polar(stars.positions, stars.velocities)
    speed = np.sqrt(radial**2 + tangential)
    uniform = [
        r**3 / (1 + r**2) ** 1.5,
        stats.beta(1.5, 4.5).cdf(speed**2 * np.hypot(1, r) / 2),
        (1 + radial / speed) / 2,
        (1 + stars.positions[:, 2] / r) / 2,
        (1 + stars.velocities[:, 0] / speed) / 2,
    ]
    assert min(stats.kstest(values, "uniform").pvalue for values in uniform) > 1e-3
    assert stars.masses.sum() == pytest.approx(1)


def test_four_million_stars_have_an_unbiased_dispersion():
    stars, grid = ergodic_hernquist().sample(4_000_000, seed=2, outer_radius=np.inf), np.linspace(-12, 20, 1500)
    r, radial, _ = polar(stars.positions, stars.velocities)
    assert_mean(radial**2 / np.exp(2 * np.interp(np.log(r), grid, np.log(truths.hernquist_sigma(np.exp(grid))))), 1)
    assert_mean(radial**2, 1 / 18)  # The virial theorem.


@pytest.mark.parametrize("beta", ["-1/(1 + r)", "r^2/(1 + r^2)", 0.4])
def test_anisotropic_samples(beta):
    stars = hpcfem.solve(hpcfem.Hernquist(), beta=beta).sample(400_000, seed=3)
    r, radial, tangential = polar(stars.positions, stars.velocities)
    wanted = {"-1/(1 + r)": -1 / (1 + r), "r^2/(1 + r^2)": r**2 / (1 + r**2)}.get(beta, beta)
    assert stats.kstest((r / (1 + r)) ** 2, "uniform").pvalue > 1e-3
    assert_mean(radial**2 + tangential, 1 / 6)
    for shell in (r < 0.3, (r > 0.3) & (r < 3), r > 3):
        assert_mean((tangential - 2 * (1 - wanted) * radial**2)[shell], 0)


@pytest.mark.parametrize("name", ["paper/radial", "paper/schwarzschild"])
def test_samples_of_the_papers_models_have_their_shell_masses(name):
    stars = example(name).sample(300_000, seed=4)
    r, radial, tangential = polar(stars.positions, stars.velocities)
    # The nodal method meets a density that is linear across each shell, of width h = 0.081 in ln r. That exceeds
    # ρ ∝ r^-s by s(s + 1)h²/12, with s = (1 + 4r)/(1 + r). Schwarzschild's method meets each shell's true mass.
    slope = (1 + 4 * r) / (1 + r)
    excess = slope * (slope + 1) * 0.081**2 / 12 if name == "paper/radial" else 0
    edges = np.sqrt(example(name).nodes.r[1:] * example(name).nodes.r[:-1])
    for inner, outer in itertools.pairwise(edges[np.searchsorted(edges, [0.1, 0.5, 2, 7])]):
        masses = stars.masses.sum() * ((r > inner) & (r < outer)) / (1 + excess)
        assert_mean(masses, (outer / (1 + outer)) ** 2 - (inner / (1 + inner)) ** 2)
    assert_mean(radial**2 + tangential - r * truths.hernquist_force(r), 0)


@pytest.mark.parametrize("spin", [1, 0.4, -1])
def test_spin_reverses_stars_and_keeps_their_orbits(spin):
    still, spun = (ergodic_hernquist().sample(50_000, seed=6, spin=value, balance=False) for value in (0, spin))
    senses = np.sign(np.cross(spun.positions, spun.velocities)[:, 2])
    assert senses.mean() == pytest.approx(spin, abs=4 * np.sqrt((1 - spin**2) / len(senses)))
    np.testing.assert_array_equal(np.abs(spun.velocities), np.abs(still.velocities))


def test_tracers_get_their_own_counts_and_masses():
    tracers = [hpcfem.Tracer(hpcfem.Hernquist(mass=mass), name=name) for name, mass in (("a", 1), ("b", 3))]
    model = hpcfem.solve(tracers)
    assert np.bincount(model.sample(402, seed=1).tracers).tolist() == [101, 301]
    np.testing.assert_allclose(model.sample({"a": 2, "b": 1}, seed=1, outer_radius=np.inf).masses, [0.5, 0.5, 3])


@pytest.mark.parametrize(
    "options",
    [
        {"n": 0},
        {"n": 2.5},
        {"n": 5, "seed": -1},
        {"n": 5, "spin": 2},
        {"n": {"x": 1}},
        {"n": 5, "inner_radius": -1},
        {"n": 5, "outer_radius": "far"},
        {"n": 10**400},
    ],
)
def test_bad_requests_are_refused(options):
    with pytest.raises(hpcfem.InputError):
        ergodic_hernquist().sample(**options)


def test_a_sample_too_large_for_the_memory_is_refused():
    with pytest.raises(hpcfem.InputError, match=r"52\.8 TiB of memory"):
        ergodic_hernquist().sample(10**12)


@pytest.mark.parametrize(("count", "spin"), [(1001, 0), (20_000, 1), (65_537, 0)])
def test_the_centre_of_mass_is_at_rest_on_the_cusp(count, spin):
    stars, free = (ergodic_hernquist().sample(count, seed=7, spin=spin, balance=each) for each in (True, False))
    assert np.abs([stars.positions.mean(axis=0), stars.velocities.mean(axis=0)]).max() < 1e-12
    # Each star is its own draw or that draw's mirror image, so the cusp has not moved and none is a copy of another.
    signs = np.sign(stars.positions / free.positions)
    np.testing.assert_allclose(stars.positions, signs * free.positions, rtol=20 / count)
    np.testing.assert_allclose(stars.velocities, signs * free.velocities, rtol=20 / count)
    inner = np.linalg.norm(free.positions, axis=1) < 0.5
    np.testing.assert_array_equal(np.abs(stars.positions[inner]), np.abs(free.positions[inner]))


def test_the_default_limit_is_far_out_and_keeps_the_density_within_it():
    stars = ergodic_hernquist().sample(100_000, seed=8)
    limit = stars.outer_radii["tracer"]
    assert limit == pytest.approx(1000 * (1 + np.sqrt(2)), rel=0.05)
    assert limit / 2 < np.linalg.norm(stars.positions, axis=1).max() <= limit
    assert stars.masses.sum() == pytest.approx((limit / (1 + limit)) ** 2, rel=1e-5)
    assert stars.masses_left_out["tracer"] == pytest.approx(2 / limit, rel=0.01)


def test_the_default_limit_keeps_most_of_a_shallow_tail():
    model = hpcfem.solve(lambda r: 1 / (r * (1 + r) ** 2.4))
    stars = model.sample(10, seed=1)
    # ∫ r dr / (1 + r)^2.4 is 1 / (0.4 × 1.4) in all, and about r^-0.4 / 0.4 beyond a large r.
    assert 1.4 * stars.outer_radii["tracer"] ** -0.4 == pytest.approx(0.01, rel=0.1)


def test_limits_on_a_disc():
    stars = hpcfem.load(ROOT / "tests/formats/model_1_kuzmin_disc.h5").sample(2000, seed=1, outer_radius=2)
    assert not stars.positions[:, 2].any()
    assert stars.masses.sum() == pytest.approx(1 - 1 / np.sqrt(5), rel=2e-3)


def test_limits_on_a_model_whose_moments_end_at_its_mesh():
    model = hpcfem.load(ROOT / "tests/formats/model_1_schwarzschild.h5")
    whole = model.sample(100_000, seed=1)
    radii = np.linalg.norm(whole.positions, axis=1)
    part = model.sample(50_000, seed=2, inner_radius=1, outer_radius=5)
    assert part.masses.sum() == pytest.approx(whole.masses[(radii > 1) & (radii < 5)].sum(), rel=0.02)
