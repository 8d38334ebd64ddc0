"""The public names, and the arguments of solve, Tracer, Observable and Units."""

import importlib.util
import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest

import hpcfem
from released import closed_forms

R = np.array([0.3, 1.0, 2.5])
NAMES = """
    __version__ solve load Model Tracer Observable Units
    AccuracyWarning HpcfemError ImpossibleModelError InputError
    Dehnen DensityFunction DoublePowerLaw Einasto Hernquist Isochrone Jaffe King KuzminDisc KuzminKutuzov Logarithmic
    MiyamotoNagai MultiGaussian NFW PerfectEllipsoid Plummer PointMass Sersic Table
"""


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_every_name_is_there():
    for name in NAMES.split():
        assert name in hpcfem.__all__
        assert getattr(hpcfem, name)
    assert isinstance(hpcfem.__version__, str)


def test_the_readme_example():
    model = hpcfem.solve(hpcfem.Hernquist(), beta=lambda r: -1 / (1 + r))
    assert isinstance(model, hpcfem.Model)
    np.testing.assert_allclose(model.sigma_r(R), closed_forms.tangential_hernquist_sigma(R), rtol=1e-4)


@pytest.mark.parametrize("wrap", [lambda f: f, hpcfem.DensityFunction, lambda f: hpcfem.DensityFunction(function=f)])
def test_a_density_function(wrap):
    model = hpcfem.solve(tracer=wrap(closed_forms.plummer_density), comm=None)
    assert_close(model.sigma_r(R), closed_forms.plummer_sigma(R))


@pytest.mark.parametrize(
    "arguments",
    [
        {"potential": lambda r: -4 / (1 + r)},
        {"potential": hpcfem.Hernquist(mass=3)},
        {"potential": hpcfem.Hernquist(mass=3), "gravitates": True},
        {"potential": [hpcfem.Hernquist(), hpcfem.Hernquist(mass=3)], "gravitates": False},
    ],
)
def test_each_form_of_potential(arguments):
    model = hpcfem.solve(hpcfem.Hernquist(), **arguments)
    assert_close(model.sigma_r(R), 2 * closed_forms.hernquist_sigma(R))


def test_several_tracers():
    stars = hpcfem.Tracer(profile=hpcfem.Hernquist(mass=5), beta=0.25, gravitates=False, name="stars")
    model = hpcfem.solve([stars, hpcfem.Tracer(hpcfem.Hernquist(), name="halo")], tolerance=1e-3)
    assert list(model.names) == ["stars", "halo"]
    assert_close(model["stars"].beta(R), 0.25)
    assert_close(model["halo"].sigma_r(R), closed_forms.hernquist_sigma(R))
    assert_close(model.density(R), 6 * closed_forms.hernquist_density(R))
    assert model.summary["tracers"]["stars"]["tolerance"] == 1e-3
    stars = model.sample(n=600, seed=1)
    np.testing.assert_allclose(np.bincount(stars.tracers), [500, 100], atol=2)
    assert np.bincount(model.sample({"stars": 3, "halo": 7}, seed=1).tracers).tolist() == [3, 7]


def test_units():
    units = hpcfem.Units(length="pc", mass="Msun", velocity="m/s")
    model = hpcfem.solve(hpcfem.Plummer(), units=units)
    assert (model.units.length, model.units.mass, model.units.velocity) == ("pc", "Msun", "m/s")
    assert hpcfem.Units("pc", "Msun", "m/s") == units
    assert_close(model.sigma_r(R), 1e3 * closed_forms.GRAVITY**0.5 * closed_forms.plummer_sigma(R))


def test_quantities():
    model = hpcfem.solve(hpcfem.Plummer(mass=1e3 * u.Msun, scale_radius=1e3 * u.pc))
    assert model.units == hpcfem.Units() == hpcfem.Units(length="kpc", mass="Msun", velocity="km/s")
    r, speed = 1e3 * R * u.pc, closed_forms.GRAVITY**0.5 * u.km / u.s
    assert_close((model.sigma_r(r) / speed).to_value(""), closed_forms.plummer_sigma(R))
    assert_close((model.potential(r) / speed**2).to_value(""), -((1 + R**2) ** -0.5))
    assert_close(model.density(r).to_value("Msun/kpc3"), 1e3 * closed_forms.plummer_density(R))
    assert_close(model.surface_density(r).to_value("Msun/kpc2"), 1e3 * closed_forms.plummer_surface_density(R))
    assert_close((model.projected_dispersion(r) / speed).to_value(""), closed_forms.plummer_projected_sigma(R))
    df = model.df(-0.5 * speed**2, 0.1 * u.kpc * speed) * speed**3
    assert_close(df.to_value("Msun/kpc3"), 1e3 * closed_forms.plummer_df(-0.5))


