"""Numbers with units, and numbers in quotes, wherever a model file takes a number."""

import dataclasses
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from astropy import units as u

import hpcfem
from hpcfem.config.fit_file import read_fit
from hpcfem.config.model_file import problem_from, read_ladder, read_problem
from hpcfem.density.source import PROFILES
from hpcfem.request.controls import streaming_speed
from hpcfem.request.radial_functions import radial_function

# In kpc (km/s)² / Msun, from the IAU's GM of the Sun and its parsec.
GRAVITY = 1.3271244e20 / 3.0856775814913674e19 / 1e6
PARSECS = {"length": "pc"}
PLUMMER = {"profile": "plummer"}


def problem(**sections):
    return problem_from(sections, "")


@pytest.mark.parametrize(
    ("units", "mass", "radius"),
    [("[units]", "1e12", "30"), ("[units]", "1e12 Msun", "30 kpc"), ("", "1e12 Msun", "3e4 pc")],
)
def test_a_run_gives_the_hernquist_sphere(cli, units, mass, radius):
    Path("m.toml").write_text(f'{units}\n[tracer]\nprofile = "hernquist"\nmass = "{mass}"\nscale_radius = "{radius}"')
    assert cli("run", "m.toml").returncode == 0
    model = hpcfem.load("m.h5")
    assert model.units == hpcfem.Units("kpc", "Msun", "km/s")
    assert model.potential(30.0) == pytest.approx(-GRAVITY * 1e12 / 60, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        *("2e9", " +2000000000 ", "2.0D+09", "2e9Msun", "2e9\u00a0M_sun", "2E9 solMass", "2e9 M☉", "2e9 msun"),
        *("2 × 10^9 Msun", "2*10**9", "3.97682e39 kg", "9.30103 dex(Msun)"),
    ],
)
def test_spellings_of_a_mass(text):
    assert problem(units={}, tracer=PLUMMER | {"mass": text}).tracers[0].body.mass == pytest.approx(2e9, rel=1e-6)


def test_every_section_converts_to_the_models_units():
    found = problem(
        units={"length": "pc", "mass": "1e3 Msun", "velocity": "m/s"},
        tracer=PLUMMER | {"density_scale": "2e12 Msun/kpc^3", "axis_ratios": ["1", "50 %"], "prograde": "0.75"},
        potential={"profile": "logarithmic", "speed": "220 km/s", "core_radius": "0 kpc"},
        mesh={"radii": ["0.002 kpc", 50], "shells": "12"},
        solver={"tolerance": "1e−3", "nearest": "true"},
    )
    (tracer,) = found.tracers
    assert (tracer.body.density_scale, *tracer.body.axis_ratios, tracer.prograde) == pytest.approx((2, 1, 0.5, 0.75))
    assert (found.sources[0].speed, found.sources[0].core_radius) == pytest.approx((220e3, 0))
    assert (*found.settings.mesh.radii, found.settings.mesh.shells) == pytest.approx((2, 50, 12))
    assert (found.settings.solver.tolerance, found.settings.solver.nearest) == (1e-3, True)


def test_quoted_numbers_leave_gravity_at_one_and_names_as_text():
    found = problem(tracer=PLUMMER | {"mass": "3", "name": "47 Tuc", "gravitates": "True"})
    assert (found.units, found.tracers[0].body.mass, found.tracers[0].name) == (None, 3, "47 Tuc")


@pytest.mark.parametrize(
    ("beta", "at_two_thousand"),
    [
        ({"inner": "0", "outer": "0.5", "radius": "2 kpc", "sharpness": "3"}, 0.25),
        ({"radii": ["1 kpc", 2000, "3 kpc"], "values": [0, "0.1", 0.4]}, 0.1),
        ({"steps": ["1 kpc", "3 kpc"], "values": [0, 0.2, "inf"]}, 0.2),
        ({"radii": [1, 2, 3] * u.kpc, "values": np.array([0, 0.1, 0.4])}, 0.1),
        ("-1 / 4", -0.25),
    ],
)
def test_radii_of_a_function(beta, at_two_thousand):
    function = radial_function(beta, "beta", hpcfem.Units(**PARSECS))
    assert function(np.array([2000.0])) == pytest.approx(at_two_thousand)


