import numpy as np
import pytest
from support.commands import assert_refused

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


@pytest.fixture
def stars(cli, tmp_path):
    (tmp_path / "two.toml").write_text(TWO_TRACERS)
    assert cli("run", "two.toml").returncode == 0
    return hpcfem.load("two.h5").sample({"stars": 300, "halo": 200}, seed=8)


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
