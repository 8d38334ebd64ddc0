"""Two-integral models of multi-Gaussian light, and their moments on the sky."""

import astropy.units as u
import numpy as np
import pytest
from mocks.galaxies import Galaxy
from mocks.jeans import Jeans
from support.data import public_file

import hpcfem

GALAXY = Galaxy(((1e9, 2, 1, 0.8), (4e9, 6, 1, 0.6)), angles=(70, 0, 90), distance=2e4, mass_to_light=3)
ARCSECONDS = np.array([[0.3, 0.2], [2, 0], [-6, 1], [0, -5], [10, 4]])


def solved(folder, potential=(), **controls):
    np.savetxt(folder / "light.txt", GALAXY.mge())
    light = hpcfem.MultiGaussian(folder / "light.txt", distance=2e4, inclination=70, mass_to_light=3)
    return hpcfem.solve(hpcfem.Tracer(light, integrals=2, **controls), potential=potential, units=hpcfem.Units())


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gaussians")
    solved(folder, streaming=Jeans(GALAXY).streaming).save(folder / "model.h5")
    return hpcfem.load(folder / "model.h5")


@pytest.mark.parametrize("inclination", [None, 30])
def test_the_sky_obeys_the_jeans_equations(model, inclination):
    assert model.summary["tolerance_met"]
    seen = Galaxy(**vars(GALAXY) | {"angles": (inclination or 70, 0, 90)})
    mass, first, second = Jeans(seen).on_sky(*ARCSECONDS.T)
    sky = model.line_of_sight(ARCSECONDS * GALAXY.arcsec, inclination)
    np.testing.assert_allclose(sky.surface_density, mass, rtol=5e-3)
    np.testing.assert_allclose(sky.rms_velocity, np.sqrt(second / mass), rtol=5e-3)
    np.testing.assert_allclose(sky.mean_velocity, first / mass, atol=0.5)
    assert sky.mean_velocity[1] < 0 < model.mean_velocity([1, 0, 0])[1]


def test_the_sky_takes_quantities_and_any_angles(model):
    # An oblate galaxy looks the same from any azimuth, and a quarter turn of the image swaps its axes.
    turned = model.line_of_sight([0, 200] * u.pc, 70 * u.deg, 0.3 * u.rad, 0)
    assert turned.mean_velocity.to_value(u.km / u.s) == pytest.approx(model.line_of_sight([0.2, 0]).mean_velocity)
    assert np.isnan(model.line_of_sight([100, 0])).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(([1, 2, 3],), "rows of X and Y"), (([1, 0], None, 30), "needs an inclination"), (([1, 0], np.nan), "finite")],
)
def test_a_bad_question_of_the_sky_is_refused(model, arguments, words):
    with pytest.raises(hpcfem.InputError, match=words):
        model.line_of_sight(*arguments)


def test_a_core_cannot_hold_a_heavy_black_hole(tmp_path):
    # The black hole outweighs the stars across the inner Gaussian, so Eddington's f(E, 0) is negative.
    with pytest.raises(hpcfem.ImpossibleModelError, match="this one has a core"):
        solved(tmp_path, [hpcfem.PointMass(mass=3e9)])


def test_ngc_6278_has_the_rms_velocities_of_the_jeans_equations():
    light = hpcfem.MultiGaussian(public_file("ngc6278/mge.ecsv"), distance=39960, inclination=66, mass_to_light=5)
    model = hpcfem.solve(hpcfem.Tracer(light, integrals=2), units=hpcfem.Units())
    assert model.summary["tolerance_met"]
    points = np.array([[2, 0], [10, 0], [0, 5], [10, 5]]) * 39960 * np.radians(1 / 3600)
    np.testing.assert_allclose(model.line_of_sight(points).rms_velocity, [205.68, 186.55, 129.83, 159.29], rtol=5e-3)
