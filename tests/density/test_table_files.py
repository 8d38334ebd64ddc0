"""Every key that names a table honours its units and its gaps, and says what it read."""

from pathlib import Path

import numpy as np
import pytest
from support import truths

import hpcfem
from hpcfem.request.problem import Problem
from hpcfem.request.radial_functions import radial_function


def test_rounded_logarithms_in_other_units_give_the_density():
    r = np.geomspace(0.01, 100, 41)
    rows = np.log10([r, truths.plummer_density(r)]).T
    np.savetxt("t.txt", rows, fmt="%.4f", header="log10(r/pc) log10(rho [Msun/pc3])")
    table = hpcfem.Table("t.txt").in_units(hpcfem.Units())
    # Four decimals of a logarithm have a standard error of 6.6e-5. The fit may have χ² = 80, or 9 of those in one row.
    np.testing.assert_allclose(table.density(r / 1e3), 1e9 * truths.plummer_density(r), rtol=6e-4)
    assert not table.cautions
    np.savetxt("t.txt", rows)
    with pytest.raises(hpcfem.InputError, match="If the columns hold logarithms"):
        hpcfem.Table("t.txt")


def test_a_model_without_units_takes_any_header():
    r = np.geomspace(0.01, 100, 41)
    np.savetxt("t.txt", np.transpose([r, truths.plummer_density(r)]), header="r [arcsec] rho [widgets]")
    problem = Problem((hpcfem.Tracer(hpcfem.Table("t.txt")),))
    assert problem.tracers[0].body.total_mass == pytest.approx(1, rel=1e-5)
    assert "the model has G = 1" in problem.cautions[0]


def test_gaussians_in_the_units_of_their_header():
    Path("g.txt").write_text("I [Lsun/arcsec2],sigma [arcmin],q\n100,0.5,0.8\n-999,2,1\n")
    light = hpcfem.MultiGaussian("g.txt", distance=1e4, inclination=80).in_units(hpcfem.Units()).simplified()
    assert light.total_mass == pytest.approx(2 * np.pi * 100 * 30**2 * 0.8)
    assert "in arcmin" in light.notes[0]
    assert "line 3" in light.cautions[0]


def test_a_table_of_a_function_of_radius():
    Path("f.txt").write_text("r [pc],v [m/s],beta\n100,2000,0.1\n200,3000,\n400,5000,0.3\n")
    speed = radial_function({"file": "f.txt"}, "streaming", hpcfem.Units())
    np.testing.assert_allclose(speed(np.array([0.1, 0.2, 0.4])), [2, 3, 5])
    tracer = hpcfem.Tracer(hpcfem.Plummer(), beta={"file": "f.txt", "columns": ["r", "beta"]})
    problem = Problem((tracer,), units=hpcfem.Units())
    assert "beta from column 3" in problem.notes[0]
    assert "line 3" in problem.cautions[0]


@pytest.mark.parametrize(("count", "edges"), [(3000, np.geomspace(0.03, 50, 50)), (3000, None)], ids=["bins", "sorted"])
@pytest.mark.parametrize("name", ["plummer", "hernquist"])
def test_the_masses_of_particles_give_a_smoothed_model(name, count, edges):
    shares = np.sort(np.random.default_rng(5).uniform(size=count))
    radii = (shares ** (-2 / 3) - 1) ** -0.5 if name == "plummer" else 1 / (shares**-0.5 - 1)
    edges = radii if edges is None else edges
    np.savetxt("m.txt", np.transpose([edges, np.searchsorted(radii, edges, "right") / count]), fmt="%.6e")
    with pytest.warns(hpcfem.AccuracyWarning, match="Poisson noise of about"):
        model = hpcfem.solve(hpcfem.Table("m.txt", "enclosed_mass"), tolerance=1e-3)
    r = np.array([0.7, 1, 3])
    sigma = (6 * np.hypot(1, r)) ** -0.5 if name == "plummer" else truths.hernquist_sigma(r)
    # About 500 particles lie inside the first radius, so their mass errs by 4%, and σ by half of that.
    np.testing.assert_allclose(model.sigma_r(r), sigma, rtol=0.05)


def test_names_that_contradict_the_default_columns():
    r = np.geomspace(0.01, 100, 41)
    np.savetxt("t.txt", np.transpose([truths.plummer_density(r), r]), header="rho r")
    with pytest.raises(hpcfem.InputError, match=r"as in columns = \[2, 1\]"):
        hpcfem.Table("t.txt")
    assert hpcfem.Table("t.txt", columns=(2, 1)).total_mass == pytest.approx(1, rel=1e-5)
    np.savetxt("t.txt", np.transpose([r, truths.plummer_density(r)]), header="R Sigma")
    assert 'set quantity = "surface_density"' in hpcfem.Table("t.txt").cautions[0]
