"""Closed forms with G = M = 1 and a scale radius of 1. Nothing here uses hpcfem."""

import numpy as np

# In pc (km/s)² / Msun.
GRAVITY = 4.300917e-3


def hernquist_density(r):
    return 1 / (2 * np.pi * r * (1 + r) ** 3)


def hernquist_sigma(r):
    return np.sqrt(r * (1 + r) ** 3 * np.log(1 + 1 / r) - r * (25 + 52 * r + 42 * r**2 + 12 * r**3) / (12 * (1 + r)))


def tangential_hernquist_sigma(r):
    """For β = -1/(1 + r)."""
    bracket = 6 * np.log((1 + r) / r) - (1 + 2 * r) * (6 * r**2 + 6 * r - 1) / (2 * r**2 * (1 + r) ** 2)
    return np.sqrt(r**3 * (1 + r) * bracket)


def plummer_density(r):
    return 3 / (4 * np.pi) * (1 + r**2) ** -2.5


def plummer_sigma(r):
    return (36 * (1 + r**2)) ** -0.25


def plummer_df(energy):
    return 24 * np.sqrt(2) * (-energy) ** 3.5 / (7 * np.pi**3)


def plummer_surface_density(radius):
    return 1 / (np.pi * (1 + radius**2) ** 2)


def plummer_projected_sigma(radius):
    return np.sqrt(3 * np.pi / 64 / np.sqrt(1 + radius**2))


def kuzmin_surface_density(radius):
    return (1 + radius**2) ** -1.5 / (2 * np.pi)


def ellipsoidal_radius(points, b, c):
    return np.linalg.norm(points / np.array([1, b, c]), axis=-1)


def perfect_ellipsoid_density(points, b, c):
    return (1 + ellipsoidal_radius(points, b, c) ** 2) ** -2 / (np.pi**2 * b * c)


def kuzmin_kutuzov(points, a, c):
    """Φ and ρ."""
    radius, z = np.hypot(points[:, 0], points[:, 1]), points[:, 2]
    s = np.sqrt(a**2 * c**2 + c**2 * radius**2 + a**2 * z**2)
    psi = (radius**2 + z**2 + a**2 + c**2 + 2 * s) ** -0.5
    bracket = (a**2 + c**2) * radius**2 + 2 * a**2 * z**2 + 2 * a**2 * c**2 + a**4 + 3 * a**2 * s
    return -psi, c**2 * psi**3 * bracket / (4 * np.pi * s**3)


def miyamoto_nagai(points, a, b):
    """Φ, ρ and the two-integral σ_z²."""
    radius, root = np.hypot(points[:, 0], points[:, 1]), np.hypot(points[:, 2], b)
    square = radius**2 + (a + root) ** 2
    density = b**2 * (a * radius**2 + (a + 3 * root) * (a + root) ** 2) / (4 * np.pi * square**2.5 * root**3)
    return -(square**-0.5), density, b**2 * (a + root) ** 2 / (8 * np.pi * root**2 * square**3) / density
