import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.commands import ROOT, assert_refused
from support.models import model_of

import hpcfem

TWO_TRACERS = """
[units]
length = "pc"
[[tracer]]
name = "stars"
profile = "hernquist"
mass = 2e5
scale_radius = 30
[[tracer]]
name = "halo"
profile = "hernquist"
mass = 6e6
scale_radius = 200
"""


@pytest.fixture(scope="module")
def two_tracers(tmp_path_factory):
    """A folder with the model file and its result, and some stars of that."""
    folder = tmp_path_factory.mktemp("two_tracers")
    (folder / "two.toml").write_text(TWO_TRACERS)
    model_of(folder / "two.toml").save(folder / "two.h5")
    return folder, hpcfem.load(folder / "two.h5").sample({"stars": 300, "halo": 200}, seed=8)


@pytest.fixture
def stars(two_tracers, tmp_path):
    folder, stars = two_tracers
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    return stars


@pytest.mark.filterwarnings("ignore")
def test_pynbody_reads_masses_and_units(cli, stars):
    import pynbody

    assert cli("sample", "two.h5", "-n", "stars=300", "-n", "halo=200", "--seed", 8).returncode == 0
    snapshot = pynbody.load("two.hdf5")
    order = np.argsort(snapshot["iord"])
    np.testing.assert_allclose(snapshot["mass"].in_units("Msol")[order], [2e5 / 300] * 300 + [3e4] * 200, rtol=1e-3)
    np.testing.assert_allclose(snapshot["pos"].in_units("pc")[order], stars.positions, rtol=1e-5)
    np.testing.assert_allclose(snapshot["vel"].in_units("km s^-1")[order], stars.velocities, rtol=1e-5)


@pytest.mark.parametrize(("name", "options"), [("s.txt", {}), ("s.csv", {"delimiter": ",", "skiprows": 1})])
def test_text_keeps_every_digit(cli, stars, name, options):
    cli("sample", "two.h5", "-n", "stars=300", "-n", "halo=200", "--seed", 8, "-o", name)
    expected = np.column_stack((stars.positions, stars.velocities, stars.masses, stars.tracers + 1))
    np.testing.assert_array_equal(np.loadtxt(name, **options), expected)


@pytest.mark.usefixtures("stars")
def test_bad_outputs_are_refused(cli):
    assert_refused(cli("sample", "two.h5", "-n", "9", "-o", "s.xyz"), 2, ".hdf5")
    assert_refused(cli("sample", "two.h5", "-n", "9", "-o", "two.h5"), 2, "its own input")
    assert_refused(cli("sample", "two.h5", "-n", "many"), 2, "-n")


@pytest.mark.usefixtures("stars")
@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--for", "gadgit4"), "Did you mean 'gadget4'"),
        (("--for", "gadget4", "-o", "s.h5"), "End the name in .hdf5"),
        (("--for", "changa", "-o", "s.hdf5"), "End the name in .tipsy"),
        (("--for", "swift", "--type", "halo=2"), "Choose from: 1, 4, 5"),
        (("--type", "halo=0"), "collisionless"),
        (("--type", "hallo=2"), "Did you mean 'halo'"),
        (("--type", "halo"), "--type stars=4"),
        (("--outer-radius", "far"), "--outer-radius"),
        (("--outer-radius", "3 km/s"), "a length was expected"),
        (("--outer-radius", "nan"), "must be a length"),
        (("--outer-radius", "2", "--inner-radius", "3"), "must exceed"),
        (("--outer-radius", "2"), "tracer 'halo': under 0.1%"),
    ],
)
def test_bad_options_are_refused(cli, options, words):
    assert_refused(cli("sample", "two.h5", "-n", "9", *options), 2, words)
    assert sorted(path.name for path in Path().iterdir()) == ["two.h5", "two.toml"]


@pytest.mark.usefixtures("stars")
@pytest.mark.parametrize(
    ("count", "name", "words"),
    [
        ("1e14", "s.hdf5", "5,821 TiB"),
        ("1e20", "s.txt", "TiB"),
        ("1e14", "s.tipsy", "TiB"),
        ("1e300", "s.fits", "disk"),
    ],
)
def test_a_sample_too_large_for_the_disk_is_refused_before_any_is_written(cli, count, name, words):
    assert_refused(cli("sample", "two.h5", "-n", count, "-o", name), 2, words)
    assert sorted(path.name for path in Path().iterdir()) == ["two.h5", "two.toml"]


