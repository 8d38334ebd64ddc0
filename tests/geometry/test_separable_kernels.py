"""Known DFs put into the matrices of discs and Stäckel potentials, with no solver."""

import dataclasses

import numpy as np
import pytest
from support.meshes import dense_matrix
from support.stars import moved_by_galpy, scattered_points
from support.truths import kuzmin_kutuzov, power_law_df_moments

import hpcfem
from hpcfem.api.solve import make_problem
from hpcfem.assembly.job import Job
from hpcfem.constraints.space import Fields
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace, axis_rule
from hpcfem.geometry.disc.geometry import Disc
from hpcfem.geometry.flattened.cell_space import CellSpace
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.confocal import Confocal
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.projection import Projection
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.sphere.smooth.discretise import discretise
from hpcfem.geometry.sphere.smooth.energy_mesh import Prior
from hpcfem.geometry.sphere.smooth.shell_widths import ShellWidths
from hpcfem.geometry.staeckel.chart import Chart
from hpcfem.geometry.staeckel.discretisation import StaeckelDiscretisation
from hpcfem.geometry.staeckel.orbits import family_of, turning_points
from hpcfem.geometry.two_integral.discretisation import MOMENTS, TwoIntegralDiscretisation
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.numerics.piecewise import constant, interpolate
from hpcfem.potential.radial import tabulate_potential
from hpcfem.potential.staeckel import from_spectrum
from hpcfem.request.sections import validated
from hpcfem.request.settings import JeansSection, Settings

K = 3
BODIES = {
    "triaxial": hpcfem.PerfectEllipsoid(axis_ratios=(0.8, 0.5)),
    "prolate": hpcfem.PerfectEllipsoid(axis_ratios=(0.5, 0.5)),
    "oblate": hpcfem.KuzminKutuzov(a=1, c=0.5),
}


def staeckel_potential(name):
    form = BODIES[name].staeckel_form()
    return from_spectrum(form.middle, form.short, form.spectrum)


def plane_speed_squared(radius):
    """Of the oblate body, by the complex step."""
    return -kuzmin_kutuzov(radius * (1 + 1e-20j), 0)[0].imag * 1e20


def power_law_mesh(name, count, degree):
    """f = εᵏ, on `count` cells along each angle."""
    potential = staeckel_potential(name.removesuffix(", two integrals"))
    chart, angle, whole = (
        Chart(potential, 0.5),
        spline_space(np.linspace(0, 1, count + 1), degree),
        spline_space([0, 1], 0),
    )
    radial = spline_space(0.5 * np.sinh(np.linspace(0, 2.5, 2 * count + 1)), degree)
    tests = TensorSpace((radial, angle if potential.gap else whole, angle if potential.gap < potential.span else whole))
    x = np.append(np.linspace(0, 2.5, 2 * count + 1), [3, 3.6, 4.4, 5.5, 7])
    if name.endswith("two integrals"):
        plane = tabulate_potential(plane_speed_squared, 1.0)
        cells, space = (
            Cells(Confocal(potential.gap, potential.span), tests, MOMENTS),
            TensorSpace((spline_space(x, 1), angle)),
        )
        depths = potential(cells.quadrature.points)
        return potential, TwoIntegralDiscretisation(
            EnergyChart.make(plane, 0.5), lambda at: K * np.log(-plane(np.exp(at))), cells, depths, space, 6
        )
    edges = [x, *(np.linspace(ends[0], ends[-1], count * (len(ends) - 1) + 1) for ends in chart.seams)]
    actions = TensorSpace(tuple(spline_space(each, 0) for each in edges))
    rules = tuple(
        axis_rule(axis, *composite_gauss(axis.edges, 4 if name == "triaxial" else 6)) for axis in actions.axes
    )
    return potential, StaeckelDiscretisation(chart, lambda energy: (-energy) ** K, tests, actions, rules)


