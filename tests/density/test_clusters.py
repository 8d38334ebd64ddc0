"""King's and Wilson's models, by each of their radii."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hpcfem

LOWERED = {hpcfem.King: np.expm1, hpcfem.Wilson: lambda energy: np.expm1(energy) - energy}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
both_models = pytest.mark.parametrize("kind", LOWERED)


def integral_over_velocity(kind, depth):
    """∫ f d³v with σ = 1, by Gauss's rule in the speed."""
    escape = np.sqrt(2 * max(depth, 0))
    speeds = escape * (NODES + 1) / 2
    return 2 * np.pi * escape * WEIGHTS @ (speeds**2 * LOWERED[kind](max(depth, 0) - speeds**2 / 2))


def tidal_and_half_mass_x(kind, w0):
    """From Poisson's equation for W and M, in x = r over the King radius. They are good to 1e-8."""

    def poisson(x, state):
        depth, mass = state
        return -mass / x**2, 9 * x**2 * integral_over_velocity(kind, depth) / central

    def edge(x, state):
        return state[0]

    edge.terminal = True
    central = integral_over_velocity(kind, w0)
    options = {"fun": poisson, "y0": [w0, 0], "method": "DOP853", "rtol": 1e-11, "atol": 1e-14}
    whole = solve_ivp(t_span=(1e-6, 1e5), events=edge, **options)
    half = solve_ivp(t_span=(1e-6, whole.t[-1]), events=lambda x, state: state[1] - whole.y[1, -1] / 2, **options)
    return whole.t[-1], half.t_events[0][0]


@both_models
@pytest.mark.parametrize("w0", [2, 8])
def test_each_radius_sets_the_size(kind, w0):
    tidal_x, half_mass_x = tidal_and_half_mass_x(kind, w0)
    for keys in ({"scale_radius": 3}, {"tidal_radius": 3 * tidal_x}, {"half_mass_radius": 3 * half_mass_x}):
        profile = kind(w0=w0, **keys)
        found = profile.scale_radius, profile.edge_radius, profile.radius_enclosing(0.5)
        np.testing.assert_allclose(found, 3 * np.array([1, tidal_x, half_mass_x]), rtol=1e-7)


@both_models
def test_the_df_is_the_lowered_maxwellian(kind):
    profile = kind(w0=6, mass=2, tidal_radius=10)
    model = hpcfem.solve(profile)
    # The King radius is √(9σ² / 4πGρ₀), and Φ = -GM/r at the edge.
    central_density = profile.density(0)
    sigma_squared = 4 * np.pi * central_density * profile.scale_radius**2 / 9
    scaled_energy = np.linspace(0.2, 5.9, 12)
    expected = central_density * LOWERED[kind](scaled_energy) / (sigma_squared**1.5 * integral_over_velocity(kind, 6))
    # The default tolerance.
    np.testing.assert_allclose(model.df(-0.2 - sigma_squared * scaled_energy, 0.0), expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["king", "wilson"])
def test_the_density_ends_at_the_tidal_radius(cli, name):
    tracer = f'[tracer]\nprofile = "{name}"\nw0 = 5\nmass = 2e5\ntidal_radius = "0.04 kpc"\n'
    Path("model.toml").write_text('[units]\nlength = "pc"\n' + tracer)
    (note,) = json.loads(cli("run", "model.toml", "--json").stdout)["notes"]
    assert "tidal_radius = 40 pc" in note
    inside, outside = hpcfem.load("model.h5").density([39.9, 40.01])
    assert inside > 0 == outside


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scale_radius": 1.0, "tidal_radius": 5}, "scale_radius and tidal_radius each set the size"),
        ({"half_mass_radius": 1, "tidal_radius": 5}, "tidal_radius and half_mass_radius each set the size"),
        ({"tidal_radius": 0}, "tidal_radius must be a finite number above 0"),
    ],
)
def test_one_good_radius_is_needed(keys, words):
    with pytest.raises(hpcfem.InputError, match=words):
        hpcfem.Wilson(w0=5, **keys)
