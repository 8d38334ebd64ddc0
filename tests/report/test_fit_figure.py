"""The figure and the report of a map's fit, from a summary whose every number is known."""

import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import hpcfem
from hpcfem.report.fit import fit_lines
from hpcfem.report.fit_figure.layout import fit_figure
from hpcfem.report.text import page

ARCSECOND = 0.2
MAJOR_AXIS = np.radians(35)
# The best value of each parameter, and the width of its Gaussian posterior in the logarithm.
PEAKS = {"tracer.mass_to_light": (5, 0.02), "potential.1.mass": (2e8, 0.4), "tracer.inclination": (66, 0.03)}


def map_panel():
    """A disc that recedes at X > 0, on oblong pixels, whose model is 4 errors too fast at Y > 0."""
    x, y = (each.ravel() for each in np.meshgrid(np.arange(-20.0, 21), np.arange(-15, 15.1, 1.5)))
    major = x * np.cos(MAJOR_AXIS) + y * np.sin(MAJOR_AXIS)
    minor = y * np.cos(MAJOR_AXIS) - x * np.sin(MAJOR_AXIS)
    is_seen = np.hypot(major, minor / 0.6) < 21
    major, minor = major[is_seen], minor[is_seen]

    def field(data, error):
        model = data + 4 * error * (minor > 0)
        return {"data": data.tolist(), "errors": [error] * len(data), "model": model.tolist(), "chi_squared": 12.0}

    v = 150 * major / np.hypot(4, np.hypot(major, minor / 0.6))
    sigma = 90 + 120 * np.exp(-np.hypot(major, minor) / 6)
    return {
        "chi_squared": 36.0,
        "measurements": 3 * len(v),
        "x": (ARCSECOND * x[is_seen]).tolist(),
        "y": (ARCSECOND * y[is_seen]).tolist(),
        "bins": list(range(len(v))),
        "pixel_size": [ARCSECOND, 1.5 * ARCSECOND],
        "major_axis": MAJOR_AXIS,
        "arcsecond": ARCSECOND,
        "fields": {"v": field(v, 5.0), "sigma": field(sigma, 4.0), "h3": field(-v / 1500, 0.01)},
    }


def summary_of(count):
    """With the first `count` parameters."""
    random = np.random.default_rng(1)
    names = list(PEAKS)[:count]

    def at(name, deviations):
        return (PEAKS[name][0] * np.exp(PEAKS[name][1] * np.asarray(deviations))).tolist()

    ends = {"best": 0, "low": -2, "high": 2, "low_68": -1, "high_68": 1}
    steps = np.linspace(-5, 5, 31)
    trials = 2.5 * random.normal(size=(count, 30))
    drop = np.add.outer(steps**2, steps**2).tolist()
    r = np.geomspace(0.1, 10, 20)
    circularities = np.linspace(-1, 1, 21)
    return {
        "parameters": {name: {end: at(name, place) for end, place in ends.items()} for name in names},
        "enclosed_mass": [],
        "models": 30,
        "scan": {
            "log_evidence": (-(trials**2).sum(axis=0) / 2).tolist(),
            "values": {name: at(name, row) for name, row in zip(names, trials, strict=True)},
            "libraries": 6,
            "skipped": 2,
            "rank_by": "evidence",
        },
        "samples": {name: at(name, random.normal(size=2000)) for name in names},
        "contours": [
            {"x_name": x, "y_name": y, "x": at(x, steps), "y": at(y, steps), "drop": drop}
            for x, y in itertools.combinations(names, 2)
        ],
        "maps": [map_panel()],
        "mass_profile": {"r": r.tolist()} | {end: (1e10 * r * 1.1**place).tolist() for end, place in ends.items()},
        "orbits": {
            "radius_edges": r.tolist(),
            "circularity_edges": circularities.tolist(),
            "light": np.outer(np.ones(19) / 19, np.diff(circularities**3) / 2).tolist(),
        },
        "effective_parameters": 41.5,
    }


def test_a_map_is_drawn_with_its_major_axis_along_x_on_shared_scales():
    figure = fit_figure(summary_of(1), hpcfem.Units(), "maps")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    picture = np.asarray(canvas.buffer_rgba())[::-1] / 255
    data, model, residual = figure.axes[:3]

    def value_seen(axes, major, minor):
        """Read back from the colour on the page."""
        column, row = axes.transData.transform((major, minor)).astype(int)
        (image,) = axes.images
        values = np.linspace(*image.get_clim(), 256)
        return values[np.abs(image.to_rgba(values) - picture[row, column]).sum(axis=1).argmin()]

    assert value_seen(data, 12, 0) == pytest.approx(150 * 12 / np.hypot(4, 12), abs=4)
    assert value_seen(data, -8, -6) == pytest.approx(-150 * 8 / np.sqrt(180), abs=10)
    assert value_seen(residual, 5, 5) == pytest.approx(-4, abs=0.1)
    assert value_seen(residual, 5, -5) == pytest.approx(0, abs=0.1)
    low, high = data.images[0].get_clim()
    assert model.images[0].get_clim() == (low, high) == (-high, high)
    assert figure.axes[-1].get_xlabel() == "$X$ [arcsec]"


