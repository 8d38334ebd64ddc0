"""Terms of negative mass in a potential whose summed density is positive."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from density.examples import CLASSES, MASS, example
from scipy.optimize import brentq
from support import truths
from support.commands import assert_refused
from support.stars import scattered_points

import hpcfem
from hpcfem.density.body import Body
from hpcfem.density.spatial_functions import SpatialDensity
from hpcfem.potential.functions import PotentialFunction, SpatialPotential
from hpcfem.request.problem import Problem

POINTS = scattered_points(12, 0.1, 4)
every_body = pytest.mark.parametrize("name", [name for name in CLASSES if issubclass(CLASSES[name], Body)])
HOLLOWED = """
[tracer]
profile = "hernquist"
[[potential]]
profile = "plummer"
mass = -0.1
"""


def potential_of(*sources):
    tracer = hpcfem.Tracer(hpcfem.Plummer(), gravitates=False)
    if not all(source.symmetry.about_z for source in sources):
        tracer = hpcfem.Tracer(hpcfem.Plummer(axis_ratios=(0.9, 0.8)), gravitates=False)
    return Problem((tracer,), sources).potential


@every_body
def test_any_body_may_be_taken_from_a_heavier_one(name):
    # Two terms never separate, so the sum is compared with another sum. Both are solved for alike, up to rounding.
    # The triaxial example is made round enough for multipoles, which are far faster than its grid.
    shape = {"axis_ratios": (0.95, 0.9)} if name == "perfect_ellipsoid" else {}
    difference = potential_of(*(example(name, mass=mass, **shape) for mass in (2 * MASS, -MASS)))
    halves = potential_of(*[example(name, mass=MASS / 2, **shape)] * 2)
    np.testing.assert_allclose(difference.gradient(POINTS), halves.gradient(POINTS), rtol=1e-9)
    np.testing.assert_allclose(difference(POINTS), halves(POINTS), rtol=1e-9)


def test_the_multipoles_keep_the_tails_of_a_negative_term():
    """Much of the first's mass lies inside the expansion's first knot, and of the second's Φ beyond its last."""
    for slopes in ({"inner_slope": 2.8, "outer_slope": 4}, {"inner_slope": 1, "outer_slope": 2.2}):
        terms = [hpcfem.DoublePowerLaw(density_scale=each, axis_ratios=(1, 0.9), **slopes) for each in (2, -1, 1)]
        np.testing.assert_allclose(potential_of(*terms[:2])(POINTS), potential_of(terms[2])(POINTS), rtol=1e-9)


def test_the_grid_takes_a_negative_term():
    """A thin disc known by its density and a halo, less a spheroid, against their formulas less its own forces."""
    thin = hpcfem.MiyamotoNagai(mass=3, a=1, b=0.1)
    round_ = hpcfem.Hernquist(mass=2)
    hole = hpcfem.Plummer(mass=-0.2, axis_ratios=(1, 0.3))
    solved = potential_of(SpatialDensity(lambda x, y, z: thin.density_at(np.stack((x, y, z), -1))), round_, hole)
    assert solved.tables.field.grid is not None
    filled = potential_of(hpcfem.Plummer(mass=0.2, axis_ratios=(1, 0.3)))
    expected = potential_of(thin, round_).gradient(POINTS) - filled.gradient(POINTS)
    errors = np.linalg.norm(solved.gradient(POINTS) - expected, axis=1) / np.linalg.norm(expected, axis=1)
    assert errors.max() < 5e-3  # What the default tolerance allows the forces.


@every_body
def test_no_tracer_is_negative(name):
    with pytest.raises(hpcfem.InputError, match="a tracer's mass must be above 0"):
        hpcfem.solve(example(name, mass=-1), potential=hpcfem.Hernquist(mass=100))