@pytest.mark.usefixtures("stars")
@pytest.mark.parametrize(
    ("code", "counts", "is_in_box"),
    [
        ("Gadget-4", [0, 3000, 2000, 0, 0, 0], False),
        ("arepo", [0, 3000, 2000, 0, 0, 0], True),
        ("swift", [0, 5000, 0, 0, 0, 0], True),
    ],
)
def test_each_code_gets_its_types_units_and_box(cli, code, counts, is_in_box):
    finished = cli("sample", "two.h5", "-n", "stars=3000", "-n", "halo=2000", "--for", code, "--seed", 1)
    assert f"for {code}:" in finished.stderr
    assert "warning" not in finished.stderr
    with h5py.File("two.hdf5") as file:
        assert file["Header"].attrs["NumPart_Total"].tolist() == counts
        groups = [file[name] for name in file if name.startswith("PartType")]
        positions, masses, ids = (
            np.concatenate([group[name] for group in groups]) for name in ("Coordinates", "Masses", "ParticleIDs")
        )
        box = file["Header"].attrs["BoxSize"]
        first_ids = [block["first_id"] for block in json.loads(file["hpcfem"].attrs["blocks"])]
    assert ids.tolist() == list(range(1, 5001))
    assert first_ids == [1, 3001]
    assert masses[:3000].sum() == pytest.approx(2e5 / 1e10, rel=1e-3)
    assert ((positions > 0) & (positions < box)).all() == is_in_box
    np.testing.assert_allclose(np.average(positions, axis=0, weights=masses), is_in_box * box / 2, atol=1e-9)


@pytest.mark.usefixtures("stars")
def test_limits_are_stated_with_the_mass_left_out(cli):
    options = ("--inner-radius", "10", "--outer-radius", "0.27 kpc")
    finished = cli("sample", "two.h5", "-n", "stars=2000", *options, "-o", "s.txt", "--seed", 1)
    # M(<r) = M r² / (r + a)² leaves 1/16 inside and 19/100 outside.
    assert "r = 270 pc and the inner limit r = 10 pc, with a mass of 5" in finished.stderr
    assert "(25%)" in finished.stderr
    assert "'halo' attracts but has no particles" in finished.stderr
    rows = np.loadtxt("s.txt")
    radii = np.linalg.norm(rows[:, :3], axis=1)
    assert 10 <= radii.min() < radii.max() <= 270
    assert rows[:, 6].sum() == pytest.approx(2e5 * (0.81 - 1 / 16), rel=1e-4)


@pytest.mark.usefixtures("stars")
def test_a_sample_too_small_to_balance_says_so(cli):
    assert "the centre of mass is" in cli("sample", "two.h5", "-n", "2", "--seed", 1).stderr


@pytest.mark.usefixtures("stars")
def test_a_tipsy_file_spares_a_parameter_file_that_is_not_its_own(cli):
    for _ in range(2):
        assert cli("sample", "two.h5", "-n", "9", "--for", "changa").returncode == 0
    Path("two.tipsy.param").write_text("nSteps = 5")
    assert_refused(cli("sample", "two.h5", "-n", "9", "--for", "changa"), 2, "two.tipsy.param")
    assert Path("two.tipsy.param").read_text() == "nSteps = 5"


def potential_energy(masses, positions):
    """By direct summation, with G = 1."""
    return -sum(
        masses[index] * np.sum(masses[:index] / np.linalg.norm(positions[:index] - positions[index], axis=1))
        for index in range(1, len(masses))
    )


@pytest.fixture(scope="module")
def black_hole(tmp_path_factory):
    path = tmp_path_factory.mktemp("black_hole") / "model.h5"
    hpcfem.solve(hpcfem.Hernquist(), potential=[hpcfem.PointMass(0.04), hpcfem.PointMass(0.06)]).save(path)
    return path


