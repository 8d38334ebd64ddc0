"""A summary's errors and mass are measured on the DF. None is a solver's residual, or an echo of the input."""

import numpy as np
import pytest
from scipy.integrate import simpson
from support import truths
from support.truths import largest_error

import hpcfem

# Coarse meshes make the errors large enough to tell from the residuals.
pytestmark = pytest.mark.filterwarnings("ignore::hpcfem.AccuracyWarning")
NEAREST = {"nearest": True}


def figures(model):
    return model.summary["tracers"]["tracer"]


def assert_estimates(reported, true, share):
    """An error from a few places reaches a `share` of the largest. The search for that may itself fall 5% short."""
    assert share * true < reported < 1.05 * true


def test_a_missed_tolerance_is_reported_with_the_true_error():
    with pytest.warns(hpcfem.AccuracyWarning, match="was missed at"):
        model = hpcfem.solve(hpcfem.Hernquist(), beta="-1/(1 + r)", mesh={"shells": 16}, solver=NEAREST)
    r = np.geomspace(0.0102, 198, 400)
    errors = model.summary["errors"]
    assert not model.summary["tolerance_met"]
    # Refining aims at 0.75 of the tolerance, which is safe only if the measure reaches that share.
    assert_estimates(errors["density"], largest_error(model.density(r), truths.hernquist_density(r)), 0.75)
    assert_estimates(errors["sigma_r"], largest_error(model.sigma_r(r), truths.tangential_hernquist_sigma(r)), 0.75)
    assert_estimates(errors["beta"], np.abs(model.beta(r) + 1 / (1 + r)).max(), 0.75)


def test_a_smooth_models_mass_is_the_integral_of_its_df():
    model = hpcfem.solve(hpcfem.Hernquist(), beta="-1/(1 + r)", mesh={"shells": 6, "radii": [0.1, 3]}, solver=NEAREST)
    x = np.linspace(-12, 22, 681)
    mass = simpson(4 * np.pi * np.exp(3 * x) * model.density(np.exp(x)), x=x)
    assert abs(mass - 1) > 1e-3, "this model no longer tells the DF's mass from the profile's"
    # A tenth of the default tolerance.
    assert figures(model)["mass"] == pytest.approx(mass, rel=1e-5)
    assert model.sample(10, seed=1, outer_radius=np.inf).masses.sum() == pytest.approx(mass, rel=1e-5)


def test_a_nodal_models_errors_are_measured_between_its_nodes():
    mesh = {"shells": 15, "radii": [0.05, 20]}
    model = hpcfem.solve(hpcfem.Hernquist(), solver={"method": "nodal"}, mesh=mesh, objective={"quadratic": 1})
    r = np.geomspace(*figures(model)["radii"], 150)
    errors = model.summary["errors"]
    assert max(figures(model)["residuals"].values()) < 1e-8
    # One radius in each shell can miss the peak of that shell's error, but not the whole of it.
    assert_estimates(errors["density"], largest_error(model.density(r), truths.hernquist_density(r)), 0.5)
    assert_estimates(errors["beta"], np.abs(model.beta(r)).max(), 0.5)


def beta_on_spheroid(model, waist, focus_squared):
    """From the stresses along and across the normal, summed over a thin shell between confocal spheroids."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    sine = (nodes + 1) / 2
    cosine = np.sqrt(1 - sine**2)
    height = np.sqrt(waist**2 + focus_squared)
    points = np.column_stack((waist * cosine, 0 * sine, height * sine))
    normals = points / [waist**2, 1, height**2]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    masses = weights * (waist**2 + focus_squared * cosine**2) * model.density(points)
    tensors = model.dispersion_tensor(points)
    radial = masses @ np.einsum("ni,nij,nj->n", normals, tensors, normals)
    return 1 - (masses @ np.einsum("nii->n", tensors) - radial) / (2 * radial)


def test_a_flattened_models_beta_is_measured_where_the_solver_did_not_look():
    model = hpcfem.solve(hpcfem.KuzminKutuzov(a=1, c=0.5), beta=-0.2, mesh={"shells": 10}, solver=NEAREST)
    errors = [
        beta_on_spheroid(model, waist, 0.75) + 0.2 for waist in np.geomspace(0.01, figures(model)["radii"][1], 40)
    ]
    reported = model.summary["errors"]["beta"]
    assert reported > 10 * figures(model)["residuals"]["beta"]
    # Refining aims at 0.8 of the tolerance.
    assert_estimates(reported, np.abs(errors).max(), 0.8)
