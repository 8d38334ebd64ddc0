"""Potentials of galpy, gala and AGAMA. Expected forces come from each package's own methods, or from closed forms."""

import json
import re
import sys
import types

import astropy.units as u
import h5py
import numpy as np
import pytest
from galpy import potential as galpy
from support import commands
from support.stars import scattered_points

import hpcfem
from hpcfem.api.solve import make_problem

MILKY_WAY = galpy.MWPotential2014
G = 4.30091727e-6  # In kpc, km/s and Msun.
DISC = hpcfem.ExponentialDisc(scale_radius=0.33, scale_height=0.05)
PHYSICAL_DISC = hpcfem.ExponentialDisc(mass=4e10 * u.Msun, scale_radius=2.6 * u.kpc, scale_height=0.4 * u.kpc)
# These lie in those discs, and are not the points at which the forces are checked.
IN_DISC = scattered_points(40, 0.05, 1.5, (1, 1, 0.1))
RADII = np.geomspace(0.01, 100, 9)


@pytest.fixture
def gala():
    return pytest.importorskip("gala.potential")


def problem_of(tracer, potential, gravitates=None, units=None):
    """A model's potential, without the cost of its DF."""
    return make_problem(tracer, None, potential, gravitates, units, {})


def galpy_forces(potential, points):
    """In natural units."""
    rows = []
    for x, y, z in points:
        R, phi = np.hypot(x, y), np.arctan2(y, x)
        radial, torque, vertical = (
            method(R, z, phi=phi, use_physical=False)
            for method in (potential.Rforce, potential.phitorque, potential.zforce)
        )
        rows.append([(radial * x - torque * y / R) / R, (radial * y + torque * x / R) / R, vertical])
    return np.array(rows)


def assert_forces(found, expected, tolerance):
    assert (np.linalg.norm(found - expected, axis=1) < tolerance * np.linalg.norm(expected, axis=1)).all()


def test_a_galpy_sphere_gives_the_closed_form_model():
    model = hpcfem.solve(hpcfem.Plummer(), potential=galpy.PlummerPotential(amp=1, b=1))
    np.testing.assert_allclose(model.sigma_r(RADII[:7]) ** 2, 1 / (6 * np.hypot(1, RADII[:7])), rtol=1e-4)
    np.testing.assert_allclose(model.potential(RADII), -1 / np.hypot(1, RADII), rtol=1e-9)
    assert model.units is None
    assert "galpy's potential is read in its natural units, with G = 1." in model.summary["notes"]


def test_the_milky_way_takes_galpys_scales_beside_quantities():
    problem = problem_of(PHYSICAL_DISC, MILKY_WAY)
    forces = -problem.potential.gradient(8 * IN_DISC)
    np.testing.assert_allclose(forces, 220**2 / 8 * galpy_forces(MILKY_WAY, IN_DISC), rtol=1e-4)
    assert problem.potential.tables.force_error < 1e-3
    assert "galpy's potential is read with ro = 8 kpc and vo = 220 km/s." in problem.notes


def test_the_potential_is_zero_at_infinity_though_galpys_is_not():
    points = np.array([[1.0, 0, 0.1], [0.1, 0.2, 0]])
    expected = [MILKY_WAY(np.hypot(x, y), z) - MILKY_WAY(1e14, 0.0) for x, y, z in points]
    np.testing.assert_allclose(problem_of(DISC, MILKY_WAY).potential(points), expected, rtol=1e-6)


def test_set_scales_give_the_model_units_and_serve_a_whole_list():
    parts = [galpy.NFWPotential(a=2, normalize=0.7, ro=8.2, vo=232), [galpy.HernquistPotential(a=0.1, normalize=0.3)]]
    model = hpcfem.solve(hpcfem.Hernquist(), potential=parts)
    assert model.units == hpcfem.Units()
    assert model.circular_velocity(8.2) == pytest.approx(232, rel=1e-9)
    units = hpcfem.Units(length="pc", velocity="m/s")
    gradient = problem_of(hpcfem.Hernquist(scale_radius=900), parts, units=units).potential.gradient
    assert gradient(np.array([[8200.0, 0, 0]]))[0, 0] == pytest.approx(232e3**2 / 8200, rel=1e-9)


