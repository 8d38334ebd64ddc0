"""A map's misfits and panels, for velocity distributions whose series and moments are known."""

import math

import numpy as np
import pytest
from scipy import special

from hpcfem.elements.splines import spline_space
from hpcfem.inference.maps.histograms import HistogramMap
from hpcfem.inference.maps.series import GaussHermiteMap, MomentMap
from hpcfem.observe.apertures import Apertures, Seeing

SPLINES = spline_space(np.linspace(-900, 900, 91), 2)
V = np.linspace(-900, 900, 1500)
ONE_BIN = (Apertures(np.zeros((1, 2)), (1, 1), np.zeros(1, int), 0, Seeing(np.zeros(1), np.ones(1))), np.array([7]))
EDGES = np.linspace(-330, 390, 13)


def series(mean, sigma, **higher):
    """The amplitudes of a Gauss-Hermite series, from SciPy's polynomials."""
    w = (V - mean) / sigma
    shape = np.ones_like(w)
    for name, h in higher.items():
        order = int(name[1:])
        shape += h * special.eval_hermite(order, w) / math.sqrt(2**order * math.factorial(order))
    return np.linalg.lstsq(SPLINES.design(V), shape * np.exp(-(w**2) / 2) / sigma)[0][None]


def integrals(data, amplitudes):
    return np.einsum("bik,bk->bi", data.velocity_weights(SPLINES), amplitudes)


def misfits(data, amplitudes):
    return data.misfits(integrals(data, amplitudes)).values[0]


def gauss_hermite(values, errors, orders=()):
    return GaussHermiteMap(*ONE_BIN, np.array([values], float), np.array([errors], float), orders)


def histogram(factor=0.6):
    shares = np.diff(special.ndtr((EDGES - 40) / 110))
    return HistogramMap(*ONE_BIN, factor * shares[None], 0.002 + 0.1 * shares[None], EDGES)


MOMENTS = MomentMap(*ONE_BIN, np.array([[50.0, 120]]), np.array([[2.0, 3]]))
EVERY_KIND = [gauss_hermite([50, 120, 0.1, -0.05], [2, 3, 0.02, 0.03], (3, 4)), MOMENTS, histogram()]


def test_a_shift_or_a_widening_of_one_error_is_a_misfit_of_one():
    data = gauss_hermite([50, 120], [0.5, 0.3])
    assert misfits(data, series(50.5, 120)) == pytest.approx([1, 0], abs=0.01)
    assert misfits(data, series(50, 120.3)) == pytest.approx([0, 1], abs=0.01)


def test_unmeasured_orders_are_free():
    data = gauss_hermite([50, 120, 0.08, 0.0], [2, 3, 0.02, 0.01], (4, 5))
    model = series(50, 120, h3=0.15, h4=0.1, h5=-0.03, h6=0.05)
    assert misfits(data, model) == pytest.approx([0, 0, 1, -3], abs=1e-3)


def test_the_panel_recovers_a_series_far_from_the_data():
    panel = EVERY_KIND[0].panel(SPLINES, series(-70, 85, h3=-0.08, h4=0.06))
    model = {name: field["model"][0] for name, field in panel["fields"].items()}
    assert model == pytest.approx({"v": -70, "sigma": 85, "h3": -0.08, "h4": 0.06}, rel=1e-3)
    assert panel["chi_squared"] == pytest.approx(sum(field["chi_squared"] for field in panel["fields"].values()))
    assert (panel["measurements"], panel["bin_numbers"]) == (4, [7])


def test_true_moments_of_two_peaks():
    model = series(-60, 70) + series(180, 70)
    dispersion = math.hypot(120, 70)
    assert misfits(MOMENTS, model) == pytest.approx([(60 - 50) / 2, (dispersion - 120) / 3], rel=1e-4)
    assert MOMENTS.panel(SPLINES, model)["fields"]["sigma"]["model"] == pytest.approx([dispersion], rel=1e-5)


@pytest.mark.parametrize("factor", [0.46, 1, 30])
def test_a_histogram_fits_whatever_its_row_adds_up_to(factor):
    data = histogram(factor)
    panel = data.panel(SPLINES, series(40, 110))
    assert np.array(panel["histograms"]["model"]) == pytest.approx(data.values, rel=1e-3)
    assert panel["measurements"] == 11
    # Steps of 60 add 60²/12 to the variance twice: in the counting, and in the spreading over each.
    assert panel["fields"]["sigma"]["data"] == pytest.approx([math.sqrt(110**2 + 600)], rel=0.01)
    assert panel["fields"]["v"]["model"] == pytest.approx([40], abs=0.3)


def test_a_histogram_takes_the_factor_of_least_squares():
    data = histogram()
    shares = np.diff(special.ndtr((EDGES - 10) / 140))
    _, chi_squared, _, _ = np.linalg.lstsq((shares / data.errors).T, (data.values / data.errors)[0])
    assert np.sum(misfits(data, series(10, 140)) ** 2) == pytest.approx(chi_squared[0], rel=1e-3)


def test_a_histogram_past_the_splines_has_no_light_there():
    weights = histogram().velocity_weights(spline_space(np.linspace(-300, 300, 8), 2))
    assert weights.sum(axis=2)[0] == pytest.approx([30, *[60] * 9, 30, 0])


@pytest.mark.parametrize("data", EVERY_KIND)
def test_slopes_match_differences_and_the_light_does_not_matter(data):
    centre = integrals(data, series(20, 150, h3=0.05))
    values, slopes = data.misfits(centre)
    steps = 1e-6 * np.eye(centre.shape[1])
    differences = [data.misfits(centre + step).values - data.misfits(centre - step).values for step in steps]
    assert slopes == pytest.approx(np.stack(differences, axis=-1) / 2e-6, rel=1e-5, abs=1e-6)
    for factor in (1e-200, 1e200):
        assert data.misfits(factor * centre).values == pytest.approx(values)


@pytest.mark.parametrize("data", EVERY_KIND)
def test_a_bin_without_light_has_finite_misfits(data):
    usual = integrals(data, series(20, 150))
    without_first = usual * (np.arange(usual.size) > 0)
    for each in (0 * usual, without_first, -usual):
        values, slopes = data.misfits(each)
        assert np.isfinite(values).all()
        assert np.isfinite(slopes**2).all()


def test_light_far_from_the_observed_velocity_is_a_large_misfit():
    assert misfits(gauss_hermite([-300, 60], [5, 5]), series(0, 40))[0] > 50
