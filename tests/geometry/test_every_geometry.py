"""Each geometry, with one small model, under the tests that all of them share."""

import importlib
import sys

import numpy as np
import pytest
from support import truths
from support.commands import EXAMPLES
from support.geometry_suite import GeometrySuite

import hpcfem
from hpcfem.geometry import registry

sys.path.append(str(EXAMPLES))
importlib.import_module("toy_geometry")


def on_shells(shells, tolerance=None, solver=None, **mesh):
    """On a mesh too coarse for the tolerance, the nearest model is wanted."""
    return {"mesh": {"shells": shells, **mesh}, "tolerance": tolerance, "solver": {"nearest": True, **(solver or {})}}


class Hernquist(GeometrySuite):
    # The tallies of a sphere are quadratic in the direction, so two nodes are exact.
    angular_nodes = 2

    def density(self, points):
        return truths.hernquist_density(np.linalg.norm(points, axis=1))

    def galpy_potential(self):
        from galpy.potential import HernquistPotential

        return HernquistPotential(amp=2, a=1)


class TestSmoothSphere(Hernquist):
    geometry = "smooth_sphere"
    tracer = hpcfem.Tracer(hpcfem.Hernquist(), beta="-1/(1 + r)")
    coarse = on_shells(20)
    fine = on_shells(40)
    least_gain = 8
    fine_error = 1e-4
    moment_error = 1e-5


class TestNodalSphere(Hernquist):
    geometry = "nodal_sphere"
    tracer = hpcfem.Tracer(hpcfem.Hernquist(), beta="-1/(1 + r)")
    coarse = {"solver": {"method": "nodal"}, "mesh": {"shells": 15, "radii": [0.05, 20]}, "objective": {"quadratic": 1}}
    fine = coarse | {"mesh": {"shells": 30, "radii": [0.05, 20]}}
    least_gain = 3
    fine_error = 0.03
    moment_error = 1e-3


class TestToy(Hernquist):
    geometry = "toy"
    tracer = hpcfem.Tracer(hpcfem.Hernquist(), name="toy")
    coarse = on_shells(40)
    fine = on_shells(80)
    least_gain = 3
    fine_error = 1e-3
    moment_error = 1e-5

    def test_stars_that_are_too_fast_are_found_out(self):
        stars = self.model().sample(self.moved_stars, seed=2)
        with pytest.raises(AssertionError):
            self.assert_steady(stars.positions, 1.03 * stars.velocities)


class TestDisc(GeometrySuite):
    geometry = "disc"
    tracer = hpcfem.Tracer(hpcfem.KuzminDisc(), dispersion_ratio="1 + 0.5*r/(1 + r)", prograde=0.8)
    dimensions = 2
    angular_nodes = 2
    coarse = on_shells(15)
    fine = on_shells(30)
    least_gain = 8
    fine_error = 1e-3
    moment_error = 1e-5

    def density(self, points):
        return (1 + (points**2).sum(axis=1)) ** -1.5 / (2 * np.pi)

    def galpy_potential(self):
        from galpy.potential import PlummerPotential

        # It equals the disc's in the plane, where the disc's own vertical force is undefined.
        return PlummerPotential(amp=1, b=1)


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
    least_gain = 8
    fine_error = 1e-3
    moment_error = 1e-4


class TestOblateStaeckel(KuzminKutuzov):
    geometry = "staeckel"
    tracer = hpcfem.Tracer(hpcfem.KuzminKutuzov(a=1, c=0.5), integrals=3, prograde=0.8)
    coarse = on_shells(8)
    fine = on_shells(16)
    least_gain = 8
    fine_error = 1e-3
    moment_error = 1e-4


class PerfectEllipsoid(GeometrySuite):
    geometry = "staeckel"
    moved_stars = 4000

    def density(self, points):
        return truths.perfect_ellipsoid_density(points, [1, *self.tracer.profile.axis_ratios])

    def galpy_potential(self):
        from galpy.potential import PerfectEllipsoidPotential

        b, c = self.tracer.profile.axis_ratios
        return PerfectEllipsoidPotential(amp=1, a=1, b=b, c=c, glorder=20)


class TestProlateStaeckel(PerfectEllipsoid):
    tracer = hpcfem.Tracer(hpcfem.PerfectEllipsoid(axis_ratios=(0.6, 0.6)), prograde=0.8)
    coarse = on_shells(8)
    fine = on_shells(16)
    least_gain = 8
    fine_error = 1e-3
    moment_error = 1e-4


class TestTriaxialStaeckel(PerfectEllipsoid):
    tracer = hpcfem.Tracer(hpcfem.PerfectEllipsoid(axis_ratios=(0.8, 0.5)), prograde=0.8)
    coarse = on_shells(7)
    fine = on_shells(11)
    least_gain = 3
    fine_error = 1e-2
    moment_error = 1e-3


class TestOrbitLibrary(KuzminKutuzov):
    geometry = "integrated"
    tracer = hpcfem.Tracer(hpcfem.KuzminKutuzov(a=1, c=0.5), integrals=3, prograde=0.8)
    coarse = on_shells(8, solver={"integrate_orbits": True}, orbits=512) | {"quadrature": {"periods": 15}}
    fine = coarse | {"mesh": {"shells": 12, "orbits": 4096}}
    least_gain = 2
    fine_error = 2e-2
    moment_error = 0.05
    velocities = 2**11
    stars = 50_000


def test_every_registered_geometry_is_under_these_tests():
    tested = {kind.geometry for name, kind in globals().items() if name.startswith("Test")}
    assert tested == set(registry._GEOMETRIES)
