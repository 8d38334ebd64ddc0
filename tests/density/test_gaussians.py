"""Multi-Gaussian expansions seen from any direction, and the surface density of any body."""

import re
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from support.data import public_file

import hpcfem
from hpcfem.density.body import Body
from hpcfem.density.view import View

SKY = np.array([[0, 0], [0.3, 0.1], [-1, 0.7], [2, 1.5], [0.01, -3]])
TWISTED = [[3, 0.5, 0.85, 4], [1, 1.0, 0.75, 0], [0.2, 2.5, 0.8, -3]]
SHAPE = {"middle_axis": 0.8, "short_axis": 0.6, "projected_axis": 0.9}
ANGLES = {"inclination": 60.657, "azimuth": 39.769, "image_angle": 104.655}


def deprojected(rows=TWISTED, header="", **keys):
    np.savetxt("light.txt", rows, header=header)
    return hpcfem.MultiGaussian("light.txt", **keys).simplified()


def image(rows, points):
    total = 0
    for peak, width, ratio, twist in rows:
        turned = (points @ [1, 1j]) * np.exp(-1j * np.radians(twist))
        total += peak * np.exp(-(turned.real**2 + (turned.imag / ratio) ** 2) / (2 * width**2))
    return total


def test_a_shape_gives_its_angles_and_the_angles_give_it_back():
    np.testing.assert_allclose(np.degrees(deprojected(**SHAPE).view), list(ANGLES.values()), atol=5e-4)
    np.testing.assert_allclose(deprojected(**ANGLES).widths[1], np.array([1, 0.8, 0.6]) / 0.9, rtol=2e-5)
    in_radians = {key: np.radians(angle) * u.rad for key, angle in ANGLES.items()}
    np.testing.assert_allclose(deprojected(**in_radians).widths, deprojected(**ANGLES).widths)


def test_twisted_gaussians_project_back():
    body = deprojected(**SHAPE)
    assert body.symmetry == "triaxial"
    np.testing.assert_allclose(body.projected_density(body.view, SKY), image(TWISTED, SKY), rtol=1e-12)
    np.testing.assert_allclose(Body.projected_density(body, body.view, SKY), image(TWISTED, SKY), rtol=1e-5)


def test_an_untwisted_image_along_the_line_of_nodes_is_oblate():
    rows = [[3, 0.5, 1], [1, 1, 0.75]]
    body = deprojected(rows, inclination=60, azimuth=30, image_angle=90)
    assert body.symmetry == "oblate"
    np.testing.assert_allclose(body.widths, deprojected(rows, inclination=60).widths)


def test_the_public_bar_has_its_shapes():
    path = public_file("bar/bar_mge.ecsv")
    widths = hpcfem.MultiGaussian(path, inclination=58, azimuth=-41, image_angle=90).simplified().widths
    expected = [[0.6890, 0.3224], [0.6890, 0.3224], [0.5176, 0.2580], [0.5267, 0.4399]]
    np.testing.assert_allclose(widths[:, 1:] / widths[:, :1], expected, atol=6e-5)
    with pytest.raises(hpcfem.InputError, match=r"(row 4|line 17): .* breaks a ≥ b ≥ c"):
        hpcfem.MultiGaussian(path, inclination=60, azimuth=-45, image_angle=90).simplified()


def test_a_forbidden_view_names_the_row_and_the_true_range():
    with pytest.raises(hpcfem.InputError, match="line 1: ") as refusal:
        deprojected(**ANGLES | {"image_angle": 140})
    first, last = map(float, re.search(r"from (\S+) to (\S+)\.$", str(refusal.value)).groups())
    for inside, outside in ((first, first - 0.02), (last, last + 0.02)):
        assert deprojected(**ANGLES | {"image_angle": inside}).total_mass > 0
        with pytest.raises(hpcfem.InputError, match="choose an image_angle"):
            deprojected(**ANGLES | {"image_angle": outside})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"inclination": 30}, r"line 2: .* above 41\.4"),
        (ANGLES | {"azimuth": 90}, "principal plane"),
        (ANGLES | {"inclination": 90}, "principal plane"),
        (ANGLES | {"inclination": 5}, "No image_angle"),
        (ANGLES | {"azimuth": np.nan}, "azimuth must be a finite number"),
        (ANGLES | SHAPE, "cannot be set by"),
        ({"inclination": 60, "azimuth": 30}, "cannot be set by inclination, azimuth"),
        (SHAPE | {"projected_axis": 0.7}, r"line 2: .* above 0\.8 and below 1"),
        (SHAPE | {"short_axis": 0.76}, r"line 2: .* short_axis .* below 0\.75"),
        (SHAPE | {"middle_axis": 0.5}, r"middle_axis.* above 0\.6"),
        (SHAPE | {"rows": TWISTED[:1]}, "every row has one"),
        (SHAPE | {"rows": [[1, 1, 1]]}, "every view is alike"),
        (ANGLES | {"rows": [[1, 1, 0.8, np.nan]]}, "line 1: .* finite angle"),
    ],
)
def test_a_bad_view_is_refused(keys, words):
    with pytest.raises(hpcfem.InputError, match=words):
        deprojected(**keys)


@pytest.mark.parametrize("keys", [{}, {"inclination": 70}])
def test_twists_that_cannot_be_used_earn_a_caution(keys):
    assert "twists in column 4 were left out" in deprojected(**keys).cautions[0]
    assert not deprojected(columns=[1, 2, 3], **keys).cautions
    assert not deprojected(header="I sigma q luminosity", **keys).cautions


def test_a_twist_may_have_a_unit():
    in_radians = np.array(TWISTED) * [1, 1, 1, np.pi / 180]
    Path("other.txt").write_text("I,sigma,q,twist [rad]\n" + "\n".join(",".join(map(str, row)) for row in in_radians))
    body = hpcfem.MultiGaussian("other.txt", **ANGLES).simplified()
    np.testing.assert_allclose(body.widths, deprojected(**ANGLES).widths)


def test_any_body_has_a_surface_density():
    squares = (SKY**2).sum(axis=1)
    plummer = hpcfem.Plummer().projected_density(View(1.0, 0.4, 2.0), SKY)
    np.testing.assert_allclose(plummer, (1 + squares) ** -2 / np.pi, rtol=1e-5)
    # A thin disc's is Σ(R) / cos i, to the square of its thickness.
    disc = hpcfem.ExponentialDisc(scale_height=1e-3).projected_density(View(np.pi / 3), SKY[1:])
    np.testing.assert_allclose(disc, np.exp(-np.hypot(*(SKY[1:] * [1, 2]).T)) / np.pi, rtol=1e-4)


def test_named_columns_are_found_in_any_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    body = deprojected(np.array(TWISTED)[:, [3, 1, 0, 2]], "PA_twist sigma I q", **ANGLES)
    np.testing.assert_allclose(body.projected_density(body.view, SKY), image(TWISTED, SKY), rtol=1e-6)


@pytest.mark.parametrize("error", ["#VALUE!", "#DIV/0!", "#REF!"])
def test_a_spreadsheets_error_that_starts_a_row_is_no_comment(tmp_path, error):
    (tmp_path / "light.csv").write_text(f"I,sigma,q\n{error},1,0.8\n3,2,0.5\n")
    light = hpcfem.MultiGaussian(tmp_path / "light.csv")
    assert light.total_mass == pytest.approx(2 * np.pi * 3 * 2**2 * 0.5)
    assert any("line 2" in remark for remark in (*light.notes, *light.cautions))
