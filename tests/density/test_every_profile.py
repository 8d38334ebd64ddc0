"""The tests that every profile inherits by being registered."""

import dataclasses
import itertools
import json
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from density.examples import CLASSES, EXAMPLES, MASS, example, problem_of
from scipy.integrate import quad
from support.stars import scattered_points

import hpcfem
from hpcfem.config.model_file import read_problem
from hpcfem.density.body import Body
from hpcfem.density.profile import Profile
from hpcfem.files.tree import read_tree, write_tree
from hpcfem.potential.tabulated import potential_from
from hpcfem.request.sections import validated
from hpcfem.request.settings import Settings

every_source = pytest.mark.parametrize("name", CLASSES)
every_body = pytest.mark.parametrize("name", [name for name in CLASSES if issubclass(CLASSES[name], Body)])
every_profile = pytest.mark.parametrize("name", [name for name in CLASSES if issubclass(CLASSES[name], Profile)])

RADII = np.geomspace(0.01, 10, 7)
POINTS = scattered_points(12, 0.05, 5)
# No formula or single integral gives these examples' forces, which are only as good as the tolerance asks.
SOLVED_FOR = ["exponential_disc"]


def logarithmic_density(points):
    """Binney and Tremaine's equation 2.71c, for three axes."""
    keys = EXAMPLES["logarithmic"]
    inverse_squares = np.array([1, *keys["axis_ratios"]]) ** -2.0
    square = keys["core_radius"] ** 2 + points**2 @ inverse_squares
    laplacian = inverse_squares.sum() / square - 2 * points**2 @ inverse_squares**2 / square**2
    return keys["speed"] ** 2 * laplacian / (4 * np.pi)


def empty_space(points):
    return np.zeros(len(points))


# The density at POINTS of each source that has no `density_at`, or has all its mass in the plane z = 0.
IMPLIED_DENSITIES = {"logarithmic": logarithmic_density, "point_mass": empty_space, "kuzmin_disc": empty_space}


def derivatives(function, points):
    """Along x, y and z, on the first axis. Five points a thousandth of r apart err by about 1e-12 (r / width)⁴."""
    steps = 1e-3 * np.linalg.norm(points, axis=1)
    slopes = []
    for axis in np.eye(3):
        near, far = (
            function(points + k * steps[:, None] * axis) - function(points - k * steps[:, None] * axis) for k in (1, 2)
        )
        slopes.append(((8 * near - far).T / (12 * steps)).T)
    return np.array(slopes)


def integral_over_log_radius(integrand, outermost=1e12):
    """∫ integrand(r) d ln r. Of the examples' masses, less than 1e-10 lies inside e⁻⁵⁰ or beyond 1e12."""
    bounds = np.linspace(-50, np.log(outermost), 30)
    return sum(quad(lambda x: integrand(np.exp(x)), *span, epsabs=1e-13)[0] for span in itertools.pairwise(bounds))


def mass_in_space(body):
    """By the trapezium rule in ln r and azimuth, which is exact for a smooth density, and by Gauss's in latitude.

    Miyamoto and Nagai's disc keeps its thickness to any radius, so the panels shrink towards the plane. An exponential
    disc has a cone on its axis, which is smooth in latitude but not in z/r. Inside an edge the rule is even in
    ln(r / (edge - r)) instead, in which any power of the distance to the edge is smooth.
    """
    nodes, weights = np.polynomial.legendre.leggauss(8)
    edges = np.append(0, np.geomspace(1e-10, np.pi / 2, 41))[:, None]
    widths = np.diff(edges, axis=0)
    latitudes = (edges[:-1] + widths * (nodes + 1) / 2).ravel()
    sines = np.sin(latitudes)
    cosines = np.cos(latitudes)
    sine_weights = (widths * weights / 2).ravel() * cosines
    azimuths = (np.arange(1 if body.symmetry.about_z else 8) + 0.5) * np.pi / 16
    step = 0.04
    r = np.exp(np.arange(-50, 28, step))
    edge = body.edge_radius if isinstance(body, Profile) else np.inf
    # The radius, and its logarithmic derivative by the even variable.
    r, stretch = r / (1 + r / edge), 1 / (1 + r / edge)
    totals = []
    for azimuth in azimuths:
        directions = np.transpose([cosines * np.cos(azimuth), cosines * np.sin(azimuth), sines])
        totals.append(stretch * r**3 @ body.density_at(r[:, None, None] * directions) @ sine_weights)
    return 4 * np.pi * step * np.mean(totals)


def test_every_profile_has_an_example():
    assert sorted(EXAMPLES) == sorted(CLASSES), "give each profile its keys in tests/density/examples.py"


@every_body
def test_the_density_holds_the_mass(name):
    body = example(name)
    if body.symmetry.is_thin:
        mass = integral_over_log_radius(lambda R: 2 * np.pi * R**2 * np.exp(body.log_surface_density(R)))
    else:
        mass = mass_in_space(body)
    assert body.total_mass == pytest.approx(MASS, rel=1e-14)
    # The quadrature leaves out 1e-10.
    assert mass == pytest.approx(MASS, rel=1e-10)


@every_profile
def test_enclosed_mass_is_the_integral_of_density(name):
    profile = example(name)
    mass = integral_over_log_radius(lambda r: 4 * np.pi * r**3 * profile.density(r), 0.7)
    # QUADPACK is asked for 1.5e-8.
    assert profile.enclosed_mass(0.7) == pytest.approx(mass, rel=2e-8)
    assert profile.radius_enclosing(mass / MASS) == pytest.approx(0.7, rel=2e-8)


