"""Fits to maps in a figure that turns. The bar turns clockwise, against the sense that every default has."""

import itertools

import numpy as np
import pytest
from mocks.bar import Sight, fitted_light
from mocks.particles import Particles

import hpcfem
from hpcfem.api.fit_input import read_input
from hpcfem.density.view import View
from hpcfem.geometry.rotating.follower import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::hpcfem.AccuracyWarning")

OMEGA, ANGLE, MASS_TO_LIGHT = "figure.pattern_speed", "tracer.bar_angle", "tracer.mass_to_light"
# One arcsecond is then 0.1 kpc.
DISTANCE, ARCSEC = 20626.48, 0.1
INCLINATION, BAR_ANGLE = 60, 40
# With X along the line of nodes, as docs/tables.md gives it.
VIEW = View(np.radians(INCLINATION), np.radians(-90 - BAR_ANGLE))
BAR_WIDTHS = np.array([7, 4.5, 3.5])
X, Y = (each.ravel() for each in np.meshgrid(np.arange(-15, 16, 2.0), np.arange(-9, 10, 2.0)))
# Clockwise stars recede at X > 0.
V = 70 * np.tanh(X / 10)


def bar_row():
    variances, directions = np.linalg.eigh(VIEW.axes[:2] * BAR_WIDTHS**2 @ VIEW.axes[:2].T)
    twist = np.degrees(np.arctan(directions[1, 1] / directions[0, 1]))
    return [2000, np.sqrt(variances[1]), np.sqrt(variances[0] / variances[1]), twist]


def request(**tracer):
    columns = {"x": X, "y": Y, "v": V, "sigma": np.full(len(X), 65.0)}
    errors = {"v_error": np.full(len(X), 8.0), "sigma_error": np.full(len(X), 15.0)}
    data = {"kind": "map", "angle": "arcsec", "moments": True, "systemic_velocity": 0, "major_axis": 0, "psf": 3}
    light = {"profile": "multi_gaussian", "file": np.array([[800, 14, 0.6]]), "bar": np.array([bar_row()])}
    view = {"distance": DISTANCE, "inclination": INCLINATION, "bar_angle": BAR_ANGLE}
    return {
        "units": {},
        "figure": {"pattern_speed": {"min": -300, "max": -10}},
        "tracer": light | view | {"mass_to_light": {"min": 0.3, "max": 3}} | tracer,
        "data": [data | {"columns": columns | errors}],
        "mesh": {"orbits": 2500, "shells": 4},
        "quadrature": {"periods": 6},
        "solver": {"tolerance": 0.3},
    }


@pytest.fixture(scope="module", autouse=True)
def _few_modes():
    """So plain a map needs no more, and the search is then quick."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hpcfem.inference.galaxies.library._MODES", 60)
        yield


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    scanned = {"figure": {"pattern_speed": {"min": -70, "max": -20}}, "scan": {"batch": 1, "rounds": 1}}
    found = hpcfem.fit(request() | scanned)
    path = tmp_path_factory.mktemp("barred") / "fit.h5"
    found.save(path)
    return found, path


@pytest.fixture(scope="module")
def stars(fitted):
    _, path = fitted
    return hpcfem.load(path).sample(12_000, seed=1)


def test_the_best_model_turns_at_the_speed_that_was_found(fitted):
    found, path = fitted
    assert hpcfem.load(path).pattern_speed == pytest.approx(found.parameters[OMEGA]["best"])
    assert found.summary["tracers"]["tracer"]["geometry"] == "rotating"
    assert found.summary["chi_squared"] < found.summary["maps"][0]["measurements"]
    assert not any("corotation" in caution for caution in found.summary["cautions"])


def test_its_stars_and_its_moments_have_the_maps_rotation(fitted, stars):
    found, _ = fitted
    x, y = (stars.positions @ VIEW.axes[:2].T / ARCSEC).T
    asked = 70 * np.tanh(x / 10) * (np.abs(x) < 16) * (np.abs(y) < 10)
    assert stars.velocities @ VIEW.axes[2] @ asked / (asked @ asked) == pytest.approx(1, abs=0.15)
    drawn = found.model.line_of_sight(ARCSEC * np.column_stack((X, Y))).mean_velocity
    assert drawn @ V / (V @ V) == pytest.approx(1, abs=0.15)


def test_its_stars_have_the_shape_of_the_light(stars):
    """A Gaussian weight turns each Gaussian's variance s² into 1 / (1/s² + 1/w²)."""
    disc_widths = 14 * np.array([1, 1, np.sqrt((0.6**2 - 0.25) / 0.75)])
    peak, sigma, q, _ = bar_row()
    variances = np.array([disc_widths, BAR_WIDTHS]) ** 2
    weighted = 1 / (1 / variances + 1 / 8**2)
    masses = np.array([800 * 14**2 * 0.6, peak * sigma**2 * q]) * np.sqrt((weighted / variances).prod(axis=1))
    squares = (stars.positions / ARCSEC) ** 2
    found = np.average(squares, axis=0, weights=np.exp(-squares.sum(axis=1) / (2 * 8**2)))
    np.testing.assert_allclose(found, masses @ weighted / masses.sum(), rtol=0.08)


