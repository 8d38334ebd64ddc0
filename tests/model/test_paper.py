"""The experiments of Jalali & Tremaine. Limits on σ_r are the errors that the paper reports, or smaller."""

import numpy as np
import pytest
from scipy import sparse
from support.models import example
from support.truths import hernquist_density, hernquist_sigma, largest_error, tangential_hernquist_sigma

import hpcfem

SMALL = {"solver": {"method": "nodal"}, "mesh": {"shells": 15, "actions": [14, 14], "radii": [0.05, 10]}}


def sigma_errors(name, truth=hernquist_sigma):
    nodes = example(f"paper/{name}").nodes
    return nodes.r, np.abs(nodes.sigma_r / truth(nodes.r) - 1)


def test_radial_objective():
    """The paper has 3.218, by a quadrature that it does not state. Coarse and converged quadratures differ by 1%."""
    plain, fine, finer = (
        example("paper/radial", *more).summary["objective"]
        for more in ((), ("quadrature.cells_per_shell=1",), ("quadrature.cells_per_shell=2",))
    )
    assert [plain, fine, finer] == pytest.approx([3.218] * 3, rel=0.01)
    assert abs(finer - fine) < abs(fine - plain) / 4


def test_isotropic_model():
    nodes, (_, errors) = example("paper/isotropic").nodes, sigma_errors("isotropic")
    assert largest_error(nodes.density, hernquist_density(nodes.r)) < 1e-8
    assert np.abs(nodes.beta).max() < 1e-8
    assert errors.mean() < 0.003
    assert errors.max() < 0.03


@pytest.mark.parametrize("name", ["isotropic_jeans", "isotropic_jeans_30"])
def test_jeans_constraints_hold_sigma_to_the_ends(name):
    assert sigma_errors(name)[1].max() < 0.005


@pytest.mark.parametrize("name", ["schwarzschild", "schwarzschild_30", "schwarzschild_jeans"])
def test_schwarzschild_is_less_accurate_on_the_same_meshes(name):
    assert 3 * sigma_errors("isotropic")[1].mean() < sigma_errors(name)[1].mean() < 0.02


def test_tangential_models():
    r, errors = sigma_errors("tangential", tangential_hernquist_sigma)
    assert errors[r < 3.2].max() < 0.01
    assert sigma_errors("tangential_jeans", tangential_hernquist_sigma)[1].max() < 0.006
    np.testing.assert_allclose(example("paper/tangential").nodes.beta, -1 / (1 + r), atol=0.005)


def test_jeans_constraints_cost_objective_and_cut_residuals():
    free, held, integral = (example(f"paper/{name}") for name in ("radial", "radial_jeans", "radial_integral"))
    assert np.abs(free.nodes.jeans_residual).max() > 0.5
    assert np.abs(held.nodes.jeans_residual[:-3]).max() < 0.0101
    assert free.summary["objective"] < min(held.summary["objective"], integral.summary["objective"])


def test_every_way_to_give_the_weights_has_the_same_optimum(tmp_path):
    e = np.tile((np.arange(15) + 0.5) / 15, 15)
    np.savetxt(tmp_path / "w.txt", np.transpose([e, e, 1 - e**2]))
    ways = ["1 - e^2", lambda a, e: 1 - e**2, 1 - e**2, {"file": tmp_path / "w.txt"}, sparse.diags_array(1 - e**2)]
    models = [hpcfem.solve(hpcfem.Hernquist(), objective={"quadratic": way}, **SMALL) for way in ways]
    assert [model.summary["tracers"]["tracer"]["solver"] for model in models] == ["dual Newton"] * 4 + ["PIQP"]
    assert largest_error([model.summary["objective"] for model in models], models[-1].summary["objective"]) < 1e-7


def test_constraints_that_cannot_be_met_are_named_or_relaxed():
    options = SMALL | {"beta": 0.9}
    with pytest.raises(hpcfem.ImpossibleModelError, match=r"constraint at .*r"):
        hpcfem.solve(hpcfem.Plummer(), **options)
    with pytest.warns(hpcfem.AccuracyWarning):
        nearest = hpcfem.solve(hpcfem.Plummer(), **options | {"solver": {"method": "nodal", "nearest": True}})
    assert not nearest.summary["tolerance_met"]
