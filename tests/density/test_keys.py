"""Every key of every profile either changes the model or earns a caution."""

import copy
import dataclasses
import pickle
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from density.examples import CLASSES, EXAMPLES, example, keys_of, problem_of
from support.stars import scattered_points

import hpcfem

POINTS = scattered_points(6, 0.1, 3)
# A value for each key that some example leaves out, or that is no number. Any other is its example's times 0.9.
OTHER_VALUES = {
    "axis_ratios": [1, 0.7],
    "columns": [1, 3],
    "concentration": 7,
    "cutoff_power": 3,
    "cutoff_radius": 2,
    "density_scale": 0.3,
    "distance": 1e5,
    "file": "other.txt",
    "file_units": ["pc", "Msun/pc3"],
    "half_mass_radius": 2,
    "hole_radius": 0.5,
    "hubble": 50,
    "inclination": 70,
    "m200": 2e4,
    "mass_to_light": 2,
    "missing": [1],
    "noise": 0.01,
    "quantity": "surface_density",
    "r_max": 3,
    "scale_radius": 0.8,
    "surface_density": 0.3,
    "tidal_radius": 20,
    "v_max": 2,
    "vertical": "exponential",
}
# Where a profile needs another. The table's first row, which is marked as missing, lies in a flat core.
OWN_VALUES = {("multi_gaussian", "file_units"): ["Msun/pc2", "pc"], ("table", "missing"): [1e-3]}
# What else must change for such a value to be accepted. The table's third column does not fall outwards.
BY_M200 = {"mass": None, "scale_radius": None, "m200": 1e4, "concentration": 5}
BY_V_MAX = {"mass": None, "scale_radius": None, "v_max": 1, "r_max": 2}
HALO_KEYS = {"m200": BY_M200, "concentration": BY_M200, "hubble": BY_M200, "v_max": BY_V_MAX, "r_max": BY_V_MAX}
COMPANIONS = {"density_scale": {"mass": None}, "surface_density": {"mass": None}, "columns": {"cutoff_radius": 5}}
COMPANIONS |= HALO_KEYS
# These examples refuse the keys of a halo, as test_haloes.py shows: a disc, and two cusps as steep as r⁻² or more.
NO_HALOES = ("kuzmin_disc", "jaffe", "dehnen")
KEYS = [(name, key) for name in CLASSES for key in keys_of(name) if not (name in NO_HALOES and key in HALO_KEYS)]
# These come in threes, and need flattened Gaussians. test_gaussians.py checks what each does.
VIEW_KEYS = ("azimuth", "image_angle", "middle_axis", "short_axis", "projected_axis")
VIEW_KEYS += ("bar", "bar_columns", "bar_angle")
KEYS = [(name, key) for name, key in KEYS if key not in VIEW_KEYS]


def fingerprint(problem):
    """The density or, if there is none in three dimensions, the force."""
    (source,) = problem.sources
    if source.matter is None:
        return problem.potential.gradient(POINTS)
    if source.symmetry.is_thin:
        return problem.gravity.radial_table().force(np.linalg.norm(POINTS, axis=1))
    return source.density_at(POINTS)


def idle_keys(cautions):
    ending = " has no effect on this model. Remove it."
    return [caution.removesuffix(ending).split()[-1] for caution in cautions if caution.endswith(ending)]


@pytest.mark.parametrize(("name", "key"), KEYS)
def test_a_key_has_an_effect_or_a_caution(name, key):
    r = np.geomspace(1e-2, 1e2, 40)
    np.savetxt("other.txt", np.transpose([r, (1 + r) ** -5]))
    assert key in OTHER_VALUES | EXAMPLES[name], f"give {key} a value in the example of {name}"
    value = OTHER_VALUES[key] if key in OTHER_VALUES else 0.9 * EXAMPLES[name][key]
    value = OWN_VALUES.get((name, key), value)
    shared = COMPANIONS.get(key, {})
    before = problem_of(example(name, **shared), hpcfem.Units())
    after = problem_of(example(name, **shared | {key: value}), hpcfem.Units())
    has_effect = not np.allclose(fingerprint(after), fingerprint(before), rtol=1e-10, atol=0)
    assert idle_keys(after.cautions) == ([] if has_effect else [key])


