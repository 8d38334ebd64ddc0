"""Discs, spheroids and triaxial models: their profiles, controls and members, from files and from Python.

The meshes are very coarse, so the tolerances only tell a key that works from one that does not.
"""

import numpy as np
import pytest
from scipy.special import gammaincinv

import hpcfem
from released import closed_forms
from released.commands import WRITTEN, run_model
from released.records import POINTS, VELOCITIES

pytestmark = pytest.mark.filterwarnings("ignore::hpcfem.AccuracyWarning")
PLANE = POINTS * [1, 1, 0]
COARSE = {"solver": {"nearest": True}, "mesh": {"shells": 9}}


def radius(points):
    return np.hypot(points[:, 0], points[:, 1])


def rotation(model, points):
    return np.cross(points, model.mean_velocity(points=points))[:, 2] / radius(points)


def prograde_share(model, axis=2):
    stars = model.sample(4000, seed=1)
    return np.mean(np.cross(stars.positions, stars.velocities)[:, axis] > 0)


def test_a_disc_from_a_file(built):
    model, r = built("disc").model, radius(PLANE)
    np.testing.assert_allclose(model.density(points=PLANE), closed_forms.kuzmin_surface_density(r), rtol=0.01)
    np.testing.assert_allclose(model.potential(points=PLANE), -((1 + r**2) ** -0.5), rtol=1e-5)
    np.testing.assert_allclose(rotation(model, PLANE), 0.2 * r / (1 + r**2) ** 0.75, rtol=0.03)
    tensor, flow = model.dispersion_tensor(points=[1, 0, 0]), model.mean_velocity([1, 0, 0])
    assert np.sqrt((tensor[1, 1] + flow[1] ** 2) / tensor[0, 0]) == pytest.approx(1.15, rel=0.01)
    nodes = model.nodes
    assert nodes.r.shape == nodes.sigma_r.shape == nodes.requested_density.shape


def test_a_disc_from_python():
    disc = hpcfem.KuzminDisc(mass=3, scale_radius=2)
    model = hpcfem.solve(hpcfem.Tracer(disc, prograde=0.8, dispersion_ratio=1), tolerance=1e-2)
    np.testing.assert_allclose(
        model.density(PLANE), 0.75 * closed_forms.kuzmin_surface_density(radius(PLANE) / 2), 0.01
    )
    assert prograde_share(model) == pytest.approx(0.8, abs=0.04)
    assert model.df(-1, 0.3) == pytest.approx(4 * model.df(-1, -0.3), rel=1e-3)


@pytest.mark.parametrize(
    "streaming", [lambda r, z: 0.05 * r / (1 + r**2), {"radii": [0, 1, 9], "values": [0, 0.025, 0]}]
)
def test_streaming_as_a_function_or_a_table(streaming):
    model = hpcfem.solve(hpcfem.Tracer(hpcfem.KuzminDisc(), streaming=streaming), tolerance=1e-2)
    assert model.mean_velocity([1, 0, 0])[1] == pytest.approx(0.025, rel=0.15)


def test_axis_ratios_press_a_profile_into_a_disc():
    tracer = {"profile": "sersic", "index": 1, "axis_ratios": [1, 0], "gravitates": False}
    model = run_model(WRITTEN, tracer=tracer, potential={"profile": "plummer"}, solver={"tolerance": 1e-2})
    b = gammaincinv(2, 0.5)
    np.testing.assert_allclose(model.density(PLANE), b**2 / (2 * np.pi) * np.exp(-b * radius(PLANE)), rtol=0.01)


def test_a_two_integral_model_from_a_file(built):
    model, (potential, density, vertical) = built("two_integral").model, closed_forms.miyamoto_nagai(POINTS, 0.5, 1)
    np.testing.assert_allclose(model.potential(POINTS), 2 * potential, rtol=1e-5)
    np.testing.assert_allclose(model.density(POINTS), 2 * density, rtol=0.05)
    np.testing.assert_allclose(model.dispersion_tensor(POINTS)[:, 2, 2], 2 * vertical, rtol=0.05)
    wanted = 0.2 * radius(POINTS) / (1 + (POINTS**2).sum(axis=1)) ** 0.75
    np.testing.assert_allclose(rotation(model, POINTS), wanted, rtol=0.1)
    energy, momentum = 2 * potential + (VELOCITIES**2).sum(axis=1) / 2, np.cross(POINTS, VELOCITIES)[:, 2]
    df = model.df_at(points=POINTS, velocities=VELOCITIES)
    assert (df > 0).all()
    np.testing.assert_allclose(model.df(energy=energy, angular_momentum=momentum), df, rtol=1e-4)
    nodes = model.nodes
    np.testing.assert_allclose(nodes.requested_density, 2 * closed_forms.miyamoto_nagai(nodes.points, 0.5, 1)[1], 1e-6)
    assert nodes.density.shape == nodes.requested_density.shape


