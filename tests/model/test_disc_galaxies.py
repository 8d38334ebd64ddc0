"""Exponential discs, and the spheroids that respond to them."""

import functools
import re
import warnings

import numpy as np
import pytest
from scipy import integrate

import hpcfem
from hpcfem.config.model_file import read_ladder
from hpcfem.geometry.orbit_library.smooth.validation import _outward_runs
from hpcfem.studies.yardstick import yardstick

HALO = hpcfem.Hernquist(mass=20, scale_radius=6)
DISC = hpcfem.ExponentialDisc(scale_height=0.15)
SMALL = {"shells": 12, "orbits": 6000}


def solved(*tracers, **arguments):
    with warnings.catch_warnings(action="ignore", category=hpcfem.AccuracyWarning):
        return hpcfem.solve(list(tracers), **arguments)


@functools.cache
def galaxy():
    return solved(hpcfem.Tracer(DISC, name="disc"), hpcfem.Tracer(HALO, name="halo"), mesh={"orbits": 16000})


@pytest.mark.parametrize("vertical", ["sech2", "exponential"])
def test_a_disc_with_a_hole_has_its_mass_and_its_surface_density(vertical):
    keys = {"scale_radius": 2.0, "scale_height": 0.1, "hole_radius": 3.0, "vertical": vertical}

    def column(disc, R):
        return 2 * integrate.quad(lambda z: disc.density_at(np.array([R, 0, z])), 0, 4)[0]

    by_mass = hpcfem.ExponentialDisc(mass=5, **keys)
    assert integrate.quad(lambda R: 2 * np.pi * R * column(by_mass, R), 0, 80)[0] == pytest.approx(5, rel=1e-6)
    assert column(hpcfem.ExponentialDisc(surface_density=7, **keys), 4.0) == pytest.approx(7 * np.exp(-2 - 0.75))


def test_the_default_disc_turns_and_has_the_stated_q():
    model = galaxy()
    assert any("toomre_q = 1.5" in note for note in model.summary["notes"])
    stars = model.sample({"disc": 60_000}, seed=1)
    radii = np.hypot(*stars.positions[:, :2].T)
    assert (np.cross(stars.positions, stars.velocities)[:, 2] > 0).all()

    # Q from the stars, with κ from differences of the force.
    v_radial = (stars.positions[:, :2] * stars.velocities[:, :2]).sum(axis=1) / radii
    rings = np.arange(1, 4.1, 0.5)
    sigma = np.array([v_radial[np.abs(radii - ring) < 0.2].std() for ring in rings])
    pulls = [-model.force(np.outer(rings + step, [1, 0, 0]))[:, 0] for step in (-0.01, 0, 0.01)]
    kappa = np.sqrt((pulls[2] - pulls[0]) / 0.02 + 3 * pulls[1] / rings)
    from_stars = sigma * kappa / (3.36 * np.exp(-rings) / (2 * np.pi))
    # The outermost ring holds 1,800 stars, whose dispersion scatters by 1.7%.
    assert from_stars.min() == pytest.approx(1.5, rel=0.04)
    np.testing.assert_allclose(model["disc"].toomre_q(rings), from_stars, rtol=0.05)
    np.testing.assert_allclose(model.circular_velocity(rings), np.sqrt(rings * pulls[1]), rtol=1e-12)


def test_the_halo_flattens_and_keeps_its_means():
    halo = galaxy()["halo"]
    radii = np.geomspace(0.1, 100, 13)
    latitudes = np.geomspace(1e-4, np.pi / 2, 200)
    points = radii[:, None, None] * np.column_stack((np.cos(latitudes), 0 * latitudes, np.sin(latitudes)))
    density = halo.density(points)
    means = integrate.simpson(density * np.cos(latitudes), x=latitudes) + density[:, 0] * latitudes[0]
    np.testing.assert_allclose(means, 20 * 6 / (2 * np.pi * radii * (6 + radii) ** 3), rtol=1e-3)
    assert density[4, 0] > 1.3 * density[4, -1]
    assert halo.summary["tolerance_met"]
    assert not any("mesh.orbits has no effect" in caution for caution in galaxy().summary["cautions"])


def test_the_potential_is_that_of_the_flattened_halo():
    """Poisson's equation, where the halo's excess over its round profile is a tenth of the density or more."""
    model, step = galaxy(), 2e-3
    points = np.array([[0.1, 0, 1.0], [0.2, 0, 2.0], [0.3, 0, 0.8]])
    divergence = sum((model.force(points + step * e) - model.force(points - step * e)) @ e for e in np.eye(3)) / (
        2 * step
    )
    density = model["halo"].density(points) + DISC.density_at(points)
    assert (np.abs((HALO.density_at(points) + DISC.density_at(points)) / density - 1) > 0.05).all()
    np.testing.assert_allclose(-divergence / (4 * np.pi), density, rtol=3e-3)


