"""Ranges and their priors, the errors of a tracer's shape, and enclosed masses."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from support.ridges import scanned, stand_in_library, stand_in_trial

from hpcfem.config.fit_file import read_fit
from hpcfem.config.model_file import problem_from
from hpcfem.config.overrides import apply_override
from hpcfem.config.ranges import parameters_of, with_values
from hpcfem.errors import InputError
from hpcfem.inference.enclosed_mass import enclosed_masses


def document_of(text, *overrides):
    document = tomllib.loads(text)
    for override in overrides:
        apply_override(document, override)
    return document


@pytest.mark.parametrize(
    ("key", "low", "high", "median"),
    [
        ("mass_to_light", 2, 8, 4),
        ("mass_to_light", 0, 8, 4),
        ("inclination", 0, 90, 60),
        ("inclination", 60, 120, 90),
        ("azimuth", 10, 90, 50),
        ("short_axis", 0.2, 0.8, 0.5),
    ],
)
def test_each_kind_of_parameter_has_its_prior(key, low, high, median):
    document = document_of(f'tracer = {{ profile = "multi_gaussian", {key} = {{ min = {low}, max = {high} }} }}')
    (parameter,) = parameters_of(document, None)
    assert parameter.at(0.5) == pytest.approx(median)
    assert parameter.share_of(parameter.at(0.2)) == pytest.approx(0.2)


def test_an_inclination_past_the_pole_is_refused():
    with pytest.raises(InputError, match="from 0 to 180 degrees"):
        parameters_of(document_of('tracer = { profile = "multi_gaussian", inclination = { min = -9, max = 9 } }'), None)


def test_a_range_in_a_list_has_the_name_that_set_takes():
    text = 'potential = { profile = "logarithmic", axis_ratios = [1, { min = 0.8, max = 1 }] }'
    document = document_of(text, "potential.axis_ratios.2.min=0.7")
    (parameter,) = parameters_of(document, None)
    assert (parameter.name, parameter.low, parameter.high) == ("potential.axis_ratios.2", 0.7, 1)
    assert with_values(document, {parameter.name: 0.9}) == document_of(text, f"{parameter.name}=0.9")
    with pytest.raises(InputError, match="one of the 2 items"):
        document_of(text, "potential.axis_ratios.3=0.9")


def test_the_mass_inside_a_sphere_is_that_of_a_flattened_density():
    a, b = 1.0, 0.15
    text = f'tracer = {{ profile = "miyamoto_nagai", a = {a}, b = {b} }}'

    def density(R, z):
        """Binney & Tremaine's (2.69b)."""
        s = np.hypot(z, b)
        return b**2 / (4 * np.pi) * (a * R**2 + (a + 3 * s) * (a + s) ** 2) / ((R**2 + (a + s) ** 2) ** 2.5 * s**3)

    def mass(r):
        return 2 * quad(lambda z: quad(lambda R: 2 * np.pi * R * density(R, z), 0, np.sqrt(r**2 - z**2))[0], 0, r)[0]

    radii = np.array([0.1, 1, 10])
    found = enclosed_masses(problem_from(document_of(text), ""), radii)
    np.testing.assert_allclose(found, [mass(r) for r in radii], rtol=1e-3)


class Virial:
    """Its velocities measure M/a of a Plummer sphere, which is 1.5, to 1%."""

    is_costly = False

    def library(self, problem):
        body = problem.tracers[0].body

        def trial(speed):
            misfit = np.log(speed**2 * body.total_mass / body.scale_radius / 1.5) / 0.01
            return stand_in_trial(-(misfit**2) / 2, misfit**2, 0)

        return stand_in_library(trial)


@pytest.mark.usefixtures("binned")
def test_the_error_of_the_tracers_size_reaches_the_mass_once():
    r, counts, _ = np.loadtxt("counts.txt").T
    np.savetxt("counts.txt", np.transpose([r, counts, 0.1 * counts]))
    fit = read_fit(Path("fit.toml"))
    fit.family = Virial()
    parameters = scanned(fit)["parameters"]

    # Fisher's matrix of the counts, in ln size, ln amplitude and the background.
    stars = counts - 2
    slopes = np.transpose([stars * 4 * r**2 / (4 + r**2), stars, np.ones(len(r))] / (0.1 * counts))
    size_error = np.sqrt(np.linalg.inv(slopes.T @ slopes)[0, 0])
    for name, error in (("tracer.scale_radius", size_error), ("tracer.mass", np.hypot(size_error, 0.01))):
        interval = parameters[name]
        assert np.log(interval["high"] / interval["low"]) == pytest.approx(3.92 * error, rel=0.03)
    # A sampler that names the size gets the counts' own likelihood, which is not quite Gaussian.
    factor = np.exp(size_error)
    values = {"tracer.mass": 3 * factor, "tracer.scale_radius": 2 * factor}
    assert fit.log_evidence(values) == pytest.approx(-0.5, abs=0.03)


@pytest.mark.usefixtures("binned")
def test_each_tracer_takes_its_shape_from_its_own_counts():
    np.savetxt("wide.txt", np.loadtxt("counts.txt") * [1.5, 1, 1])
    sizes = "profile='plummer', scale_radius={min=0.3, max=9}"
    counts = "kind='counts', columns={R=1, density=2, error=3}"
    motions = "kind='dispersion', file='counts.txt', columns={R=1, sigma=2, error=3}"
    tracers = f"tracer=[{{name='red', {sizes}}}, {{name='blue', {sizes}}}]"
    data = [f"{{tracer='blue', file='wide.txt', {counts}}}", f"{{tracer='red', file='counts.txt', {counts}}}"]
    data += [f"{{tracer='{name}', {motions}}}" for name in ("red", "blue")]
    fit = read_fit(Path("fit.toml"), [tracers, f"data=[{', '.join(data)}]"])
    assert fit.shapes.values == pytest.approx({"tracer.1.scale_radius": 2, "tracer.2.scale_radius": 3}, rel=1e-3)
