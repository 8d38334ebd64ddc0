"""The resonances of a turning figure, against closed forms."""

import dataclasses
import json

import numpy as np
import pytest
from scipy.optimize import brentq

import hpcfem
from hpcfem.config.model_file import problem_from
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.potential.base import KernelTables
from hpcfem.potential.radial import tabulate_potential
from hpcfem.potential.resonances import resonances
from hpcfem.report.summary import describe


def of_curve(v_circ_squared, speed):
    return resonances(KernelTables(tabulate_potential(v_circ_squared, 1.0), pattern_speed=speed))


def logarithmic(speed, core=0.0, middle=0.8):
    """With v = 200, around a tracer whose size is far from 1."""
    bar = {"profile": "logarithmic", "speed": 200, "core_radius": core, "axis_ratios": [middle, 0.7]}
    tracer = {"profile": "plummer", "scale_radius": 30, "gravitates": False}
    return problem_from({"tracer": tracer, "potential": bar, "figure": {"pattern_speed": speed}}, "").potential


@pytest.mark.parametrize("speed", [40, -40])
def test_a_flat_rotation_curve(speed):
    found = resonances(logarithmic(speed).tables)
    assert found.pattern_speed == speed
    assert [found.corotation, found.lagrange_long, found.lagrange_middle] == pytest.approx([5, 5, 5], rel=1e-8)
    assert found.inner_lindblad == pytest.approx([5 * (1 - 0.5**0.5)], rel=1e-5)
    assert found.outer_lindblad == pytest.approx(5 * (1 + 0.5**0.5), rel=1e-5)
    assert found.inner_four_to_one == pytest.approx(5 * (1 - 2**0.5 / 4), rel=1e-5)


def test_a_bar_parts_its_lagrange_points_from_corotation():
    core, middle = 3, 0.75
    found = resonances(logarithmic(40, core, middle).tables)
    assert found.lagrange_long == pytest.approx(4)
    assert found.lagrange_middle == pytest.approx(np.sqrt(25 - (middle * core) ** 2))
    # The mean of 1 / (A cos²φ + B sin²φ) is 1 / √(AB).
    R = found.corotation
    assert 200**2 * (1 - core**2 / np.hypot(core, R) / np.hypot(core, R / middle)) == pytest.approx((40 * R) ** 2)


def isochrone_speed(r, kappas):
    """With GM = b = 1, κ = (-2E)^(3/2) = a^(-3/2), and Ω = 1 / ((1 + a) √a)."""
    a = np.hypot(1, r)
    return 1 / ((1 + a) * np.sqrt(a)) + kappas * a**-1.5


def isochrone_curve(r):
    return (r * isochrone_speed(r, 0)) ** 2


def test_an_isochrone_has_two_inner_lindblad_radii_or_none():
    def radius(kappas, low, high):
        return brentq(lambda r: isochrone_speed(r, kappas) - 0.04, low, high)

    found = of_curve(isochrone_curve, 0.04)
    assert found.inner_lindblad == pytest.approx([radius(-0.5, 0, 2), radius(-0.5, 2, 99)], rel=1e-4)
    assert found.corotation == pytest.approx(radius(0, 0, 99), rel=1e-6)
    assert found.outer_lindblad == pytest.approx(radius(0.5, 0, 99), rel=1e-5)
    assert of_curve(isochrone_curve, 0.07).inner_lindblad == []
    too_fast = of_curve(isochrone_curve, 0.6)
    assert too_fast.corotation is None
    assert isochrone_speed(too_fast.outer_lindblad, 0.5) == pytest.approx(0.6, rel=1e-5)


@pytest.mark.parametrize("speed", [0, 0.3, -1.5])
def test_a_harmonic_potential_has_no_resonance(speed):
    assert of_curve(np.square, speed) == (speed, None, [], None, None, None, None)


def test_the_summary_has_the_figure():
    still = hpcfem.solve(hpcfem.Plummer())._equilibrium
    assert "figure" not in still.summary
    turning = Equilibrium(logarithmic(-100, core=3), still.components, run=still.run)
    summary = json.loads(json.dumps(turning.summary, allow_nan=False))
    assert summary["figure"]["pattern_speed"] == -100
    assert summary["figure"]["corotation"] is None
    text = describe(dataclasses.replace(turning, potential=logarithmic(-40)).summary)
    assert "pattern speed -40, clockwise" in text
    assert "corotation 5, inner Lindblad 1.46, inner 4:1 3.23, outer Lindblad 8.54" in text
    assert "corotation none, inner Lindblad none" in describe(summary)
