"""The default model against closed forms and the Jeans equation.

A limit of 1e-4 is the default tolerance. One of 1e-6 is for a DF that is found with no mesh, by Abel inversion.
"""

import numpy as np
import pytest
from support import truths
from support.models import example
from support.truths import jeans_sigma, largest_error

import hpcfem

HERNQUIST_RADII, PLUMMER_RADII = np.geomspace(0.0102, 198, 57), np.geomspace(0.0465, 12.1, 57)
DENSITIES = {
    "hernquist": (hpcfem.Hernquist(), truths.hernquist_density, truths.hernquist_force, HERNQUIST_RADII),
    "plummer": (hpcfem.Plummer(), truths.plummer_density, truths.plummer_force, PLUMMER_RADII),
    "jaffe": (
        hpcfem.Jaffe(),
        lambda r: 1 / (4 * np.pi * r**2 * (1 + r) ** 2),
        lambda r: 1 / (r * (1 + r)),
        np.geomspace(1.01e-4, 98, 57),
    ),
}
BETAS = {
    "tangential centre": lambda r: -1 / (1 + r),
    "radial outskirts": lambda r: 0.6 * r / (1 + r),
    "-2": lambda r: -2 + 0 * r,
    "0.3": lambda r: 0.3 + 0 * r,
    "Osipkov-Merritt": lambda r: r**2 / (1 + r**2),
}
# A core allows no β above 0 at its centre.
POSSIBLE = [(density, beta) for density in DENSITIES for beta in BETAS if (density, beta) != ("plummer", "0.3")]


@pytest.mark.parametrize(("tolerance", "limit"), [(None, 1e-4), (1e-7, 1e-6)])
@pytest.mark.parametrize(
    ("profile", "truth", "binding"),
    [
        (hpcfem.Hernquist(), truths.hernquist_df, 1 / (1 + HERNQUIST_RADII)),
        (hpcfem.Plummer(), truths.plummer_df, 1 / np.hypot(1, PLUMMER_RADII)),
    ],
)
def test_ergodic_dfs(profile, truth, binding, tolerance, limit):
    assert largest_error(hpcfem.solve(profile, tolerance=tolerance).df(-binding, 1e-3), truth(binding)) < limit


def test_constant_beta_df_and_its_gradient():
    model, binding, momentum = hpcfem.solve(hpcfem.Hernquist(), beta=0.5), np.linspace(0.02, 0.9, 20), 0.01
    truth = 3 * binding**2 / (4 * np.pi**3 * momentum)
    assert largest_error(model.df(-binding, momentum), truth) < 1e-6
    assert largest_error(model.df_gradient(-binding, momentum), [-2 * truth / binding, -truth / momentum]) < 1e-5


def test_osipkov_merritt_df():
    model = hpcfem.solve(hpcfem.Hernquist(), beta={"inner": 0, "outer": 1, "radius": 2})
    q, momentum = np.linspace(0.02, 0.8, 20), 0.05
    assert largest_error(model.df(-q - momentum**2 / 8, momentum), truths.hernquist_osipkov_merritt_df(q, 2)) < 1e-6
    assert model.df(-0.01, 1.0) == 0


def test_gradient_of_a_finite_element_df_matches_differences():
    model, energy, momentum = example("hernquist"), np.linspace(-0.6, -0.05, 9), np.linspace(0.1, 1.2, 9)
    steps = [(1e-6, 0), (0, 1e-6)]
    differences = [(model.df(energy + e, momentum + m) - model.df(energy - e, momentum - m)) / 2e-6 for e, m in steps]
    np.testing.assert_allclose(model.df_gradient(energy, momentum), differences, rtol=1e-5)


@pytest.mark.parametrize(("name", "beta"), POSSIBLE)
def test_moments_meet_the_tolerance(name, beta):
    profile, density, force, r = DENSITIES[name]
    model = hpcfem.solve(profile, beta=BETAS[beta])
    assert model.summary["tolerance_met"]
    assert largest_error(model.density(r), density(r)) < 1e-4
    assert largest_error(model.sigma_r(r), jeans_sigma(r, density, force, BETAS[beta])) < 1e-4
    assert np.abs(model.beta(r) - BETAS[beta](r)).max() < 1e-4