@pytest.mark.parametrize(
    "streaming", ["5000 m/s", 5000 * u.m / u.s, {"inner": 0, "outer": "1e4 m/s", "radius": "2 kpc"}, "2.5 * R"]
)
def test_a_streaming_speed(streaming):
    speed = streaming_speed(hpcfem.Tracer(hpcfem.Plummer(), streaming=streaming), hpcfem.Units())
    assert speed(np.array([[2.0, 0, 0]])) == pytest.approx(5)


def test_overrides_and_a_study(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text('[tracer]\nprofile = "plummer"\n[converge]\nradii = ["500 pc", "2 kpc"]')
    overrides = ["tracer.scale_radius=250 pc", "mesh.radii=[10 pc, 1e1kpc]"]
    found = read_problem(path, overrides)
    assert (found.tracers[0].body.scale_radius, *found.settings.mesh.radii) == pytest.approx((0.25, 0.01, 10))
    assert read_ladder(path, overrides, tmp_path).section.radii == pytest.approx((0.5, 2))


def test_the_ranges_of_a_fit_bring_in_units(tmp_path):
    np.savetxt(tmp_path / "sigma.txt", [[radius, 5, 1] for radius in (0.5, 1, 2, 3)])
    (tmp_path / "fit.toml").write_text("""
        tracer = { profile = "plummer", scale_radius = { min = "100 pc", max = "2" } }
        report = { radii = ["300 pc"] }
        potential = { profile = "plummer", scale_radius = { min = "500 pc", max = "4 kpc" } }
        data = [{ kind = "dispersion", file = "sigma.txt", columns = { R = 1, sigma = 2, error = 3 } }]
    """)
    fit = read_fit(tmp_path / "fit.toml", ["tracer.scale_radius=1"])
    (parameter,) = fit.parameters
    assert (parameter.low, parameter.high, *fit.report_radii) == pytest.approx((0.5, 4, 0.3))
    assert fit.problem_at({parameter.name: 1.0}).units == hpcfem.Units()


def test_a_new_field_needs_only_its_kind():
    with mock.patch.dict(PROFILES):

        @dataclasses.dataclass(frozen=True, kw_only=True)
        class Ringed(hpcfem.Plummer, name="ringed"):
            ring_radius: float
            kinds = hpcfem.Plummer.kinds | {"ring_radius": "length"}

        found = problem(units=PARSECS, tracer={"profile": "ringed", "ring_radius": "2 kpc"})
    assert found.tracers[0].body.ring_radius == pytest.approx(2000)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"tracer": PLUMMER | {"mass": "3 kpc"}}, "mass: a mass was expected, but the unit is kpc. Use one like Msun"),
        ({"tracer": PLUMMER | {"mass": "3 suns"}}, "mass: 'suns' is not a unit"),
        ({"tracer": PLUMMER | {"mass": "1,500"}}, "mass: '1,500' is not a number"),
        ({"tracer": PLUMMER | {"mass": "1 500 Msun"}}, "is not a number"),
        ({"tracer": PLUMMER | {"mass": "1e80 Msun"}}, "mass is outside the limits"),
        ({"tracer": PLUMMER | {"cutoff_power": "2 kpc"}}, "cutoff_power: a number was expected"),
        ({"mesh": {"radii": ["1 pc", "9 pc"]}}, r"mesh.radii: '1 pc' has a unit.*Add a \[units\] section"),
        ({"units": {}, "mesh": {"radii": ["1 km/s", 3]}}, "mesh.radii: a length was expected"),
        ({"units": {}, "mesh": {"shells": "9 pc"}}, "mesh.shells .* with no unit"),
        ({"units": {"length": "-1 pc"}}, "units.length: '-1 pc' is not a unit"),
        ({"units": {"length": "10**999999999 pc"}}, "is not a unit"),
        ({"units": {"mass": "dex(Msun)"}}, "not a mass"),
    ],
)
def test_a_wrong_quantity_names_its_key(sections, message):
    with pytest.raises(hpcfem.InputError, match=message):
        problem(**{"tracer": PLUMMER} | sections)


@pytest.mark.parametrize("text", ["2 r", "r / (r + 2 kpc)", "1 # - r"])
def test_a_formula_has_no_units_and_no_comments(text):
    with pytest.raises(hpcfem.InputError, match="is not a formula"):
        radial_function(text, "beta", hpcfem.Units())
