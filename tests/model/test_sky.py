"""Projections against closed forms and independent quadrature, and linear observables.

Plummer's DF comes from Abel inversion, and is held to 1e-6. Seeing adds a quadrature, and gets 1e-5. Whatever rests on
a mesh, or on velocity distributions, gets the default tolerance of 1e-4.
"""

import functools

import numpy as np
import pytest
from scipy import special
from scipy.integrate import dblquad, quad
from support import truths
from support.models import example
from support.stars import assert_mean
from support.truths import largest_error

import hpcfem

RADII = np.geomspace(0.03, 10, 8)


@functools.cache
def plummer():
    return hpcfem.solve(hpcfem.Plummer())


def plummer_sky(radius):
    """Σ and σ²."""
    return 1 / (np.pi * (1 + radius**2) ** 2), 3 * np.pi / (64 * np.hypot(1, radius))


def plummer_profile(velocity, radius):
    """Σ × the distribution of v_los."""
    line = quad(
        lambda z: max((1 + radius**2 + z**2) ** -0.5 - velocity**2 / 2, 0) ** 4.5, 0, min(2 / (velocity**2 + 1e-9), 300)
    )
    return 2 * line[0] * 2 * np.pi / 4.5 * truths.plummer_df(1.0)


@pytest.mark.parametrize("component", ["los", "radial", "tangential", "proper_motion"])
def test_plummer(component):
    assert largest_error(plummer().surface_density(RADII), plummer_sky(RADII)[0]) < 1e-6
    assert largest_error(plummer().projected_dispersion(RADII, component=component) ** 2, plummer_sky(RADII)[1]) < 1e-6


@pytest.mark.parametrize("radius", [0.05, 0.7, 12])
def test_anisotropic_hernquist(radius):
    def along(factor):
        def integrand(t):
            r = radius * np.cosh(t)
            return (
                2
                * r
                * truths.hernquist_density(r)
                * factor(truths.tangential_hernquist_sigma(r) ** 2, -1 / (1 + r), (radius / r) ** 2)
            )

        return quad(integrand, 0, 15, epsabs=0, epsrel=1e-7)[0]

    model, density = example("hernquist"), along(lambda *_: 1)
    factors = {
        "los": lambda s, b, q: s * (1 - b * q),
        "radial": lambda s, b, q: s * (1 - b + b * q),
        "tangential": lambda s, b, q: s * (1 - b),
    }
    assert model.surface_density(radius) == pytest.approx(density, rel=1e-4)
    for component, factor in factors.items():
        assert model.projected_dispersion(radius, component=component) ** 2 == pytest.approx(
            along(factor) / density, rel=1e-4
        )


def test_annuli_and_seeing():
    assert plummer().surface_density(0.5, 2) == pytest.approx((0.8 - 0.2) / (np.pi * 3.75), rel=1e-6)

    def blurred(radius, power):
        def integrand(y, x):
            density, variance = plummer_sky(np.hypot(x + radius, y))
            return density * variance**power * np.exp(-(x**2 + y**2) / 0.18) / (0.18 * np.pi)

        return dblquad(integrand, -2, 2, -2, 2, epsabs=1e-9)[0]

    assert plummer().surface_density(0.4, psf=0.3) == pytest.approx(blurred(0.4, 0), rel=1e-5)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    density, pressure = (weights * (nodes + 1) @ [blurred((node + 1) / 2, power) for node in nodes] for power in (0, 1))
    assert plummer().projected_dispersion(0, 1, psf=0.3) ** 2 == pytest.approx(pressure / density, rel=1e-5)


def test_velocity_distribution_and_gauss_hermite_moments():
    velocity = np.linspace(-1.5, 1.5, 121)
    truth = np.array([plummer_profile(each, 0.6) for each in velocity]) / plummer_sky(0.6)[0]
    np.testing.assert_allclose(plummer().velocity_distribution(velocity[::10], 0.6), truth[::10], atol=1e-4)
    found = plummer().gauss_hermite(0.6)
    scaled = velocity / found["sigma"]
    h0, h2, h4 = (
        truth @ (special.eval_hermite(n, scaled) * np.exp(-(scaled**2) / 2)) / np.sqrt(2**n * special.factorial(n))
        for n in (0, 2, 4)
    )
    assert [0, found["h4"]] == pytest.approx([h2 / h0, h4 / h0], abs=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"solver": {"method": "nodal"}, "objective": {"quadratic": 1e-2}}], ids=["smooth", "nodal"]
)
def test_observables_steer_a_sphere(options):
    """Isotropy gives a third of the kinetic energy, 3π/32, to the radial motion. Ask for 40%."""
    wanted = hpcfem.Observable(lambda r: 1 + 0 * r, "radial", 0.4 * 3 * np.pi / 32, 1e-5)
    model = hpcfem.solve(hpcfem.Tracer(hpcfem.Plummer(), observables=[wanted]), **options)
    stars = model.sample(400_000, seed=1)
    radial = (stars.positions * stars.velocities).sum(axis=1) / np.linalg.norm(stars.positions, axis=1)
    assert_mean(stars.masses.sum() * radial**2, wanted.value)
    assert model.summary["tracers"]["tracer"]["chi_squared"] < 1


def test_observables_steer_a_flattened_model():
    """Ask for a tenth more azimuthal motion, inside a Gaussian window, than the two-integral model has."""

    def window(x, y, z):
        return np.exp(-(2 * x**2 + y**2 + z**2) / 12)

    nodes, weights = np.polynomial.legendre.leggauss(30)
    radius, z = (grid.ravel() for grid in np.meshgrid(6 * (nodes + 1), 6 * (nodes + 1)))
    # The window's mean around a ring is a Bessel function.
    volumes = 4 * np.pi * radius * 36 * np.outer(weights, weights).ravel() * special.i0e(radius**2 / 24)
    _, azimuthal = truths.two_integral_jeans(truths.kuzmin_kutuzov, radius, z)
    wanted = 1.1 * (volumes * window(0, radius, z) * truths.kuzmin_kutuzov(radius, z)[1]) @ azimuthal

    observable = hpcfem.Observable(window, "azimuthal", wanted, 1e-4 * wanted)
    tracer = hpcfem.Tracer(hpcfem.KuzminKutuzov(a=1, c=0.5), integrals=3, observables=[observable])
    stars = hpcfem.solve(tracer, tolerance=0.03, mesh={"shells": 14}).sample(200_000, seed=1)
    x, y, z = stars.positions.T
    rotation = np.cross(stars.positions, stars.velocities)[:, 2] / np.hypot(x, y)
    assert_mean(stars.masses.sum() * rotation**2 * window(x, y, z), wanted)
