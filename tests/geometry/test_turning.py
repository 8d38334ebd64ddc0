"""Orbits in a figure that turns."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hpcfem
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.orbit_library.scales import PERIOD, energies, orbit_scales
from hpcfem.geometry.orbit_library.smooth.follower import Follower
from hpcfem.geometry.orbit_library.smooth.labelling import HotBody
from hpcfem.geometry.orbit_library.turning import Turning
from hpcfem.geometry.rotating.follower import CHAOTIC, FAMILIES, TurningFollower
from hpcfem.geometry.rotating.labelling import TurningBody
from hpcfem.geometry.rotating.partners import bar_shares
from hpcfem.request.figure import Figure
from hpcfem.request.problem import Problem

# Binney & Tremaine's rotating logarithmic potential, whose unit of speed is so nearly 1 that it is its own table's.
CORE, RATIOS = 0.03, (0.8, 0.7)
FAR = np.full(3, 1e3)


@pytest.fixture(scope="module")
def tables():
    potential = hpcfem.Logarithmic(speed=np.hypot(1, CORE), core_radius=CORE, axis_ratios=RATIOS)
    tracer = hpcfem.Tracer(hpcfem.Plummer(), gravitates=False)
    found = Problem((tracer,), (potential,), figure=Figure(pattern_speed=1.0)).potential.tables
    assert (found.length, found.speed) == pytest.approx((1, 1))
    return found


def follower_in(tables, periods=16.0, reach=FAR):
    chart = EnergyChart.make(tables.axis, 1.0)
    return TurningFollower(tables.field, chart, periods, Turning(1.0, reach), corotation=1.0, by_jacobi=False)


def rates(_, state, speed):
    x, v = state[:3], state[3:]
    inverse_squares = np.array([1, *RATIOS]) ** -2.0
    gradient = (1 + CORE**2) * x * inverse_squares / (CORE**2 + x**2 @ inverse_squares)
    return np.hstack((v - np.cross([0, 0, speed], x), -gradient - np.cross([0, 0, speed], v)))


@pytest.mark.parametrize("speed", [1.0, -0.6])
@pytest.mark.parametrize(
    "start", [[0.4, 0.1, 0.05, 0.1, 0.7, 0.2], [2.5, 0, 0.3, 0.2, -0.9, 0.1], [9, 2, 1, 0, 1, 0.2]]
)
def test_an_orbit_solves_the_equations_of_the_turning_frame(tables, start, speed):
    start = np.array([start], float)
    size, circular = orbit_scales(tables.axis, energies(tables.field, start))
    duration = float(2 * PERIOD * size[0] / circular[0])
    expected = solve_ivp(rates, (0, duration), start[0], "DOP853", args=(speed,), rtol=1e-10, atol=1e-10).y[:, -1]
    orbits = Follower(tables.field, EnergyChart.make(tables.axis, 1.0), 2.0, Turning(speed, FAR)).follow(start)
    assert not orbits.is_lost.any()
    # The steps are made for an error of 1e-4 in the energy, which two periods turn into 1e-3 of a radian.
    np.testing.assert_allclose(
        orbits.ends[0] / np.repeat([size[0], 1], 3), expected / np.repeat([size[0], 1], 3), atol=5e-3
    )


def test_an_orbit_that_leaves_its_reach_has_escaped(tables):
    """Circular orbits of these radii."""
    states = np.array([[2.6, 0, 0, 0, -1, 0.05], [1.5, 0, 0, 0, -1, 0.05]])
    orbits = follower_in(tables, reach=np.array([3.0, 2.0, 1.0])).follow(states)
    assert orbits.has_escaped.tolist() == orbits.is_lost.tolist() == [True, False]


def test_orbits_of_known_families_are_named(tables):
    l4 = np.sqrt(1 + CORE**2 - (CORE * RATIOS[0]) ** 2)
    states = {
        "corotating": [0.02, l4, 0, -l4, 0.02, 0.02],
        "retrograde": [0.4, 0, 0, 0, -1.0, 0.05],
        "prograde": [3.0, 0, 0, 0, 1.0, 0.05],
        "x1": [0.01, 0, 0, 0, 0.001, 0.01],
    }
    orbits = follower_in(tables).follow(np.array(list(states.values())))
    assert [FAMILIES[family] for family in orbits.family] == list(states)


def test_chaotic_orbits_of_one_jacobi_integral_have_the_same_labels(tables):
    """Stars at rest in the figure on one contour of Φ_eff fall past the small core, which scatters them."""
    generator = np.random.default_rng(0)
    points = generator.normal(size=(64, 3))
    points *= 0.2 / np.linalg.norm(points, axis=1, keepdims=True)
    states = np.hstack((points, np.cross([0, 0, 1], points)))
    jacobi = energies(tables.field, states, 1.0)
    states[:, 5] = np.sqrt(2 * (jacobi.max() - jacobi))
    orbits = follower_in(tables, periods=40.0).follow(states)
    is_chaotic = orbits.family == CHAOTIC
    labels = np.column_stack((orbits.log_radius, TurningBody(HotBody(None, False), np.ones(2), 0.0).labels(orbits)))
    assert is_chaotic.sum() >= 5
    assert np.ptp(labels[is_chaotic], axis=0).max() < 1e-9
    assert np.ptp(labels[~is_chaotic], axis=0).min() > 1e-2


def test_a_bar_gets_the_orbits_of_which_it_was_made():
    """Three orbits in three cells. The bar is all of the first, and half of the second."""
    masses = np.array([[4.0, 0.2, 0], [0.2, 2, 0.2], [0, 0.2, 5]])
    in_bar = [1, 0.5, 0] @ masses
    shares = bar_shares(lambda c: c @ masses, masses.dot, in_bar / masses.sum(axis=0), in_bar.sum() / masses.sum())
    np.testing.assert_allclose(shares, [1, 0.5, 0], atol=0.02)