@pytest.mark.parametrize(
    ("tracer", "potential", "truth"),
    [
        (
            hpcfem.Tracer(hpcfem.MiyamotoNagai(mass=1, a=0.2, b=1), integrals=2),
            None,
            (closed_forms.miyamoto_nagai, 0.2, 1),
        ),
        (hpcfem.KuzminKutuzov(mass=1, a=1, c=0.75), None, (closed_forms.kuzmin_kutuzov, 1, 0.75)),
        (
            lambda x, y, z: (1 + x**2 + y**2 + (z / 0.9) ** 2) ** -2.5,
            lambda x, y, z: -((1 + x**2 + y**2 + (z / 0.95) ** 2) ** -0.5),
            None,
        ),
    ],
    ids=["miyamoto_nagai", "kuzmin_kutuzov", "functions"],
)
def test_an_oblate_model_from_python(tracer, potential, truth):
    model = hpcfem.solve(tracer, potential=potential, **COARSE)
    expected = truth[0](POINTS, *truth[1:]) if truth else (potential(*POINTS.T), tracer(*POINTS.T))
    np.testing.assert_allclose(model.potential(POINTS), expected[0], rtol=2e-3)
    np.testing.assert_allclose(model.density(POINTS), expected[1], rtol=0.1)


@pytest.mark.parametrize("from_file", [False, True])
def test_an_inclined_multi_gaussian_expansion(from_file):
    np.savetxt("light.txt", [[1, 1, 0.9], [0.2, 2, 0.9]])
    if from_file:
        tracer = {"profile": "multi_gaussian", "file": "light.txt", "inclination": 60}
        model = run_model(WRITTEN, tracer=tracer, **COARSE)
    else:
        model = hpcfem.solve(hpcfem.MultiGaussian(file="light.txt", inclination=60), **COARSE)
    flattening, widths = np.sqrt((0.81 - 0.25) / 0.75), np.array([1, 2])
    central = np.array([1, 0.2]) * 0.9 / (np.sqrt(2 * np.pi) * widths * flattening)
    levels = closed_forms.ellipsoidal_radius(POINTS, 1, flattening)[:, None] / widths
    np.testing.assert_allclose(model.density(POINTS), np.exp(-(levels**2) / 2) @ central, rtol=0.1)


def test_observables_of_a_flattened_model():
    def window(x, y, z):
        return np.exp(-(x**2 + y**2 + z**2) / 8)

    measured = [hpcfem.Observable(window, moment, 0.1, 1) for moment in ("density", "radial", "azimuthal", "polar")]
    model = hpcfem.solve(hpcfem.Tracer(hpcfem.KuzminKutuzov(a=1, c=0.75), observables=measured), **COARSE)
    assert 0 < model.summary["tracers"]["tracer"]["chi_squared"] < 1


def test_an_oblate_staeckel_model(built):
    model, (potential, density) = built("oblate_staeckel").model, closed_forms.kuzmin_kutuzov(POINTS, 1, 0.75)
    np.testing.assert_allclose(model.potential(POINTS), 2 * potential, rtol=1e-5)
    np.testing.assert_allclose(model.density(POINTS), 2 * density, rtol=0.1)
    assert prograde_share(model) == pytest.approx(0.9, abs=0.03)
    tensor = model.dispersion_tensor([2, 0, 0])
    assert np.sqrt(tensor[2, 2] / tensor[0, 0]) == pytest.approx(0.95, abs=0.04)


def test_a_prolate_model_turns_about_x(built):
    model = built("prolate_staeckel").model
    np.testing.assert_allclose(model.density(POINTS), closed_forms.perfect_ellipsoid_density(POINTS, 0.7, 0.7), 0.05)
    assert prograde_share(model, axis=0) > 0.99


def test_a_triaxial_model_follows_its_families(built):
    boxy, tracer = built("triaxial_staeckel").model, hpcfem.PerfectEllipsoid(axis_ratios=(0.8, 0.5))
    plain = hpcfem.solve(hpcfem.Tracer(tracer, families={"box": 0.1}), solver={"nearest": True}, mesh={"shells": 7})
    for model in (boxy, plain):
        np.testing.assert_allclose(model.density(POINTS), closed_forms.perfect_ellipsoid_density(POINTS, 0.8, 0.5), 0.1)
    boxes = [model.summary["tracers"]["tracer"]["families"]["box"] for model in (boxy, plain)]
    assert boxes[0] > boxes[1] + 0.01


@pytest.mark.parametrize(("name", "prograde"), [("orbit_library", 1), ("weighted_orbits", 0.5)])
def test_a_library_of_orbits(name, prograde, built):
    model = built(name).model
    summary, stars = model.summary["tracers"]["tracer"], model.sample(4000, seed=1)
    assert (summary["geometry"], summary["orbits"]) == ("integrated", 256)
    inside = closed_forms.ellipsoidal_radius(stars.positions, 1, 0.8) < 1
    assert stars.masses[inside].sum() == pytest.approx(2**-1.5, abs=0.08)
    assert prograde_share(model) == pytest.approx(prograde, abs=0.05)


def test_a_flattened_logarithmic_potential(built):
    expected = 0.7**2 / 2 * np.log(0.25 + closed_forms.ellipsoidal_radius(POINTS, 1, 0.9) ** 2)
    np.testing.assert_allclose(np.diff(built("weighted_orbits").model.potential(POINTS)), np.diff(expected), rtol=1e-5)


def test_the_nodal_method_with_jeans_and_continuity_equations():
    tracer = {"profile": "kuzmin_kutuzov", "a": 1, "c": 0.75, "prograde": 1}
    solver, jeans = {"method": "nodal", "nearest": True}, {"continuity": True, "tolerance": 0.1}
    summary = run_model(WRITTEN, tracer=tracer, solver=solver, mesh={"shells": 8}, jeans=jeans).summary
    assert summary["tracers"]["tracer"]["degree"] == 1
    assert "jeans" in summary["tracers"]["tracer"]["residuals"]
