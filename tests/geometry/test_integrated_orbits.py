"""The integrator and the library's matrix, with no solver."""

import numpy as np
import pytest
from support.meshes import dense_matrix, hernquist_mesh
from support.models import example
from support.stars import moved_by_galpy, scattered_points
from support.truths import power_law_df_moments

import hpcfem
from hpcfem.api.solve import make_problem
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.polar import Polar
from hpcfem.geometry.orbit_library.weighted.averages import MOMENTS
from hpcfem.geometry.orbit_library.weighted.integrator import OrbitIntegrator
from hpcfem.geometry.orbit_library.weighted.starts import make_starts
from hpcfem.geometry.orbit_library.weighted.stepper import moved
from hpcfem.geometry.sphere.nodal.df import NodalDF
from hpcfem.geometry.staeckel.orbits import family_of, turning_points
from hpcfem.potential.field import ForceField
from hpcfem.potential.staeckel import from_spectrum

ELLIPSOID = hpcfem.PerfectEllipsoid(axis_ratios=(0.8, 0.5))


def integrator_for(profile, periods, *others):
    """The integrator, and the unit of speed that it works in."""
    problem = make_problem(profile, None, list(others), None, None, {"solver": {"integrate_orbits": True}})
    tables = problem.gravity.field_tables()
    return OrbitIntegrator(tables.field, EnergyChart.make(tables.axis, 1.0), periods), tables.speed


def test_orbits_match_galpy():
    from galpy.potential import LogarithmicHaloPotential

    field = ForceField.make([hpcfem.Logarithmic(core_radius=0.1, axis_ratios=(0.9, 0.7)).closed_form()], None)
    states = np.hstack((scattered_points(11, 0.5, 2), scattered_points(11, 0.3, 1, seed=1)))
    theirs = moved_by_galpy(
        states[:, :3], states[:, 3:], LogarithmicHaloPotential(core=0.1, b=0.9, q=0.7), np.array([0, 10, 20.0]), 1e-12
    )
    np.testing.assert_allclose(
        moved(field, states, np.tile([20, 1, 1, 1e-11], (11, 1))),
        np.hstack(theirs)[:, [2, 5]].reshape(11, 6),
        atol=1e-7,
    )


def test_close_passes_of_a_black_hole_keep_the_kepler_orbit():
    field, gaps = ForceField.make([hpcfem.PointMass(1).closed_form()], None), np.geomspace(1e-8, 0.5, 8)
    states = np.transpose([2 - gaps, 0 * gaps, 0 * gaps, 0 * gaps, np.sqrt(gaps / (2 - gaps)), 0 * gaps])
    np.testing.assert_allclose(moved(field, states, np.tile([20 * np.pi, 2, 0.7, 1e-8], (8, 1))), states, atol=1e-4)


def test_a_lost_orbit_is_counted_and_leaves_no_nan():
    integrator, _ = integrator_for(hpcfem.Plummer(), 10, hpcfem.PointMass(0.1))
    tests = TensorSpace((spline_space([0, 1, 3], 1), *[spline_space([0, 1], 0)] * 2))
    averages, orbits = integrator.follow(np.array([[1.0, 0, 0, 0, 0, 0], [1, 0, 0, 0, 0.7, 0.2]]), tests)
    assert orbits.lost.tolist() == [1, 0]
    assert averages[:, :, MOMENTS.index("density")].sum(axis=1) == pytest.approx([0, 1])
    assert np.isfinite(orbits.table()).all()


def test_families_are_recognised_and_chaos_only_where_it_is():
    integrator, speed = integrator_for(ELLIPSOID, 100)
    states = make_starts(integrator.field, integrator.chart, (0.5, 5), 128, False).states
    _, orbits = integrator.follow(states)
    form = ELLIPSOID.staeckel_form()
    potential = from_spectrum(form.middle, form.short, form.spectrum)
    turning, _ = turning_points(potential, states[:, :3], states[:, 3:] * speed)
    # No orbit of a Stäckel potential is chaotic. The misses lie near a separatrix, where 100 periods do not tell.
    assert (orbits.family == np.minimum(family_of(potential, turning[:, 1], turning[:, 2]), 2)).mean() > 0.85
    assert orbits.chaotic.mean() < 0.08
    cusp, _ = integrator_for(hpcfem.Hernquist(axis_ratios=(0.8, 0.6)), 100, hpcfem.PointMass(0.01))
    assert cusp.follow(np.hstack((scattered_points(16, 0.5, 1), np.zeros((16, 3)))))[1].chaotic.mean() > 0.6