def projection_errors(potential, cells, columns, points):
    """The rms relative errors in the density and in the stress."""
    density, _, stress = Projection.of(cells, columns, columns).moments(points)
    truth, variance, _ = power_law_df_moments(-potential(points), K)
    misses = density / truth - 1, stress / (truth * variance)[:, None, None] - np.eye(3)
    return np.array([np.sqrt(np.mean(miss**2)) for miss in misses])


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("name", [*BODIES, "oblate, two integrals"])
def test_projected_moments_converge_at_the_elements_order(name, degree):
    points, errors = scattered_points(2000, 0.1, 2.5), []
    for count in (4, 8) if name == "triaxial" else (6, 12):
        potential, mesh = power_law_mesh(name, count, degree)
        columns = dense_matrix(mesh).sum(axis=0).ravel()
        errors.append(projection_errors(potential, mesh.cells, columns, points))
    # Cells on the focal curves are singular, which costs up to half an order.
    assert np.log2(np.divide(*errors)).min() > degree + 0.5

    # The matrix's error adds in quadrature to that with which the cells hold the exact moments, and must be the less.
    density, variance, _ = power_law_df_moments(-potential(mesh.cells.quadrature.points), K)
    fields = density, *[density * variance] * 3, 0 * density
    exact = np.column_stack([mesh.cells.integrate(field) for field in fields]).ravel()
    assert (errors[1] < np.sqrt(2) * projection_errors(potential, mesh.cells, exact, points)).all()


@pytest.mark.parametrize("name", ["prolate", "oblate", "oblate, two integrals"])
def test_the_flow_matrix_gives_the_mean_speed(name):
    potential, mesh = power_law_mesh(name, 4, 1)
    density, _, speed = power_law_df_moments(-potential(mesh.cells.quadrature.points), K)
    expected = mesh.cells.integrate(density * speed * mesh.cells.quadrature.flow_arms)
    # Both sides are Gauss sums on cells three or more times as wide as those that serve a tolerance of 1e-3.
    np.testing.assert_allclose(dense_matrix(mesh).sum(axis=0)[:, 4], expected, rtol=2e-3)


@pytest.mark.parametrize("name", [*BODIES, "oblate, two integrals"])
def test_jeans_and_continuity_residuals_converge_to_zero(name):
    residuals = []
    for count in (4, 8) if name == "triaxial" else (6, 12):
        potential, mesh = power_law_mesh(name, count, 1)
        points, columns = mesh.cells.quadrature.points, dense_matrix(mesh).sum(axis=0).ravel()
        density, variance, _ = power_law_df_moments(-potential(points), K)
        space, fields = CellSpace(mesh.cells), Fields(density, density * variance, potential.gradient(points))
        balances = [space.jeans_balance(fields, JeansSection())]
        if name == "triaxial":
            balances.append(space.continuity_balance(fields))
        residuals.append([np.abs(each.operator @ columns - each.target).mean() for each in balances])
    # Linear elements would give a factor of 4. The focal curves cost about half an order.
    assert np.divide(*residuals).min() > 2.5
    # The error of linear interpolation, h²/8, on the widest cells, which have h = 0.16.
    assert max(residuals[1]) < 0.003


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_discs_matrix_converges_at_the_elements_order(degree):
    problem, errors, r = make_problem(hpcfem.KuzminDisc(), None, None, None, None, {}), [], np.geomspace(0.1, 5, 200)
    target, psi = Disc(problem, *problem.tracers, problem.settings, Job()).sphere.target, 1 / np.hypot(1, r)
    log_g = interpolate(lambda x: -K * np.log(np.hypot(1, np.exp(x))) - np.log(2 * np.pi), target.grid, 9)
    for count in (40, 80):
        settings = validated(Settings, {"mesh": {"shells": count, "degree": degree}})
        mesh = discretise(
            ShellWidths.first(target, settings), Prior(log_g, constant(0.0), 0.5, 0.0, target.grid[-1]), settings
        )
        splines = Shells(mesh.shells, mesh.moments).project(dense_matrix(mesh).sum(axis=0))
        moments = 2 * r * (mesh.shells.design(r) @ splines).T
        surface = 2 * np.pi * psi ** (K + 1) / (K + 1)
        errors.append(np.sqrt(np.mean((moments / (surface * np.array([r**0, psi / (K + 2), psi / (K + 2)])) - 1) ** 2)))
    assert np.log2(errors[0] / errors[1]) > degree + 0.7


