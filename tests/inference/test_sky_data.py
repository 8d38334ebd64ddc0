"""Catalogues as observers have them. Astropy puts a moving cluster on the sky, and the reader must take it off."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import CartesianDifferential, CartesianRepresentation, SkyCoord
from astropy.table import Table

from hpcfem import InputError, Units
from hpcfem.inference.kinds import read_data

UNITS = Units(length="pc")
KM_S = u.km / u.s
# The field straddles 0 hours. It is over a degree wide, so the perspective effect is several km/s.
CENTRE = SkyCoord(
    ra=0.2 * u.deg,
    dec=-60 * u.deg,
    distance=2000 * u.pc,
    pm_ra_cosdec=12 * u.mas / u.yr,
    pm_dec=-20 * u.mas / u.yr,
    radial_velocity=230 * KM_S,
)
PLACE = {"centre": [0.2, -60], "distance": "2 kpc"}
COUNT = 40


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def cluster():
    """Stars at the centre's distance, which move away from it on the sky at 1 km/s and share its motion otherwise."""
    generator = np.random.default_rng(3)
    separations = generator.uniform(0.05, 1, COUNT) * u.deg
    places = CENTRE.directional_offset_by(generator.uniform(0, 360, COUNT) * u.deg, separations)
    directions = places.cartesian.xyz.value
    towards_centre = CENTRE.cartesian.xyz.value[:, None] / 2000
    outwards = (directions * np.cos(separations).value - towards_centre) / np.sin(separations).value
    velocities = CartesianDifferential(CENTRE.velocity.d_xyz[:, None] + outwards * KM_S)
    stars = SkyCoord(CartesianRepresentation(2000 * u.pc * directions, differentials=velocities))
    return stars, 2000 * np.sin(separations).value


def read(table, columns, name="stars.csv", **keys):
    Table(table).write(name, overwrite=True)
    return read_data({"kind": "stars", "file": name, "columns": columns, "error": 0.1, **keys}, UNITS)


def test_the_systems_motion_is_removed_with_its_perspective(cluster):
    stars, radius = cluster
    table = {"a": stars.ra.deg, "d": stars.dec.deg, "v": stars.radial_velocity.to(u.m / u.s)}
    table |= {"east": stars.pm_ra_cosdec.to_value("mas/yr"), "north": stars.pm_dec.to("arcsec/yr")}
    columns = {"ra": "a", "dec": "d", "v_los": "v", "pmra": "east", "pmdec": "north"}
    motion = {"systemic_velocity": "230 km/s", "systemic_proper_motion": [12, -20]}
    given = read(table, columns, "stars.fits", **PLACE, **motion)
    np.testing.assert_allclose(given.dataset.radius, radius, rtol=1e-9)
    np.testing.assert_allclose(given.dataset.velocities, np.tile([0, 1, 0], (COUNT, 1)), atol=1e-6)
    assert "(12, -20) mas/yr (as given), with its perspective effect" in given.notes[-1]
    # The mean of 40 unit vectors is about 1/√40.
    found = read(table, columns, "stars.fits", **PLACE).dataset
    np.testing.assert_allclose(found.velocities, given.dataset.velocities, atol=0.4)
    assert found.systemic_velocity == pytest.approx(230, abs=0.01)


def test_a_proper_motion_explains_the_apparent_rotation_of_line_of_sight_velocities(cluster):
    stars, _ = cluster
    table = {"ra": stars.ra.deg, "dec": stars.dec.deg, "v": stars.radial_velocity.to_value(KM_S)}
    columns = {"x": "ra", "y": "dec", "v_los": "v"}
    assert read(table, columns, **PLACE).dataset.velocities.std() > 1
    assert read(table, columns, **PLACE, systemic_proper_motion=[12, -20]).dataset.velocities.std() < 1e-6
    with pytest.raises(InputError, match=r"Add centre = \[RA, Dec\]"):
        read(table, columns, angle="deg", distance=2000)


