"""hpcfem.fit and hpcfem.Likelihood, on the closed form of an isotropic Plummer sphere of mass 3 and radius 2."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import hpcfem
from hpcfem.api.likelihood import _kept_fit
from hpcfem.inference.fit import Fit

RADII = np.geomspace(0.2, 12, 15)
SIGMA = np.sqrt(9 * np.pi / (64 * np.hypot(2, RADII)))
FILE = """
[tracer]
profile = "plummer"
mass = { min = 0.5, max = 8 }
scale_radius = 2
[[data]]
kind = "dispersion"
file = "sigma.txt"
columns = { R = 1, sigma = 2 }
error = 0.01
[mesh]
shells = 30
"""
IDLE_KEY = "mesh.shells has no effect"


def keys(**tracer):
    return {
        "tracer": {"profile": "plummer", "mass": {"min": 0.5, "max": np.int64(8)}, "scale_radius": 2, **tracer},
        "data": [{"kind": "dispersion", "columns": {"R": RADII, "sigma": SIGMA}, "error": 0.01}],
    }


def write_files():
    np.savetxt("sigma.txt", np.transpose([RADII, SIGMA]))
    Path("fit.toml").write_text(FILE)


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    return tmp_path_factory.mktemp("fit") / "scan"


@pytest.fixture(scope="module")
def result(checkpoint):
    with pytest.warns(hpcfem.AccuracyWarning, match=IDLE_KEY):
        return hpcfem.fit(keys() | {"mesh": {"shells": 30}}, checkpoint=checkpoint)


def test_arrays_give_the_true_mass_and_what_the_command_finds_in_files(result, cli):
    mass = result.parameters["tracer.mass"]
    assert mass["low"] < 3 < mass["high"] < 1.15 * mass["low"]
    assert result.model.circular_velocity(2.0) ** 2 == pytest.approx(mass["best"] * 2**-2.5, rel=1e-4)
    write_files()
    assert json.loads(cli("fit", "fit.toml", "--json").stdout)["parameters"] == result.parameters


def test_a_saved_result_comes_back_and_is_shown(result, cli):
    result.save("saved.h5")
    loaded = hpcfem.FitResult(hpcfem.load("saved.h5"))
    assert loaded.parameters == result.parameters
    assert cli("show", "saved.h5").stdout == f"{result}\n"
    assert "<data.1> was in memory: 15 rows" in loaded.model.input
    assert "tracer.mass = " in repr(loaded)
    assert IDLE_KEY in repr(loaded)


def test_a_checkpoint_refuses_other_arrays(result, checkpoint):
    changed = keys() | {"mesh": {"shells": 30}}
    changed["data"][0]["columns"]["sigma"] = 1.01 * SIGMA
    with pytest.raises(hpcfem.InputError, match="another fit"):
        hpcfem.fit(changed, checkpoint=checkpoint)


@pytest.mark.parametrize(
    ("source", "message"),
    [(FILE, "tomllib.loads"), (RADII, "was given a ndarray"), ("absent.toml", "there is no file"), ({}, "tracer")],
)
def test_a_wrong_source_is_refused(source, message):
    with pytest.raises(hpcfem.InputError, match=message):
        hpcfem.fit(source)


def test_quadrature_of_the_likelihood_gives_the_scans_interval(result):
    likelihood = hpcfem.Likelihood(keys())
    mass = result.parameters["tracer.mass"]
    width = mass["high"] - mass["low"]
    masses = np.linspace(mass["low"] - width / 2, mass["high"] + width / 2, 17)
    logs = np.array([likelihood.log_probability([each]) for each in masses])
    weights = np.exp(logs - logs.max())
    mean = np.average(masses, weights=weights)
    deviation = math.sqrt(np.average((masses - mean) ** 2, weights=weights))
    assert [mass["low_68"], mass["high_68"]] == pytest.approx([mean - deviation, mean + deviation], abs=deviation / 4)


def test_the_prior_is_normalised_and_its_transform_is_its_quantile():
    likelihood = hpcfem.Likelihood(keys())
    assert likelihood.names == ("tracer.mass",)
    assert likelihood.bounds.tolist() == [[0.5, 8]]
    assert likelihood.prior_transform([0.5]) == pytest.approx([2])
    for share in (0.3, 1):
        (value,) = likelihood.prior_transform([share])
        assert quad(lambda mass: math.exp(likelihood.log_prior(mass)), 0.5, value)[0] == pytest.approx(share)
    for outside in (-1, 0.49, 8.1, math.nan):
        assert likelihood([outside]) == likelihood.log_probability({"tracer.mass": outside}) == -math.inf
    for wrong in ([1, 2], {"mass": 1}):
        with pytest.raises(hpcfem.InputError, match=r"each of tracer\.mass"):
            likelihood(wrong)


def test_a_worker_reads_a_pickled_likelihood_once_and_refuses_a_changed_table(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    write_files()
    with pytest.warns(hpcfem.AccuracyWarning, match=IDLE_KEY):
        likelihood = hpcfem.Likelihood("fit.toml")
    expected = likelihood([3])
    sent = pickle.dumps(likelihood)
    monkeypatch.chdir("/")
    _kept_fit.cache_clear()
    assert pickle.loads(sent)([3]) == expected
    monkeypatch.setattr(Fit, "__init__", lambda *arguments, **keys: pytest.fail("the fit was read again"))
    assert pickle.loads(sent)([3]) == expected
    _kept_fit.cache_clear()
    np.savetxt(tmp_path / "sigma.txt", np.transpose([RADII, 2 * SIGMA]))
    with pytest.raises(hpcfem.InputError, match="has changed"):
        pickle.loads(sent)([3])


def test_star_counts_bear_on_the_likelihood_of_the_tracers_size():
    given = keys(scale_radius={"min": 0.3, "max": 9})
    counts = 900 / (1 + RADII**2 / 4) ** 2
    given["data"].append({"kind": "counts", "columns": {"R": RADII, "density": counts, "error": 0.02 * counts}})
    likelihood = hpcfem.Likelihood(given)
    assert likelihood.names == ("tracer.mass", "tracer.scale_radius")
    # The same central dispersion, in a sphere that is 20% too large: the counts miss by tens of errors.
    assert likelihood([3.6, 2.4]) < likelihood([3, 2]) - 100