def test_a_tight_tolerance_is_met_on_a_mesh():
    model = hpcfem.solve(hpcfem.Hernquist(), beta="-1/(1 + r)", tolerance=1e-7)
    assert largest_error(model.sigma_r(HERNQUIST_RADII), truths.tangential_hernquist_sigma(HERNQUIST_RADII)) < 1e-7


@pytest.mark.parametrize("r", [0.03, 0.4, 20])
def test_moments_are_integrals_of_the_df_far_within_the_tolerance(r):
    """Errors are measured with these integrals, so they may use up only a fiftieth of the default tolerance."""
    model, (nodes, weights) = example("hernquist"), np.polynomial.legendre.leggauss(500)
    speed, angle = (nodes[:, None] + 1) / 2 * np.sqrt(2 / (1 + r)), (nodes + 1) * np.pi / 4
    f = model.df(speed**2 / 2 - 1 / (1 + r), r * speed * np.sin(angle))
    mass = f * speed**2 * np.sin(angle) * np.outer(weights, weights) * np.pi**2 / 2 * np.sqrt(2 / (1 + r))
    assert f.min() > 0
    assert model.density(r) == pytest.approx(mass.sum(), rel=2e-6)
    assert model.sigma_r(r) ** 2 == pytest.approx((mass * (speed * np.cos(angle)) ** 2).sum() / mass.sum(), rel=2e-6)


@pytest.mark.filterwarnings("ignore::hpcfem.AccuracyWarning")
@pytest.mark.parametrize(("degree", "cap"), [(1, 5e-6), (2, 5e-7), (3, 2e-8)])
def test_order_of_convergence(degree, cap):
    r, counts = np.geomspace(0.03, 30, 201), np.array([20, 40, 80, 160])
    truth, errors = truths.tangential_hernquist_sigma(r), []
    for shells in counts:
        mesh, solver = {"shells": shells, "degree": degree}, {"nearest": True, "tolerance": 1e-8}
        model = hpcfem.solve(hpcfem.Hernquist(), beta="-1/(1 + r)", mesh=mesh, solver=solver)
        errors.append(np.sqrt(np.mean((model.sigma_r(r) / truth - 1) ** 2)))
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] > degree + 0.7
    assert errors[-1] < cap


def test_two_tracers_and_a_black_hole_share_one_potential():
    stars = hpcfem.Tracer(hpcfem.Hernquist(mass=0.2), beta=lambda r: 0.3 * r / (1 + r), name="stars")
    halo = hpcfem.Tracer(hpcfem.Hernquist(mass=5, scale_radius=4), name="halo")
    model, r = hpcfem.solve([stars, halo], potential=hpcfem.PointMass(0.002)), np.geomspace(0.05, 100, 20)
    densities = {
        "stars": lambda r: 0.2 * truths.hernquist_density(r),
        "halo": lambda r: 5 / 64 * truths.hernquist_density(r / 4),
    }

    def force(r):
        return 0.2 / (1 + r) ** 2 + 5 / (4 + r) ** 2 + 0.002 / r**2

    assert largest_error(model["stars"].sigma_r(r), jeans_sigma(r, densities["stars"], force, stars.beta)) < 1e-4
    assert largest_error(model["halo"].sigma_r(r), jeans_sigma(r, densities["halo"], force)) < 1e-4
    assert largest_error(model.density(r), densities["stars"](r) + densities["halo"](r)) < 1e-4


def test_python_functions_as_density_and_potential():
    model = hpcfem.solve(truths.hernquist_density, potential=lambda r: -1 / (1 + r))
    assert largest_error(model.sigma_r(HERNQUIST_RADII), truths.hernquist_sigma(HERNQUIST_RADII)) < 1e-4
