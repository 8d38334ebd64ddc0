"""Samples that are tilted, moved and joined, in Python and by the commands."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from support.commands import ROOT, assert_refused

import hpcfem

# Each galaxy's stars, halo and black hole in Msun; its centre in kpc; its velocity in km/s; and its spin's direction.
MASSES = [(1e10, 5e10, 1e7), (2e9, 1e10, 3e6)]
CENTRES = np.array([[-20, -5, 0], [100, 25, 0]])
VELOCITIES = np.array([[10, 0, 0], [-50, 0, 0]])
SPINS = np.array([[0, 0, 1], [0, np.sqrt(3) / 2, 0.5]])
COUNTS = {"stars": 3000, "halo": 2000}
DRAW = ("-n", "stars=3000", "-n", "halo=2000", "--spin", 1, "--mass-range", "halo=10")
OPTIONS = {"spin": 1, "mass_range": {"halo": 10}}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The second has other units, and its tracers in the other order."""
    folder = tmp_path_factory.mktemp("mergers")
    unit_sets = [hpcfem.Units(), hpcfem.Units("pc", "1e5 Msun", "m/s")]
    for number, ((stars, halo, hole), (size, mass)) in enumerate(zip(MASSES, [(1, 1), (1e3, 1e-5)], strict=True)):
        tracers = [
            hpcfem.Tracer(hpcfem.Hernquist(mass=stars * mass, scale_radius=size), name="stars"),
            hpcfem.Tracer(hpcfem.Hernquist(mass=halo * mass, scale_radius=3 * size), name="halo"),
        ]
        model = hpcfem.solve(
            tracers[:: 1 - 2 * number], potential=hpcfem.PointMass(hole * mass), units=unit_sets[number], tolerance=1e-2
        )
        model.save(folder / f"{number}.h5")
    return folder / "0.h5", folder / "1.h5"


@pytest.fixture(scope="module")
def merger(results):
    first, second = (hpcfem.load(path).sample(COUNTS, seed, **OPTIONS) for seed, path in enumerate(results))
    second = second.tilted(60, np.pi / 2 * units.rad).moved(CENTRES[1] * units.kpc, VELOCITIES[1] * 1000)
    return first.moved(CENTRES[0], VELOCITIES[0]).joined(second)


@pytest.fixture
def parts(cli, results):
    """The second is in a box, and in yet other units."""
    first = ("--position", "-20,-5,0", "--velocity", "10,0,0", "-o", "a.hdf5")
    second = ("--tilt", "60,90", "--position", "100,25,0 kpc", "--velocity", "-50,0,0 km/s", "-o", "b.hdf5")
    assert cli("sample", results[0], *DRAW, "--seed", 0, *first).returncode == 0
    assert cli("sample", results[1], *DRAW, "--seed", 1, *second, "--for", "arepo").returncode == 0
    return "a.hdf5", "b.hdf5"


def assert_is_the_merger(masses, positions, velocities):
    """In the order of the identifiers, and in Msun, kpc and km/s. The default limit leaves out 8e-4 of the mass."""
    masses, positions, velocities = (np.array(each, dtype=float) for each in (masses, positions, velocities))
    assert len(masses) == 10_002
    galaxies = [(slice(0, 3000), slice(3000, 5000), [-2]), (slice(7000, 10_000), slice(5000, 7000), [-1])]
    for galaxy, components in enumerate(galaxies):
        for rows, mass in zip(components, MASSES[galaxy], strict=True):
            assert masses[rows].sum() == pytest.approx(mass, rel=1.2e-3)
            for vectors, centres in ((positions, CENTRES), (velocities, VELOCITIES)):
                np.testing.assert_allclose(
                    masses[rows] @ vectors[rows] / masses[rows].sum(), centres[galaxy], atol=0.01
                )
        stars = components[0]
        momenta = np.cross(positions[stars] - CENTRES[galaxy], velocities[stars] - VELOCITIES[galaxy])
        # With spin = 1 the poles of the orbits fill one hemisphere evenly, and their mean has a noise of 0.01.
        poles = momenta / np.linalg.norm(momenta, axis=1, keepdims=True)
        np.testing.assert_allclose(poles.mean(axis=0), SPINS[galaxy] / 2, atol=0.045)
        assert np.median(np.linalg.norm(positions[stars] - CENTRES[galaxy], axis=1)) == pytest.approx(2.414, rel=0.12)


def test_a_merger_in_python(merger):
    holes = merger.point_masses
    assert_is_the_merger(*(np.concatenate((getattr(merger, name), getattr(holes, name))) for name in holes._fields))
    assert merger.names == ("stars", "halo")
    np.testing.assert_array_equal(merger.tracers, np.repeat([0, 1, 1, 0], [3000, 2000, 2000, 3000]))
    np.testing.assert_array_equal(merger.parts, np.repeat([0, 1], 5000))
    assert (merger.units, merger.point_mass) == (hpcfem.Units(), pytest.approx(1.3e7))