@pytest.mark.parametrize(("gravitates", "own_mass"), [(None, 0), (True, 2)])
def test_a_tracer_adds_its_mass_only_if_asked(gravitates, own_mass):
    potential = [galpy.PlummerPotential(amp=3, b=1), hpcfem.PointMass(mass=0.5)]
    model = hpcfem.solve(hpcfem.Hernquist(mass=2), potential=potential, gravitates=gravitates)
    expected = 3 * RADII**2 / (1 + RADII**2) ** 1.5 + 0.5 / RADII + own_mass * RADII / (1 + RADII) ** 2
    np.testing.assert_allclose(model.circular_velocity(RADII) ** 2, expected, rtol=1e-8)


def test_a_gravitating_disc_adds_to_a_flattened_potential():
    disc = hpcfem.MiyamotoNagai(mass=0.2, a=0.3, b=0.05)
    both = MILKY_WAY + galpy.MiyamotoNagaiPotential(amp=0.2, a=0.3, b=0.05)
    potential = problem_of(disc, MILKY_WAY, gravitates=True).potential
    assert_forces(-potential.gradient(IN_DISC), galpy_forces(both, IN_DISC), 1e-4)


def test_a_bulge_flattens_in_a_rigid_galaxy_and_leaves_it_unchanged():
    bulge = hpcfem.Hernquist(mass=0.05, scale_radius=0.1, cutoff_radius=1)
    assert [tracer.responds for tracer in problem_of([DISC, bulge], MILKY_WAY).tracers] == [False, True]
    model = hpcfem.solve(hpcfem.Tracer(bulge, responds=True), potential=MILKY_WAY, tolerance=1e-2)
    assert_forces(model.force(IN_DISC), galpy_forces(MILKY_WAY, IN_DISC), 1e-4)
    # An isotropic DF has its density constant on the equipotentials, which are flattened.
    in_plane = MILKY_WAY(0.3, 0.0)
    heights = np.linspace(0.1, 0.3, 400)
    height = np.interp(in_plane, MILKY_WAY(0 * heights, heights), heights)
    assert model.density([0, 0, height]) == pytest.approx(model.density([0.3, 0, 0]), rel=1e-2)


class NumbersOnly(galpy.MiyamotoNagaiPotential):
    def _evaluate(self, R, z, phi=0.0, t=0.0):
        return super()._evaluate(float(R), float(z))

    def _Rforce(self, R, z, phi=0.0, t=0.0):
        return super()._Rforce(float(R), float(z))


@pytest.mark.filterwarnings("ignore:::galpy")
@pytest.mark.parametrize(
    ("make", "symmetry"),
    [
        (lambda: galpy.TriaxialNFWPotential(b=0.8, c=0.6), "triaxial"),
        (lambda: galpy.TriaxialNFWPotential(b=0.7, c=0.7), "prolate"),
        (lambda: galpy.TriaxialNFWPotential(), "spherical"),
        (lambda: galpy.SolidBodyRotationWrapperPotential(pot=MILKY_WAY, omega=1), "oblate"),
        (lambda: NumbersOnly(a=0.4, b=0.04), "oblate"),
        (lambda: galpy.DoubleExponentialDiskPotential(amp=3), "oblate"),
        (lambda: galpy.SCFPotential(amp=2, Acos=np.array([[[1.0], [0], [-0.01]]])), "oblate"),
        (lambda: galpy.NFWPotential() + galpy.PlummerPotential(amp=-0.01), "spherical"),
    ],
)
def test_symmetry_and_forces_are_found(make, symmetry):
    potential = make()
    problem = problem_of(hpcfem.Hernquist(scale_radius=0.3), potential)
    assert problem.symmetry == symmetry
    points = scattered_points(20, 0.2, 2)
    assert_forces(-problem.potential.gradient(points), galpy_forces(potential, points), 2e-3)


def test_a_thin_disc_has_galpys_rotation_curve():
    gradients = problem_of(hpcfem.KuzminDisc(), MILKY_WAY).potential.gradient(RADII[:, None] * [1, 0, 0])
    np.testing.assert_allclose(RADII * gradients[:, 0], MILKY_WAY.vcirc(RADII) ** 2, rtol=1e-8)


