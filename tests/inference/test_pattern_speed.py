"""The pattern speed and the bar's angle in a scan, on a family whose evidence is a formula."""

import json
from pathlib import Path

import numpy as np
import pytest
from density.test_gaussian_bars import DISC, bar_rows
from support.ridges import galaxy_fit, scanned, stand_in_library, stand_in_trial

from hpcfem.config.ranges import parameters_of
from hpcfem.errors import InputError
from hpcfem.inference.spheres.family import Spheres
from hpcfem.units import Units

OMEGA, SPEED = "figure.pattern_speed", "potential.speed"
SPEED_ERROR, RATIO_ERROR = 0.01, 0.03
HALO = (
    "tracer={profile='plummer', gravitates=false}",
    "potential={profile='logarithmic', speed={min=1, max=5}, core_radius=0, axis_ratios=[0.8, 0.7]}",
)


class Bar:
    """Its data measure v = 2, and corotation at v / |Ω| = 5."""

    is_costly = False

    def __init__(self):
        self.ratios = []

    def library(self, problem):
        (halo,) = problem.sources
        self.ratios.append(halo.speed / problem.pattern_speed)
        ratio_misfit = np.log(abs(self.ratios[-1]) / 5) / RATIO_ERROR

        def trial(speed):
            chi_squared = (np.log(speed * halo.speed / 2) / SPEED_ERROR) ** 2 + ratio_misfit**2
            return stand_in_trial(-chi_squared / 2, chi_squared, 0)

        return stand_in_library(trial)


@pytest.fixture
def fit_of(tmp_path, monkeypatch):
    """The data are only a pretext, so the model need not be a sphere."""
    monkeypatch.setattr(Spheres, "check", lambda family, problem: [])
    return lambda family, *overrides: galaxy_fit(tmp_path, family, *overrides)


def speeds(sign):
    low, high = sorted([0.1 * sign, sign])
    return f"{OMEGA}={{min={low}, max={high}}}"


def log_width(interval):
    """The standard error."""
    return abs(np.log(interval["high"] / interval["low"])) / 3.92


@pytest.mark.parametrize("sign", [1, -1])
def test_one_library_serves_every_model_with_the_same_corotation(fit_of, sign):
    family = Bar()
    fit = fit_of(family, *HALO, speeds(sign))
    assert fit.scaling.dimensions == 1
    for speed in (1.5, 2, 4):
        found = fit.log_evidence({SPEED: speed, OMEGA: sign * speed / 6})
        assert -2 * found == pytest.approx((np.log(speed / 2) / SPEED_ERROR) ** 2 + (np.log(1.2) / RATIO_ERROR) ** 2)
    assert family.ratios == pytest.approx([6 * sign])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_scan_finds_the_pattern_speed(fit_of, sign):
    family = Bar()
    summary = scanned(fit_of(family, *HALO, speeds(sign)))
    found = summary["parameters"][OMEGA]
    assert found["low"] < found["best"] < found["high"]
    assert found["best"] == pytest.approx(0.4 * sign, rel=5e-3)
    assert log_width(found) == pytest.approx(np.hypot(SPEED_ERROR, RATIO_ERROR), rel=0.05)
    assert log_width(summary["parameters"][SPEED]) == pytest.approx(SPEED_ERROR, rel=0.05)
    # The best model is built at its own speeds, and the turning adds nothing to the mass v²r/G.
    assert family.ratios[-1] == pytest.approx(summary["parameters"][SPEED]["best"] / found["best"])
    assert summary["enclosed_mass"][0]["best"] == pytest.approx(12, rel=5e-3)
    assert log_width(summary["enclosed_mass"][0]) == pytest.approx(2 * SPEED_ERROR, rel=0.05)


def test_a_fixed_pattern_speed_needs_a_library_for_each_mass(fit_of):
    fit = fit_of(Bar(), *HALO, f"{OMEGA}=0.5")
    assert fit.scaling.masses == ()
    # The mean of ln 2 and ln 2.5, weighted by their precisions.
    expected = np.exp(np.average(np.log([2, 2.5]), weights=[SPEED_ERROR**-2, RATIO_ERROR**-2]))
    assert scanned(fit)["parameters"][SPEED]["best"] == pytest.approx(expected, rel=2e-3)
    assert fit_of(Bar(), *HALO, f"{OMEGA}=0").scaling.dimensions == 0


def test_beside_fixed_masses_the_pattern_speed_is_scanned_alone(fit_of):
    fit = fit_of(Bar(), *HALO, f"{SPEED}=2", speeds(1))
    assert fit.scaling.masses == ()
    found = scanned(fit)["parameters"][OMEGA]
    assert found["best"] == pytest.approx(0.4, rel=5e-3)
    assert log_width(found) == pytest.approx(RATIO_ERROR, rel=0.05)


def test_a_forbidden_bar_angle_is_skipped(fit_of, tmp_path):
    np.savetxt(tmp_path / "disc.txt", DISC)
    np.savetxt(tmp_path / "bar.txt", bar_rows())
    tables = f"file='{tmp_path}/disc.txt', bar='{tmp_path}/bar.txt'"
    view = "inclination=60, bar_angle={min=-20, max=60}"
    tracer = f"tracer={{profile='multi_gaussian', {tables}, {view}, gravitates=false}}"

    class Angle(Bar):
        def library(self, problem):
            misfit = (90 - np.degrees(problem.tracers[0].body.view.phi) - 35) / 1.5
            return stand_in_library(lambda speed: stand_in_trial(-(misfit**2) / 2, misfit**2, 0))

    summary = scanned(fit_of(Angle(), *HALO, tracer, f"{SPEED}=2"))
    found = summary["parameters"]["tracer.bar_angle"]
    assert [found["low_68"], found["high_68"]] == pytest.approx([33.5, 36.5], abs=0.15)
    assert any("forbidden" in note and "choose a bar_angle" in note for note in summary["notes"])


def test_the_ends_may_have_units():
    model = {
        "tracer": {"profile": "multi_gaussian", "bar_angle": {"min": "600 arcmin", "max": 80}},
        "figure": {"pattern_speed": {"min": "-0.08 km/s/pc", "max": -20}},
    }
    medians = {each.name: each.at(0.5) for each in parameters_of(model, Units())}
    assert medians == pytest.approx({"tracer.bar_angle": 45, OMEGA: -40})


@pytest.mark.parametrize("low", [0, -5])
def test_a_range_may_not_reach_zero(low):
    with pytest.raises(InputError, match="both ends above 0"):
        parameters_of({"figure": {"pattern_speed": {"min": low, "max": 5}}}, None)


@pytest.mark.parametrize("speed", ["3", "{min=1, max=3}"])
def test_a_sphere_has_no_figure_to_turn(binned, speed):
    Path("fit.toml").write_text(Path("fit.toml").read_text().replace("{ min = 0.3, max = 9 }", "2"))
    summary = json.loads(binned("--json", "--set", f"{OMEGA}={speed}").stdout)
    assert any("pattern_speed has no effect" in caution for caution in summary["cautions"])
    assert summary["parameters"]["tracer.mass"]["best"] == pytest.approx(3, rel=0.03)
    assert "figure" not in summary
