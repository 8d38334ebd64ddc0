"""Fits to kinematic maps. The oblate galaxy's maps come from the Jeans equations."""

import numpy as np
import pytest
from mocks.galaxies import Galaxy
from mocks.jeans import Jeans

import hpcfem
from hpcfem.api.fit_input import read_input
from hpcfem.density.view import View

pytestmark = pytest.mark.filterwarnings("ignore::hpcfem.AccuracyWarning")

GALAXY = Galaxy(((1e9, 2, 1, 0.8), (4e9, 6, 1, 0.6)), angles=(70, 0, 90), distance=2e4, mass_to_light=3)
PIXEL = 1.0
X, Y = (each.ravel() for each in np.meshgrid(np.arange(-11.5, 12, PIXEL), np.arange(-7.5, 8, PIXEL)))
ERROR = 2.0


def map_of(v, sigma, x=X, y=Y, **keys):
    columns = {"x": x, "y": y, "v": v, "sigma": sigma}
    errors = {"v_error": np.full(len(x), ERROR), "sigma_error": np.full(len(x), ERROR)}
    fixed = {"kind": "map", "angle": "arcsec", "moments": True, "systemic_velocity": 0, "major_axis": 0}
    return fixed | {"columns": columns | errors} | keys


def jeans_moments():
    """Means over each pixel, by Gauss's rule."""
    jeans = Jeans(GALAXY)
    steps = PIXEL / np.sqrt(12) * np.array([-1, 1])
    light, first, second = sum(jeans.on_sky(X + across, Y + up) for across in steps for up in steps)
    return first / light, np.sqrt(second / light - (first / light) ** 2)


def request(data, mesh=None, **tracer):
    light = {"profile": "multi_gaussian", "file": np.array(GALAXY.mge()), "distance": GALAXY.distance}
    tracer = light | {"inclination": 70, "mass_to_light": {"min": 1, "max": 6}} | tracer
    return {"units": {}, "tracer": tracer, "data": data, "mesh": mesh or {"orbits": 14_000}}


@pytest.fixture(scope="module")
def truth():
    return jeans_moments()


@pytest.fixture(scope="module")
def oblate(truth):
    """Two instruments see half each. The second is turned by a right angle."""
    v, sigma = truth
    north = Y > 0
    turned = map_of(v[~north], sigma[~north], -Y[~north], X[~north], major_axis=90)
    return hpcfem.fit(request([map_of(v[north], sigma[north], X[north], Y[north]), turned]))


def test_the_mass_to_light_ratio_comes_back(oblate):
    found = oblate.parameters["tracer.mass_to_light"]
    assert found["best"] == pytest.approx(GALAXY.mass_to_light, rel=0.01)
    assert found["low"] < GALAXY.mass_to_light < found["high"]
    assert oblate.summary["scan"]["libraries"] == 1
    # The maps have no noise, so all the misfit is the model's.
    assert [panel["chi_squared"] < 0.2 * panel["measurements"] for panel in oblate.summary["maps"]] == [True, True]


def test_the_fitted_df_has_the_maps_moments(oblate, truth):
    """Its moments in space come from other orbits than its maps do, and by another route."""
    v, sigma = truth
    inner = np.hypot(X, Y / 0.7) < 8
    sky = oblate.model.line_of_sight(GALAXY.arcsec * np.column_stack((X, Y))[inner])
    assert np.sqrt(np.mean((sky.mean_velocity - v[inner]) ** 2)) < ERROR
    assert np.sqrt(np.mean((sky.rms_velocity - np.hypot(v, sigma)[inner]) ** 2)) < ERROR
    assert oblate.model.summary["tracers"]["tracer"]["mass"] == pytest.approx(GALAXY.masses.sum(), rel=0.02)


def test_the_orbits_turn_as_the_galaxy_does(oblate):
    orbits = oblate.summary["orbits"]
    edges = np.array(orbits["circularity_edges"])
    light = np.sum(orbits["light"], axis=0)
    stars = oblate.model.sample(4000, seed=1)
    prograde = np.mean(np.cross(stars.positions, stars.velocities)[:, 2] > 0)
    assert prograde > 0.6
    # The middle cell holds both senses. The sample's noise is 0.007.
    shares = np.sign((edges[1:] + edges[:-1]).round(9)) / 2 + 0.5
    assert shares @ light / light.sum() == pytest.approx(prograde, abs=0.03)


def test_the_noise_of_a_small_library_is_owned_up_to(truth):
    v, sigma = truth
    precise = map_of(v, sigma)
    precise["columns"] |= {"v_error": np.full(len(X), 0.3), "sigma_error": np.full(len(X), 0.3)}
    fit = request([precise], {"orbits": 600, "shells": 6}, mass_to_light=3, integrals=2)
    assert any("Raise mesh.orbits above 600" in caution for caution in hpcfem.fit(fit).summary["cautions"])


