"""Every profile with its keys, both as a Python class and in a model file."""

import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import gammainc, gammaincinv

import hpcfem
from released import closed_forms
from released.commands import run_model

R = np.array([0.3, 1.0, 2.5])
CLASSES = {
    "double_power_law": "DoublePowerLaw",
    "dehnen": "Dehnen",
    "hernquist": "Hernquist",
    "jaffe": "Jaffe",
    "nfw": "NFW",
    "plummer": "Plummer",
    "isochrone": "Isochrone",
    "king": "King",
    "einasto": "Einasto",
    "sersic": "Sersic",
    "perfect_ellipsoid": "PerfectEllipsoid",
    "logarithmic": "Logarithmic",
    "point_mass": "PointMass",
    "table": "Table",
    "multi_gaussian": "MultiGaussian",
}


def isochrone_shape(x):
    a = np.sqrt(1 + x**2)
    return (3 * (1 + a) * a**2 - x**2 * (1 + 3 * a)) / ((1 + a) * a) ** 3 * 4 / 3


SHAPES = {
    "double_power_law": (
        {"inner_slope": 0.5, "outer_slope": 5, "sharpness": 1.5},
        lambda x: x**-0.5 * (1 + x**1.5) ** -3,
    ),
    "dehnen": ({"inner_slope": 1.5}, lambda x: x**-1.5 * (1 + x) ** -2.5),
    "hernquist": ({}, lambda x: 1 / (x * (1 + x) ** 3)),
    "jaffe": ({}, lambda x: 1 / (x * (1 + x)) ** 2),
    "nfw": ({}, lambda x: 1 / (x * (1 + x) ** 2)),
    "plummer": ({}, lambda x: (1 + x**2) ** -2.5),
    "isochrone": ({}, isochrone_shape),
    "einasto": ({"index": 3}, lambda x: np.exp(-6 * (x ** (1 / 3) - 1))),
    "perfect_ellipsoid": ({}, lambda x: (1 + x**2) ** -2),
}


def in_python(tracer, potential=(), units=None):
    def made(profile, **keys):
        return getattr(hpcfem, CLASSES[profile])(**keys)

    sources, units = [made(**each) for each in potential], None if units is None else hpcfem.Units(**units)
    return hpcfem.solve(made(**tracer), potential=sources, units=units, tolerance=1e-3)


def in_a_file(tracer, potential=(), units=None):
    sections = {} if units is None else {"units": units}
    return run_model(tracer=tracer, potential=list(potential), solver={"tolerance": 1e-3}, **sections)


@pytest.fixture(params=[in_python, in_a_file])
def build(request):
    return request.param


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=2e-3)


@pytest.mark.parametrize("amount", ["density_scale", "mass"])
@pytest.mark.parametrize("name", SHAPES)
def test_a_profile_has_its_shape(name, amount, build):
    own, shape = SHAPES[name]

    def density(r):
        return shape(r / 2) * np.exp(-((r / 8) ** 1.5))

    common = {"scale_radius": 2, "cutoff_radius": 8, "cutoff_power": 1.5, "axis_ratios": [1, 1], amount: 3}
    scale = 3 / quad(lambda r: 4 * np.pi * r**2 * density(r), 0, 100)[0] if amount == "mass" else 3
    assert_close(build({"profile": name, **own, **common}).density(R), scale * density(R))


def test_the_defaults(build):
    assert_close(build({"profile": "hernquist"}).density(R), closed_forms.hernquist_density(R))
    model = build(
        {"profile": "double_power_law", "inner_slope": 1, "outer_slope": 4, "density_scale": 1, "cutoff_radius": 9}
    )
    assert_close(model.density(R), np.exp(-((R / 9) ** 2)) / (R * (1 + R) ** 3))


def test_king(build):
    def density(w):
        return np.exp(w) * gammainc(2.5, w) / (np.exp(5) * gammainc(2.5, 5))

    def poisson(x, state):
        return state[1], -9 * density(state[0]) - 2 * state[1] / x

    depths = solve_ivp(poisson, (1e-6, 2), [5, 0], t_eval=R / 2, rtol=1e-9, atol=1e-12).y[0]
    model = build({"profile": "king", "w0": 5, "scale_radius": 2, "density_scale": 3})
    assert_close(model.density(R), 3 * density(depths))


def test_sersic(build):
    model = build({"profile": "sersic", "index": 2, "scale_radius": 2, "density_scale": 3})
    assert_close(model.density(2.0), 3)
    assert_close(
        model.surface_density(R) / model.surface_density(2.0), np.exp(gammaincinv(4, 0.5) * (1 - (R / 2) ** 0.5))
    )


def test_sources_of_gravity_alone(build):
    halo = {"profile": "logarithmic", "speed": 0.5, "core_radius": 2, "axis_ratios": [1, 1]}
    model = build({"profile": "hernquist"}, [{"profile": "point_mass", "mass": 0.01}, halo])
    assert_close(np.diff(model.potential(R)), np.diff(-1 / (1 + R) - 0.01 / R + 0.125 * np.log(4 + R**2)))


def write_plummer_table():
    r = np.geomspace(0.01, 100, 80)
    columns = r, closed_forms.plummer_density(r), r**3 * (1 + r**2) ** -1.5, closed_forms.plummer_surface_density(r)
    np.savetxt("table.txt", np.transpose(columns), fmt="%.12e", header="r rho M Sigma")


@pytest.mark.parametrize(
    ("keys", "factor"),
    [
        ({}, 1),
        ({"quantity": "density", "columns": ["r", "rho"], "noise": 1e-7, "density_scale": 2}, 2),
        ({"quantity": "enclosed_mass", "columns": [1, 3], "mass": 3}, 3),
        ({"quantity": "surface_density", "columns": ["r", 4], "cutoff_radius": 1e4}, 1),
    ],
)
def test_a_table(keys, factor, build):
    write_plummer_table()
    model = build({"profile": "table", "file": "table.txt", **keys})
    assert_close(model.density(R), factor * closed_forms.plummer_density(R))


def test_a_table_in_other_units(build):
    write_plummer_table()
    model = build({"profile": "table", "file": "table.txt", "file_units": ["pc", "Msun/pc3"]}, units={})
    assert_close(model.density(R / 1e3), 1e9 * closed_forms.plummer_density(R))


@pytest.mark.parametrize("amount", ["mass_to_light", "mass"])
def test_a_multi_gaussian_expansion(amount, build):
    brightness, arcseconds, flattening = np.array([[100, 30], [1, 2], [0.81, 1]])
    np.savetxt("light.txt", np.transpose([flattening, arcseconds, brightness]))
    widths = (arcseconds * u.arcsec).to_value(u.rad) * 2e5 * np.sqrt(flattening)
    light = 2 * np.pi * brightness * widths**2
    masses = 2 * light / (light.sum() if amount == "mass" else 1)
    keys = {"file": "light.txt", "columns": [3, 2, 1], "distance": 2e5, amount: 2}
    model = build({"profile": "multi_gaussian", **keys}, units={"length": "pc"})
    assert_close(
        model.density(R), np.exp(-((R[:, None] / widths) ** 2) / 2) @ (masses / (2 * np.pi * widths**2) ** 1.5)
    )