@pytest.mark.filterwarnings("ignore")
def test_pynbody_and_yt_open_a_joined_file(cli, parts, tmp_path):
    import pynbody
    import yt

    finished = cli("join", *parts, "--for", "gadget4", "-o", "m.hdf5")
    assert (finished.returncode, "warning" in finished.stderr) == (0, False)
    particles = pynbody.load("m.hdf5")
    order = np.argsort(particles["iord"])
    np.testing.assert_array_equal(particles["iord"][order], np.arange(1, 10_003))
    wanted = {"mass": "Msol", "pos": "kpc", "vel": "km s^-1"}
    assert_is_the_merger(*(particles[name].in_units(unit)[order] for name, unit in wanted.items()))
    particles = yt.load(tmp_path / "m.hdf5").all_data()
    order = np.argsort(particles["all", "particle_index"])
    wanted = {"particle_mass": "Msun", "particle_position": "kpc", "particle_velocity": "km/s"}
    assert_is_the_merger(*(particles["all", name].to_value(unit)[order] for name, unit in wanted.items()))


def test_python_and_the_commands_write_one_file(cli, parts, merger):
    cli("join", *parts, "--for", "swift", "--type", "stars=4", "--type", "point_mass=5", "-o", "commands.hdf5")
    merger.save("python.hdf5", code="swift", types={"stars": np.int64(4), "point_mass": 5})
    with h5py.File("commands.hdf5") as theirs, h5py.File("python.hdf5") as ours:
        assert ours["Header"].attrs["NumPart_Total"].tolist() == [0, 4000, 0, 0, 6000, 2]
        for group in ("PartType1", "PartType4", "PartType5"):
            for name, values in ours[group].items():
                np.testing.assert_allclose(theirs[group][name], values, rtol=1e-9)
            assert 0 < np.min(ours[group]["Coordinates"]) < np.max(ours[group]["Coordinates"])
            assert np.max(ours[group]["Coordinates"]) < ours["Header"].attrs["BoxSize"][0]
        blocks = [(each["name"], each["part"]) for each in json.loads(ours["hpcfem"].attrs["blocks"])]
    assert blocks == [("stars", 1), ("halo", 1), ("halo", 2), ("stars", 2), ("point_mass", 1), ("point_mass", 2)]


@pytest.mark.parametrize("ending", ["fits", "ecsv", "csv", "txt"])
def test_tables_hold_a_merger(merger, tmp_path, ending):
    path = tmp_path / f"m.{ending}"
    merger.save(path)
    rows = np.loadtxt(path) if ending == "txt" else np.column_stack(list(Table.read(path).itercols()))
    assert_is_the_merger(rows[:, 6], rows[:, :3], rows[:, 3:6])
    np.testing.assert_array_equal(rows[:, 7], [*(merger.tracers + 1), 5, 5])


@pytest.mark.filterwarnings("ignore")
def test_a_tipsy_file_holds_a_merger_and_softens_heavy_particles_more(merger, tmp_path):
    import pynbody

    merger.save(tmp_path / "m.tipsy", code="changa")
    particles = pynbody.load(tmp_path / "m.tipsy")
    wanted = {"mass": "Msol", "pos": "kpc", "vel": "km s^-1"}
    assert_is_the_merger(*(particles[name].in_units(unit) for name, unit in wanted.items()))
    softenings = np.array(particles["eps"][3000:5000])
    assert softenings.max() / softenings.min() == pytest.approx(10 ** (1 / 3), rel=1e-5)


def test_single_precision_far_from_the_origin_gets_a_warning(merger, tmp_path):
    with pytest.warns(hpcfem.AccuracyWarning, match="rounds positions to 0.1 kpc"):
        merger.moved([1e6, 0, 0]).save(tmp_path / "m.tipsy")


def test_a_joined_file_joins_again_and_keeps_chosen_types(cli, parts, results):
    cli("join", *parts, "--type", "stars=4", "-o", "ab.hdf5")
    cli("sample", results[0], "-n", "stars=500", "--type", "stars=3", "--position", "-20,-5,0", "-o", "c.hdf5")
    finished = cli("join", "ab.hdf5", "c.hdf5", "-o", "abc.txt")
    assert "parts 1 and 3 have one centre" in finished.stderr
    assert "part 3: 'halo' attracts but has no particles" in finished.stderr
    rows = np.loadtxt("abc.txt")
    assert np.bincount(rows[:, 7].astype(int)).tolist() == [0, 0, 4000, 500, 6000, 3]
    rows = rows[[*range(10_000), -3, -2]]
    assert_is_the_merger(rows[:, 6], rows[:, :3], rows[:, 3:6])


def test_a_tilt_turns_about_the_origin_after_its_twist(merger):
    # The twist takes x to y and y to -x. The inclination then takes -x to z and z to x, and the azimuth x to -x.
    turned = merger.tilted(90, azimuth=180, twist=90)
    for before, after in ((merger, turned), (merger.point_masses, turned.point_masses)):
        for name in ("positions", "velocities"):
            x, y, z = getattr(before, name).T
            np.testing.assert_allclose(getattr(after, name).T, [-z, -x, y], atol=1e-9)


