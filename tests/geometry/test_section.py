"""The quadrature over a surface of section, with no solver."""

import numpy as np
import pytest
from support.truths import power_law_df_moments

import hpcfem
from hpcfem.api.solve import make_problem
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.cylindrical import Cylindrical
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.polar import Polar
from hpcfem.geometry.orbit_library.scales import energies
from hpcfem.geometry.orbit_library.shapes import V_Z_SQUARED, Z_SQUARED
from hpcfem.geometry.orbit_library.smooth.bins import MOMENTS
from hpcfem.geometry.orbit_library.smooth.follower import Follower
from hpcfem.geometry.orbit_library.smooth.lattice import Lattice
from hpcfem.geometry.orbit_library.smooth.section import Placing, starts_at


def follower_for(profile, periods=12.0):
    tables = make_problem(profile, None, None, None, None, {"solver": {"integrate_orbits": True}}).potential.tables
    return Follower(tables.field, EnergyChart.make(tables.axis, 1.0), periods)


@pytest.mark.parametrize(
    ("profile", "coordinates"),
    [
        (hpcfem.Hernquist(axis_ratios=(0.8, 0.6)), Polar()),
        (hpcfem.MiyamotoNagai(a=1, b=0.5), Polar()),
        (hpcfem.MiyamotoNagai(a=1, b=0.5), Cylindrical()),
    ],
    ids=["cusp", "disc", "cylinder"],
)
def test_a_power_law_df_gives_its_density_and_stresses(profile, coordinates):
    """The volumes are true ones: nothing here is normalised."""
    follower, count = follower_for(profile), 8192
    angle = spline_space([0, 0.4, 1], 1)
    around = spline_space([0, 1], 0) if profile.symmetry == "oblate" else angle
    cells = Cells(coordinates, TensorSpace((spline_space([0, 0.25, 0.6, 1.5, 4], 1), around, angle)), MOMENTS)
    energy, first, second, phase, turn = Lattice.shifted(count, np.random.default_rng(0)).points(np.arange(count)).T
    efolds = np.log(60 / 0.01)
    weights = np.full(count, efolds * np.pi / 2 / count)
    starts = starts_at(
        follower.field, Placing(np.log(0.01) + efolds * energy, first, second * np.pi / 2, phase, turn, weights)
    )
    orbits = follower.follow(starts.states, cells)
    masses = starts.fluxes * orbits.return_time * energies(follower.field, starts.states) ** 4
    sums = dict(zip(MOMENTS, np.tensordot(masses, orbits.averages, 1).T, strict=False))

    density, variance, _ = power_law_df_moments(-follower.field(cells.quadrature.points), 4)
    pressure = cells.integrate(density * variance)
    expected = {"density": cells.integrate(density), "radial": pressure, "azimuthal": pressure, "polar": pressure}
    for name, values in expected.items():
        # About 1,500 orbits reach a cell, and independent ones would scatter by 3% or more.
        assert np.sqrt(np.mean((sums[name] / values - 1) ** 2)) < 0.03, name
        assert sums[name].sum() == pytest.approx(values.sum(), rel=5e-3), name
    assert np.sqrt(np.mean((sums["radial_polar"] / pressure) ** 2)) < 0.03


def test_a_thin_orbit_keeps_its_vertical_oscillation():
    """It is under a ten-thousandth of the orbit in size, and harmonic, with ν² = GM (a + b) / (b D³)."""
    a, b, radius = 1.0, 0.05, 2.0
    follower = follower_for(hpcfem.MiyamotoNagai(a=a, b=b))
    place = np.array([[radius / (a + b), 0, 0]])
    v_circ = np.sqrt(follower.field.gradient(place)[0, 0] * place[0, 0])
    nu = v_circ / place[0, 0] * np.sqrt((a + b) / b)
    v_z = 3e-4 * v_circ
    orbits = follower.follow(np.hstack((place, [[0, v_circ, v_z]])))
    assert orbits.shapes[0, [Z_SQUARED, V_Z_SQUARED]] == pytest.approx([v_z**2 / (2 * nu**2), v_z**2 / 2], rel=0.01)
    assert orbits.return_time[0] == pytest.approx(2 * np.pi / nu, rel=1e-3)


def test_an_orbit_does_not_depend_on_its_neighbours_in_the_lanes():
    follower = follower_for(hpcfem.Hernquist(axis_ratios=(0.8, 0.6)), 3.0)
    states = np.random.default_rng(0).uniform(-0.5, 0.5, (21, 6))
    together = follower.follow(states, stars=4)
    alone = follower.follow(states[17:18], stars=4)
    assert np.array_equal(together.shapes[17], alone.shapes[0])
    assert np.array_equal(together.stars[17], alone.stars[0])