def test_a_sphere_with_a_black_hole_is_in_virial_equilibrium(cli, black_hole):
    ratios = []
    for seed in range(8):
        finished = cli("sample", black_hole, "-n", 3000, "--seed", seed, "-o", "s.hdf5")
        assert "warning" not in finished.stderr
        with h5py.File("s.hdf5") as file:
            masses, positions, velocities = (
                np.concatenate((file["PartType1"][name], file["PartType5"][name]))
                for name in ("Masses", "Coordinates", "Velocities")
            )
        assert (masses[-1], *positions[-1], *velocities[-1]) == (0.1, 0, 0, 0, 0, 0, 0)
        ratios.append(masses @ (velocities**2).sum(axis=1) / -potential_energy(masses, positions))
    noise = np.std(ratios, ddof=1) / np.sqrt(len(ratios))
    # Without the black hole the ratio would be 1.6.
    assert abs(np.mean(ratios) - 1) < 3 * noise < 0.04


def test_python_gives_the_point_mass_beside_the_stars(black_hole):
    stars = hpcfem.load(black_hole).sample(50, seed=1)
    assert (len(stars.masses), stars.point_mass) == (50, 0.1)


def test_a_point_mass_that_is_not_written_is_rigid(cli, black_hole):
    finished = cli("sample", black_hole, "-n", 900, "--no-point-mass", "-o", "s.csv")
    assert "must add: point_mass (mass = 0.1)" in finished.stderr
    assert "no room to record" in finished.stderr
    assert len(np.loadtxt("s.csv", delimiter=",", skiprows=1)) == 900


def test_rigid_potentials_are_named_and_recorded(cli):
    tracer = hpcfem.Tracer(hpcfem.Plummer(), name="dwarf/σ", gravitates=False)
    halo = hpcfem.Plummer(mass=7, scale_radius=2)
    hpcfem.solve(tracer, potential=[halo, lambda r: -3 / np.hypot(r, 1)]).save("m.h5")
    finished = cli("sample", "m.h5", "-n", 900)
    assert "warning: the particles are in equilibrium only inside a rigid potential" in finished.stderr
    assert "'dwarf/σ' does not gravitate" in finished.stderr
    with h5py.File("m.hdf5") as file:
        recorded = file["hpcfem/rigid_potential"]
        assert json.loads(recorded["1"].attrs["keys"]) == {"profile": "plummer", "mass": 7, "scale_radius": 2}
        for number, mass, scale in (("1", 7, 2), ("2", 3, 1)):
            r, speed = recorded[number]["rotation_curve"][60:140].T
            np.testing.assert_allclose(speed**2, mass * r**2 / np.hypot(r, scale) ** 3, rtol=1e-5)
    for name, record in (("s.txt",) * 2, ("s.ecsv",) * 2, ("s.fits",) * 2, ("s.tipsy", "s.tipsy.param")):
        assert cli("sample", "m.h5", "-n", 900, "-o", name).returncode == 0
        assert b"plummer" in Path(record).read_bytes()


def test_a_result_that_does_not_name_its_sources_says_so(cli):
    shutil.copy(ROOT / "tests/released/files/two_tracers.h5", "old.h5")
    finished = cli("sample", "old.h5", "-n", 10)
    assert finished.returncode == 0
    assert "does not name its sources of gravity" in finished.stderr


def test_tracers_beyond_the_types_may_share_one(cli):
    tracers = [hpcfem.Tracer(hpcfem.Hernquist(), name=name) for name in "abcdef"]
    hpcfem.solve(tracers, potential=hpcfem.PointMass(0.5), tolerance=0.01).save("m.h5")
    assert_refused(cli("sample", "m.h5", "-n", 12), 2, "--type")
    assert cli("sample", "m.h5", "-n", 12, "--type", "f=1").returncode == 0
    with h5py.File("m.hdf5") as file:
        assert file["PartType1/ParticleIDs"][...].tolist() == [1, 2, 11, 12]
        assert file["PartType5/Masses"][-1] == 0.5
    assert cli("sample", "m.h5", "-n", 12, "-o", "s.txt").returncode == 0
    assert np.loadtxt("s.txt")[-3:, -1].tolist() == [6, 6, 7]
