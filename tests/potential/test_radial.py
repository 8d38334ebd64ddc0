"""Potentials of one radius against closed forms."""

import numpy as np
import pytest
from scipy.special import i0, i1, k0, k1

import hpcfem
from hpcfem.api.solve import make_problem


def problem_of(source):
    return make_problem(hpcfem.Plummer(), None, source, False, None, {})


@pytest.mark.parametrize(
    ("source", "truth"),
    [
        (hpcfem.Hernquist(), lambda r: -1 / (1 + r)),
        (hpcfem.Plummer(mass=2, scale_radius=3), lambda r: -2 / np.hypot(3, r)),
        (hpcfem.Jaffe(), lambda r: -np.log1p(1 / r)),
        (hpcfem.Isochrone(), lambda r: -1 / (1 + np.hypot(1, r))),
        (hpcfem.NFW(density_scale=2), lambda r: -8 * np.pi * np.log1p(r) / r),
        (hpcfem.PointMass(0.1), lambda r: -0.1 / r),
    ],
    ids=["hernquist", "plummer", "jaffe", "isochrone", "nfw", "point_mass"],
)
def test_potentials_match_closed_forms(source, truth):
    r = np.geomspace(1e-8, 1e8, 33)
    # The mass and then v_circ² are each tabulated to 1e-12.
    np.testing.assert_allclose(problem_of(source).potential(r[:, None] * [0.6, 0, 0.8]), truth(r), rtol=1e-11)


def test_a_function_gives_its_force_where_rounding_hides_it():
    table = problem_of(lambda r: -1 / (1 + r)).gravity.radial_table()
    r = np.geomspace(1e-3, 1e3, 13)
    # Rounding in Φ costs the differences 1e-16 Φ / (0.01 v_circ²).
    np.testing.assert_allclose(table.force(r), (1 + r) ** -2, rtol=1e-10)
    # They end near r = 1e-7, where the slope errs by a few times r. A power law then runs on for twenty e-folds.
    assert table.force(1e-15) == pytest.approx(1, rel=2e-5)


def test_a_repulsive_function_is_refused():
    with pytest.raises(hpcfem.InputError, match="Gravity must pull inwards"):
        problem_of(lambda r: 1 / (1 + r)).gravity.radial_table()


def test_an_exponential_disc_has_freemans_rotation_curve():
    half_mass_radius = 1.6783469900166605  # In scale lengths: the root of (1 + R) exp(-R) = 1/2.
    table = problem_of(hpcfem.Sersic(index=1, scale_radius=half_mass_radius, axis_ratios=(1, 0))).gravity.radial_table()
    R = np.geomspace(0.01, 30, 12)
    y = R / 2
    # The sum over shells has 280 Gauss nodes.
    np.testing.assert_allclose(R * table.force(R), 2 * y**2 * (i0(y) * k0(y) - i1(y) * k1(y)), rtol=1e-9)