def test_contours_lie_at_their_drops_whichever_way_a_pair_is_stored():
    summary = summary_of(2)
    (pair,) = summary["contours"]
    pair.update(x_name=pair["y_name"], y_name=pair["x_name"], x=pair["y"], y=pair["x"])
    axes = fit_figure(summary, hpcfem.Units(), "scan").axes[2]
    inner = axes.collections[-1].get_paths()[0].vertices
    deviations = np.log(inner / [5, 2e8]) / [0.02, 0.4]
    assert (deviations**2).sum(axis=1) == pytest.approx(2.3, abs=0.1)
    assert axes.lines[0].get_xdata().tolist() == summary["scan"]["values"]["tracer.mass_to_light"]
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "log")


@pytest.mark.parametrize("sense", [1, -1])
def test_the_main_disc_is_drawn_at_positive_circularity(sense):
    summary = summary_of(1)
    summary["orbits"] = {"radius_edges": [1, 10], "circularity_edges": [-1, 0, 1], "light": [[0.2, 0.8][::sense]]}
    (cells,) = fit_figure(summary, None, "orbits").axes[0].collections
    edges = cells.get_coordinates()[:, 0, 1]
    assert dict(zip((edges[1:] + edges[:-1]) / 2, cells.get_array().ravel(), strict=True)) == {-0.5: 0.2, 0.5: 0.8}


def test_the_density_of_orbits_integrates_to_all_the_light():
    (cells,) = fit_figure(summary_of(1), None, "orbits").axes[0].collections
    assert cells.get_array().mean() * 2 * 2 == pytest.approx(1)  # Two decades, and λ from -1 to 1.


@pytest.mark.parametrize("count", [0, 1, 3])
def test_the_whole_figure_has_every_part(count):
    summary = summary_of(count)
    summary["maps"][0]["fields"] = {"v": summary["maps"][0]["fields"]["v"]}
    labels = " ".join(axes.get_xlabel() + axes.get_ylabel() for axes in fit_figure(summary, None).axes)
    assert all(word in labels for word in ("$X$", "$M(<r)$", "circularity"))
    assert ("$M/L$" in labels, "potential 1: mass" in labels) == (count > 0, count > 1)


def test_a_part_that_the_fit_lacks_is_refused():
    with pytest.raises(hpcfem.InputError, match=r"no part 'beta'\. Choose from: maps, mass, orbits, scan"):
        fit_figure(summary_of(1), None, "beta")


def test_the_report_counts_models_and_measurements():
    report = page(fit_lines(summary_of(1)))
    assert "30 potentials, from 6 orbit libraries; 2 skipped; ranked by evidence" in report
    assert f"χ² = 36.0 for {map_panel()['measurements']:,} measurements" in report
    assert "m = 41.5" in report


def test_histograms_are_those_of_bins_along_the_major_axis():
    summary = summary_of(1)
    (panel,) = summary["maps"]
    rows = [[v, 0] for v in panel["fields"]["v"]["data"]]  # Each bin's row tells its velocity.
    panel["bin_numbers"] = [number + 1 for number in panel["bins"]]
    panel["histograms"] = {"velocities": [-1, 1], "data": rows, "model": rows, "errors": [[1, 1]] * len(rows)}
    shown = [axes.lines[-1].get_ydata()[0] for axes in fit_figure(summary, None, "histograms").axes]
    major = 20.5 * np.array([-0.8, -0.4, 0, 0.4, 0.8])
    assert shown == pytest.approx(150 * major / np.hypot(4, major), abs=4)


def test_each_of_several_tracers_has_its_own_beta():
    r = np.geomspace(0.1, 10, 7).tolist()
    betas = {
        name: {"r": r, "best": [beta] * 7, "low": [beta - 0.1] * 7, "high": [beta + 0.1] * 7}
        for name, beta in (("red", 0.5), ("blue", -0.3))
    }
    summary = summary_of(1) | {"beta": betas["red"], "betas": betas}
    drawn = {axes.get_title(): axes.lines[0].get_ydata()[0] for axes in fit_figure(summary, None, "beta").axes}
    assert drawn == {"red": 0.5, "blue": -0.3}
    assert "of blue, at r = 1: -0.30; 95% -0.40 to -0.20" in page(fit_lines(summary))


def test_models_are_drawn_by_the_figure_that_ranked_them():
    summary = summary_of(1)
    summary["scan"] = {
        "values": {"tracer.mass_to_light": [4.8, 5.0, 5.2]},
        "log_evidence": [-3, -1, -2],
        "chi_squared": [90, 100, 98],
        "effective_parameters": [20, 12, 14],
    }
    for rank_by, drops in (("evidence", [4, 0, 2]), ("chi_squared", [6, 0, 2])):
        summary["scan"]["rank_by"] = rank_by
        assert fit_figure(summary, None, "scan").axes[0].lines[0].get_ydata().tolist() == drops
