"""A bar of triaxial Gaussians in an oblate disc."""

import re
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from density.test_gaussians import ANGLES, SKY, TWISTED, image
from support.data import public_file

import hpcfem
from hpcfem.config.dictionary import read_dictionary
from hpcfem.config.document import document_key
from hpcfem.config.model_file import input_files, problem_from, read_document, read_problem

DISC = [[1, 2, 0.6, 0], [0.2, 5, 0.55, 0]]
# The second is taller than it is wide, and the third lies across the others.
WIDTHS = np.array([[1.5, 0.6, 0.4], [1, 0.4, 0.5], [0.2, 0.25, 0.1]])
MASSES = np.array([3, 1, 0.2])
VIEW = {"inclination": 60, "bar_angle": 35}


def bar_rows(bar_angle=35):
    """The bar is turned anticlockwise from the line of nodes, and the disc is then tipped about that line."""
    cosine, sine = np.cos(np.radians(bar_angle)), np.sin(np.radians(bar_angle))
    to_sky = np.array([[1, 0, 0], [0, 0.5, 0.75**0.5]]) @ [[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]
    rows = []
    for mass, widths in zip(MASSES, WIDTHS, strict=True):
        variances, axes = np.linalg.eigh(to_sky * widths**2 @ to_sky.T)
        minor, major = np.sqrt(variances)
        rows.append(
            [mass / (2 * np.pi * major * minor), major, minor / major, np.degrees(np.arctan(axes[1, 1] / axes[0, 1]))]
        )
    return rows


def barred(rows=None, disc=DISC, **keys):
    np.savetxt("disc.txt", disc)
    np.savetxt("bar.txt", bar_rows() if rows is None else rows)
    return hpcfem.MultiGaussian("disc.txt", **{"bar": "bar.txt"} | VIEW | keys).simplified()


@pytest.mark.parametrize("angle", [35, -35, 70, 215, 45])
def test_a_bar_comes_back_from_its_image(angle):
    rows = bar_rows(angle)
    body = barred(rows, bar_angle=np.radians(angle) * u.rad, mass_to_light=2)
    assert body.symmetry == "triaxial"
    np.testing.assert_allclose(body.widths[2:], WIDTHS)
    np.testing.assert_allclose(body.masses[2:], 2 * MASSES)
    np.testing.assert_array_equal(body.widths[:2, :2], [[2, 2], [5, 5]])
    np.testing.assert_allclose(body.projected_density(body.view, SKY), 2 * image(DISC + rows, SKY))
    assert not body.cautions


def test_a_mass_is_that_of_the_disc_and_the_bar_together():
    assert barred(mass=7).total_mass == pytest.approx(7)


def test_the_public_bar_has_its_shapes_and_its_view():
    tables = {"file": public_file("bar/disk_mge.ecsv"), "bar": public_file("bar/bar_mge.ecsv"), "distance": 41 * u.Mpc}
    body = hpcfem.MultiGaussian(**tables, inclination=58, bar_angle=-49).simplified()
    expected = [[0.6890, 0.3224], [0.6890, 0.3224], [0.5176, 0.2580], [0.5267, 0.4399]]
    np.testing.assert_allclose(body.widths[8:, 1:] / body.widths[8:, :1], expected, atol=6e-5)
    np.testing.assert_allclose(np.degrees(body.view), [58, -41, 90])
    assert body.total_mass == pytest.approx(2.107e10 + 2.044e10, rel=1e-3)
    _, middle, short = hpcfem.MultiGaussian(**tables, inclination=60, bar_angle=-45).simplified().widths[-1]
    assert short > middle


def test_a_forbidden_angle_names_the_gaussian_and_the_true_range():
    with pytest.raises(hpcfem.InputError, match=r"bar\.txt, line 1: .* no ellipsoid") as refusal:
        barred(bar_angle=10)
    first, last = map(float, re.search(r"bar_angle from (\S+) to (\S+)\.$", str(refusal.value)).groups())
    assert first < 35 < last
    for inside, outside in ((first, first - 0.01), (last, last + 0.01)):
        assert barred(bar_angle=inside).total_mass > 0
        with pytest.raises(hpcfem.InputError, match="choose a bar_angle"):
            barred(bar_angle=outside)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bar_angle": -55}, "longer across .* choose a bar_angle from"),
        ({"bar_angle": 0}, "along an axis .* choose a bar_angle from"),
        ({"bar_angle": 90}, "along an axis"),
        ({"bar_angle": np.inf}, "bar_angle must be a finite number"),
        ({"bar_angle": None}, "inclination and bar_angle"),
        ({"inclination": None}, "inclination and bar_angle"),
        ({"azimuth": 30, "image_angle": 90}, "-90 - φ"),
        ({"inclination": 90}, "edge-on"),
        ({"inclination": 50}, r"disc\.txt, line 2: .* above 56\.6"),
        ({"bar": None}, "Add its Gaussians"),
        ({"bar": 3}, "bar must be a path"),
        ({"bar_columns": [1, 2, 3]}, "bar_columns must be a list"),
        ({"rows": [[1, 1, 0.5]]}, "no Gaussian of the bar is twisted"),
        ({"rows": [[1, 1, 0.1, 20], [1, 1, 0.1, -20]]}, "No bar_angle suits"),
    ],
)
def test_a_bad_bar_is_refused(keys, words):
    with pytest.raises(hpcfem.InputError, match=words):
        barred(**keys)


def test_a_twist_in_the_disc_earns_a_caution():
    (caution,) = barred(disc=[[1, 2, 0.6, 5]]).cautions
    assert "disc.txt" in caution
    assert "the disc is oblate" in caution


def test_a_model_file_finds_its_bar_and_knows_when_it_changes():
    Path("galaxy").mkdir()
    np.savetxt("galaxy/disc.txt", DISC)
    np.savetxt("galaxy/bar.txt", bar_rows())
    path = Path("galaxy/model.toml")
    keys = 'file = "disc.txt"\nbar = "bar.txt"\ninclination = 60\nbar_angle = "35 deg"'
    path.write_text(f'[figure]\npattern_speed = 2\n[tracer]\nprofile = "multi_gaussian"\n{keys}')
    problem = read_problem(path)
    np.testing.assert_allclose(problem.tracers[0].body.widths[2:], WIDTHS)
    assert problem.pattern_speed == 2
    assert Path("galaxy/bar.txt") in input_files(path)
    before = document_key(read_document(path)[0])
    np.savetxt("galaxy/bar.txt", bar_rows(36))
    assert document_key(read_document(path)[0]) != before


@pytest.mark.parametrize("form", ["rows", "named", "columns"])
def test_a_bar_may_be_arrays(form):
    rows = np.array(bar_rows())
    bar = {
        "rows": {"bar": rows},
        "named": {"bar": dict(zip(("twist", "q", "sigma", "I"), rows.T[::-1], strict=True))},
        "columns": {"bar_columns": list(rows.T)},
    }
    tracer = {"profile": "multi_gaussian", "columns": list(np.transpose(DISC)[:3]), **bar[form], **VIEW}
    problem = problem_from(*read_dictionary({"tracer": tracer}))
    np.testing.assert_allclose(problem.tracers[0].body.widths[2:], WIDTHS)


def test_one_triaxial_expansion_may_turn():
    tracer = {"profile": "multi_gaussian", "file": TWISTED, **ANGLES}
    problem = problem_from(*read_dictionary({"tracer": tracer, "figure": {"pattern_speed": 0.2}}))
    assert problem.potential.tables.pattern_speed == 0.2
    assert not problem.cautions
