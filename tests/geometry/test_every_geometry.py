"""Each geometry, with one small model, under the tests that all of them share.

Unless it says otherwise, each `fine_error` is that geometry's default tolerance.
"""

import importlib
import sys
from typing import ClassVar

import numpy as np
import pytest
from scipy import stats
from support import truths
from support.commands import EXAMPLES
from support.geometry_suite import (
    DURATION,
    PLACES,
    SCRAMBLINGS,
    SIGMAS,
    ZONES,
    GeometrySuite,
    assert_within,
    directions,
    gauss,
    in_zones,
    raw_moments,
    tallies,
)

import hpcfem
from hpcfem.geometry import registry

sys.path.append(str(EXAMPLES))
importlib.import_module("toy_geometry")


def on_shells(shells, tolerance=None, solver=None, **mesh):
    """On a mesh too coarse for the tolerance, the nearest model is wanted."""
    return {"mesh": {"shells": shells, **mesh}, "tolerance": tolerance, "solver": {"nearest": True, **(solver or {})}}


def nodal(shells):
    return {
        "solver": {"method": "nodal"},
        "mesh": {"shells": shells, "radii": [0.05, 20]},
        "objective": {"quadratic": 1},
    }


class Hernquist(GeometrySuite):
    polar_nodes = 2

    def density(self, points):
        return truths.hernquist_density(np.linalg.norm(points, axis=1))

    def galpy_potential(self):
        from galpy.potential import HernquistPotential

        return HernquistPotential(amp=2, a=1)


class TestSmoothSphere(Hernquist):
    geometry = "smooth_sphere"
    tracer = hpcfem.Tracer(hpcfem.Hernquist(), beta="-1/(1 + r)")
    coarse = on_shells(15)
    fine = on_shells(30)
    fine_error = 1e-4


class TestNodalSphere(Hernquist):
    geometry = "nodal_sphere"
    tracer = hpcfem.Tracer(hpcfem.Hernquist(), beta="-1/(1 + r)")
    coarse = nodal(15)
    fine = nodal(30)
    # Linear elements of width h = 0.2 in ln r miss ρ ∝ r^-s by up to s(s + 1)h²/8, and s is about 3 in the outer zone.
    fine_error = 0.06
    # They near their order of 2 from below.
    order = 1.7
    # Its DF has spikes.
    velocities = 2**17


class TestToy(Hernquist):
    geometry = "toy"
    tracer = hpcfem.Tracer(hpcfem.Hernquist(), name="toy")
    coarse = on_shells(40)
    fine = on_shells(80)
    fine_error = 1e-4

    def test_stars_that_are_too_fast_are_found_out(self):
        stars = self.model().sample(self.moved_stars, seed=2)
        with pytest.raises(AssertionError):
            self.assert_steady(stars.positions, 1.05 * stars.velocities)


class TestDisc(GeometrySuite):
    geometry = "disc"
    tracer = hpcfem.Tracer(hpcfem.KuzminDisc(), dispersion_ratio="1 + 0.5*r/(1 + r)", prograde=0.8)
    dimensions = 2
    coarse = on_shells(15)
    fine = on_shells(30)
    fine_error = 1e-3

    def density(self, points):
        return (1 + (points**2).sum(axis=1)) ** -1.5 / (2 * np.pi)

    def galpy_potential(self):
        from galpy.potential import PlummerPotential

        # It equals the disc's in the plane, where the disc's own vertical force is undefined.
        return PlummerPotential(amp=1, b=1)


class TestThinDisc(TestDisc):
    geometry = "thin_disc"
    tracer = hpcfem.Tracer(hpcfem.KuzminDisc(), toomre_q=0.7)
    coarse = on_shells(20)
    fine = on_shells(40)
    stars = 100_000
    moved_stars = 4000


class KuzminKutuzov(GeometrySuite):
    def density(self, points):
        return truths.kuzmin_kutuzov(np.hypot(points[:, 0], points[:, 1]), points[:, 2])[1]

    def galpy_potential(self):
        from galpy.potential import KuzminKutuzovStaeckelPotential

        return KuzminKutuzovStaeckelPotential(amp=1, ac=2, Delta=np.sqrt(0.75))


class TestTwoIntegral(KuzminKutuzov):
    geometry = "two_integral"
    tracer = hpcfem.Tracer(hpcfem.KuzminKutuzov(a=1, c=0.5), prograde=0.8)
    coarse = on_shells(8)
    fine = on_shells(16)
    fine_error = 1e-3


