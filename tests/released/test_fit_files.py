"""The keys of a fit file. All the data describe an isotropic Plummer sphere with G = M = 1 and a scale radius of 1."""

from pathlib import Path

import numpy as np
import pytest

from released import closed_forms
from released.commands import INPUTS, WRITTEN, command, write_model

MASS = {"min": 0.2, "max": 5}
R = np.geomspace(0.2, 4, 8)
ANGLES = {"deg": np.pi / 180, "arcmin": np.pi / 10800, "arcsec": np.pi / 648000}


def fit(tracer, data, **sections):
    path = write_model("fit.toml", tracer={"profile": "plummer", **tracer}, data=data, scan={"grid": 3}, **sections)
    return command("fit", path, "--json", status=WRITTEN).json


def write_table(path, **columns):
    rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
    Path(path).write_text("\n".join(" ".join(map(str, row)) for row in [columns, *rows]) + "\n", encoding="utf-8")


def on_the_sky(angle):
    """At this distance one unit of angle spans a tenth of the unit of length."""
    return {"angle": angle, "distance": 0.1 / ANGLES[angle]}


def assert_interval(interval, truth, rel):
    assert interval["low"] <= interval["low_68"] <= interval["high_68"] <= interval["high"]
    assert interval["best"] == pytest.approx(truth, rel=rel)


def test_velocities_along_the_line_of_sight(built):
    summary, model = built("fit").printed, built("fit").model
    assert_interval(summary["parameters"]["tracer.mass"], 1, rel=0.25)
    assert [each["radius"] for each in summary["enclosed_mass"]] == [1, 2]
    assert_interval(summary["enclosed_mass"][0], 2**-1.5, rel=0.25)
    assert model.sigma_r(1.0) == pytest.approx(closed_forms.plummer_sigma(1.0), rel=0.25)


def test_three_velocities_with_their_errors_and_a_range_in_the_potential():
    x, y, vx, vy, vz = np.loadtxt(INPUTS / "stars.txt")[:100].T
    write_table("stars.dat", x=x, y=y, vx=vx, vy=vy, vz=vz + 7, dv=0.02, p=0.99)
    columns = {"x": 1, "y": 2, "v_x": 3, "v_y": 4, "v_los": 5, "membership": "p"}
    columns |= dict.fromkeys(("v_los_error", "v_x_error", "v_y_error"), "dv")
    stars = {"kind": "stars", "file": "stars.dat", "columns": columns, "systemic_velocity": 7}
    stars["background"] = {"fraction": 0.01, "mean": 6, "sigma": 3}
    summary = fit({"gravitates": False}, [stars], potential=[{"profile": "plummer", "mass": MASS}])
    assert_interval(summary["parameters"]["potential.mass"], 1, rel=0.25)
    assert summary["systemic_velocities"] == [7]
    assert [each["quantity"] for each in summary["data"]] == ["los", "radial", "tangential"]
    assert summary["enclosed_mass"][0]["radius"] == pytest.approx((2 ** (2 / 3) - 1) ** -0.5, rel=1e-3)


def test_dispersions_and_counts():
    # Only the first eight rows pass the filter. Each of the others fails one of its tests.
    sigma = np.tile(closed_forms.plummer_projected_sigma(R), 4) * np.repeat([1, 3, 3, 3], 8)
    names, kinds, magnitudes = (
        np.repeat(each, 8) for each in (list("abaa"), ["RV", "RV", "PM", "RV"], [15, 15, 15, 25])
    )
    radii = np.tile(R, 4)
    write_table("sigma.dat", name=names, type=kinds, mag=magnitudes, R=9.9 * radii, R2=10.1 * radii, s=sigma, e=0.01)
    where = {"1": "a", "type": ["RV", "K18"], "mag": {"min": 10, "max": 20}}
    table = {"kind": "dispersion", "file": "sigma.dat", "where": where}
    columns = {"R": "R", "sigma": "s"}
    data = [
        table | {"columns": columns | {"R_outer": "R2", "error": "e"}, "psf": 0.1, **on_the_sky("arcsec")},
        table | {"columns": columns | {"error_up": "e", "error_down": "e"}, "component": "radial", **on_the_sky("deg")},
        table | {"columns": columns, "error": 0.01, "component": "tangential", **on_the_sky("arcmin")},
        table | {"columns": columns, "error": 0.01, "component": "proper_motion", **on_the_sky("arcmin")},
        table | {"columns": columns, "error": 0.01, "component": "los", **on_the_sky("arcmin")},
    ]
    counts = 500 * closed_forms.plummer_surface_density(R) + 0.3
    write_table("counts.dat", R=0.99 * R, R2=1.01 * R, n=counts, e=0.02 * counts)
    table, columns = {"kind": "counts", "file": "counts.dat"}, {"R": 1, "density": 3}
    data.append(table | {"columns": columns | {"R_outer": 2, "error": 4}, "psf": 0.01})
    data.append(table | {"columns": columns | {"error_up": 4, "error_down": 4}})

    summary = fit({"mass": MASS, "scale_radius": {"min": 0.3, "max": 4}}, data)
    assert summary["tracer_parameters"]["tracer.scale_radius"] == pytest.approx(1, rel=0.02)
    assert_interval(summary["parameters"]["tracer.mass"], 1, rel=0.1)
    quantities = ["los", "radial", "tangential", "proper_motion", "los", "counts", "counts"]
    assert [(each["quantity"], len(each["R"])) for each in summary["data"]] == [(name, 8) for name in quantities]


def test_positions_and_stars_by_radius():
    x, y, _, _, vz = np.loadtxt(INPUTS / "stars.txt").T
    write_table("stars.dat", x=x, y=y, R=np.hypot(x, y), v=vz, p=1)
    data = [
        {"kind": "stars", "file": "stars.dat", "columns": {"R": 3, "v_los": 4}, "error": 0.02},
        {"kind": "positions", "file": "stars.dat", "columns": {"x": 1, "y": 2}},
        {"kind": "positions", "file": "stars.dat", "columns": {"R": 3, "membership": 5}},
    ]
    summary = fit({"mass": MASS, "scale_radius": {"min": 0.3, "max": 4}}, data)
    assert summary["tracer_parameters"]["tracer.scale_radius"] == pytest.approx(1, rel=0.25)
    assert_interval(summary["parameters"]["tracer.mass"], 1, rel=0.35)
