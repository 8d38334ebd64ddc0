"""Haloes by m200 and concentration, or by v_max and r_max."""

import dataclasses
import json
from pathlib import Path

import astropy.units as u
import h5py
import numpy as np
import pytest
from astropy.constants import G
from astropy.cosmology import FlatLambdaCDM
from density.examples import CLASSES, problem_of
from scipy.integrate import quad
from scipy.optimize import brentq

import hpcfem
from hpcfem.config.fit_file import read_fit
from hpcfem.config.model_file import read_problem

GRAVITY = G.to_value(u.kpc * (u.km / u.s) ** 2 / u.Msun)
SHAPES = {
    "nfw": {},
    "hernquist": {},
    "plummer": {},
    "isochrone": {},
    "perfect_ellipsoid": {},
    "dehnen": {"inner_slope": 1.5},
    "einasto": {"index": 6},
    "sersic": {"index": 3},
    "double_power_law": {"inner_slope": 0.3, "outer_slope": 2.7, "sharpness": 1.5},
}
HALO = '[units]\n[tracer]\nprofile = "nfw"\nm200 = 1e12\nconcentration = 10\ncutoff_radius = 200\n'


def r200_of(mass, hubble=70):
    critical = FlatLambdaCDM(hubble, 0.3).critical_density0.to_value(u.Msun / u.kpc**3)
    return np.cbrt(3 * mass / (800 * np.pi * critical))


def nfw_mass(x):
    return np.log1p(x) - x / (1 + x)


def in_model(profile, units=None):
    (source,) = problem_of(profile, units).sources
    return source


def mass_inside(profile, radius):
    """QUADPACK is asked for 1.5e-8."""
    return quad(lambda x: 4 * np.pi * np.exp(3 * x) * profile.density(np.exp(x)), -25, np.log(radius), epsabs=0)[0]


@pytest.mark.parametrize("name", SHAPES)
def test_m200_and_concentration_mean_what_they_say(name):
    halo = in_model(CLASSES[name](m200=1e12, concentration=8, hubble=67, **SHAPES[name]), hpcfem.Units())
    r200 = r200_of(1e12, 67)
    assert mass_inside(halo, r200) == pytest.approx(1e12, rel=2e-8)
    inner, outer = halo.density(r200 / 8 * np.exp([-1e-4, 1e-4]))
    assert np.log(outer / inner) / 2e-4 == pytest.approx(-2, abs=1e-7)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("units", "gravity"), [(None, 1), (hpcfem.Units(), GRAVITY)])
def test_the_rotation_curve_peaks_at_r_max(name, units, gravity):
    halo = in_model(CLASSES[name](v_max=3, r_max=5, **SHAPES[name]), units)
    mass = mass_inside(halo, 5)
    assert gravity * mass / 5 == pytest.approx(9, rel=2e-8)
    # The derivative of M/r is 0.
    assert 4 * np.pi * 5**3 * halo.density(5) == pytest.approx(mass, rel=2e-8)


def test_both_pairs_give_the_closed_form_in_any_units():
    radius = r200_of(1e12) / 10
    density = 1e12 / (4 * np.pi * radius**3 * nfw_mass(10))
    peak = brentq(lambda x: (x / (1 + x)) ** 2 - nfw_mass(x), 1, 5, xtol=1e-14)
    v_max = np.sqrt(GRAVITY * 1e12 * nfw_mass(peak) / (nfw_mass(10) * peak * radius))
    for halo in (
        hpcfem.NFW(m200=1e12 * u.Msun, concentration=10, hubble=0.07 * u.km / u.s / u.kpc),
        hpcfem.NFW(v_max=v_max * u.km / u.s, r_max=peak * radius * u.kpc),
    ):
        assert halo.density(radius) == pytest.approx(density / 4, rel=1e-10)
        in_si = in_model(halo, hpcfem.Units("m", "kg", "m/s"))
        assert in_si.scale_radius == pytest.approx(radius * u.kpc.to(u.m), rel=1e-10)
        assert in_si.density_scale == pytest.approx(density * (u.Msun / u.kpc**3).to(u.kg / u.m**3), rel=1e-10)
    in_parsecs = in_model(hpcfem.NFW(m200=1e12, concentration=10), hpcfem.Units("pc"))
    assert in_parsecs.scale_radius == pytest.approx(1e3 * radius, rel=1e-10)


def test_a_flattened_halo_keeps_the_volume_of_each_shell():
    halo = hpcfem.NFW(m200=1e12, concentration=10, axis_ratios=(0.8, 0.5))
    long_axis = r200_of(1e12) / np.cbrt(0.4)
    for each in (halo, in_model(halo, hpcfem.Units())):
        mass, _ = quad(
            lambda m, each=each: 4 * np.pi * 0.4 * m**2 * each.density_at(np.array([0, 0, m / 2])), 0, long_axis
        )
        assert mass == pytest.approx(1e12, rel=2e-8)


def test_a_copy_derives_its_scales_anew():
    halo = hpcfem.NFW(m200=1e12, concentration=10)
    assert dataclasses.replace(halo, concentration=5).scale_radius == pytest.approx(r200_of(1e12) / 5, rel=1e-10)
    with pytest.raises(hpcfem.InputError, match="do not go together"):
        dataclasses.replace(halo, scale_radius=3)


