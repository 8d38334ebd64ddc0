"""Bars of galpy, gala and AGAMA. Expected forces come from each package's own methods, in its own axes."""

import dataclasses
import sys
import types

import astropy.units as u
import numpy as np
import pytest
from galpy import potential as galpy
from potential.test_external import DISC, MILKY_WAY, PHYSICAL_DISC, Potential, assert_forces, galpy_forces
from scipy.spatial.transform import Rotation
from support.stars import scattered_points

import hpcfem
from hpcfem.api.solve import make_problem

POINTS = scattered_points(30, 0.05, 2, (1, 1, 0.15))


def problem_of(potential, speed=None, tracer=DISC):
    return make_problem(
        tracer, None, potential, None, None, {} if speed is None else {"figure": {"pattern_speed": speed}}
    )


def in_bars_axes(forces, points, angle):
    """For a bar whose long axis lies at this angle."""
    turn = Rotation.from_rotvec([0, 0, angle])
    return turn.inv().apply(forces(turn.apply(points)))


def ferrers(**keys):
    return galpy.FerrersPotential(amp=0.1, a=0.5, b=0.4, c=0.25, **keys)


def turning(potential, omega, pa):
    return galpy.SolidBodyRotationWrapperPotential(pot=potential, omega=omega, pa=pa)


def grown_ferrers():
    return galpy.DehnenSmoothWrapperPotential(amp=0.8, pot=turning(ferrers(n=1.5, omegab=0.1, pa=0.1), -1.4, 0.3))


# Each has its pattern speed and the angle of its long axis.
GALPY_BARS = {
    "ferrers": (lambda: MILKY_WAY + ferrers(omegab=1.3, pa=0.4), 1.3, 0.4),
    "dehnen": (lambda: MILKY_WAY + galpy.DehnenBarPotential(omegab=1.85, rb=0.45, Af=0.02), 1.85, np.radians(25)),
    "needle": (lambda: MILKY_WAY + galpy.SoftenedNeedleBarPotential(amp=0.1, a=0.5, c=0.1, pa=2), 1.8, 2 - np.pi),
    "wrapper": (lambda: turning(galpy.TriaxialNFWPotential(b=0.8, c=0.6), 0.7, -0.3), 0.7, -0.3),
    "grown": (lambda: MILKY_WAY + grown_ferrers(), -1.3, 0.4),
}


@pytest.mark.filterwarnings("ignore:::galpy")
@pytest.mark.parametrize("name", GALPY_BARS)
def test_a_galpy_bar_gives_its_speed_and_its_forces_in_its_own_axes(name):
    make, speed, angle = GALPY_BARS[name]
    potential = make()
    problem = problem_of(potential)
    assert problem.pattern_speed == problem.potential.tables.pattern_speed == speed
    expected = in_bars_axes(lambda points: galpy_forces(potential, points), POINTS, angle)
    assert_forces(-problem.potential.gradient(POINTS), expected, 2e-3)
    assert problem.potential.tables.force_error < 2e-2
    notes = " ".join(problem.notes)
    assert f"lies at {np.degrees(angle):.6g}° at t = 0. It was turned" in notes
    assert f"takes the pattern speed of the potential from galpy, {speed:g}." in notes


@pytest.mark.parametrize(("index", "middle", "short"), [(2, 0.35, 0.24), (0.5, 0.1, 0.05), (1, 0.5, 1.2)])
def test_the_quick_ferrers_integrals_are_galpys(index, middle, short):
    bar = galpy.FerrersPotential(amp=3, a=2, n=index, b=middle, c=short)
    (source,) = problem_of(bar).sources
    points = scattered_points(20, 0.05, 8, (1, middle, short))
    assert_forces(-source.gradient_function()(points), galpy_forces(bar, points), 1e-4)
    expected = [bar(np.hypot(x, y), z, phi=np.arctan2(y, x)) for x, y, z in points]
    np.testing.assert_allclose(source.potential_function()(points), expected, rtol=1e-6)


def test_a_speed_is_in_the_models_units_and_may_be_given_again():
    bar = MILKY_WAY + ferrers(omegab=40 / 27.5)
    problem = problem_of(bar, tracer=PHYSICAL_DISC)
    assert problem.pattern_speed == 40
    assert "the model takes the pattern speed of the potential from galpy, 40 km/s per kpc." in problem.notes
    assert dataclasses.replace(problem, text="again").pattern_speed == 40
    assert problem_of(bar, "40 km/s/kpc", PHYSICAL_DISC).pattern_speed == pytest.approx(40)
    for speed in (0, 38, -40):
        with pytest.raises(
            hpcfem.InputError, match=f"pattern_speed is {speed}, but the potential turns by itself at 40,"
        ):
            problem_of(bar, speed, PHYSICAL_DISC)