def nodal(**sections):
    mesh = {"shells": 10, "actions": [9, 9], "radii": [0.05, 10]}
    return hpcfem.solve(hpcfem.Hernquist(), beta="free", solver={"method": "nodal"}, mesh=mesh, **sections)


@pytest.mark.filterwarnings("ignore::hpcfem.AccuracyWarning")
@pytest.mark.parametrize(
    "quadratic", [lambda a, e: 2 + 0 * a, np.full((10, 10), 2.0), np.full(100, 2.0), 2 * np.eye(100)]
)
def test_the_forms_of_an_objective_that_only_python_has(quadratic):
    quadrature = {"orbit_nodes": 3}
    expected = nodal(objective={"linear": "e", "quadratic": 2}, quadrature=quadrature).summary["objective"]
    model = nodal(objective={"linear": lambda a, e: e, "quadratic": quadratic}, quadrature=quadrature)
    assert model.summary["objective"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore::hpcfem.AccuracyWarning")
def test_jeans_constraints():
    model = nodal(jeans={"tolerance": lambda r: np.where(r < 3, 0.05, np.inf)})
    assert np.nanmax(np.abs(model.nodes.jeans_residual[model.nodes.r < 2])) < 0.0501


@pytest.mark.parametrize(("moment", "value"), [("density", 0.6964), ("radial", 0.1), ("tangential", 0.16)])
def test_an_observable(moment, value):
    measured = hpcfem.Observable(kernel=lambda r: np.exp(-(r**2) / 8), moment=moment, value=value, error=0.002)
    model = hpcfem.solve(hpcfem.Tracer(hpcfem.Plummer(), observables=[measured]), tolerance=1e-3)
    r = np.geomspace(0.01, 12, 200)
    radial = model.sigma_r(r) ** 2
    squared = {"density": 1, "radial": radial, "tangential": 2 * (1 - model.beta(r)) * radial}[moment]
    found = np.sum(4 * np.pi * r**3 * measured.kernel(r) * model.density(r) * squared) * np.log(r[1] / r[0])
    assert found == pytest.approx(value, abs=0.006)
    assert 0 <= model.summary["tracers"]["tracer"]["chi_squared"] < 9


def test_bad_input_raises_an_input_error():
    with pytest.raises(hpcfem.InputError) as caught:
        hpcfem.solve(hpcfem.Hernquist(), beta=2)
    assert isinstance(caught.value, hpcfem.HpcfemError)
    assert isinstance(caught.value, ValueError)
    with pytest.raises(hpcfem.InputError):
        hpcfem.load(path="absent.h5")


def test_an_impossible_model_raises_unless_the_nearest_is_wanted():
    # A core cannot be radially biased.
    with pytest.raises(hpcfem.ImpossibleModelError) as caught:
        hpcfem.solve(hpcfem.Plummer(), beta=0.5)
    assert isinstance(caught.value, hpcfem.HpcfemError)
    with pytest.warns(hpcfem.AccuracyWarning):
        model = hpcfem.solve(hpcfem.Plummer(), beta=0.5, solver={"nearest": True}, mesh={"shells": 12})
    assert model.summary["tolerance_met"] is False
    assert issubclass(hpcfem.AccuracyWarning, UserWarning)


@pytest.mark.skipif(not all(map(importlib.util.find_spec, ("mpi4py", "petsc4py"))), reason="needs MPI and PETSc")
def test_a_communicator():
    # In its own process, so that this one does not start MPI.
    program = (
        "import hpcfem; from mpi4py import MPI\n"
        "print(hpcfem.solve(hpcfem.Hernquist(), beta='-1 / (1 + r)', comm=MPI.COMM_WORLD).sigma_r(1.0))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stderr
    assert_close(float(done.stdout), closed_forms.tangential_hernquist_sigma(1.0))