@every_profile
def test_slope_is_the_gradient_of_density(name):
    profile = example(name)
    step = 1e-4
    near, far = (
        np.log(profile.density(RADII * np.exp(h)) / profile.density(RADII / np.exp(h))) for h in (step, 2 * step)
    )
    difference = (8 * near - far) / (12 * step)
    # Five points, because the higher derivatives are large near an edge. Rounding costs about 1e-16 ln ρ / step.
    np.testing.assert_allclose(profile.slope(RADII), difference, rtol=1e-7, atol=1e-9)


@every_source
def test_the_gradient_is_that_of_the_potential(name):
    potential = problem_of(example(name)).potential
    gradient = potential.gradient(POINTS)
    errors = np.linalg.norm(derivatives(potential, POINTS).T - gradient, axis=1) / np.linalg.norm(gradient, axis=1)
    # In a core, rounding in Φ costs the differences 1e-16 Φ / (1e-3 v_circ²), or about 1e-9.
    assert errors.max() < 1e-8


def poisson_error(name, potential):
    source = example(name)
    laplacian = np.einsum("ini->n", derivatives(potential.gradient, POINTS))
    density = IMPLIED_DENSITIES[name](POINTS) if name in IMPLIED_DENSITIES else source.density_at(POINTS)
    # The Laplacian is a sum of terms of size |∇Φ| / r that may cancel, so its error is measured against that.
    term = np.linalg.norm(potential.gradient(POINTS), axis=1) / np.linalg.norm(POINTS, axis=1)
    return (np.abs(laplacian - 4 * np.pi * density) / term).max()


@pytest.mark.parametrize("name", [name for name in CLASSES if name not in SOLVED_FOR])
def test_the_potential_obeys_poisson(name):
    potential = problem_of(example(name)).potential
    # The differences err as in the test above. A Stäckel potential is a sum of poles that is right to 1e-6, and its
    # second derivatives lose a digit.
    assert poisson_error(name, potential) < (1e-8 if potential.tables.staeckel is None else 1e-5)


@pytest.mark.parametrize("name", SOLVED_FOR)
def test_a_potential_that_is_solved_for_tends_to_obey_poisson(name):
    coarse = problem_of(example(name))
    fine = dataclasses.replace(coarse, settings=validated(Settings, {"solver": {"tolerance": 1e-4}}))
    error = poisson_error(name, fine.potential)
    assert error < poisson_error(name, coarse.potential)
    # Forces are held to a quarter of the tolerance. Their error swings once in a cell, which is 0.16 of r or more.
    assert error < 2.5e-5 * 2 * np.pi / 0.16


@every_source
def test_quantities_may_stand_for_numbers(name):
    """A model in pc, given its keys in other units, is the model given them as numbers."""
    units = hpcfem.Units(length="pc")
    one = {
        "length": 1e-3 * u.kpc,
        "mass": (1 * u.Msun).to(u.kg),
        "velocity": 1e3 * u.m / u.s,
        "density": 1e9 * u.Msun / u.kpc**3,
        "angle": 60 * u.arcmin,
        "mass-to-light ratio": (1 * u.Msun / u.Lsun).si,
    }
    kinds = CLASSES[name].kinds
    quantities = {key: value * one[kinds[key]] for key, value in EXAMPLES[name].items() if key in kinds}
    found = problem_of(example(name, **quantities), units).potential.gradient(POINTS)
    # Only the rounding of the conversions differs, and tables are made to 1e-12.
    np.testing.assert_allclose(found, problem_of(example(name), units).potential.gradient(POINTS), rtol=1e-10)


@every_source
def test_a_model_file_gives_the_same_source(name):
    lines = [f"{key} = {json.dumps(value)}" for key, value in {"profile": name, **EXAMPLES[name]}.items()]
    Path("model.toml").write_text(
        '[tracer]\nprofile = "plummer"\ngravitates = false\n[[potential]]\n' + "\n".join(lines)
    )
    problem = read_problem(Path("model.toml"))
    np.testing.assert_array_equal(problem.potential(POINTS), problem_of(example(name)).potential(POINTS))
    assert not problem.cautions


@every_source
def test_a_saved_potential_is_the_same(name):
    potential = problem_of(example(name)).potential
    write_tree(Path("potential.h5"), "test", 1, {"potential": potential.record()})
    loaded = potential_from(read_tree(Path("potential.h5"), "test", 1)["potential"])
    assert loaded.symmetry == potential.symmetry
    np.testing.assert_array_equal(loaded(POINTS), potential(POINTS))
    np.testing.assert_array_equal(loaded.gradient(POINTS), potential.gradient(POINTS))


# A disc has no spherical form. Flattened DFs are saved and loaded in the tests of their geometries.
@pytest.mark.parametrize(
    "name", [name for name in CLASSES if issubclass(CLASSES[name], Profile) and name != "kuzmin_disc"]
)
def test_a_saved_model_keeps_the_density(name):
    profile = example(name, axis_ratios=None)
    hpcfem.solve(profile).save("model.h5")
    r = profile.radius_enclosing(np.array([1e-4, 0.01, 0.5, 0.99]))
    # The default tolerance, over the range in which it is promised.
    np.testing.assert_allclose(hpcfem.load("model.h5").density(r), profile.density(r), rtol=1e-4)
