"""The numbers in a bar's figure, read back from its axes."""

import functools

import numpy as np
import pytest
from support.bars import STREAMING, barred_model, mean_v_circ_squared

from hpcfem.report.bar import bar_figure
from hpcfem.report.plots import plot_model

A, B, C = 1, 0.6, 0.3
NAME = "_a $bar$"


@functools.cache
def figure_of(speed):
    tracers = {
        NAME: ([A, B, C], {"x1": 0.7, "chaotic": 0.3}),
        "halo": ([30, 30, 30], {"chaotic": 0.4, "new_kind": 0.6}),
    }
    return bar_figure(barred_model(speed, **tracers))


def panel(figure, title):
    (axes,) = [axes for axes in figure.axes if axes.get_title().startswith(title)]
    return axes


def test_the_images_are_the_bars_alone():
    face_on, edge_on = (image for axes in figure_of(0.35).axes for image in axes.images)
    for image, width in ((face_on, B), (edge_on, C)):
        values = image.get_array()
        left, right, bottom, top = image.get_extent()
        x, up = (
            np.linspace(*ends, 2 * count + 1)[1::2]
            for ends, count in zip([(left, right), (bottom, top)], values.shape[::-1], strict=True)
        )
        expected = np.exp(-((x / A) ** 2) / 2 - (up[:, None] / width) ** 2 / 2) / (2 * np.pi * A * width)
        np.testing.assert_allclose(values, expected, atol=5e-3 * expected.max())


def test_the_circles_lie_where_the_frequencies_meet_the_pattern_speed():
    *_, corotation = (each.radius for each in panel(figure_of(-0.35), NAME).patches if each.get_linestyle() == "-")
    assert mean_v_circ_squared(corotation) == pytest.approx((0.35 * corotation) ** 2)
    curves = {line.get_label(): line.get_data() for line in panel(figure_of(-0.35), "Resonances").lines}
    radii, omega = curves[r"$\Omega$"]
    np.testing.assert_allclose((radii * omega) ** 2, mean_v_circ_squared(radii), rtol=1e-6)


@pytest.mark.parametrize("speed", [0.35, -0.35])
def test_the_streamlines_are_those_of_the_turning_frame(speed):
    lines = panel(figure_of(speed), "Mean streaming").collections[-1]
    starts, ends = np.array(lines.get_segments()).transpose(1, 0, 2)
    x, y = starts.T
    expected = STREAMING * np.column_stack((-y / B**2, x / A**2))
    speeds = np.linalg.norm(expected, axis=1)
    np.testing.assert_allclose(lines.get_array(), speeds, atol=0.01)  # They are interpolated between pixels.
    steps = ends - starts
    assert ((steps * expected).sum(axis=1) >= 0.9 * np.linalg.norm(steps, axis=1) * speeds).all()


def test_every_family_of_every_tracer_has_a_bar():
    axes = panel(figure_of(0.35), "Orbit families")
    assert [label.get_text() for label in axes.get_yticklabels()] == ["x1", "chaotic", "new kind"]
    assert [[bar.get_width() for bar in bars] for bars in axes.containers] == [[0.7, 0.3, 0], [0, 0.4, 0.6]]


def test_a_bar_with_no_resonance_and_no_families_is_drawn(tmp_path):
    plot_model(barred_model(50), tmp_path / "bar.svg")
    assert "Mean streaming" in (tmp_path / "bar.svg").read_text()