def test_a_rigid_potential_is_said_not_to_move(cli):
    model = hpcfem.solve(hpcfem.Hernquist(), potential=hpcfem.Plummer(mass=2), tolerance=1e-2)
    model.save("m.h5")
    with pytest.warns(hpcfem.AccuracyWarning, match=r"not tilted or moved with them.*\(5, 0, 0\)") as caught:
        model.sample(100, seed=1).moved([5, 0, 0])
    assert caught[0].filename == __file__
    assert "not tilted or moved" not in cli("sample", "m.h5", "-n", 100, "-o", "a.hdf5").stderr
    assert "not tilted or moved" in cli("sample", "m.h5", "-n", 100, "--position", "5,0,0", "-o", "b.hdf5").stderr
    assert cli("join", "a.hdf5", "b.hdf5", "-o", "ab.hdf5").stderr.count("not tilted or moved") == 2
    with h5py.File("ab.hdf5") as file:
        second = file["hpcfem/rigid_potential/2"]
        r, speed = second["rotation_curve"][60:140].T
        assert second.attrs["part"] == 2
    np.testing.assert_allclose(speed**2, 2 * r**2 / np.hypot(r, 1) ** 3, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--tilt", "steep"), "angles in degrees"),
        (("--tilt", "1,2,3,4"), "one to three"),
        (("--tilt", "nan"), "the inclination must be a finite angle"),
        (("--position", "1,2"), "Give x, y and z"),
        (("--position", "1,2,inf"), "three finite numbers"),
        (("--position", "1e300,0,0"), "below 1e+30"),
        (("--velocity", "1,2,3 kpc"), "a velocity was expected"),
        (("--mass-range", "halo"), "--mass-range halo=100"),
        (("--mass-range", "0.01"), "from 1 to 1000"),
    ],
)
def test_bad_options_are_refused(cli, results, options, words):
    assert_refused(cli("sample", results[0], "-n", 9, "-o", "s.hdf5", *options), 2, words)
    assert not list(Path().iterdir())


def test_bad_joins_are_refused(cli, parts, results):
    cli("sample", ROOT / "tests/formats/model_1_smooth.h5", "-n", 9, "-o", "plain.hdf5")
    assert_refused(cli("join", "a.hdf5", "plain.hdf5", "-o", "m.hdf5"), 2, "G = 1", "plain.hdf5")
    assert_refused(cli("join", *parts, "-o", "b.hdf5"), 2, "its own input")
    assert_refused(cli("join", "a.hdf5", "none.hdf5", "-o", "m.hdf5"), 2, "no file none.hdf5")
    assert_refused(cli("join", *results, "-o", "m.hdf5"), 2, "hpcfem sample")
    with h5py.File("b.hdf5", "r+") as file:
        file["PartType0/Masses"] = [1.0]  # Gas that a user has added would be lost.
    assert_refused(cli("join", *parts, "-o", "m.hdf5"), 2, "b.hdf5 is not")
    assert not Path("m.hdf5").exists()


@pytest.mark.parametrize(
    "misuse",
    [
        lambda stars: stars.moved([1, 2]),
        lambda stars: stars.moved(velocity="fast"),
        lambda stars: stars.moved([1 * units.kpc, 0, 0]),
        lambda stars: stars.tilted(3 * units.kpc),
        lambda stars: stars.joined([stars]),
        lambda stars: stars.save("m.png"),
        lambda stars: stars.save("m.hdf5", code=4),
        lambda stars: stars.save("m.hdf5", types={"stars": 2.0}),
    ],
)
def test_bad_calls_are_refused(merger, misuse, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hpcfem.InputError):
        misuse(merger)


@pytest.mark.parametrize("name", ["=1+1", 'a,=1+1;"@b" -c', "a\n1 2 3\u2028nSteps = 5"])
def test_names_stay_text(cli, name):
    """A model file refuses a line break in a name, but a result file may hold one."""
    Path("m.h5").write_bytes((ROOT / "tests/formats/model_1_smooth.h5").read_bytes())
    with h5py.File("m.h5", "r+") as file:
        file["tracers/1"].attrs["name"] = name
    for ending in ("csv", "txt", "ecsv", "fits", "tipsy"):
        assert cli("sample", "m.h5", "-n", 5, "-o", f"s.{ending}").returncode == 0
    assert [len(Table.read(f"s.{ending}")) for ending in ("csv", "ecsv", "fits")] == [5, 5, 5]
    for path, plain_lines in (("s.csv", 6), ("s.txt", 5), ("s.ecsv", 6), ("s.tipsy.param", 4)):
        lines = Path(path).read_text(encoding="utf-8").splitlines()
        assert sum(not line.startswith("#") for line in lines) == plain_lines
    for path in ("s.csv", "s.txt", "s.ecsv"):
        text = Path(path).read_text(encoding="utf-8")
        assert not any(separator + start in text for separator in ' ,;"\n' for start in ("=1", "@b", "-c"))