def test_a_cut_halo_is_built_and_its_scales_are_told(cli):
    Path("model.toml").write_text(HALO)
    finished = cli("run", "model.toml", "--json", "--set=tracer.concentration=5", "--set=tracer.hubble=70 km/s/Mpc")
    (note,) = json.loads(finished.stdout)["notes"]
    r200 = r200_of(1e12)
    assert f"scale_radius = {r200 / 5:.5g} kpc" in note
    assert f"r200 = {r200:.5g} kpc" in note
    r = np.array([1, 30, 200])
    uncut = 1e12 / (4 * np.pi * nfw_mass(5) * r * (r + r200 / 5) ** 2)
    np.testing.assert_allclose(hpcfem.load("model.h5").density(r), uncut * np.exp(-((r / 200) ** 2)), rtol=1e-4)


def test_a_rigid_halo_is_recorded_by_its_usual_keys():
    hpcfem.solve(hpcfem.Hernquist(), potential=hpcfem.Hernquist(v_max=2, r_max=3)).save("model.h5")
    with h5py.File("model.h5") as file:
        keys = json.loads(file["sources/rigid/1"].attrs["keys"])
    # Hernquist's curve peaks at a, with v² = GM/4a, and M = 2π ρ₀ a³.
    assert keys == pytest.approx({"profile": "hernquist", "scale_radius": 3, "density_scale": 8 / (9 * np.pi)})


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("nfw", {"m200": 1e12}, "m200 needs concentration"),
        ("nfw", {"concentration": 10}, "concentration needs m200"),
        ("nfw", {"r_max": 10}, "r_max needs v_max"),
        ("nfw", {"m200": 1e12, "r_max": 10}, "m200 and r_max do not go together"),
        ("nfw", {"m200": 1e12, "scale_radius": 1.0}, "m200 and scale_radius do not go together"),
        ("nfw", {"v_max": 1, "r_max": 1, "mass": 1}, "v_max, r_max and mass do not go together"),
        ("nfw", {"m200": -1, "concentration": 10}, "m200 must be a finite number above 0"),
        ("nfw", {"m200": 1, "concentration": 10, "hubble": 70 * u.km / u.s}, "a Hubble constant was expected"),
        ("nfw", {"m200": 1e12, "concentration": 10}, "a model with G = 1"),
        ("einasto", {"v_max": 1, "r_max": 1, "index": "six"}, "index must be"),
        ("jaffe", {"m200": 1e12, "concentration": 10}, "no such radius"),
        ("dehnen", {"v_max": 1, "r_max": 1, "inner_slope": 2.5}, "has none"),
        ("double_power_law", {"v_max": 1, "r_max": 1, "inner_slope": 1, "outer_slope": 1.5}, "has none"),
        ("kuzmin_disc", {"v_max": 1, "r_max": 1}, "razor-thin disc"),
    ],
)
def test_keys_that_make_no_halo_are_refused(name, keys, words):
    with pytest.raises(hpcfem.InputError, match=words):
        problem_of(CLASSES[name](**keys))


def test_a_little_h_gets_a_caution():
    Path("model.toml").write_text(HALO + "hubble = 0.7")
    (caution,) = read_problem(Path("model.toml")).cautions
    assert "If it is h, write 70." in caution


def write_fit(profiles, *, has_counts=False):
    np.savetxt("data.txt", [[1, 9, 1], [2, 8, 1], [3, 6, 1], [4, 5, 1]])
    data = '[[data]]\nkind = "{}"\nfile = "data.txt"\ncolumns = {{ R = 1, {} = 2, error = 3 }}\n'
    counts = data.format("counts", "density") if has_counts else ""
    Path("fit.toml").write_text(profiles + data.format("dispersion", "sigma") + counts)
    return Path("fit.toml")


@pytest.mark.parametrize(
    ("keys", "is_rescaled"),
    [
        ('v_max = { min = "10 km/s", max = "90 km/s" }\nr_max = 3\n', True),
        ('m200 = { min = "1e8 Msun", max = "1e11 Msun" }\nconcentration = 15\n', False),
    ],
)
def test_a_fit_scans_a_halo(keys, is_rescaled):
    fit = read_fit(
        write_fit(f'[tracer]\nprofile = "plummer"\ngravitates = false\n[[potential]]\nprofile = "nfw"\n{keys}')
    )
    shares, speed = fit.rescaled((0.9,))
    assert (shares == (0.5,)) == is_rescaled
    (stand_in,) = fit.problem(shares).sources
    (halo,) = fit.problem((0.9,)).sources
    assert speed**2 * stand_in.enclosed_mass(2) == pytest.approx(halo.enclosed_mass(2), rel=1e-12)


def test_counts_bear_on_whatever_sets_a_tracers_size():
    tracer = '[units]\n[tracer]\nprofile = "plummer"\n'
    ranges = "v_max = { min = 1, max = 50 }\nr_max = { min = 1, max = 20 }\n"
    fit = read_fit(write_fit(tracer + ranges, has_counts=True))
    assert [each.name for each in fit.shaped] == ["tracer.r_max"]
    fit = read_fit(write_fit(tracer + "m200 = { min = 1e8, max = 1e10 }\nconcentration = 10\n", has_counts=True))
    assert [each.name for each in fit.shaped] == ["tracer.m200"]
