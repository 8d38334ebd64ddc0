"""Razor-thin discs. A limit of 1e-3 is their default tolerance."""

import itertools

import numpy as np
import pytest
from scipy import special, stats
from support.models import example
from support.stars import assert_mean
from support.truths import jeans_sigma, largest_error

import hpcfem

RADII = np.geomspace(0.045, 20, 30)
POINTS, PSI = RADII[:, None] * [0.6, -0.8, 0], 1 / np.hypot(1, RADII)
OUTWARD, FORWARD = np.array([0.6, -0.8, 0]), np.array([0.8, 0.6, 0])


def test_the_kuzmin_disc():
    model, truth = example("kuzmin_disc"), 3 * PSI**2 / (4 * np.pi**2)
    assert largest_error([model.df(-PSI, 0.01), model.df(-PSI, -0.01)], np.outer([1.6, 0.4], truth)) < 1e-4
    assert largest_error(model.density(POINTS), PSI**3 / (2 * np.pi)) < 1e-4
    mean, tensor = model.mean_velocity(POINTS) @ FORWARD, model.dispersion_tensor(POINTS)
    assert largest_error([tensor @ OUTWARD @ OUTWARD, tensor @ FORWARD @ FORWARD + mean**2], PSI / 4) < 1e-4
    assert largest_error(mean, 0.6 * 32 / (35 * np.pi) * np.sqrt(2 * PSI)) < 1e-4


@pytest.mark.parametrize("method", ["smooth", "nodal", "schwarzschild"])
def test_meshes_recover_the_kuzmin_disc(method, tmp_path):
    """Σ and the ratio of the dispersions fix σ_R² = ψ/4, by the Jeans equation. They do not fix the mean speed."""
    settings = ("objective.quadratic=a^2",) if method == "nodal" else ()
    example("kuzmin_disc", f"solver.method={method}", "mesh.shells=90", *settings).save(tmp_path / "m.h5")
    model = hpcfem.load(tmp_path / "m.h5")
    stars = model.sample(400_000, seed=1)
    r = np.linalg.norm(stars.positions, axis=1)
    radial = (stars.positions * stars.velocities).sum(axis=1) / r
    rotation = np.cross(stars.positions, stars.velocities)[:, 2] / r
    # The nodal method meets a Σ/R ∝ R^-s that is linear across shells of width h = 0.097, and so is too high by this.
    slope = 1 + 3 * r**2 / (1 + r**2)
    masses = stars.masses.sum() / (1 + (method == "nodal") * slope * (slope + 1) * 0.097**2 / 12)
    # Schwarzschild's method meets only the masses of whole shells, whose edges lie between its nodes.
    edges = np.sqrt(model.nodes.r[1:] * model.nodes.r[:-1])
    for inner, outer in itertools.pairwise(edges[np.searchsorted(edges, [0.1, 0.5, 1.5, 5])]):
        is_inside = (r > inner) & (r < outer)
        assert_mean(masses * is_inside, 1 / np.hypot(1, inner) - 1 / np.hypot(1, outer))
        assert_mean((4 * radial**2 * np.hypot(1, r))[is_inside], 1)
        rings = np.linspace(inner, outer, 81)[1::2]
        points = rings[:, None] * OUTWARD
        flows = 2 * np.pi * rings * model.density(points) * (model.mean_velocity(points) @ FORWARD)
        assert_mean(stars.masses.sum() * rotation * is_inside, flows.mean() * (outer - inner))


def test_a_cool_exponential_disc_in_a_halo():
    disc = hpcfem.Sersic(index=1, scale_radius=special.gammaincinv(2, 0.5), axis_ratios=(1, 0))
    tracer = hpcfem.Tracer(disc, dispersion_ratio="1 + r/(1 + r)")
    model, r = hpcfem.solve(tracer, potential=hpcfem.Plummer(mass=5, scale_radius=3)), np.geomspace(0.05, 4.7, 20)

    def force(r):
        freeman = special.i0e(r / 2) * special.k0e(r / 2) - special.i1e(r / 2) * special.k1e(r / 2)
        return r * freeman / 2 + 5 * r / (9 + r**2) ** 1.5

    sigma = jeans_sigma(r, lambda r: np.exp(-r) / r, force, lambda r: 1 - (1 + r / (1 + r)) ** 2 / 2, outermost=60)
    tensor = model.dispersion_tensor(r[:, None] * [1, 0, 0])
    assert largest_error(model.density(r[:, None] * [0, 1, 0]), np.exp(-r) / (2 * np.pi)) < 1e-3
    assert largest_error(np.sqrt([tensor[:, 0, 0], tensor[:, 1, 1]]), [sigma, sigma * (1 + r / (1 + r))]) < 1e-3


def test_streaming_is_met_or_refused(tmp_path):
    hpcfem.solve(hpcfem.Tracer(hpcfem.KuzminDisc(), streaming="0.25*R/(1 + R^2)^0.75")).save(tmp_path / "m.h5")
    model = hpcfem.load(tmp_path / "m.h5")
    np.testing.assert_allclose(model.mean_velocity(POINTS) @ FORWARD, 0.25 * RADII * PSI**1.5, atol=2e-4)
    stars = model.sample(100_000, seed=1)
    r = np.linalg.norm(stars.positions, axis=1)
    assert_mean(np.cross(stars.positions, stars.velocities)[:, 2] / r - 0.25 * r / (1 + r**2) ** 0.75, 0)
    assert stats.kstest(1 / np.hypot(1, r), "uniform").pvalue > 1e-3
    assert not stars.positions[:, 2].any()
    with pytest.raises(hpcfem.ImpossibleModelError, match="streaming"):
        hpcfem.solve(hpcfem.Tracer(hpcfem.KuzminDisc(), streaming="R/(1 + R^2)^0.75"))