def galpy_ellipsoid():
    from galpy.potential import PerfectEllipsoidPotential

    return PerfectEllipsoidPotential(amp=1, a=1, b=0.8, c=0.5, glorder=40)


def test_potentials_match_galpy_and_the_closed_form():
    points = scattered_points(20, 0.01, 5)
    radius, azimuth = np.hypot(*points[:, :2].T), np.arctan2(points[:, 1], points[:, 0])
    theirs = [galpy_ellipsoid()(*place) for place in zip(radius, points[:, 2], azimuth, strict=True)]
    np.testing.assert_allclose(staeckel_potential("triaxial")(points), theirs, rtol=1e-6)
    points = scattered_points(200, 0.01, 1e4)
    truths = kuzmin_kutuzov(np.hypot(*points[:, :2].T), points[:, 2])
    np.testing.assert_allclose(-staeckel_potential("oblate")(points), truths[0], rtol=1e-6)


@pytest.mark.parametrize(("y", "z", "family"), [(0.6, 0.5, 0), (1.6, 0.5, 1), (0.5, 1.4, 2), (1.6, 1.5, 3)])
def test_orbit_averages_match_an_integrated_orbit(y, z, family):
    potential, mesh = power_law_mesh("triaxial", 2, 1)
    labels, system = np.array([[1.9], [y], [z]]), mesh.cells.coordinates
    spaces = tuple(spline_space([label[0] - 0.01, label[0] + 0.01], 0) for label in labels)
    rules = tuple(axis_rule(space, label, np.ones(1)) for space, label in zip(spaces, labels, strict=True))
    (matrix,) = dense_matrix(dataclasses.replace(mesh, actions=TensorSpace(spaces), rules=rules))
    ((first, second, third),) = mesh.chart.orbits(*labels)[0]
    assert family_of(potential, second, third) == family

    # Start on the long axis, or in the y-z plane, with the speeds that these turning points give.
    roots = np.array(
        [(first + max(second, 0)) / 2, (min(second, 0) + max(third, -potential.gap)) / 2, -potential.span + 1e-3]
    )
    turning = np.array([first, second, third])
    sums = (
        potential.weights / np.prod(turning[:, None] + potential.poles, axis=0) / (roots[:, None] + potential.poles)
    ).sum(axis=1)
    speeds = np.sqrt(
        np.abs(
            2 * sums * np.prod(roots[:, None] - turning, axis=1) / np.prod(roots[:, None] - roots + np.eye(3), axis=1)
        )
    )
    offsets = -potential.offsets
    start = np.sqrt(
        np.abs(np.prod(roots - offsets[:, None], axis=1) / np.prod(offsets - offsets[:, None] + np.eye(3), axis=1))
    )[None]
    launch = speeds @ system.roots(start)[1]
    points, velocities = (
        each[0] for each in moved_by_galpy(start, launch, galpy_ellipsoid(), np.linspace(0, 2e4, 60001), 1e-10)
    )
    np.testing.assert_allclose(turning_points(potential, points[-1:], velocities[-1:])[0][0], turning, atol=1e-4)

    places, frames = system.locate(np.abs(points))
    squares = np.einsum("nij,nj->ni", frames, velocities * np.sign(points)) ** 2
    designs = [axis.design(place) for axis, place in zip(mesh.tests.axes, places, strict=True)]
    averages = np.einsum(
        "ni,nj,nk,nm->ijkm", *designs, np.column_stack((points[:, 0] ** 0, squares)), optimize=True
    ) / len(points)
    expected = matrix[:, :4] / matrix[:, 0].sum()
    # Several hundred radial periods leave a time average good to under 1%.
    assert (np.abs(averages.reshape(-1, 4) - expected) / expected.max(axis=0)).max() < 0.01