@pytest.mark.parametrize(("toomre_q", "word"), [(8, "hot"), (0.03, "cold")])
def test_a_q_that_cannot_be_met_gets_a_radius_and_a_value(toomre_q, word):
    with pytest.raises(hpcfem.ImpossibleModelError, match=f"too {word} at R = ") as caught:
        solved(hpcfem.Tracer(DISC, toomre_q=toomre_q), potential=[HALO], mesh=SMALL)
    suggested = float(re.search(r"toomre_q = ([\d.]*\d)", str(caught.value))[1])
    # Rows are as soft as their noise, so it takes more orbits to meet them than to see that they cannot be met.
    model = solved(hpcfem.Tracer(DISC, toomre_q=suggested), potential=[HALO], mesh=SMALL | {"orbits": 16000})
    assert model.summary["errors"]["sigma_R"] < 0.05


@pytest.mark.parametrize(
    ("profile", "keys", "words"),
    [
        (DISC, {"toomre_q": 1, "sigma_R": 0.1}, "set the same thing"),
        (DISC, {"toomre_q": -1}, "toomre_q must be"),
        (DISC, {"sigma_R": "1 - R"}, "sigma_R is -"),
        (DISC, {"beta": 0.3}, "no meaning for a cold disc"),
        (DISC, {"responds": True}, "only a round tracer"),
        (DISC, {"toomre_q": 1, "integrals": 2}, "three integrals"),
        (HALO, {"toomre_q": 1}, "for a disc"),
        (HALO, {"responds": "yes"}, "true or false"),
    ],
)
def test_keys_that_cannot_act_are_refused(profile, keys, words):
    with pytest.raises(hpcfem.InputError, match=words):
        hpcfem.solve(hpcfem.Tracer(profile, **keys))


def test_a_flat_core_is_resolved_in_the_cusp_of_a_bulge():
    """The valid range starts ten times nearer the centre on the axis than in the plane."""
    a, b = 1.0, 0.1
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        model = solved(
            hpcfem.MiyamotoNagai(a=a, b=b),
            potential=[hpcfem.Hernquist(mass=0.2, scale_radius=0.2), HALO],
            mesh={"shells": 25},
        )
    z = np.array([0.014, 0.02, 0.04])
    height = np.hypot(z, b)
    on_axis = b**2 * (a + 3 * height) / (4 * np.pi * (a + height) ** 3 * height**3)
    np.testing.assert_allclose(model.density(np.outer(z, [0, 0, 1])), on_axis, rtol=0.02)  # The default tolerance.


def test_a_discs_errors_are_of_pools_that_each_hold_a_thousandth_of_its_mass():
    runs = _outward_runs(np.array([0, 1, 2, 8, 30, 12, 3, 1, 0.0]), least=10)
    assert [run.tolist() for run in runs] == [[1, 2, 3], [4], [5, 6, 7]]
    assert [run.tolist() for run in _outward_runs(np.array([1, 0, 2.0]), least=0)] == [[0], [2]]


def test_a_study_probes_a_disc_within_it_and_a_responding_halo_in_its_means(tmp_path):
    path = tmp_path / "galaxy.toml"
    path.write_text(
        '[[tracer]]\nname = "disc"\nprofile = "exponential_disc"\nscale_height = 0.15\n'
        '[[tracer]]\nname = "halo"\nprofile = "hernquist"\nmass = 20\nscale_radius = 6\n'
    )
    measure = yardstick(read_ladder(path, [], tmp_path))
    disc_truth, halo_truth = measure.truth
    r = measure.radii
    np.testing.assert_allclose(halo_truth, 20 * 6 / (2 * np.pi * r * (6 + r) ** 3), rtol=1e-5)
    in_plane = np.exp(-r) / (4 * np.pi * 0.15)
    assert r[-1] > 4
    assert (disc_truth > in_plane / np.cosh(2) ** 2).all()
    # The halo is a third denser in the plane than on the axis, and only its mean meets the tolerance.
    _, halo = measure.values(galaxy()._equilibrium)
    np.testing.assert_allclose(halo, halo_truth, rtol=1e-3)


@pytest.mark.parametrize(("flattening", "mesh"), [(0.4, {"shells": 18}), (0.02, {"shells": 14, "orbits": 5000})])
def test_a_flat_gaussian_is_met_though_its_density_underflows_above_it(flattening, mesh, tmp_path):
    (tmp_path / "mge.txt").write_text(f"1 1 {flattening}\n")
    model = solved(hpcfem.MultiGaussian(file=tmp_path / "mge.txt", inclination=90, mass=1), mesh=mesh)
    points = np.random.default_rng(0).uniform([0.3, 0, 0], [2, 0, 1.5], (100, 3))
    wanted = np.exp(-(points**2).sum(axis=1) / 2) / ((2 * np.pi) ** 1.5 * flattening)
    errors = model.density(points * [1, 1, flattening]) / wanted - 1
    assert np.sqrt(np.mean(errors**2)) < 0.02  # The default tolerance.
