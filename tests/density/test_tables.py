"""Tables of known profiles, made as people make them."""

import numpy as np
import pytest
from support import truths
from support.truths import largest_error

import hpcfem

RADII = np.geomspace(0.05, 10, 30)


def table(folder, r, values, digits=12, **options):
    np.savetxt(folder / "table.txt", np.transpose([r, values]), fmt=f"%.{digits}e")
    return hpcfem.Table(folder / "table.txt", **options)


@pytest.mark.parametrize(
    ("quantity", "function"),
    [
        ("density", truths.plummer_density),
        ("enclosed_mass", lambda r: r**3 / (1 + r**2) ** 1.5),
        ("surface_density", lambda r: 1 / (np.pi * (1 + r**2) ** 2)),
    ],
)
@pytest.mark.parametrize("r", [np.geomspace(1e-3, 300, 200), np.linspace(0, 100, 4001)[::-1]], ids=["log", "linear"])
def test_each_quantity_gives_the_plummer_df(quantity, function, r, tmp_path):
    model = hpcfem.solve(table(tmp_path, r, function(r), quantity=quantity))
    binding = 1 / np.hypot(1, RADII)
    errors = np.abs(model.df(-binding, 0.0) / truths.plummer_df(binding) - 1)
    assert errors[RADII > 1].max() < 1e-4  # The default tolerance.
    # Over 4000 rows are fitted to 1e-7. In the core the DF takes two derivatives over a rise in Φ of about 1e-2,
    # which multiplies the misfit by 1e4.
    assert errors.max() < 2e-3
    assert "Outside them" in model.summary["notes"][0]
    assert not model.summary["cautions"]


def test_a_cusp_with_a_row_at_the_centre_and_few_digits(tmp_path):
    r = np.geomspace(1e-3, 1e3, 120)
    model = hpcfem.solve(table(tmp_path, np.append(0, r), np.append(np.inf, truths.hernquist_density(r)), digits=4))
    # The default tolerance. Five digits err by up to 5e-5.
    assert largest_error(model.sigma_r(RADII), truths.hernquist_sigma(RADII)) < 1e-4


def test_noise_is_smoothed_with_a_warning_or_on_request(tmp_path):
    r = np.geomspace(1e-3, 1e3, 300)
    noisy = truths.hernquist_density(r) * np.random.default_rng(1).normal(1, 0.02, len(r))
    with pytest.warns(hpcfem.AccuracyWarning, match="were smoothed"):
        warned = hpcfem.solve(table(tmp_path, r, noisy))
    asked = hpcfem.solve(table(tmp_path, r, noisy, noise=0.02))
    assert not asked.summary["cautions"]
    # At its worst the smooth density must err by less than half of a single row's standard deviation.
    for model in (warned, asked):
        assert largest_error(model.density(RADII), truths.hernquist_density(RADII)) < 0.01


def test_flattening_scales_a_tabulated_mass_with_a_caution(tmp_path):
    r = np.geomspace(1e-3, 1e3, 200)
    masses = r**3 / (1 + r**2) ** 1.5
    flattened = table(tmp_path, r, masses, quantity="enclosed_mass", axis_ratios=(1, 0.5))
    assert flattened.total_mass == pytest.approx(0.5, rel=2e-6)  # The table ends 1.5e-6 short of the total.
    assert flattened.cautions == (
        "table.txt: axis_ratios scales the tabulated mass by 0.5. Set mass to choose the total.",
    )
    assert not table(tmp_path, r, masses, quantity="enclosed_mass", axis_ratios=(1, 0.5), mass=1).cautions


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("3.5 -1", {}, "line 4: column 2 is -1"),
        ("3.5 inf", {}, "line 4: column 2 is inf"),
        ("3.5 many", {}, "line 4: column 2 holds 'many'"),
        ("-3.5 1", {}, "line 4: column 1 is -3.5"),
        ("3 7", {}, "line 4.*same radius"),
        ("3.5", {}, "line 4: there are 1 cells"),
        ("3.5 0.002", {"columns": (1, 3)}, "no column 3"),
        ("3.5 0.002", {"quantity": "enclosed_mass"}, "line 2: the enclosed mass falls"),
    ],
)
def test_a_bad_row_is_named(row, options, message, tmp_path):
    lines = [f"{r} {r**-5.0:.8e}" for r in range(1, 12)]
    (tmp_path / "table.txt").write_text("\n".join([*lines[:3], row, *lines[3:]]))
    with pytest.raises(hpcfem.InputError, match=f"table.txt.*{message}"):
        hpcfem.solve(hpcfem.Table(tmp_path / "table.txt", **options))