@pytest.mark.parametrize(("separator", "name"), [(":", "stars.csv"), (" ", "stars.csv"), ("fromunit", "stars.ecsv")])
def test_sexagesimal_angles(cluster, separator, name):
    stars, radius = cluster
    table = {"ra": stars.ra.to_string(u.hour, sep=separator), "dec": stars.dec.to_string(sep=separator), "v": radius}
    reading = read(table, {"ra": 1, "dec": 2, "v_los": 3}, name, centre="00:00:48 -60:00:00", distance=2000)
    np.testing.assert_allclose(reading.dataset.radius, radius, rtol=1e-7)


def test_an_angle_in_several_columns_keeps_the_sign_of_zero():
    Path("s.txt").write_text("".join(f"01 00 00.0 {sign}00 {k:02} 00 {k}\n" for k, sign in enumerate("+-+-+-", 1)))
    section = {"kind": "stars", "file": "s.txt", "columns": {"ra": [1, 2, 3], "dec": [4, 5, 6], "v_los": 7}, "error": 1}
    stars = read_data(section | {"centre": [15, "-00:00:30"], "distance": 1 / u.arcmin.to("rad")}).dataset
    np.testing.assert_allclose(stars.radius, [1.5, 1.5, 3.5, 3.5, 5.5, 5.5], rtol=1e-6)


def test_where_tells_identifiers_apart_that_a_float_would_not():
    table = {"id": 2**62 + np.arange(8), "R": np.arange(1, 9), "v": np.arange(8) ** 2}
    for wanted in ([2**62 + 1, 2**62 + 2], {"min": 2**62 + 1, "max": 2**62 + 2}):
        reading = read(table, {"R": 2, "v_los": 3}, where={"id": wanted})
        assert reading.dataset.radius.tolist() == [2, 3]
        assert "where kept 2 of 8 rows" in reading.notes[1]


def test_a_dispersion_of_proper_motions_and_its_keys_with_units():
    Path("d.txt").write_text("R [arcmin] sigma [mas/yr] error\n1 0.5 0.1\n2 0.4 0.1\n")
    section = {"kind": "dispersion", "file": "d.txt", "columns": {"R": 1, "sigma": 2, "error": 3}, "distance": "1 kpc"}
    bins = read_data(section | {"psf": "6 arcsec"}, UNITS).dataset.bins
    # An arcsecond at a parsec is an astronomical unit, and one of those a year is 4.74047 km/s.
    np.testing.assert_allclose([bins.values, bins.error_up], 4.74047 * np.array([[0.5, 0.4], [0.1, 0.1]]), rtol=1e-6)
    assert bins.annuli.psf == pytest.approx(bins.annuli.inner[0] / 10)
    assert bins.annuli.inner[0] == pytest.approx(0.290888, rel=1e-5)
    with pytest.raises(InputError, match="is in arcmin, but angle says arcsec"):
        read_data(section | {"angle": "arcsec"}, UNITS)


def test_counts_in_magnitudes():
    Path("c.txt").write_text("R mu [mag/arcsec2] e\n1 20 0.01\n2 22.5 0.01\n")
    bins = read_data({"kind": "counts", "file": "c.txt", "columns": {"R": 1, "density": 2, "error": 3}}).dataset.bins
    assert bins.values[0] / bins.values[1] == pytest.approx(10)
    np.testing.assert_allclose(bins.error_up / bins.values, 0.01 / 1.085736, rtol=1e-6)


def test_velocities_that_do_not_vary_are_refused():
    with pytest.raises(InputError, match="the velocities do not vary"):
        read({"R": np.arange(1, 9), "v": np.full(8, 3.0)}, {"R": 1, "v_los": 2})


def test_a_very_bad_fit_gets_a_warning_and_states_what_it_read(binned):
    finished = binned("--set", "tracer.mass=30", "--set", "tracer.scale_radius=2")
    said = " ".join((finished.stdout + finished.stderr).split())
    assert "the best model does not fit the data: los has χ²" in said
    assert "R from column 2 'R sky', in arcmin" in said