def library_sums(integrator, cells, weight, radii, count, is_axisymmetric):
    """The matrix summed with f = weight(states), and its noise."""
    starts, sums = make_starts(integrator.field, integrator.chart, radii, count, is_axisymmetric), 0
    masses = starts.volumes * weight(starts.states)
    for part in np.array_split(np.arange(count), count // 512):
        sums += np.tensordot(
            [masses[part], masses[part] * starts.half[part]], integrator.follow(starts.states[part], cells.space)[0], 1
        )
    return sums


@pytest.mark.parametrize(
    "profile", [hpcfem.Hernquist(axis_ratios=(0.8, 0.6)), hpcfem.MiyamotoNagai(a=1, b=0.5)], ids=["cusp", "disc"]
)
def test_a_power_law_df_gives_its_density_and_stresses(profile):
    integrator, _ = integrator_for(profile, 6)
    angle, is_axisymmetric = spline_space([0, 0.4, 1], 0), profile.symmetry == "oblate"
    axes = (
        spline_space([0, *[0.1] * (not is_axisymmetric), 0.25, 0.6, 1.5, 4], 0),
        spline_space([0, 1], 0) if is_axisymmetric else angle,
        angle,
    )
    cells = Cells(Polar(), TensorSpace(axes), MOMENTS)
    sums = library_sums(
        integrator, cells, lambda states: (-integrator.energies(states)) ** 4, (0.01, 40), 16384, is_axisymmetric
    )[0]
    density, variance, _ = power_law_df_moments(-integrator.field(cells.quadrature.points), 4)
    np.testing.assert_allclose(sums[:, MOMENTS.index("density")], cells.integrate(density), rtol=0.02)
    stresses = sums[:, 3:9] / cells.integrate(density * variance)[:, None]
    assert np.abs(stresses - [1, 1, 1, 0, 0, 0]).max() < 0.06


def assert_within_noise(ours, noise, theirs):
    misses, scatter = (np.sqrt(np.mean(values**2)) for values in (ours / theirs - 1, noise / theirs))
    assert misses < 2 * scatter < 0.1


def test_a_sphere_has_the_quadrature_routes_matrix():
    integrator, speed = integrator_for(hpcfem.Hernquist(), 6)
    mesh = hernquist_mesh(shells=8, actions=[6, 12], radii=[0.1, 5], semi_major_axes=[0.02, 40])
    a = mesh.actions.axes[0].centres
    coefficients = np.outer((a > a[0]) * (a < a[-1]) / (1 + a) ** 4, np.sin(np.pi * np.arange(13) / 12) ** 2).ravel()
    df = NodalDF(mesh.mesh.potential, mesh.actions, coefficients, projection=None)

    def weight(states):
        momentum = np.linalg.norm(np.cross(states[:, :3], states[:, 3:]), axis=1)
        return speed**3 * df.of_integrals(integrator.energies(states) * speed**2, momentum * speed)

    whole = spline_space([0, 1], 0)
    cells = Cells(Polar(), TensorSpace((spline_space(np.append(0, mesh.shells.edges), 1), whole, whole)), MOMENTS)
    ours, noise = library_sums(integrator, cells, weight, (0.02, 60), 4096, False)[:, 2:, 2:4] * [1, speed**2]
    assert_within_noise(ours, noise, np.tensordot(coefficients, dense_matrix(mesh), 1)[1:, :2])


def test_the_perfect_ellipsoid_has_the_quadrature_routes_matrix():
    integrator, speed = integrator_for(ELLIPSOID, 10)
    df = example("perfect_ellipsoid", "mesh.shells=10", "solver.tolerance=0.1")
    angle = spline_space([0, 1], 1)
    cells = Cells(Polar(), TensorSpace((spline_space([0, 0.5, 1, 2], 1), angle, angle)), MOMENTS)

    def weight(states):
        places, motions = states[:, :3], states[:, 3:] * speed
        return speed**3 * (df.df_at(places, motions) + df.df_at(places, -motions)) / 2

    ours, noise = library_sums(integrator, cells, weight, (0.03, 60), 8192, False)
    density, flow, stress = df._equilibrium.dfs[0].rough_moments(cells.quadrature.points)
    radial, forward = cells.quadrature.frames[:, 0], cells.quadrature.frames[:, 1]
    theirs = [
        density,
        np.einsum("ni,nij,nj->n", radial, stress, radial) / speed**2,
        (flow * forward).sum(axis=1) / speed,
    ]
    columns = [MOMENTS.index(name) for name in ("density", "radial", "flow_azimuthal")]
    theirs = np.transpose([cells.integrate(each) for each in theirs])
    assert_within_noise(ours[:, columns[:2]], noise[:, columns[:2]], theirs[:, :2])
    assert ours[:, columns[2]].sum() == pytest.approx(theirs[:, 2].sum(), rel=0.1)