def test_an_edge_that_the_splines_miss_is_reported():
    ball = galpy.HomogeneousSpherePotential(R=0.5)
    potential = problem_of(DISC, ball).potential
    points = np.linspace(0.4, 0.6, 50)[:, None] * [1, 0, 0]
    worst = np.abs(-potential.gradient(points)[:, 0] / galpy_forces(ball, points)[:, 0] - 1).max()
    assert worst > 1e-3
    assert potential.tables.force_error > worst / 10
    shell = galpy.NFWPotential() + galpy.SphericalShellPotential(a=0.7)
    (caution,) = problem_of(hpcfem.Hernquist(), shell).cautions
    radius = re.search(r"sharp edge near r = ([\d.]+),", caution)[1]
    assert float(radius) == pytest.approx(0.7, rel=0.01)


class WrongForces(galpy.MiyamotoNagaiPotential):
    def _zforce(self, R, z, phi=0.0, t=0.0):
        return super()._zforce(R, z) / 3


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: galpy.DehnenSmoothWrapperPotential(pot=MILKY_WAY, tform=500, tsteady=9), "changes with time"),
        (lambda: MILKY_WAY + galpy.SpiralArmsPotential(), "has spiral arms"),
        (lambda: galpy.RotateAndTiltWrapperPotential(pot=galpy.NFWPotential(), offset=[0, 0, 1e-3]), "plane z = 0"),
        (lambda: MILKY_WAY + galpy.NonInertialFrameForce(Omega=1.0), "depends on velocity"),
        (lambda: MILKY_WAY.toPlanar(), "2-dimensional"),
        (lambda: galpy.KGPotential(), "1-dimensional"),
        (lambda: [galpy.NFWPotential(ro=8), galpy.NFWPotential(ro=9)], "the same ro and vo"),
        (lambda: galpy.NFWPotential(amp=-1), "does not pull smoothly inwards"),
        (lambda: galpy.Potential(), "galpy could not evaluate Potential"),
        (lambda: WrongForces(), "differs from its own forces"),
        (lambda: galpy.NFWPotential, "a potential of galpy, gala or AGAMA"),
    ],
)
def test_a_potential_without_an_equilibrium_is_refused(make, words):
    with pytest.raises(hpcfem.InputError, match=words):
        hpcfem.solve(hpcfem.Hernquist(), potential=make())


def test_a_potential_is_no_tracer():
    with pytest.raises(hpcfem.InputError, match="belongs under potential"):
        hpcfem.solve(MILKY_WAY)


def test_galas_milky_way_keeps_its_units(gala):
    from gala.units import galactic

    galaxy = gala.CCompositePotential(
        disc=gala.MiyamotoNagaiPotential(m=6.8e10, a=3, b=0.28, units=galactic),
        halo=gala.NFWPotential(m=5.4e11, r_s=15.6, units=galactic),
    )
    problem = problem_of(hpcfem.ExponentialDisc(scale_radius=2.6, scale_height=0.4), galaxy)
    expected = galaxy.gradient(8 * IN_DISC.T).to_value("km2 / (s2 kpc)").T
    np.testing.assert_allclose(problem.potential.gradient(8 * IN_DISC), expected, rtol=1e-4)


def test_galas_other_unit_systems(gala):
    from gala.units import UnitSystem

    units = UnitSystem(u.pc, u.Gyr, u.kg, u.radian, u.km / u.s)
    hernquist = gala.HernquistPotential(m=1e10 * u.Msun, c=2 * u.kpc, units=units)
    model = hpcfem.solve(hpcfem.Hernquist(), potential=[gala.Hamiltonian(hernquist), galpy.KeplerPotential(amp=0.01)])
    expected = G * 1e10 * RADII / (2 + RADII) ** 2 + 0.01 * 220**2 * 8 / RADII
    np.testing.assert_allclose(model.circular_velocity(RADII) ** 2, expected, rtol=1e-7)

    dimensionless = gala.HernquistPotential(m=3, c=2)
    model = hpcfem.solve(hpcfem.Hernquist(), potential=dimensionless)
    np.testing.assert_allclose(model.circular_velocity(RADII) ** 2, 3 * RADII / (2 + RADII) ** 2, rtol=1e-8)
    with pytest.raises(hpcfem.InputError, match="no units, but the model has units"):
        hpcfem.solve(PHYSICAL_DISC, potential=dimensionless)