def test_circularity_keeps_its_sign(fitted, stars):
    found, _ = fitted
    orbits = found.summary["orbits"]
    edges = np.array(orbits["circularity_edges"])
    light = np.sum(orbits["light"], axis=0)
    is_inside = np.linalg.norm(stars.positions, axis=1) < orbits["radius_edges"][-1]
    clockwise = np.mean(np.cross(stars.positions, stars.velocities)[is_inside, 2] < 0)
    assert clockwise > 0.75
    # A star in a bar may have either sign of L_z, whatever its orbit's mean.
    assert light[edges[:-1] < 0].sum() / light.sum() == pytest.approx(clockwise, abs=0.1)


def test_it_is_plotted(fitted, cli, tmp_path):
    _, path = fitted
    assert not cli("plot", path, "-o", "fit.png").returncode
    assert (tmp_path / "fit.png").stat().st_size


@pytest.fixture(scope="module")
def scan():
    fit = request(bar_angle={"min": 30, "max": 50})
    del fit["mesh"]
    return read_input(fit).fit()


def library_at(scan, speed, angle):
    return scan.family.library(scan.problem_at({OMEGA: speed, ANGLE: angle, MASS_TO_LIGHT: 1.0})).orbits


def test_an_orbits_cube_is_that_of_its_eight_images_and_not_of_its_reverse(scan):
    library = library_at(scan, -40, BAR_ANGLE)
    discretisation = library.fresh
    orbits, _ = next(discretisation.batches(len(discretisation.library.intervals) // 2))
    # The families' numbers mean other things in a figure at rest, where they choose the images.
    orbits = orbits._replace(family=np.arange(len(orbits.family)) % len(FAMILIES))
    cubes = discretisation.cubes(orbits)
    sky, velocities = library.cube.sky, library.cube.velocities
    for orbit in np.flatnonzero(~orbits.is_lost)[:12]:
        expected = np.zeros((sky.space.size, velocities.size))
        for mirror in itertools.product((1, -1), repeat=3):
            places = (orbits.stars[orbit, :, :3] * mirror) @ VIEW.axes[:2].T
            v = (orbits.stars[orbit, :, 3:] * mirror * mirror[0] * mirror[1]) @ VIEW.axes[2]
            is_seen = np.hypot(places[:, 0], places[:, 1] / sky.flattening) < sky.reach
            on_sky, signs = sky.design(places[is_seen])
            expected += on_sky.T @ velocities.design(signs * v[is_seen]) / (8 * len(v))
        np.testing.assert_allclose(cubes[orbit].reshape(expected.shape), expected, atol=1e-8)
    assert np.abs(cubes - cubes[..., ::-1]).max() > 0.5 * cubes.max()


def test_no_count_changes_in_a_scan(scan):
    def counts(library):
        mesh = library.mesh
        return mesh.orbits, mesh.cells.space.shape, mesh.orbit_basis.space.shape, library.cube.shape

    assert counts(library_at(scan, -15, 31)) == counts(library_at(scan, -250, 49))


def test_a_bar_past_corotation_is_computed_and_owned_up_to():
    """All 9e9 Msun, as a point, would put corotation at 1.2 kpc, which is under twice the bar's σ."""
    summary = hpcfem.fit(request(mass_to_light=1) | {"figure": {"pattern_speed": -150}}).summary
    assert np.isfinite(summary["chi_squared"])
    assert any("past corotation, which lies at" in caution for caution in summary["cautions"])


def test_so_is_one_that_is_faster_than_every_orbit(scan):
    (caution,) = library_at(scan, -290, BAR_ANGLE).mesh.cautions
    assert "no orbit is as fast as the figure" in caution


def test_the_mock_observer_finds_the_gaussians_of_an_image():
    """Its arcsecond is 0.25 kpc. It is written apart from the package, so this checks its angles too."""
    generator = np.random.default_rng(0)
    widths = 0.25 * np.repeat([BAR_WIDTHS, [21.2, 21.2, 3]], 40_000, axis=0)
    positions = generator.normal(0, widths)
    stars = Particles(positions, generator.normal(size=positions.shape), np.full(len(positions), 1e5))
    sight = Sight(INCLINATION, BAR_ANGLE)
    x, y, v = next(sight.seen(stars))
    np.testing.assert_allclose(0.25 * np.column_stack((x, y)), positions @ VIEW.axes[:2].T, atol=1e-9)
    np.testing.assert_allclose(v, stars.velocities @ VIEW.axes[2], atol=1e-9)
    bar = fitted_light(stars, sight).bar
    assert bar[np.argmax(bar[:, 0]), 1:] == pytest.approx(bar_row()[1:], rel=0.05)