@pytest.mark.parametrize(
    ("name", "keys", "idle"),
    [
        ("plummer", {"cutoff_power": 2.0}, ["cutoff_power"]),
        ("plummer", {"cutoff_power": 3, "cutoff_radius": 5}, []),
        ("double_power_law", {"inner_slope": 1, "outer_slope": 1, "cutoff_radius": 5, "sharpness": 1.0}, ["sharpness"]),
        ("double_power_law", {"inner_slope": 1, "outer_slope": 1, "cutoff_radius": 5, "sharpness": None}, []),
        ("multi_gaussian", {"mass_to_light": 1.0}, ["mass_to_light"]),
        ("multi_gaussian", {"mass_to_light": 2, "mass": None}, []),
        ("multi_gaussian", {"mass_to_light": 2, "mass": None, "density_scale": 2}, []),
        (
            "multi_gaussian",
            {"mass_to_light": 2, "cutoff_power": 1, "inclination": 70},
            ["cutoff_power", "mass_to_light"],
        ),
        ("nfw", {"hubble": 70}, ["hubble"]),
        ("nfw", BY_V_MAX | {"hubble": 50}, ["hubble"]),
        ("table", {"noise": 1e-10}, ["noise"]),
    ],
)
def test_a_key_may_be_idle_beside_others_or_at_its_default(name, keys, idle):
    problem = problem_of(example(name, **keys))
    assert idle_keys(problem.cautions) == idle
    if idle:
        without = problem_of(example(name, **keys | dict.fromkeys(idle)))
        # A sharpness cancels only to rounding.
        np.testing.assert_allclose(fingerprint(problem), fingerprint(without), rtol=1e-14)


def test_noise_below_the_rounding_is_idle():
    np.savetxt("short.txt", np.loadtxt("plummer.txt"), fmt="%.3e")  # Each value errs by 3e-5 to 3e-4.
    assert idle_keys(hpcfem.Table("short.txt", noise=1e-5).cautions) == ["noise"]
    assert idle_keys(hpcfem.Table("short.txt", noise=1e-3).cautions) == []


def test_a_copy_does_not_take_a_default_for_a_given_key():
    profile = hpcfem.Plummer()
    assert profile.cutoff_power == 2
    for other in (copy.deepcopy(profile), pickle.loads(pickle.dumps(profile)), dataclasses.replace(profile, mass=2)):
        assert other.cautions == ()


@pytest.mark.parametrize("place", ["tracer", "potential"])
def test_the_caution_reaches_python_and_the_saved_model(place):
    idle = hpcfem.DensityFunction(lambda r: (1 + r**2) ** -2.5, cutoff_power=1)
    with pytest.warns(hpcfem.AccuracyWarning, match="without a cutoff_radius, cutoff_power has no effect"):
        model = hpcfem.solve(idle) if place == "tracer" else hpcfem.solve(hpcfem.Plummer(), potential=idle)
    model.save("model.h5")
    assert idle_keys(hpcfem.load("model.h5").summary["cautions"]) == ["cutoff_power"]


def test_the_caution_reaches_the_command_line(cli):
    Path("model.toml").write_text('[tracer]\nprofile = "plummer"\ncutoff_power = 2\n')
    finished = cli("run", "model.toml")
    assert finished.returncode == 0
    assert "cutoff_power has no effect" in " ".join((finished.stdout + finished.stderr).split())


@pytest.mark.parametrize("key", ["cutoff_radius", "axis_ratios"])
def test_an_inclination_refuses_another_shape(key):
    with pytest.raises(hpcfem.InputError, match="Remove cutoff_radius and axis_ratios"):
        problem_of(example("multi_gaussian", inclination=70, **{key: OTHER_VALUES[key]}))


def test_axes_are_compared_in_the_models_units():
    parsecs = hpcfem.Units(length="pc")
    (body,) = problem_of(hpcfem.KuzminKutuzov(a=1.5 * u.kpc, c=500), parsecs).sources
    assert body.c / body.a == pytest.approx(1 / 3)
    with pytest.raises(hpcfem.InputError, match="c = 2000 is above a = 1500"):
        problem_of(hpcfem.KuzminKutuzov(a=1500, c=2 * u.kpc), parsecs)