class TestOblateStaeckel(KuzminKutuzov):
    geometry = "staeckel"
    tracer = hpcfem.Tracer(hpcfem.KuzminKutuzov(a=1, c=0.5), integrals=3, prograde=0.8)
    coarse = on_shells(8)
    fine = on_shells(20)
    fine_error = 1e-3


class PerfectEllipsoid(GeometrySuite):
    geometry = "staeckel"
    azimuthal_nodes = 4
    moved_stars = 4000

    def density(self, points):
        return truths.perfect_ellipsoid_density(points, [1, *self.tracer.profile.axis_ratios])

    def galpy_potential(self):
        from galpy.potential import PerfectEllipsoidPotential

        b, c = self.tracer.profile.axis_ratios
        return PerfectEllipsoidPotential(amp=1, a=1, b=b, c=c, glorder=20)


class TestProlateStaeckel(PerfectEllipsoid):
    tracer = hpcfem.Tracer(hpcfem.PerfectEllipsoid(axis_ratios=(0.6, 0.6)), prograde=0.8)
    spin = "L_x/r"
    coarse = on_shells(8)
    fine = on_shells(16)
    fine_error = 1e-3


class TestTriaxialStaeckel(PerfectEllipsoid):
    tracer = hpcfem.Tracer(hpcfem.PerfectEllipsoid(axis_ratios=(0.8, 0.5)), prograde=0.8)
    coarse = on_shells(7)
    fine = on_shells(11)
    fine_error = 1e-2


class SummedOverOrbits(GeometrySuite):
    # The default tolerance of a library.
    moment_error = 2e-2
    velocities = 2**14
    stars = 100_000

    def zone_integrals(self, seed):
        uniforms = self.uniforms(6, seed)
        outward, turn, height = uniforms[:, 3:].T
        efolds = np.log(ZONES[-1] / ZONES[0])
        r = ZONES[0] * np.exp(efolds * outward)
        points = r[:, None] * directions(turn, 2 * height - 1)
        velocities, densities = self.masses_at(points, uniforms[:, :3])
        return (in_zones(points) * densities * 4 * np.pi * r**3 * efolds) @ tallies(points, velocities).T

    def test_moments_are_integrals_of_the_df(self):
        """A library's moments are grainy at any one point, so they are compared over the zones."""
        found = self.zone_moments()
        estimates = np.array([self.zone_integrals(seed) for seed in range(SCRAMBLINGS)])
        assert_within(found - estimates.mean(axis=0), SIGMAS * stats.sem(estimates) + self.moment_error * np.abs(found))


class TestSmoothLibrary(SummedOverOrbits, KuzminKutuzov):
    geometry = "windowed"
    tracer = hpcfem.Tracer(hpcfem.KuzminKutuzov(a=1, c=0.5), integrals=3, prograde=0.8)
    coarse = on_shells(8, solver={"integrate_orbits": True}, orbits=512)
    fine = coarse | {"mesh": {"shells": 12, "orbits": 8192}}
    # The moments have 18 × 6 splines. With 8192 orbits their Poisson noise is 11.5%, and the lattice must take out at
    # least three quarters of it.
    fine_error = 0.029


class TestWeightedOrbits(KuzminKutuzov):
    geometry = "integrated"
    tracer = hpcfem.Tracer(hpcfem.KuzminKutuzov(a=1, c=0.5), prograde=0.8)
    coarse = on_shells(8, solver={"integrate_orbits": True, "method": "schwarzschild"}, orbits=512)
    coarse |= {"quadrature": {"periods": 15}}
    fine = coarse | {"mesh": {"shells": 24, "orbits": 4096}}
    stars = 50_000
    # Each has its own long orbit to be found.
    moved_stars = 3000

    def test_moments_are_integrals_of_the_df(self):
        with pytest.raises(hpcfem.InputError, match="no values"):
            self.model().df_at([1, 0, 0], [0, 0.3, 0])

    def test_samples_have_the_models_moments(self):
        """Its moments are constant in each cell, so the stars are tallied against the density that was asked for."""
        points, volumes = self.zone_quadrature()
        stars = self.model().sample(self.stars, seed=1)
        found = in_zones(stars.positions) @ stars.masses
        limits = SIGMAS * np.sqrt(found / self.stars) + 0.02 * found  # The default tolerance.
        assert (np.abs(found - in_zones(points) @ (self.density(points) * volumes)) < limits).all()

    def answers(self, model):
        return [*raw_moments(model, PLACES), model.potential(PLACES)]

    def test_the_error_falls_on_refinement(self):
        """A density that is constant in each cell converges at first order. Its summary gives the cells' means."""
        assert self.density_error("fine") < self.density_error("coarse") / 2