def test_galas_unsuitable_potentials_are_refused(gala):
    sphere = gala.HernquistPotential(m=1, c=1)
    for potential, words in (
        (gala.Hamiltonian(sphere, gala.ConstantRotatingFrame([0, 1.0, 0])), "rotating frame whose axis is not z"),
        (gala.HernquistPotential(m=1, c=1, origin=[0.1, 0, 0]), "not symmetric about the plane x = 0"),
        (gala.HenonHeilesPotential(), "2-dimensional"),
        (gala.CompositePotential(), "empty"),
    ):
        with pytest.raises(hpcfem.InputError, match=words):
            hpcfem.solve(hpcfem.Hernquist(), potential=potential)


class Potential:
    """A stand-in for AGAMA's class, which has no wheel: Φ = -3 / √(1 + x² + y² + 4z²), in the units last set."""

    __module__ = "agama"
    weights = np.array([1, 1, 4])

    def potential(self, points, t=0.0):
        return -3 / np.sqrt(1 + points**2 @ self.weights)

    def force(self, points, t=0.0):
        return self.potential(points)[:, None] ** 3 / 9 * self.weights * points

    def __repr__(self):
        return "Spheroid"


@pytest.mark.parametrize(
    ("units", "length", "speed"),
    [
        ({}, 1, 1),
        ({"length": 2.0, "velocity": 100.0}, 2, 100),
        ({"length": 2 * u.kpc, "velocity": 100 * u.km / u.s}, 2, 100),
    ],
)
def test_agamas_units_are_those_last_set(units, length, speed, monkeypatch):
    monkeypatch.setitem(sys.modules, "agama", types.SimpleNamespace(getUnits=lambda: units))
    problem = problem_of(DISC, Potential())
    assert (problem.units is not None) == bool(units)
    expected = speed**2 / length * Potential().force(IN_DISC / length)
    assert_forces(-problem.potential.gradient(IN_DISC), expected, 5e-3)


def test_a_result_needs_no_other_package_and_its_snapshot_names_the_potential(tmp_path):
    halo = galpy.NFWPotential(a=2, normalize=1)
    hpcfem.solve(hpcfem.Hernquist(mass=1e9 * u.Msun), potential=halo).save(tmp_path / "m.h5")
    program = "import sys; sys.modules['galpy'] = None; from hpcfem.cli.main import main; main()"
    finished = commands.python("-c", program, "sample", "m.h5", "-n", "100", "-o", "s.hdf5", cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    warnings = " ".join(finished.stderr.split())
    assert "rigid potential" in warnings
    assert "galpy's NFWPotential" in warnings
    with h5py.File(tmp_path / "s.hdf5") as snapshot:
        record = snapshot["hpcfem/rigid_potential/1"]
        (term,) = json.loads(record.attrs["keys"])["terms"]
        radii, speeds = record["rotation_curve"][40:].T
    assert term.endswith("ro = 8 kpc and vo = 220 km/s")
    np.testing.assert_allclose(speeds, 220 * halo.vcirc(radii / 8), rtol=1e-6)


@pytest.mark.mpi
def test_every_rank_finds_the_same_forces():
    program = (
        "import hpcfem; from mpi4py import MPI; from galpy.potential import MWPotential2014; "
        "model = hpcfem.solve(hpcfem.KuzminDisc(), potential=MWPotential2014, comm=MPI.COMM_WORLD); "
        "values = MPI.COMM_WORLD.gather(float(model.force([1, 0, 0.05])[2])); values and print(*values)"
    )
    finished = commands.python("-c", program, ranks=2)
    assert finished.returncode == 0, finished.stderr
    first, second = map(float, finished.stdout.split())
    assert first == second == pytest.approx(MILKY_WAY.zforce(1, 0.05), rel=1e-4)