def test_a_figure_along_y_is_turned_only_if_it_rotates():
    halo = galpy.LogarithmicHaloPotential(b=1.25, q=0.9)
    points = np.array([[1, 0.01, 0.01], [0.01, 1, 0.01]])
    expected = galpy_forces(halo, points)
    assert_forces(-problem_of(halo).potential.gradient(points), expected, 2e-3)
    assert_forces(-problem_of(halo, 0.5).potential.gradient(points), expected[::-1, [1, 0, 2]], 2e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: galpy.DehnenBarPotential(tform=-1, tsteady=2), "DehnenBarPotential changes with time.*fully grown"),
        (lambda: galpy.DehnenBarPotential(tform=1, tsteady=2), "changes with time.*fully grown"),
        (lambda: galpy.DehnenSmoothWrapperPotential(pot=ferrers(omegab=1), tform=-1, tsteady=5), "fully grown"),
        (lambda: galpy.SpiralArmsPotential(omega=0.5), "SpiralArmsPotential has spiral arms"),
        (lambda: ferrers(omegab=1) + galpy.SpiralArmsPotential(omega=0.5), "SpiralArmsPotential has spiral arms"),
        (lambda: ferrers(omegab=1) + galpy.SpiralArmsPotential(N=4), "leave out any spiral arms"),
        (lambda: ferrers(omegab=1) + galpy.SoftenedNeedleBarPotential(pa=0), "turns at 1, and .* at 1.8,"),
        (lambda: ferrers(omegab=1) + galpy.TriaxialNFWPotential(b=0.9), "turns at 1, and .* at 0,"),
        (lambda: ferrers(omegab=1.8) + galpy.SoftenedNeedleBarPotential(pa=np.pi / 6), "lies at 0°, and .* at 30°"),
    ],
)
def test_a_figure_that_is_not_rigid_and_symmetric_is_refused(make, words):
    with pytest.raises(hpcfem.InputError, match=words):
        problem_of(MILKY_WAY + make())


def test_galas_bar_takes_its_speed_from_the_user_or_from_its_frame():
    gala = pytest.importorskip("gala.potential")
    from gala.units import galactic

    galaxy = gala.CCompositePotential(
        bar=gala.LongMuraliBarPotential(m=1e10, a=4, b=0.8, c=0.25, alpha=25 * u.deg, units=galactic),
        halo=gala.NFWPotential(m=5.4e11, r_s=15.6, units=galactic),
    )
    problem = problem_of(galaxy, 40, PHYSICAL_DISC)
    assert problem.pattern_speed == 40
    expected = in_bars_axes(lambda x: galaxy.gradient(x.T).to_value("km2 / (s2 kpc)").T, 8 * POINTS, np.radians(25))
    assert_forces(problem.potential.gradient(8 * POINTS), expected, 2e-3)

    for spin in ([0, 0, -40] * u.km / u.s / u.kpc, [0, 0, -40 * 1.02271217] * u.rad / u.Gyr):
        rotating = gala.Hamiltonian(galaxy, gala.ConstantRotatingFrame(spin, units=galactic))
        assert problem_of(rotating, tracer=PHYSICAL_DISC).pattern_speed == pytest.approx(-40, rel=1e-8)
    plain = gala.Hamiltonian(
        gala.LongMuraliBarPotential(m=1, a=1, b=0.2, c=0.1), gala.ConstantRotatingFrame([0, 0, 0.5])
    )
    assert problem_of(plain).pattern_speed == 0.5


class RotatingPotential(Potential):
    """A stand-in for an AGAMA potential that is made with `rotation`."""

    weights = np.array([1, 2, 4])

    def turn(self, t):
        return Rotation.from_rotvec([0, 0, 0.5 - 0.37 * t])

    def potential(self, points, t=0.0):
        return super().potential(self.turn(t).inv().apply(points))

    def force(self, points, t=0.0):
        own = self.turn(t).inv().apply(points)
        return self.turn(t).apply(super().potential(own)[:, None] ** 3 / 9 * self.weights * own)


def test_an_agama_bar_is_read_from_its_values(monkeypatch):
    monkeypatch.setitem(
        sys.modules, "agama", types.SimpleNamespace(getUnits=lambda: {"length": 2.0, "velocity": 100.0})
    )
    problem = problem_of(RotatingPotential())
    assert problem.pattern_speed == -0.37 * 50
    expected = 100**2 / 2 * in_bars_axes(RotatingPotential().force, POINTS / 2, 0.5)
    assert_forces(-problem.potential.gradient(POINTS), expected, 5e-3)
