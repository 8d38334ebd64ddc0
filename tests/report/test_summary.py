"""The printed summary keeps the DF's measured errors apart from the solver's residuals."""

import re
from pathlib import Path

import numpy as np
import pytest
from support.models import example
from support.truths import hernquist_density

import hpcfem
from hpcfem.report.summary import describe


def lines_of(model):
    """The text beside each label, with the lines that continue it."""
    entries = re.split(r"\n(?! {13})", describe(model.summary))
    return {entry[:12].strip(): " ".join(entry[12:].split()) for entry in entries}


def density_figure(text):
    return float(re.search(r"density (\d\.\de[+-]\d+)", text)[1])


def test_a_nodal_model_meets_its_constraints_and_still_errs():
    model = example("paper/isotropic")
    lines = lines_of(model)
    assert density_figure(lines["residuals"]) < 1e-8
    assert "own constraints" in lines["residuals"]
    assert "measured where the solver did not look" in lines["errors"]
    assert "on the residuals: met" in lines["tolerance"]
    # The summary's 16 radii cannot find more than these 200, and should find a good part of it.
    r = np.geomspace(0.01, 10, 202)[1:-1]
    largest = np.abs(model.density(r) / hernquist_density(r) - 1).max()
    assert largest / 5 < density_figure(lines["errors"]) < 1.05 * largest


def test_a_smooth_model_is_held_to_its_errors():
    assert lines_of(example("hernquist"))["tolerance"] == "0.0001 on the errors: met"


def test_a_formula_has_no_residuals():
    lines = lines_of(example("kuzmin_disc"))
    assert lines["tracer"] == "smooth razor-thin disc DF"
    assert "residuals" not in lines


@pytest.mark.parametrize("name", ["nodal", "orbit_library"])
def test_an_early_file_is_not_said_to_have_measured_errors(name):
    model = hpcfem.load(Path(__file__).parents[1] / f"released/files/{name}.h5")
    assert "not marked as measured" in lines_of(model)["errors"]