class InAFlatPotential(GeometrySuite):
    polar_nodes = 24

    def galpy_potential(self):
        from galpy.potential import MiyamotoNagaiPotential

        return MiyamotoNagaiPotential(amp=2, a=1, b=0.4)


FLAT_POTENTIAL = {"potential": hpcfem.MiyamotoNagai(mass=2, a=1, b=0.4), "gravitates": False}


class TestThickDisc(SummedOverOrbits, InAFlatPotential):
    geometry = "thick_disc"
    tracer = hpcfem.Tracer(hpcfem.ExponentialDisc(scale_height=0.2), sigma_R="0.35 * exp(-R / 3)")
    coarse = on_shells(10, orbits=1024) | FLAT_POTENTIAL
    fine = on_shells(16, orbits=16384) | FLAT_POTENTIAL
    fine_error = 0.02

    def density(self, points):
        return np.exp(-np.hypot(points[:, 0], points[:, 1])) / np.cosh(points[:, 2] / 0.2) ** 2 / (4 * np.pi * 0.2)

    def density_error(self, mesh):
        """Within two scale heights of the plane."""
        points = np.random.default_rng(0).uniform([0.2, 0.2, -0.4], [2.5, 2.5, 0.4], (200, 3))
        return np.sqrt(np.mean((self.model(mesh).density(points) / self.density(points) - 1) ** 2))


class TestResponding(InAFlatPotential):
    geometry = "responding"
    stored_as = "two_integral"
    tracer = hpcfem.Tracer(hpcfem.Hernquist(), responds=True, beta=-0.2, prograde=0.7)
    coarse = on_shells(20) | FLAT_POTENTIAL
    fine = on_shells(30) | FLAT_POTENTIAL
    fine_error = 1e-3

    def density_error(self, mesh):
        """Of the means over spheres."""
        radii = np.geomspace(ZONES[0], ZONES[-1], 17)
        cosines, weights = gauss(0, 1, 24)
        means = self.model(mesh).density(radii[:, None, None] * directions(0 * cosines, cosines)) @ weights
        return np.sqrt(np.mean((means * 2 * np.pi * radii * (1 + radii) ** 3 - 1) ** 2))


class TestRotating(SummedOverOrbits):
    """A round body through corotation. The figure turns once while galpy moves the stars."""

    geometry = "rotating"
    tracer = hpcfem.Tracer(hpcfem.Plummer(), gravitates=False, prograde=0.7)
    figure: ClassVar = {
        "potential": hpcfem.PerfectEllipsoid(mass=1.5, axis_ratios=(0.93, 0.9)),
        "pattern_speed": 2 * np.pi / DURATION,
    }
    coarse = on_shells(6, orbits=1024) | figure
    fine = on_shells(9, orbits=24000) | figure
    fine_error = 0.05
    azimuthal_nodes = 4
    stars = 40_000
    moved_stars = 4000

    def density(self, points):
        return 3 / (4 * np.pi) * (1 + (points**2).sum(axis=1)) ** -2.5

    def galpy_potential(self):
        from galpy.potential import PerfectEllipsoidPotential, SolidBodyRotationWrapperPotential

        at_rest = PerfectEllipsoidPotential(amp=1.5, a=1, b=0.93, c=0.9)
        return SolidBodyRotationWrapperPotential(pot=at_rest, omega=2 * np.pi / DURATION)

    def test_the_error_falls_on_refinement(self):
        """The summary's figure is itself an rms here."""
        coarse, fine = (self.density_error(mesh) for mesh in ("coarse", "fine"))
        assert fine < min(coarse * (6 / 9) ** self.order, self.fine_error)
        assert self.model().summary["errors"]["density"] == pytest.approx(fine, rel=0.5)


def test_every_registered_geometry_is_under_these_tests():
    tested = {kind.geometry for name, kind in globals().items() if name.startswith("Test")}
    assert tested == set(registry._GEOMETRIES)
