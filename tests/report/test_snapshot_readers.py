"""Other people's readers must find a Hernquist sphere and its black hole, in physical units."""

import numpy as np
import pytest
from astropy import constants, units
from astropy.table import Table

import hpcfem

pytestmark = pytest.mark.filterwarnings("ignore")

MASS, SCALE, BLACK_HOLE, COUNT = 3e6, 20.0, 6e4, 20_000  # Msun and pc.
GRAVITY = constants.G.to_value("pc km2 / (Msun s2)")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("readers") / "cluster.h5"
    tracer = hpcfem.Tracer(hpcfem.Hernquist(mass=MASS, scale_radius=SCALE), name="stars")
    hpcfem.solve(tracer, potential=hpcfem.PointMass(BLACK_HOLE), units=hpcfem.Units(length="pc")).save(path)
    return path


@pytest.fixture
def write(cli, result):
    def run(name, *options):
        finished = cli("sample", result, "-n", COUNT, "--seed", 4, "-o", name, *options)
        assert finished.returncode == 0, finished.stderr
        return name

    return run


def assert_is_the_cluster(masses, positions, velocities):
    """In Msun, pc and km/s."""
    masses, positions, velocities = (np.array(each, dtype=float) for each in (masses, positions, velocities))
    assert len(masses) == COUNT + 1
    assert masses.sum() == pytest.approx(MASS + BLACK_HOLE, rel=1e-3)
    hole = masses.argmax()
    assert masses[hole] == pytest.approx(BLACK_HOLE, rel=1e-3)
    assert np.abs(np.average(positions, axis=0, weights=masses) - positions[hole]).max() < 1e-5 * SCALE
    radii = np.linalg.norm(positions - positions[hole], axis=1)
    # The noise in this median is 1.2%.
    assert np.median(radii) == pytest.approx((1 + np.sqrt(2)) * SCALE, rel=0.04)
    # The virial theorem, with the sphere's ⟨1/r⟩ = 1/a. The noise in the dispersion is 0.5%.
    dispersion = np.sqrt(GRAVITY * (MASS / 6 + BLACK_HOLE) / SCALE / 3)
    assert velocities.std() == pytest.approx(dispersion, rel=0.02)


SWIFT_WITH_STARS = ("--for", "swift", "--type", "stars=4", "--type", "point_mass=5")
SNAPSHOTS = [
    ("plain.hdf5",),
    *((f"{code}.hdf5", "--for", code) for code in ("gadget4", "arepo", "gizmo", "swift")),
    ("stars.hdf5", *SWIFT_WITH_STARS),
    ("plain.tipsy",),
    ("changa.000000", "--for", "changa", "--type", "stars=4"),
]
each_snapshot = pytest.mark.parametrize("snapshot", SNAPSHOTS, ids=[name for name, *_ in SNAPSHOTS])


@each_snapshot
def test_pynbody(write, snapshot):
    import pynbody

    particles = pynbody.load(write(*snapshot))
    units_wanted = {"mass": "Msol", "pos": "pc", "vel": "km s^-1"}
    assert_is_the_cluster(*(particles[name].in_units(unit) for name, unit in units_wanted.items()))


@each_snapshot
def test_yt(write, snapshot, tmp_path):
    import yt

    particles = yt.load(tmp_path / write(*snapshot)).all_data()
    units_wanted = {"particle_mass": "Msun", "particle_position": "pc", "particle_velocity": "km/s"}
    assert_is_the_cluster(*(particles["all", name].to_value(unit) for name, unit in units_wanted.items()))


@pytest.mark.parametrize(
    ("options", "kinds"), [(("--for", "swift"), ["dark_matter"]), (SWIFT_WITH_STARS, ["stars", "black_holes"])]
)
def test_swiftsimio(write, options, kinds):
    import swiftsimio

    snapshot = swiftsimio.load(write("swift.hdf5", *options))
    groups = [getattr(snapshot, kind) for kind in kinds]
    units_wanted = {"masses": "Msun", "coordinates": "pc", "velocities": "km/s"}
    assert_is_the_cluster(
        *(
            np.concatenate([getattr(group, name).to_physical().to_value(unit) for group in groups])
            for name, unit in units_wanted.items()
        )
    )


@pytest.mark.parametrize("name", ["table.fits", "table.ecsv"])
def test_astropy(write, name):
    table = Table.read(write(name))
    positions = np.column_stack([table[axis].to(units.pc).value for axis in "xyz"])
    velocities = np.column_stack([table[f"v{axis}"].to("km/s").value for axis in "xyz"])
    assert_is_the_cluster(table["mass"].to(units.Msun).value, positions, velocities)
    assert np.bincount(table["type"]).tolist() == [0, COUNT, 0, 0, 0, 1]
