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
    model, binding = hpcfem.solve(table(tmp_path, r, function(r), quantity=quantity)), 1 / np.hypot(1, RADII)
    assert largest_error(model.df(-binding, 0.0), truths.plummer_df(binding)) < 2e-3
    assert "Outside them" in model.summary["notes"][0]
    assert not model.summary["cautions"]


def test_a_cusp_with_a_row_at_the_centre_and_few_digits(tmp_path):
    r = np.geomspace(1e-3, 1e3, 120)
    model = hpcfem.solve(table(tmp_path, np.append(0, r), np.append(np.inf, truths.hernquist_density(r)), digits=4))
    assert largest_error(model.sigma_r(RADII), truths.hernquist_sigma(RADII)) < 2e-4


def test_noise_is_smoothed_with_a_warning_or_on_request(tmp_path):
    r = np.geomspace(1e-3, 1e3, 300)
    noisy = truths.hernquist_density(r) * np.random.default_rng(1).normal(1, 0.02, len(r))
    with pytest.warns(hpcfem.AccuracyWarning, match="were smoothed"):
        warned = hpcfem.solve(table(tmp_path, r, noisy))
    asked = hpcfem.solve(table(tmp_path, r, noisy, noise=0.02))
    assert not asked.summary["cautions"]
    for model in (warned, asked):
        assert largest_error(model.density(RADII), truths.hernquist_density(RADII)) < 0.015


def test_gaussians_are_deprojected(tmp_path):
    (tmp_path / "mge.txt").write_text("I sigma\n3 0.5\n1 2\n")
    truth = sum(peak / (np.sqrt(2 * np.pi) * s) * np.exp(-(RADII**2) / (2 * s**2)) for peak, s in ((3, 0.5), (1, 2)))
    assert largest_error(hpcfem.MultiGaussian(tmp_path / "mge.txt").density(RADII), truth) < 1e-12


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("3.5 -1", {}, "line 4: column 2 is -1"),
        ("3.5 nan", {}, "line 4: column 2 is nan"),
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
