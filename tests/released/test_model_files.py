"""The sections of a sphere's model file. The profiles and the flattened models have their own tests."""

from pathlib import Path

import numpy as np
import pytest

import hpcfem
from released import closed_forms
from released.commands import WRITTEN, command, run_model, write_model

R = np.array([0.3, 1.0, 2.5])
HERNQUIST = {"profile": "hernquist"}
NODAL = {
    "tracer": HERNQUIST | {"beta": "free"},
    "solver": {"method": "nodal"},
    "mesh": {"shells": 10, "actions": [9, 9], "radii": [0.05, 10]},
}
KNOTS = np.geomspace(1e-3, 1e3, 61)
EVERY_FUNCTION = "-0.1 * (abs(-1) + arctan(r) * exp(-r) + tanh(r)^2 / sqrt(4)) + log(10) / 20 - log10(10) / 10"


@pytest.mark.parametrize(
    ("beta", "expected"),
    [
        (0.3, 0.3),
        (EVERY_FUNCTION, -0.1 * (2 + np.arctan(R) * np.exp(-R) + np.tanh(R) ** 2 / 2) + np.log(10) / 20),
        ({"inner": -0.5, "outer": 0.3}, -0.5 + 0.8 * R**2 / (1 + R**2)),
        ({"inner": -0.5, "outer": 0.3, "radius": 2, "sharpness": 1}, -0.5 + 0.8 * R / (2 + R)),
        ({"radii": KNOTS.tolist(), "values": (-1 / (1 + KNOTS)).tolist()}, -1 / (1 + R)),
        ({"file": "beta.txt", "columns": [2, 1]}, -1 / (1 + R)),
        ({"steps": [1e5, 1e6], "values": [-0.2, -0.1, 0]}, -0.2),
    ],
)
def test_each_form_of_beta(beta, expected):
    np.savetxt("beta.txt", np.transpose([-1 / (1 + KNOTS), KNOTS]))
    model = run_model(tracer=HERNQUIST | {"beta": beta}, solver={"method": "smooth", "tolerance": 3e-3})
    np.testing.assert_allclose(model.beta(R), expected, atol=5e-3)


def test_a_free_beta():
    model = run_model(tracer=HERNQUIST | {"beta": "free"})
    np.testing.assert_allclose(model.density(R), closed_forms.hernquist_density(R), rtol=1e-4)
    assert np.isnan(model.nodes.requested_beta).all()


def test_units_tracers_and_potentials(built):
    model = built("two_tracers").model
    assert (list(model.names), model.units) == (["stars", "halo"], hpcfem.Units("pc", "Msun", "km/s"))
    potential = -closed_forms.GRAVITY * (300 / (2 + R) + 50 / np.sqrt(1 + R**2) + 1 / R)
    np.testing.assert_allclose(model.potential(R), potential, rtol=1e-4)
    np.testing.assert_allclose(model["stars"].density(R), 800 * closed_forms.hernquist_density(2 * R), rtol=0.01)
    np.testing.assert_allclose(model["stars"].beta(R), 0.3 * R**2 / (1 + R**2), atol=0.01)


def test_paths_are_relative_to_the_file():
    Path("folder").mkdir()
    np.savetxt("folder/beta.txt", np.transpose([KNOTS, 0.2 + 0 * KNOTS]))
    command("run", write_model("folder/model.toml", tracer=HERNQUIST | {"beta": {"file": "beta.txt"}}))
    assert hpcfem.load("model.h5").beta(1.0) == pytest.approx(0.2, abs=1e-3)


def test_the_mesh_and_quadrature(built):
    model = built("nodal").model
    summary = model.summary["tracers"]["tracer"]
    assert [summary[key] for key in ("method", "shells", "actions", "degree")] == ["nodal", 10, [12, 8], 2]
    assert 0.049 < model.nodes.r.min() < 0.1 < 10 < model.nodes.r.max() < 20.1
    assert model.density(1.0) == pytest.approx(closed_forms.hernquist_density(1.0), rel=0.2)


def test_schwarzschilds_method(built):
    model = built("schwarzschild").model
    summary = model.summary["tracers"]["tracer"]
    assert [summary[key] for key in ("method", "shells", "actions")] == ["schwarzschild", 20, [16, 16]]
    np.testing.assert_allclose(model.sigma_r(R), closed_forms.hernquist_sigma(R), rtol=0.2)


def test_each_form_of_an_objective():
    def objective(**keys):
        return run_model(WRITTEN, **NODAL, objective=keys).summary["objective"]

    np.savetxt("weights.txt", np.tile([5, 3, 2], (100, 1)))
    linear, quadratic = objective(), objective(quadratic=1)
    assert objective(linear="4 + 0 * a * e") == pytest.approx(4 * linear, rel=1e-5)
    assert objective(linear={"file": "weights.txt"}) == pytest.approx(2 * linear, rel=1e-5)
    assert objective(quadratic={"file": "weights.txt", "column": 2}) == pytest.approx(3 * quadratic, rel=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"form": "differential", "one_sided": False, "outer_pressure": False},
        {"form": "integral"},
        {"one_sided": True},
        {"outer_pressure": True},
    ],
)
def test_jeans_constraints(keys):
    mesh = {"shells": 24, "actions": [24, 24], "radii": [0.05, 10]}
    jeans = {"tolerance": {"steps": [2], "values": [0.03, np.inf]}, **keys}
    nodes = run_model(WRITTEN, **NODAL | {"mesh": mesh}, jeans=jeans).nodes
    residuals = nodes.jeans_residual[nodes.r < 1.5]
    assert np.nanmax(np.abs(residuals)) < 0.0301
    if keys.get("one_sided"):
        assert np.nanmin(residuals) > -1e-6


@pytest.mark.parametrize("reference", ["jeans", "finest", "(36 * (1 + r^2))^-0.25"])
def test_a_study(reference):
    converge = {"shells": [12, 16], "methods": ["schwarzschild", "nodal", "smooth"], "degrees": [2]}
    converge |= {"reference": reference, "radii": [0.5, 2]}
    sections = {"solver": {"method": "nodal", "nearest": True}, "mesh": {"radii": [0.05, 20]}}
    report = command(
        "converge", write_model(tracer={"profile": "plummer"}, converge=converge, **sections), "--json"
    ).json
    assert (report["reference"], report["radii"]) == (reference, pytest.approx([0.5, 2]))
    series = [("schwarzschild", 0), ("nodal", 2), ("smooth", 2)]
    found = [(row["method"], row["degree"], row["shells"]) for row in report["rungs"]]
    assert found == [(*each, shells) for each in series for shells in (12, 16)]
    assert all(row["error"] < 0.3 for row in report["rungs"][::2])


def test_a_study_of_a_disc():
    converge = {"shells": [12, 16], "reference": "requested"}
    report = command("converge", write_model(tracer={"profile": "kuzmin_disc"}, converge=converge), "--json").json
    assert (report["quantity"], report["reference"]) == ("density", "requested")
