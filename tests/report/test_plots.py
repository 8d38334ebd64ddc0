"""What the figures show, read back from their axes."""

from pathlib import Path

import numpy as np
import pytest
from support.truths import hernquist_sigma

import hpcfem
from hpcfem.equilibrium.result_file import read_result
from hpcfem.report.plots import model_figure

FILES = Path(__file__).parents[1] / "released/files"


def panels(path, label):
    return [axes for axes in model_figure(read_result(path)).axes if axes.get_ylabel() == label]


def test_a_sphere_shows_its_dispersion(tmp_path):
    hpcfem.solve(hpcfem.Hernquist()).save(tmp_path / "m.h5")
    (axes,) = panels(tmp_path / "m.h5", r"$\sigma_r$")
    assert [line.get_label() for line in axes.lines] == ["model", "requested"]
    for line in axes.lines:
        r, sigma = line.get_data()
        np.testing.assert_allclose(sigma, hernquist_sigma(r), rtol=1e-4)  # The model's tolerance.


def test_a_disc_shows_its_surface_density():
    (axes,) = panels(FILES / "disc.h5", r"$\Sigma$")
    radius, density = axes.lines[0].get_data()
    np.testing.assert_allclose(density, (1 + radius**2) ** -1.5 / (2 * np.pi), rtol=1e-2)  # The model's tolerance.


def test_each_tracer_has_its_block_and_its_units():
    figure = model_figure(read_result(FILES / "two_tracers.h5"))
    assert [block.get_suptitle() for block in figure.subfigs] == ["stars", "halo"]
    assert all("pc" in block.axes[0].get_xlabel() for block in figure.subfigs)


@pytest.mark.parametrize(("name", "across", "up"), [("oblate_staeckel", "x", "y"), ("prolate_staeckel", "y", "z")])
def test_arrows_turn_prograde_about_the_axis_of_symmetry(name, across, up):
    from matplotlib.quiver import Quiver

    figure = model_figure(read_result(FILES / f"{name}.h5"))
    (arrows,) = figure.findobj(Quiver)
    assert (arrows.axes.get_xlabel(), arrows.axes.get_ylabel()) == (f"${across}$", f"${up}$")
    momenta = arrows.X * arrows.V - arrows.Y * arrows.U
    assert (momenta > 0).all()
