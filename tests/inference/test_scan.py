"""The scan, on a family whose evidence is a formula. Its posteriors are checked against sums over fine grids."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import interpn
from scipy.special import ndtr
from support.ridges import (
    ENDS,
    FIXED_HOLE,
    FREE_HALO,
    GRIDS,
    HALO,
    HOLE,
    SIZE,
    STARS,
    TRUTH,
    Formula,
    enclosed_mass,
    exact_posterior,
    galaxy_fit,
    log_likelihood,
    misses,
    scanned,
)

from hpcfem.assembly.job import Job
from hpcfem.errors import InputError
from hpcfem.inference.scan import Scan, Task


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit_of(family, *overrides):
    return galaxy_fit(Path(), family, *overrides)


@pytest.fixture(scope="module")
def three_masses(tmp_path_factory):
    family = Formula()
    return scanned(galaxy_fit(tmp_path_factory.mktemp("scan"), family, FREE_HALO)), family


def test_three_free_masses_need_a_few_dozen_libraries(three_masses):
    summary, family = three_masses
    # The scan's tolerance of 0.3 in ln evidence is about this many standard errors.
    assert misses(summary, GRIDS).max() < 0.12
    assert summary["cautions"] == []
    assert summary["scan"]["libraries"] + 1 == family.libraries < 50
    for name, interval in summary["parameters"].items():
        assert abs(interval["best"] - TRUTH[name]) < 0.05 * (interval["high"] - interval["low"])


def test_the_summary_lists_true_models(three_masses):
    scan = three_masses[0]["scan"]
    values = {name: np.array(each) for name, each in scan["values"].items()}
    np.testing.assert_allclose(scan["log_evidence"], log_likelihood(values), rtol=1e-6, atol=1e-6)
    assert np.all((values[STARS] >= 3) & (values[STARS] <= 8))


def test_samples_contours_and_the_mass_profile_follow_the_posterior(three_masses):
    summary, _ = three_masses
    values, weights = exact_posterior(GRIDS)
    exact = np.cov([each.ravel() for each in values.values()], aweights=weights.ravel())
    drawn = np.cov([summary["samples"][name] for name in values])
    scales = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    np.testing.assert_allclose(drawn / scales, exact / scales, atol=0.1)

    for each in summary["contours"]:
        points = (values[each["y_name"]], values[each["x_name"]])
        drops = interpn((each["y"], each["x"]), each["drop"], points, bounds_error=False, fill_value=100)
        # Smoothing widens the contours a little.
        assert weights[drops < 2.30].sum() == pytest.approx(0.683, abs=0.05)
        assert weights[drops < 6.18].sum() == pytest.approx(0.954, abs=0.02)

    profile = summary["mass_profile"]
    for k in (0, 12, 24):
        masses = enclosed_mass(values, profile["r"][k])
        assert weights[masses < profile["high_68"][k]].sum() == pytest.approx(ndtr(1), abs=0.03)
        assert weights[masses < profile["low"][k]].sum() == pytest.approx(0.025, abs=0.01)


def test_one_library_serves_a_lone_mass():
    family = Formula(noise=1)
    family.values_of = lambda problem: TRUTH
    fit = fit_of(family, "tracer.mass={min=0.001, max=1000}", "potential=[]")
    summary = scanned(fit)
    # The library is built at a mass of 1, where the formula has its peak.
    factors = np.geomspace(0.96, 1.04, 4000)
    weights = np.exp(log_likelihood({}, factors))
    ends = np.interp(list(ENDS.values()), np.cumsum(weights) / weights.sum(), factors)
    assert [summary["parameters"][STARS][end] for end in ENDS] == pytest.approx(ends, abs=0.05 * 0.006)
    assert (family.libraries, summary["cautions"]) == (2, [])
    assert family.trials < 20


@pytest.mark.parametrize(
    ("overrides", "grids"),
    [
        ([FIXED_HOLE], {STARS: GRIDS[STARS]}),
        ([f"{HOLE}.min=0"], {STARS: GRIDS[STARS], HOLE: np.linspace(0.025, 0.09, 90)}),
        # The data want 3% less mass than this, which is five standard errors, so the posterior is off the ridge.
        ([f"{STARS}=5.17"], {STARS: [5.17], HOLE: np.geomspace(0.02, 0.07, 200)}),
    ],
    ids=["beside fixed masses", "from zero", "off the ridge"],
)
def test_a_fixed_mass_is_not_rescaled(overrides, grids):
    fit = fit_of(Formula(), *overrides)
    summary = scanned(fit)
    assert misses(summary, grids).max() < 0.12
    assert summary["cautions"] == []


def test_a_library_that_knows_its_best_speed_spares_the_search():
    def likely_speed(values):
        x = np.linspace(-1, 1, 2001)
        return np.exp(x[np.argmax(log_likelihood(values, np.exp(x)))] / 2), 0.003

    family = Formula(noise=1e-3)
    family.likely_speed = likely_speed
    summary = scanned(fit_of(family, FIXED_HOLE))
    assert misses(summary, {STARS: GRIDS[STARS]}).max() < 0.12
    # The model itself, the peak, and a trial on each side.
    assert family.trials <= 4 * family.libraries


def test_a_linear_prior_survives_the_rescaling_of_every_mass():
    fit = fit_of(Formula(), FREE_HALO, f"{HOLE}.min=0")
    grids = {STARS: GRIDS[STARS], HOLE: np.linspace(0.025, 0.09, 90), HALO: GRIDS[HALO]}
    assert misses(scanned(fit), grids).max() < 0.12


def test_noise_is_measured_and_averaged_away():
    summary = scanned(fit_of(Formula(noise=1)))
    assert 0.4 < summary["scan"]["error"] < 2
    # The surrogate may still be uncertain by 0.45, which tilts a Gaussian by about as many standard errors.
    assert np.sqrt(np.mean(misses(summary, {STARS: GRIDS[STARS], HOLE: GRIDS[HOLE]}) ** 2)) < 0.45
    assert summary["cautions"] == []


def test_much_noise_ends_a_scan_with_a_warning():
    summary = scanned(fit_of(Formula(noise=4)))
    assert summary["scan"]["libraries"] < 40
    assert any("ln evidence scatters by" in caution for caution in summary["cautions"])


def test_ranking_by_chi_squared_counts_the_effective_parameters():
    family = Formula(noise=30)
    family.is_costly = False
    summary = scanned(fit_of(family, "scan.rank_by=chi_squared"))
    assert misses(summary, {STARS: GRIDS[STARS], HOLE: GRIDS[HOLE]}).max() < 0.12
    assert summary["chi_squared"] + 2 * summary["effective_parameters"] == pytest.approx(0, abs=0.1)


def test_a_forbidden_middle_and_failing_libraries_are_skipped_and_counted():
    family = Formula(fails=lambda values: values[STARS] > 6)
    summary = scanned(fit_of(family, FIXED_HOLE, f"{SIZE}={{min=-20, max=10}}"))
    assert misses(summary, {STARS: GRIDS[STARS], SIZE: np.linspace(4, 6.5, 90)}).max() < 0.12
    (caution,) = summary["cautions"]
    assert "failed and were left out, the first because it has no orbits" in caution
    assert any("is forbidden" in note and "scale_radius must be" in note for note in summary["notes"])
    assert summary["scan"]["skipped"] > int(caution.split()[0])


def test_a_posterior_ends_where_models_are_forbidden():
    fit = fit_of(Formula())
    problem_at = fit.problem_at

    def only_heavy_holes(values):
        if values[HOLE] < 0.048:
            raise InputError("it is too light.")
        return problem_at(values)

    fit.problem_at = only_heavy_holes
    summary = scanned(fit)
    grid = np.geomspace(0.048, 0.09, 181)[1::2]
    assert misses(summary, {STARS: GRIDS[STARS], HOLE: grid}).max() < 0.2
    assert np.mean(np.array(summary["samples"][HOLE]) < 0.048) < 0.01


def test_a_first_round_that_fails_does_not_end_the_scan():
    family = Formula()
    family.fails = lambda values: family.libraries <= 4 and abs(values[STARS] - 5) > 0.05
    summary = scanned(fit_of(family, FIXED_HOLE))
    assert summary["scan"]["skipped"] == 4
    assert summary["parameters"][STARS]["best"] == pytest.approx(5, rel=0.01)


def test_a_scan_in_which_nothing_works_says_why():
    with pytest.raises(InputError, match="every model of the scan failed, the first because it has no orbits"):
        scanned(fit_of(Formula(fails=lambda values: True)))
    with pytest.raises(InputError, match="scale_radius must be"):
        fit_of(Formula(), f"{SIZE}={{min=-2, max=-1}}")


def test_a_range_that_misses_the_peak_is_flagged():
    summary = scanned(fit_of(Formula(), FIXED_HOLE, f"{STARS}.max=4.8"))
    assert summary["cautions"] == [f"the best model lies at the edge of the range of {STARS}. Widen it."]
    assert misses(summary, {STARS: np.geomspace(4.72, 4.8, 801)[1::2]}).max() < 0.12


def test_a_scan_that_stops_short_says_so():
    (caution,) = scanned(fit_of(Formula(), "scan.rounds=1", "scan.batch=2"))["cautions"]
    assert "before it had resolved the posterior" in caution


def test_tasks_and_restarts_change_nothing_and_repeat_nothing():
    fresh = Formula(noise=1)
    expected = scanned(fit_of(fresh, FIXED_HOLE))
    folder = Path("saved")
    family = Formula(noise=1)
    for task in (2, 0):
        Scan(fit_of(family, FIXED_HOLE), folder, Job()).first_grid(Task(task, 3))
    assert scanned(fit_of(family, FIXED_HOLE), folder) == expected
    assert family.libraries == fresh.libraries

    again = Formula(noise=1)
    assert scanned(fit_of(again, FIXED_HOLE), folder) == expected
    assert again.libraries == 1
    with pytest.raises(InputError, match="another fit"):
        Scan(fit_of(again), folder, Job())


def test_evidence_of_an_earlier_format_does_not_tilt_the_posterior():
    fit = fit_of(Formula(), FIXED_HOLE, "scan.grid=3")
    Path("saved").mkdir()
    for place, log_evidence in enumerate((-5000.0, 10.0)):
        record = {"format_version": 1, "key": fit.key, "log_evidence": log_evidence}
        Path(f"saved/model-0-{place}.json").write_text(json.dumps(record))
    summary = scanned(fit, Path("saved"))
    assert -5000 in summary["scan"]["log_evidence"]
    assert max(summary["scan"]["log_evidence"]) <= 0
    assert misses(summary, {STARS: GRIDS[STARS]}).max() < 0.12


@pytest.mark.parametrize(("depth", "kind"), [(1000, "notes"), (0, "cautions")])
def test_a_search_that_stopped_short_matters_only_near_the_best_model(depth, kind):
    family = Formula()
    family.converges = lambda log_evidence: log_evidence > -depth
    summary = scanned(fit_of(family, FIXED_HOLE))
    told = [each for each in ("notes", "cautions") if "stopped without converging" in str(summary[each])]
    assert told == [kind]


def test_a_sampler_gets_the_true_evidence_from_rescaled_libraries():
    family = Formula()
    fit = fit_of(family, FREE_HALO, f"{HOLE}.min=0")
    for factor in (0.7, 1, 1.3):
        values = {name: factor * TRUTH[name] for name in (STARS, HOLE, HALO)}
        assert fit.log_evidence(values) == pytest.approx(log_likelihood(values), abs=1e-6)
    assert family.libraries == 1
    assert fit.log_evidence(values | {HOLE: 0}) == pytest.approx(log_likelihood(values | {HOLE: 0}))
    assert fit.log_evidence(values | {STARS: 9}) == -np.inf
    assert fit_of(family, f"{SIZE}={{min=-2, max=9}}").log_evidence(values | {SIZE: -1}) == -np.inf