@pytest.fixture(scope="module")
def evidence(truth):
    fit = read_input(request([map_of(*truth)], {"orbits": 2000, "shells": 6})).fit()
    return fit.family.library(fit.problem_at({"tracer.mass_to_light": 2.5})).orbits.evidence


def test_the_slopes_are_those_of_the_misfits(evidence):
    likelihood = evidence.likelihood
    generator = np.random.default_rng(0)
    z, step = generator.normal(size=(2, len(likelihood.modes))) * [[0.5], [0.01]]
    weights = likelihood.weights(1.1)

    def misfits(z):
        (found,) = likelihood.misfits(likelihood.cube(likelihood.modes.coefficients(z).values), weights)
        return found.values.ravel()

    change = (misfits(z + step) - misfits(z - step)) / 2
    found = likelihood.at(likelihood.modes.coefficients(z), weights)
    assert found.gradient @ step == pytest.approx(-misfits(z) @ change, rel=2e-3)
    assert step @ found.information() @ step == pytest.approx(change @ change, rel=2e-3)


@pytest.mark.parametrize("widths", [-3, 0, 3])
def test_the_joint_peak_foretells_a_search_at_one_mass(evidence, widths):
    speed = np.exp(evidence.anchor.log_speed + widths * evidence.anchor.width)
    foretold, searched = evidence.at(speed), evidence.solved_at(speed)
    assert searched.converged
    assert foretold.log_value == pytest.approx(searched.log_value, abs=1)
    assert foretold.chi_squared == pytest.approx(searched.chi_squared, abs=2)


def test_long_axis_tubes_turn_when_the_map_asks(tmp_path):
    """The map is of rigid rotation about x. Maps, moments, samples and the DF must all agree that it is there."""
    angles = (65, 60, 100)
    axes = View(*np.radians(angles)).axes
    widths = np.array([1, 0.7, 0.6])
    variances, directions = np.linalg.eigh(axes[:2] * widths**2 @ axes[:2].T)
    twist = np.degrees(np.arctan(directions[1, 1] / directions[0, 1]))
    light = [(5e3 / size, size * np.sqrt(variances[1]), np.sqrt(variances[0] / variances[1]), twist) for size in (2, 6)]
    v = 4 * np.cross([1, 0, 0], np.column_stack((X, Y)) @ axes[:2]) @ axes[2]
    data = map_of(v, np.full(len(X), 100.0))
    data["columns"] |= {"v_error": np.full(len(X), 15.0), "sigma_error": np.full(len(X), 100.0)}
    view = dict(zip(("inclination", "azimuth", "image_angle"), angles, strict=True))
    fit = request([data], {"orbits": 5000, "shells": 6}, file=np.array(light), mass_to_light=3, **view)
    hpcfem.fit(fit).save(tmp_path / "fit.h5")
    model = hpcfem.load(tmp_path / "fit.h5")

    inner = np.hypot(X, Y) < 7
    drawn = model.line_of_sight(GALAXY.arcsec * np.column_stack((X, Y))[inner]).mean_velocity
    assert drawn @ v[inner] / (v[inner] @ v[inner]) == pytest.approx(1, abs=0.15)
    stars = model.sample(20_000, seed=1)
    on_sky = stars.positions @ axes[:2].T / GALAXY.arcsec
    asked = 4 * np.cross([1, 0, 0], on_sky @ axes[:2]) @ axes[2] * (np.hypot(*on_sky.T) < 7)
    assert stars.velocities @ axes[2] @ asked / (asked @ asked) == pytest.approx(1, abs=0.15)
    # Over stars drawn from f, anything odd in v has the mean of itself times (f - f_reversed) / (f + f_reversed).
    positions, velocities = stars.positions[:5000], stars.velocities[:5000]
    forward, backward = model.df_at(positions, velocities), model.df_at(positions, -velocities)
    senses = np.sign(np.cross(stars.positions, stars.velocities)[:, 0])
    assert senses.mean() > 0.1
    assert np.nanmean(senses[:5000] * (forward - backward) / (forward + backward)) == pytest.approx(
        senses.mean(), abs=0.03
    )


@pytest.mark.parametrize(
    ("tracer", "words"),
    [
        ({"beta": 0.2}, "beta has no meaning for a fit to maps"),
        ({"prograde": 0.9}, "the data set the orbits"),
        ({"inclination": None}, "with an inclination"),
        ({"inclination": 30}, "needs an inclination above"),
        ({"distance": {"min": 1e4, "max": 3e4}}, "distance cannot be a range"),
    ],
)
def test_what_a_fit_to_maps_cannot_do_is_refused(truth, tracer, words):
    fit = request([map_of(*truth)], **tracer)
    fit["tracer"] = {key: value for key, value in fit["tracer"].items() if value is not None}
    with pytest.raises(hpcfem.InputError, match=words):
        hpcfem.fit(fit)


def test_a_map_of_an_unknown_tracer_is_refused(truth):
    with pytest.raises(hpcfem.InputError, match="unknown tracer 'bulge'"):
        hpcfem.fit(request([map_of(*truth, tracer="bulge")]))
