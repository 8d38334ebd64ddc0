"""Spheroids that respond beside a rotating bar, against the axisymmetric route, means by quadrature and f(E)."""

import dataclasses

import numpy as np
import pytest
from support.stars import scattered_points

import hpcfem
from hpcfem.api.solve import make_problem
from hpcfem.assembly.job import Job
from hpcfem.equilibrium.response import with_response
from hpcfem.potential.azimuthal_mean import azimuthal_mean

HALO = hpcfem.Hernquist(mass=3, scale_radius=1.5)
BAR = hpcfem.Ferrers(scale_radius=2, axis_ratios=(0.4, 0.25))
POINTS = scattered_points(60, 0.1, 10)


def problem_of(tracers, potential=None, speed=0.5):
    return make_problem(tracers, None, potential, None, None, {"figure": {"pattern_speed": speed}})


def mean_over_azimuth(potential, points):
    azimuths = np.pi / 2 * (np.arange(64) + 0.5) / 64
    radii = np.hypot(points[:, 0], points[:, 1])
    rings = [np.column_stack((radii * np.cos(phi), radii * np.sin(phi), points[:, 2])) for phi in azimuths]
    return np.mean([potential(ring) for ring in rings], axis=0)


@pytest.mark.parametrize(
    "sources",
    [
        [hpcfem.Plummer(axis_ratios=(0.9, 0.8)), hpcfem.PointMass()],
        [hpcfem.Logarithmic(axis_ratios=(0.8, 0.7))],
        [hpcfem.Logarithmic(core_radius=0, axis_ratios=(0.8, 0.7)), hpcfem.Plummer(axis_ratios=(0.7, 0.2))],
    ],
    ids=["multipoles", "formula", "formula and grid"],
)
def test_the_mean_over_azimuth(sources):
    potential = problem_of(hpcfem.Tracer(HALO, gravitates=False), sources).potential
    mean = azimuthal_mean(potential)
    assert mean.tables.pattern_speed == 0
    np.testing.assert_allclose(mean(POINTS), mean_over_azimuth(potential, POINTS), atol=1e-5)


def test_a_bar_that_is_nearly_oblate_gives_the_axisymmetric_response():
    halo = hpcfem.Tracer(HALO, responds=True)
    oblate = hpcfem.Plummer(axis_ratios=(1, 0.2))
    expected = hpcfem.solve(halo, potential=oblate)
    given = problem_of(halo, dataclasses.replace(oblate, axis_ratios=(0.9999, 0.2)))
    problem, _ = with_response(given, Job())
    (tracer,) = problem.tracers
    np.testing.assert_allclose(tracer.body.density_at(POINTS), expected.density(POINTS), rtol=1e-2)
    np.testing.assert_allclose(-problem.potential.gradient(POINTS), expected.force(POINTS), rtol=5e-3)
    # Without the response, both would be far off.
    assert np.abs(HALO.density_at(POINTS) / expected.density(POINTS) - 1).max() > 0.1
    assert np.abs(given.potential.gradient(POINTS) / expected.force(POINTS) + 1).max() > 0.03


@pytest.fixture(scope="module")
def galaxy():
    """The problem before and after. The stars respond and do not gravitate."""
    disc = hpcfem.ExponentialDisc(scale_height=0.2)
    stars = hpcfem.Tracer(hpcfem.Hernquist(scale_radius=0.5), gravitates=False, integrals=3)
    given = problem_of([BAR, disc, HALO, stars])
    return given, with_response(given, Job())[0]


def test_round_tracers_respond_beside_a_disc_and_keep_their_measures(galaxy):
    given, problem = galaxy
    assert [tracer.responds for tracer in problem.tracers] == [False, False, True, True]
    assert problem.pattern_speed == problem.potential.tables.pattern_speed == 0.5
    assert problem.gravity.sources == given.gravity.sources
    assert problem.notes == given.notes
    halo = problem.tracers[2].body
    assert (halo.symmetry, halo.total_mass, halo.size) == ("oblate", pytest.approx(3), 1.5)
    np.testing.assert_allclose(halo.surface(0.25, np.eye(3)), 1.5, rtol=1e-6)
    sines, weights = np.polynomial.legendre.leggauss(200)
    sphere = np.column_stack((np.sqrt(1 - sines**2), 0 * sines, sines))
    assert halo.density_at(sphere) @ weights / 2 == pytest.approx(3 * 1.5 / (2 * np.pi * 2.5**3), rel=1e-4)


@pytest.mark.parametrize("number", [2, 3])
def test_the_density_follows_the_mean_potential(galaxy, number):
    """As that of any f(E) does."""
    _, problem = galaxy
    density_at = problem.tracers[number].body.density_at
    in_plane = np.outer([0.3, 1, 3], [0.6, 0.8, 0])
    heights = np.geomspace(0.1, 4, 500)
    depths = problem.potential(np.outer(heights, [0, 0, 1]))
    on_axis = np.outer(np.interp(mean_over_azimuth(problem.potential, in_plane), depths, heights), [0, 0, 1])
    assert (on_axis[:, 2] < 0.96 * np.array([0.3, 1, 3])).all()
    np.testing.assert_allclose(density_at(on_axis), density_at(in_plane), rtol=1e-2)


def test_the_potential_is_that_of_the_flattened_densities(galaxy):
    given, problem = galaxy
    bodies = [tracer.body for tracer in problem.tracers[:3]]
    halo = hpcfem.Tracer(lambda x, y, z: bodies[2].density_at(np.stack((x, y, z), axis=-1)))
    expected = problem_of([*bodies[:2], halo]).potential.gradient(POINTS)
    np.testing.assert_allclose(problem.potential.gradient(POINTS), expected, rtol=5e-3)
    assert np.abs(given.potential.gradient(POINTS) / expected - 1).max() > 0.03


def test_a_figure_at_rest_has_no_response():
    disc = hpcfem.ExponentialDisc(scale_height=0.2)
    assert not any(tracer.responds for tracer in problem_of([BAR, disc, HALO], speed=0).tracers)
    with pytest.raises(hpcfem.InputError, match="responds needs a potential that is symmetric about z"):
        problem_of([BAR, hpcfem.Tracer(HALO, responds=True)], speed=0)


def test_a_disc_may_lie_in_a_prolate_potential_that_turns():
    disc = hpcfem.Tracer(hpcfem.ExponentialDisc(scale_height=0.2), gravitates=False)
    assert problem_of(disc, hpcfem.Ferrers(axis_ratios=(0.4, 0.4))).pattern_speed == 0.5
