"""A constraint is one function, as docs/development.md says."""

import inspect
from pathlib import Path

import numpy as np

import hpcfem
from hpcfem.constraints import catalogue
from hpcfem.constraints.moments import dispersion_ratio_rows
from hpcfem.constraints.rows import scale_rows
from hpcfem.potential.base import LONG_AXIS

DOCS = Path(__file__).parents[2] / "docs"


def test_the_documented_constraint_is_the_real_one():
    assert inspect.getsource(dispersion_ratio_rows) in (DOCS / "development.md").read_text()


def radial_bias_rows(context):
    """τᵗᵗ = 1.8 τʳʳ in each layer, which is β = 0.1."""
    space = context.space
    pressures = space.layers @ space.integrate(context.pressure)
    imbalance = space.layers @ (space.select("tangential") - 1.8 * space.select("radial"))
    return [
        context.rows("radial bias", space.layer_radii[:, None] * LONG_AXIS, scale_rows(imbalance, 1 / pressures), 0.0)
    ]


def hernquist(beta, method):
    return hpcfem.solve(hpcfem.Hernquist(), beta=beta, solver={"method": method}, mesh={"shells": 40})


def test_one_function_constrains_both_kinds_of_sphere(monkeypatch):
    radii = [0.3, 1, 3]
    # A nodal DF is rough between its nodes, so its peer is the model that the built-in rows give.
    built_in = hernquist(0.1, "nodal").beta(radii)
    monkeypatch.setattr(catalogue, "CONSTRAINTS", [*catalogue.CONSTRAINTS, radial_bias_rows])
    np.testing.assert_allclose(hernquist("free", "nodal").beta(radii), built_in, atol=1e-6)
    np.testing.assert_allclose(hernquist("free", "smooth").beta(radii), 0.1, atol=1e-4)
