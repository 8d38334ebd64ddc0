"""Poisson's equation on the cylindrical grid, against closed forms and galpy, and the error that is reported."""

import itertools

import numpy as np
import pytest
from scipy import integrate, special
from support.stars import scattered_points

import hpcfem
from hpcfem.api.solve import make_problem
from hpcfem.density.spatial_functions import SpatialDensity
from hpcfem.potential.tabulated import potential_from


def potential_of(tracer, *sources, tolerance=None):
    solver = {"integrate_orbits": True} | ({} if tolerance is None else {"tolerance": tolerance})
    return make_problem(tracer, None, list(sources) or None, not sources, None, {"solver": solver}).potential


def miyamoto_nagai_gradient(R, z, b):
    root = np.hypot(z, b)
    return np.array([R, z * (1 + root) / root]) / np.hypot(R, 1 + root) ** 3


def miyamoto_nagai_as(kind, b):
    """As a function, so that its closed form is hidden."""
    if kind == "potential":
        return lambda x, y, z: -1 / np.sqrt(x**2 + y**2 + (1 + np.hypot(z, b)) ** 2)
    disc = hpcfem.MiyamotoNagai(a=1, b=b)
    return SpatialDensity(lambda x, y, z: disc.density_at(np.stack(np.broadcast_arrays(x, y, z), axis=-1)))


@pytest.mark.parametrize("kind", ["density", "potential"])
@pytest.mark.parametrize("b", [0.1, 0.05, 0.01])
def test_both_forces_of_a_thin_disc(kind, b):
    potential = potential_of(hpcfem.MiyamotoNagai(a=1, b=b), miyamoto_nagai_as(kind, b))
    R, z = (each.ravel() for each in np.meshgrid(np.geomspace(0.02, 20, 31), np.geomspace(0.05 * b, 200 * b, 31)))
    found = potential.gradient(np.column_stack((0.6 * R, -0.8 * R, -z)))
    outward, upward = miyamoto_nagai_gradient(R, z, b)
    error = np.abs(found / np.column_stack((0.6 * outward, -0.8 * outward, -upward)) - 1).max()
    assert error < 1e-4
    # The reported error is that of a coarser grid.
    assert error < potential.tables.force_error < 5e-3


def test_a_disc_with_a_kink_at_its_plane():
    """ρ = exp(-R - |z|/h), whose forces are Hankel transforms (Kuijken & Gilmore 1989)."""
    h = 0.1
    disc = SpatialDensity(lambda x, y, z: np.exp(-np.hypot(x, y) - np.abs(z) / h))
    potential = potential_of(disc, tolerance=1e-3)

    def upward(R, z):
        def integrand(k):
            vertical = (np.exp(-k * z) - np.exp(-z / h)) / (1 - (k * h) ** 2)
            return 4 * np.pi * h * k * special.j0(k * R) * (1 + k**2) ** -1.5 * vertical

        edges = np.arange(0, 3000, np.pi / R) + 1e-9
        return sum(integrate.fixed_quad(integrand, *ends, n=24)[0] for ends in itertools.pairwise(edges))

    places = [(1, 0.01), (1, 0.1), (3, 0.03), (3, 1)]
    found = potential.gradient(np.array([[R, 0, z] for R, z in places]))[:, 2]
    np.testing.assert_allclose(found, [upward(*place) for place in places], rtol=1e-4)


@pytest.mark.filterwarnings("ignore:::galpy")
def test_a_flat_triaxial_cusp():
    from galpy.potential import TriaxialHernquistPotential

    axes = np.array([1, 0.5, 0.1])
    potential = potential_of(hpcfem.Hernquist(axis_ratios=axes[1:].tolist()))
    peer = TriaxialHernquistPotential(amp=2 / axes.prod(), a=1, b=axes[1], c=axes[2], glorder=None)
    points = scattered_points(20, 0.05, 20, axes)
    expected = []
    for x, y, z in points:
        place = np.hypot(x, y), z, np.arctan2(y, x)
        in_plane = (peer.Rforce(*place) + 1j * peer.phitorque(*place) / place[0]) * np.exp(1j * place[2])
        expected.append([-in_plane.real, -in_plane.imag, -peer.zforce(*place)])
    assert np.abs(potential.gradient(points) / expected - 1).max() < potential.tables.force_error < 5e-3


def test_a_mildly_flattened_body_keeps_its_multipoles_until_the_tolerance_is_tight():
    body = hpcfem.Plummer(axis_ratios=(1, 0.7))
    loose, tight = potential_of(body), potential_of(body, tolerance=1e-4)
    assert loose.tables.field.grid is None
    assert tight.tables.force_error < 2.5e-5
    points = scattered_points(100, 0.2, 4)
    true_error = np.abs(loose.gradient(points) / tight.gradient(points) - 1).max()
    assert true_error == pytest.approx(loose.tables.force_error, rel=0.5)  # The places differ.


def test_the_axis_the_plane_and_the_walls_are_safe_and_a_record_is_whole():
    potential = potential_of(hpcfem.Plummer(axis_ratios=(1, 0.05)))
    points = np.array([[0, 0, 0], [0, 0, 1], [1, 0, 0], [1e6, 0, 0], [0, 0, 1e6], [2, 0, 0.05]])
    gradients = potential.gradient(points)
    assert (gradients[points == 0] == 0).all()
    np.testing.assert_allclose(gradients[[3, 4], [0, 2]], 1e-12, rtol=1e-3)
    assert np.array_equal(potential_from(_without_none(potential.record())).gradient(points), gradients)
    assert np.isnan(potential.gradient(np.full((1, 3), np.nan))).all()


def _without_none(record):
    """As a file holds it."""
    kept = {key: value for key, value in record.items() if value is not None}
    return {key: _without_none(value) if isinstance(value, dict) else value for key, value in kept.items()}


def test_forces_that_miss_the_tolerance_are_named():
    def slab(x, y, z):
        return 0.3 * np.exp(-np.hypot(x, y)) * (1e-6 * np.exp(-np.abs(z)) + (np.abs(z) < 0.2))

    with pytest.warns(hpcfem.AccuracyWarning) as caught:
        model = hpcfem.solve(
            hpcfem.Tracer(hpcfem.Plummer(axis_ratios=(1, 0.8)), integrals=2),
            potential=[hpcfem.Plummer(), SpatialDensity(slab)],
            solver={"tolerance": 1e-3, "nearest": True},
            mesh={"shells": 6},
        )
    assert any("the forces err" in str(each.message) for each in caught)
    assert model.summary["errors"]["force"] > 1e-3
    assert not model.summary["tolerance_met"]


def test_the_sharp_edge_of_a_sphere_counts_in_the_error():
    ball = hpcfem.Plummer(density_scale=1, scale_radius=5, cutoff_radius=1.3, cutoff_power=60)
    potential = potential_of(hpcfem.MiyamotoNagai(a=1, b=0.5, mass=1e-9), ball)

    def shell_mass(r):
        return 4 * np.pi * r**2 * (1 + r**2 / 25) ** -2.5 * np.exp(-((r / 1.3) ** 60))

    radii = np.linspace(1, 1.6, 61)
    pulls = np.array([integrate.quad(shell_mass, 0, r)[0] for r in radii]) / radii**2
    largest = np.abs(potential.gradient(np.outer(radii, [1, 0, 0]))[:, 0] / pulls - 1).max()
    # The checked places are fewer than these, and need not hit the peak.
    assert largest / 3 < potential.tables.force_error < 1.5 * largest
