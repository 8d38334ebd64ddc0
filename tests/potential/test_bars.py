"""The forces of bars, against the integrals for an ellipsoid, closed forms and Jacobi's integral."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.stars import scattered_points

import hpcfem
from hpcfem.api.solve import make_problem
from hpcfem.config.model_file import read_problem
from hpcfem.potential.field import ForceField
from hpcfem.potential.grid import DEGREE, PADDING, Grid, trimmed

EXAMPLE = Path(__file__).parents[2] / "examples" / "barred_galaxy.toml"


def rotating(tracers, potential=None, **solver):
    return make_problem(tracers, None, potential, None, None, {"figure": {"pattern_speed": 0.5}, "solver": solver})


def ferrers_gradient(points, axes, index):
    """For G M = 1: 2 Γ(n + 5/2) / (√π n!) xᵢ ∫ (1 - m²(u))ⁿ du / ((aᵢ² + u) Δ(u)), from the u at which m(u) ≤ 1."""
    squares = np.square(axes)
    low = np.zeros(len(points))
    high = (points**2).sum(axis=1)
    for _ in range(60):
        middle = (low + high) / 2
        is_outside = (points**2 / (squares + middle[:, None])).sum(axis=1) > 1
        low = np.where(is_outside, middle, low)
        high = np.where(is_outside, high, middle)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    s = (nodes + 1) / 2
    scale = squares[2] + low[:, None]
    # Axes: (point, node, component).
    shifted = squares + (low[:, None] + scale * (s**-2 - 1))[..., None]
    depth = 1 - (points[:, None] ** 2 / shifted).sum(axis=2)
    integrand = depth**index * scale * s**-3 * weights / np.sqrt(shifted.prod(axis=2))
    factor = 2 * math.gamma(index + 2.5) / math.gamma(index + 1) / math.sqrt(math.pi)
    return factor * points * (integrand[..., None] / shifted).sum(axis=1)


@pytest.mark.parametrize(("index", "axes"), [(2, (1, 0.4, 0.25)), (1, (1, 0.4, 0.25)), (2, (1, 0.2, 0.1))])
def test_a_ferrers_bar_has_the_forces_of_the_integrals(index, axes):
    potential = rotating(hpcfem.Ferrers(index=index, axis_ratios=axes[1:])).potential
    points = np.vstack((scattered_points(1500, 0.02, 2, axes), scattered_points(500, 0.3, 30)))
    expected = ferrers_gradient(points, axes, index)
    errors = np.linalg.norm(potential.gradient(points) - expected, axis=1) / np.linalg.norm(expected, axis=1)
    # A quarter of the tolerance, even at the bar's ends.
    assert errors.max() < 5e-3
    assert np.sqrt(np.mean(errors**2)) < 1e-3
    assert errors.max() < potential.tables.force_error < 2e-2


@pytest.fixture(scope="module")
def galaxy():
    return read_problem(EXAMPLE)


def test_a_responding_halo_does_not_tighten_a_barred_galaxys_forces(galaxy):
    assert galaxy.gravity.allowed_error == 5e-3
    assert galaxy.potential.tables.force_error <= 5e-3
    assert rotating(hpcfem.Ferrers(axis_ratios=(0.4, 0.25)), tolerance=1e-2).gravity.allowed_error == 2.5e-3


def test_an_orbit_across_the_bars_end_keeps_its_jacobi_integral(galaxy):
    potential = galaxy.potential
    turn = np.array([0, 0, galaxy.pattern_speed])

    def rates(_, state):
        x, v = state.reshape(2, 3)
        return np.append(v - np.cross(turn, x), -potential.gradient(x[None])[0] - np.cross(turn, v))

    orbit = solve_ivp(rates, (0, 0.5), [8, 0, 0.3, 0, 50, 30], method="DOP853", rtol=1e-9, atol=1e-9).y.T
    x, v = orbit[:, :3], orbit[:, 3:]
    assert np.linalg.norm(x, axis=1).min() < 2
    jacobi = (v**2).sum(axis=1) / 2 + potential(x) - np.cross(x, v) @ turn
    # The integrator's own error, over some hundreds of steps.
    assert np.ptp(jacobi) < 1e-6 * 200**2


def test_skipping_harmonics_changes_nothing():
    """A number too small to matter, in place of each zero, makes the kernel read every harmonic."""
    size = 20 + DEGREE
    coefficients = np.pad(np.random.default_rng(1).normal(size=(5, size, size)), ((0, 0), (0, 0), (0, PADDING)))
    is_needed = np.zeros((5, size, size), dtype=bool)
    is_needed[1, 3, 20] = is_needed[2, 18, 4] = is_needed[3, 12, 9] = True
    lean = trimmed(Grid(coefficients, 0.1, 0.2), is_needed)
    assert len(lean.coefficients) == 4
    assert np.array_equal(lean.coefficients[:, :, :size][is_needed[:4]], coefficients[:, :, :size][is_needed])
    whole = lean._replace(coefficients=np.where(lean.coefficients == 0, 1e-100, lean.coefficients))
    points = scattered_points(3000, 0.01, 5)
    found, expected = (ForceField.make([], None)._replace(grid=grid).gradient(points) for grid in (lean, whole))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-50)


def test_a_harmonic_function_keeps_its_forces():
    def density(x, y, z):
        return np.exp(-(x**2 + (y / 0.6) ** 2 + (z / 0.3) ** 2) / 2)

    potential = rotating(density, lambda x, y, z: (x**2 + 1.69 * y**2 + 4 * z**2) / 2).potential
    points = scattered_points(200, 0.01, 30)
    np.testing.assert_allclose(potential.gradient(points), points * [1, 1.69, 4], rtol=1e-5)