def test_a_model_is_built_saved_and_sampled(cli):
    Path("model.toml").write_text(HOLLOWED)
    assert cli("run", "model.toml").returncode == 0
    r = np.geomspace(0.05, 20, 7)

    def force(r):
        return 1 / (1 + r) ** 2 - 0.1 * r / (1 + r**2) ** 1.5

    expected = truths.jeans_sigma(r, lambda r: 1 / (r * (1 + r) ** 3), force)
    np.testing.assert_allclose(hpcfem.load("model.h5").sigma_r(r), expected, rtol=1e-4)

    finished = cli("sample", "model.h5", "-n", 100, "--seed", 1, "-o", "stars.hdf5")
    assert "plummer (mass = -0.1," in " ".join(finished.stderr.split())
    with h5py.File("stars.hdf5") as file:
        radius, speed = file["hpcfem/rigid_potential/1/rotation_curve"][()].T
    np.testing.assert_allclose(speed, -np.sqrt(0.1) * radius / (1 + radius**2) ** 0.75, rtol=1e-9)


def test_a_negative_sum_is_refused_with_its_place(cli):
    Path("model.toml").write_text(HOLLOWED)
    assert_refused(cli("run", "model.toml", "--set=potential.mass=-2"), 2, "summed density is negative at r = 1,")
    assert_refused(cli("run", "model.toml", "--set=tracer.gravitates=false"), 2, "summed density is negative")


def test_the_place_is_where_the_sum_turns_negative():
    discs = hpcfem.MiyamotoNagai(mass=3, a=1.5, b=0.5), hpcfem.MiyamotoNagai(mass=-1, a=5, b=0.5)
    crossing = brentq(lambda R: sum(disc.density_at(np.array([R, 0, 0])) for disc in discs), 1, 100)
    with pytest.raises(hpcfem.InputError, match="z = 0,") as refusal:
        potential_of(*discs)
    # The radii that are tried lie 4% apart.
    assert crossing < float(re.search(r"R = ([\d.]+)", str(refusal.value))[1]) < 1.05 * crossing


@pytest.mark.parametrize(
    ("sources", "words"),
    [
        ([hpcfem.Plummer(), hpcfem.Hernquist(mass=-1e-12)], r"negative at r = \S+e"),
        ([hpcfem.Hernquist(), hpcfem.Hernquist(mass=-0.5, axis_ratios=(0.5, 0.3))], "at x = 1, y = 0, z = 0"),
        ([hpcfem.Hernquist(mass=99), hpcfem.KuzminDisc(mass=-0.1)], "razor-thin discs is negative at R = 1"),
        ([hpcfem.PointMass(99), hpcfem.Plummer(mass=-0.1)], "negative at r = 1"),
        ([hpcfem.Plummer(), hpcfem.Plummer(mass=-1)], "cancel everywhere"),
        ([SpatialPotential(lambda x, y, z: np.log(1 + x**2 + y**2 + z**2)), hpcfem.Plummer(mass=-0.1)], "not counted"),
    ],
)
def test_other_faulty_sums_are_refused(sources, words):
    with pytest.raises(hpcfem.InputError, match=words):
        potential_of(*sources)


@pytest.mark.parametrize(
    ("cover", "most_mass"),
    [(hpcfem.Logarithmic(), 1), (PotentialFunction(lambda r: -2 / np.sqrt(1 + r**2)), 2)],
)
def test_the_density_behind_a_potential_counts(cover, most_mass):
    """At the centre the densities are 3/4π and 6/4π, and a Plummer sphere's is 3M/4π."""
    mass = 0.99 * most_mass
    point = np.array([[1.0, 0, 0]])
    lost = potential_of(cover).gradient(point) - potential_of(cover, hpcfem.Plummer(mass=-mass)).gradient(point)
    assert lost[0, 0] == pytest.approx(mass / 2**1.5, rel=1e-9)
    with pytest.raises(hpcfem.InputError, match="summed density is negative"):
        potential_of(cover, hpcfem.Plummer(mass=-1.01 * most_mass))


@pytest.mark.parametrize("mass", [0, -np.inf, np.nan, -1e80])
def test_a_mass_is_still_checked(mass):
    with pytest.raises(hpcfem.InputError, match="mass"):
        hpcfem.Plummer(mass=mass)
