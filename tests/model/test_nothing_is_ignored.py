"""What the user gives either has its effect or draws a caution."""

import warnings

import numpy as np
import pytest
from support import truths
from support.truths import largest_error

import hpcfem

RADII = np.geomspace(0.02, 100, 9)
NODAL = {"mesh": {"shells": 10, "radii": [0.05, 10]}, "solver": {"method": "nodal"}}
SCHWARZSCHILD = NODAL | {"solver": {"method": "schwarzschild", "nearest": True}}
FLATTENED = {"mesh": {"shells": 6}, "solver": {"nearest": True}}
OBLATE = hpcfem.KuzminKutuzov(a=1, c=0.5)


@pytest.mark.parametrize(
    ("own", "argument", "masses"),
    [({}, None, 1), ({"gravitates": True}, None, 2), ({}, True, 2), ({"gravitates": True}, False, 1)],
)
def test_a_tracer_that_is_told_to_gravitate_adds_to_a_potential_function(own, argument, masses):
    """The function is the tracer's own potential, so the sum is that of one or of two such masses."""
    tracer = hpcfem.Tracer(hpcfem.Hernquist(), **own)
    model = hpcfem.solve(tracer, potential=lambda r: -1 / (1 + r), gravitates=argument)
    # The default tolerance.
    assert largest_error(model.potential(RADII), -masses / (1 + RADII)) < 1e-4
    assert largest_error(model.sigma_r(RADII), np.sqrt(masses) * truths.hernquist_sigma(RADII)) < 1e-4


def solved(tracer, sections):
    """The model, and its warnings of keys with no effect."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = hpcfem.solve(tracer, **sections)
    return model, [str(each.message) for each in caught if "no effect" in str(each.message)]


@pytest.mark.parametrize(
    ("tracer", "sections", "key", "value"),
    [
        (hpcfem.Hernquist(), {}, "mesh.orbits", 512),
        (hpcfem.Hernquist(), NODAL, "solver.tolerance", 1e-7),
        (hpcfem.Hernquist(), SCHWARZSCHILD, "quadrature.orbit_nodes", 9),
        (hpcfem.KuzminDisc(), {}, "quadrature.periods", 10),
        (OBLATE, FLATTENED, "quadrature.radial_nodes", 9),
        (hpcfem.Tracer(OBLATE, integrals=3), FLATTENED, "quadrature.cells_per_shell", 2),
    ],
    ids=["smooth", "nodal", "schwarzschild", "disc", "two_integral", "staeckel"],
)
def test_a_key_that_the_geometry_does_not_read_draws_a_caution(tracer, sections, key, value):
    section, name = key.split(".")
    plain, silence = solved(tracer, sections)
    model, warned = solved(tracer, sections | {section: sections.get(section, {}) | {name: value}})
    caution = f"{key} has no effect on this model. Remove it."
    assert not silence
    assert warned == [caution]
    assert caution in model.summary["cautions"]
    np.testing.assert_array_equal(model.nodes.density, plain.nodes.density)
