"""Closed forms and independent quadrature, with G = M = 1. Nothing here uses hpcfem."""

import mpmath as mp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import erf, gamma


def precise(function):
    """These formulas cancel badly at large or small radii."""

    def evaluate(*values):
        with mp.workdps(50):
            return float(function(*map(mp.mpf, map(float, values))))

    return np.vectorize(evaluate)


def hernquist_density(r):
    return 1 / (2 * np.pi * r * (1 + r) ** 3)


def hernquist_force(r):
    return 1 / (1 + r) ** 2


def plummer_density(r):
    return 3 / (4 * np.pi) * (1 + r**2) ** -2.5


def plummer_force(r):
    return r * (1 + r**2) ** -1.5


@precise
def hernquist_df(binding):
    q = mp.sqrt(binding)
    bracket = 3 * mp.asin(q) + q * mp.sqrt(1 - q**2) * (1 - 2 * q**2) * (8 * q**4 - 8 * q**2 - 3)
    return bracket / (8 * mp.sqrt(2) * mp.pi**3 * (1 - q**2) ** 2.5)


def hernquist_osipkov_merritt_df(q, radius):
    return hernquist_df(q) + np.sqrt(q) * (1 - 2 * q) / (np.sqrt(2) * np.pi**3 * radius**2)


def plummer_df(binding):
    return 24 * np.sqrt(2) * binding**3.5 / (7 * np.pi**3)


@precise
def hernquist_sigma(r):
    return mp.sqrt(r * (1 + r) ** 3 * mp.log(1 + 1 / r) - r * (25 + 52 * r + 42 * r**2 + 12 * r**3) / (12 * (1 + r)))


@precise
def tangential_hernquist_sigma(r):
    """For β = -1/(1 + r)."""
    bracket = 6 * mp.log((1 + r) / r) - (1 + 2 * r) * (6 * r**2 + 6 * r - 1) / (2 * r**2 * (1 + r) ** 2)
    return mp.sqrt(r**3 * (1 + r) * bracket)


def jeans_sigma(r, density, force, beta=lambda r: 0.0, outermost=1e8):
    """σ_r, from the Jeans equation integrated inwards as an ODE for the pressure."""

    def slope(x, pressure):
        radius = np.exp(x)
        return -2 * beta(radius) * pressure - density(radius) * force(radius) * radius

    x = np.log(r)
    first = 1e-20 * density(r[-1]) * force(r[-1]) * r[-1] * (r[-1] / outermost) ** 2
    pressure = solve_ivp(slope, (np.log(outermost), x[0]), [0.0], "DOP853", x[::-1], rtol=1e-11, atol=first).y[0]
    return np.sqrt(pressure[::-1] / density(r))


def largest_error(values, truths):
    return np.abs(np.asarray(values) / truths - 1).max()


def kuzmin_kutuzov(radius, z, a=1.0, c=0.5):
    """Ψ and ρ."""
    s = np.sqrt(a**2 * c**2 + c**2 * radius**2 + a**2 * z**2)
    psi = (radius**2 + z**2 + a**2 + c**2 + 2 * s) ** -0.5
    bracket = (a**2 + c**2) * radius**2 + 2 * a**2 * z**2 + 2 * a**2 * c**2 + a**4 + 3 * a**2 * s
    return psi, c**2 * psi**3 * bracket / (4 * np.pi * s**3)


def vertical_pressure(model, radius, z):
    """ρσ_z² of two integrals, for model(R, z) = (Ψ, ρ). Derivatives are by the complex step."""
    u, weights = np.polynomial.legendre.leggauss(400)
    heights, lengths = z[:, None] + np.sinh(5 * (u + 1)), 5 * weights * np.cosh(5 * (u + 1))
    psi, density = model(radius[:, None], heights + 1e-20j)
    return (density.real * -psi.imag * 1e20) @ lengths


def two_integral_jeans(model, radius, z):
    """σ_z² and ⟨v_φ²⟩."""
    density = model(radius, z)[1]
    slope = (vertical_pressure(model, radius * 1.0001, z) - vertical_pressure(model, radius * 0.9999, z)) / 2e-4
    vertical = vertical_pressure(model, radius, z) / density
    return vertical, vertical + slope / density - radius * model(radius + 1e-20j, z)[0].imag * 1e20


def power_law_df_moments(psi, k):
    """ρ, σ², and ⟨|v|⟩ along one axis, for f = εᵏ in any potential."""
    density = (2 * np.pi) ** 1.5 * gamma(k + 1) / gamma(k + 2.5) * psi ** (k + 1.5)
    return density, psi / (k + 2.5), np.sqrt(2 * psi / np.pi) * gamma(k + 2.5) / gamma(k + 3)


def miyamoto_nagai_dispersions(radius, z, a, b):
    """ρ, σ_z² and ⟨v_φ²⟩ of the two-integral model."""
    root = np.hypot(z, b)
    square = radius**2 + (a + root) ** 2
    density = b**2 * (a * radius**2 + (a + 3 * root) * (a + root) ** 2) / (4 * np.pi * square**2.5 * root**3)
    vertical = b**2 * (a + root) ** 2 / (8 * np.pi * root**2 * square**3) / density
    return density, vertical, vertical + a * b**2 * radius**2 / (4 * np.pi * root**3 * square**3) / density


def perfect_ellipsoid_density(points, axes):
    return 1 / (np.pi**2 * np.prod(axes) * (1 + ((points / axes) ** 2).sum(axis=1)) ** 2)


def king_density(r, w0):
    """ρ/ρ(0) at increasing radii, in King radii, from Poisson's equation ∇²W = -9ρ/ρ(0)."""

    def lowered(w):
        return np.exp(w) * erf(np.sqrt(w)) - np.sqrt(4 * w / np.pi) * (1 + 2 * w / 3)

    def slopes(radius, state):
        w, slope = state
        return slope, -9 * lowered(w) / lowered(w0) - 2 * slope / radius

    first = 1e-5
    start = w0 - 1.5 * first**2, -3 * first
    return lowered(solve_ivp(slopes, (first, r[-1]), start, "DOP853", r, rtol=1e-11, atol=1e-13).y[0]) / lowered(w0)
