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
    settings = {"smooth": (), "nodal": ("objective.quadratic=a^2",), "schwarzschild": ()}[method]
    example("kuzmin_disc", f"solver.method={method}", "mesh.shells=90", *settings).save(tmp_path / "m.h5")
    model, limit = hpcfem.load(tmp_path / "m.h5"), {"smooth": 1e-4, "nodal": 0.03, "schwarzschild": 0.15}[method]
    assert largest_error(model.density(POINTS[5:22]), PSI[5:22] ** 3 / (2 * np.pi)) < limit
    assert largest_error(
        (model.mean_velocity(POINTS[5:22]) @ FORWARD), 0.6 * 32 / (35 * np.pi) * np.sqrt(2 * PSI[5:22])
    ) < max(limit, 0.3 * (method != "smooth"))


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
