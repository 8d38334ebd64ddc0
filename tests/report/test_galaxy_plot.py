"""The numbers in a disc galaxy's figure, read back from its axes."""

import functools
import shutil
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import integrate
from scipy.special import eval_legendre, i0, i1, j0, j1, k0, k1

import hpcfem
from hpcfem.equilibrium.result_file import read_result
from hpcfem.report.galaxy import galaxy_figure
from hpcfem.report.plots import model_figure

FILES = Path(__file__).parents[1] / "released/files"
G = 4.30091727e-6  # kpc (km/s)² / Msun
NAME = "_a $thin$ disc"
HEIGHT = 0.3


def stored(*tracers, **arguments):
    """The model as its result file gives it back."""
    with warnings.catch_warnings(action="ignore", category=hpcfem.AccuracyWarning):
        model = hpcfem.solve(list(tracers), **arguments)
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.h5"))
        return model, read_result(Path(folder, "model.h5"))


@functools.cache
def thin():
    disc = hpcfem.Tracer(hpcfem.ExponentialDisc(mass=4e10, scale_radius=2, scale_height=0), name=NAME)
    potential = [
        hpcfem.Hernquist(mass=5e11, scale_radius=15),
        hpcfem.PointMass(1e8),
        hpcfem.MiyamotoNagai(mass=1e10, a=3, b=0.3),
        lambda r: -G * 1e10 / np.hypot(r, 0.5),
    ]
    model, result = stored(disc, potential=potential, units=hpcfem.Units(), mesh={"shells": 24})
    return model, galaxy_figure(result)


def sigma_R(R):
    return 0.25 * np.exp(-R / 3)


def halo_potential(x, y, z):
    return np.log(1 + x**2 + y**2 + 2 * z**2) / 2


@functools.cache
def thick():
    """A disc without gravity, in a flattened halo and a ring of gas."""
    disc = hpcfem.Tracer(hpcfem.ExponentialDisc(scale_height=HEIGHT), sigma_R=sigma_R, gravitates=False, name="disc")
    gas = hpcfem.ExponentialDisc(surface_density=0.02, hole_radius=3, scale_height=0.2, vertical="exponential")
    model, result = stored(disc, potential=[halo_potential, gas], mesh={"shells": 14, "orbits": 14000})
    return model, result, galaxy_figure(result)


def panel(figure, title):
    (axes,) = [axes for axes in figure.axes if axes.get_title().startswith(title)]
    return axes


def lines(figure, title):
    return {line.get_label(): line.get_data() for line in panel(figure, title).lines}


def squares(figure):
    """R, and each curve's v_circ²."""
    curves = {label: data for label, data in lines(figure, "Rotation").items() if not label.startswith("_child")}
    return curves["total"][0], {label: speed * np.abs(speed) for label, (_, speed) in curves.items()}


def images(figure):
    """Face-on and edge-on, each with the x and the y of its pixels' centres."""
    for image in (axes.images[0] for axes in figure.axes if axes.images):
        values = np.asarray(image.get_array())
        left, right, bottom, top = image.get_extent()
        rows, columns = values.shape
        x = left + (right - left) * (np.arange(columns) + 0.5) / columns
        y = bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows
        yield *np.meshgrid(x, y), values


def thin_truths(R):
    y = R / 4
    return {
        NAME: G * 4e10 * y**2 * (i0(y) * k0(y) - i1(y) * k1(y)),  # Freeman's.
        "rigid hernquist": G * 5e11 * R / (R + 15) ** 2,
        "rigid miyamoto nagai": G * 1e10 * R**2 / np.hypot(R, 3.3) ** 3,
        "rigid function": G * 1e10 * R**2 / np.hypot(R, 0.5) ** 3,
        "point mass": G * 1e8 / R,
    }


def test_each_source_has_its_closed_form_and_they_add_to_the_total():
    R, found = squares(thin()[1])
    truths = thin_truths(R)
    truths["total"] = sum(truths.values())
    assert found.keys() == truths.keys()
    for label, truth in truths.items():
        np.testing.assert_allclose(found[label], truth, rtol=1e-6, err_msg=label)


def test_names_are_plain_text_and_axes_have_units():
    _, figure = thin()
    images_block, panels_block = figure.subfigs
    texts = [*panels_block.legends[0].get_texts(), images_block.axes[0].title]
    assert [text.get_text() for text in texts].count(NAME) == 2
    assert not any(text.get_parse_math() for text in texts)
    assert "kpc" in panel(figure, "Dispersions").get_xlabel()
    assert all("km" in panel(figure, title).get_ylabel() for title in ("Rotation", "Dispersions", "Asymmetric"))


def test_a_razor_thin_disc_has_the_kinematics_of_its_stars():
    model, figure = thin()
    stars = model.sample(200_000, seed=1)
    radii = np.hypot(*stars.positions[:, :2].T)
    v_R = (stars.positions * stars.velocities).sum(axis=1) / radii
    v_phi = np.cross(stars.positions, stars.velocities)[:, 2] / radii
    dispersions = lines(figure, "Dispersions")
    assert list(dispersions) == [r"$\sigma_R$", r"$\sigma_\phi$"]
    for R in (2.0, 4.0, 7.0):
        # Each ring holds over 7,000 stars, so a dispersion scatters by under 0.9%, and the mean by 1.2% of it.
        ring = np.abs(radii - R) < 0.35
        inner, square, outer = sum(thin_truths(R * np.array([0.999, 1, 1.001])).values())
        kappa = np.sqrt(2 * square + (outer - inner) / 0.002) / R
        q = v_R[ring].std() * kappa / (3.36 * G * 4e10 * np.exp(-R / 2) / (8 * np.pi))
        drift = np.sqrt(square) - v_phi[ring].mean()
        assert np.interp(R, *dispersions[r"$\sigma_R$"]) == pytest.approx(v_R[ring].std(), rel=0.03)
        assert np.interp(R, *dispersions[r"$\sigma_\phi$"]) == pytest.approx(v_phi[ring].std(), rel=0.03)
        assert np.interp(R, *lines(figure, "Toomre")[NAME]) == pytest.approx(q, rel=0.03)
        assert np.interp(R, *lines(figure, "Asymmetric")[NAME]) == pytest.approx(drift, abs=0.04 * v_phi[ring].std())


def test_a_razor_thin_disc_is_exponential_face_on_and_one_row_edge_on():
    (x, y, face_on), (along, z, edge_on) = images(thin()[1])
    central = 4e10 / (8 * np.pi)
    # The model's tolerance is 1e-3, and interpolation between radii adds up to 3e-3 in the corners.
    np.testing.assert_allclose(face_on, central * np.exp(-np.hypot(x, y) / 2), rtol=5e-3)
    assert not edge_on[np.abs(z) > 1e-9].any()
    per_length = edge_on.sum(axis=0) * (z[1, 0] - z[0, 0])
    np.testing.assert_allclose(per_length, 2 * central * np.abs(along[0]) * k1(np.abs(along[0]) / 2), rtol=5e-3)


def test_a_thick_disc_is_exponential_face_on_and_sech2_edge_on():
    (x, y, face_on), (along, z, edge_on) = images(thick()[2])
    R = np.hypot(x, y)
    # The default tolerance of a cold disc, which holds outside the innermost 0.1% of the mass.
    is_valid = (R < 4) & (1 - (1 + R) * np.exp(-R) > 1e-3)
    np.testing.assert_allclose(face_on[is_valid], np.exp(-R[is_valid]) / (2 * np.pi), rtol=0.05)
    truth = np.abs(along) * k1(np.abs(along)) / np.cosh(z / HEIGHT) ** 2 / (2 * np.pi * HEIGHT)
    inside = (np.abs(along) < 3) & (np.abs(z) < 2 * HEIGHT)
    np.testing.assert_allclose(edge_on[inside], truth[inside], rtol=0.05)


def test_a_thick_disc_has_its_sigma_R_and_the_sigma_z_of_jeans():
    model, _, figure = thick()
    dispersions = lines(figure, "Dispersions")
    R = np.array([1.0, 2.0, 3.0])
    z = np.linspace(0, 8 * HEIGHT, 200)
    pull = -model.force(np.stack(np.broadcast_arrays(R[:, None], 0.0, z), axis=-1))[..., 2]
    # Σσ_z² = ∫ρ z ∂Φ/∂z dz, but for the tilt of the velocity ellipsoid.
    sigma_z = np.sqrt(integrate.simpson(z * pull / np.cosh(z / HEIGHT) ** 2, x=z) / HEIGHT)
    np.testing.assert_allclose(np.interp(R, *dispersions[r"$\sigma_R$"]), sigma_R(R), rtol=0.05)
    np.testing.assert_allclose(np.interp(R, *dispersions[r"$\sigma_z$"]), sigma_z, rtol=0.05)


def test_a_ring_of_gas_pulls_outwards_inside_its_hole():
    _, _, figure = thick()
    R, found = squares(figure)
    assert list(found) == ["total", "rigid function", "rigid exponential disc"]
    # By Hankel transforms, in which an exponential layer of height h weakens each wave by 1 + kh.
    rings, k = np.linspace(1e-3, 30, 1500), np.linspace(0, 30, 3001)
    spectrum = integrate.simpson(0.02 * np.exp(-rings - 3 / rings) * rings * j0(k[:, None] * rings), x=rings)
    gas = 2 * np.pi * R * integrate.simpson(spectrum * k * j1(k * R[:, None]) / (1 + 0.2 * k), x=k)
    np.testing.assert_allclose(found["rigid exponential disc"], gas, atol=1e-3 * gas.max())
    np.testing.assert_allclose(found["rigid function"], R**2 / (1 + R**2), rtol=2e-3)
    np.testing.assert_allclose(found["total"], R**2 / (1 + R**2) + gas, rtol=2e-3)
    assert panel(figure, "Rotation").get_ylim()[0] < -np.sqrt(-gas.min()) < 0


def test_a_thick_discs_maps_span_it_and_show_its_errors():
    model, result, _ = thick()
    (block,) = model_figure(result).subfigs
    side_view = next(axes for axes in block.axes if axes.get_ylabel() == "$z$")
    assert side_view.get_xlim()[1] > 4
    assert 2 * HEIGHT < side_view.get_ylim()[1] < 6 * HEIGHT
    (errors,) = [axes for axes in block.axes if axes.get_ylabel() == "relative error"]
    density, sigma, _ = errors.lines
    assert density.get_ydata().max() == pytest.approx(model.summary["errors"]["density"])
    assert model.summary["errors"]["sigma_R"] == pytest.approx(sigma.get_ydata()[sigma.get_xdata() > 0.5].max())


def flattening(tracer, R):
    """What the multipoles l ≥ 2 of a tracer's density add to v_circ² at one radius."""
    cosines, weights = (np.polynomial.legendre.leggauss(24) + np.array([[1], [0]])) / 2
    steps, step_weights = (np.polynomial.legendre.leggauss(16) + np.array([[1], [0]])) / 2
    directions = np.column_stack((np.sqrt(1 - cosines**2), 0 * cosines, cosines))
    inside, outside = (tracer.density(r[:, None, None] * directions) for r in (R * steps, R / steps))
    total = 0.0
    for degree in range(2, 17, 2):
        shells = (degree + 1) * steps[:, None] ** (degree + 2) * inside - degree * steps[:, None] ** (
            degree - 3
        ) * outside
        total += eval_legendre(degree, 0) * step_weights @ shells @ (weights * eval_legendre(degree, cosines))
    return 4 * np.pi * R**2 * total


def test_each_spheroid_that_responds_has_the_pull_of_its_own_flattened_density():
    spheroids = {"bulge": (0.2, 0.4), "halo": (2.0, 8.0)}
    tracers = [
        hpcfem.Tracer(hpcfem.Hernquist(mass=mass, scale_radius=a), name=name, responds=True)
        for name, (mass, a) in spheroids.items()
    ]
    model, result = stored(
        *tracers, hpcfem.Tracer(hpcfem.KuzminDisc(), name="disc"), solver={"tolerance": 0.05}, mesh={"shells": 14}
    )
    figure = galaxy_figure(result)
    R, found = squares(figure)
    np.testing.assert_allclose(found["bulge"] + found["halo"] + found["disc"], found["total"], rtol=1e-9)
    place = np.searchsorted(R, 2.0)
    for name, (mass, a) in spheroids.items():
        extra = found[name][place] - mass * R[place] / (R[place] + a) ** 2
        assert extra == pytest.approx(flattening(model[name], R[place]), rel=0.05)
    assert figure.axes[0].get_title() == "bulge + disc"


def test_a_file_without_the_parts_has_the_total_alone(tmp_path):
    R, found = squares(galaxy_figure(read_result(FILES / "disc.h5")))
    assert list(found) == ["total"]
    np.testing.assert_allclose(found["total"], R**2 / (1 + R**2) ** 1.5, rtol=1e-9)

    thick()[0].save(tmp_path / "model.h5")
    with h5py.File(tmp_path / "model.h5", "a") as file:
        del file["sources/plane"]
    _, found = squares(galaxy_figure(read_result(tmp_path / "model.h5")))
    assert list(found) == ["total"]


@pytest.mark.parametrize(("options", "is_galaxy"), [((), True), (("--tracers",), False)])
def test_the_command_draws_the_galaxy_unless_the_tracers_are_asked_for(cli, options, is_galaxy):
    assert cli("plot", shutil.copy(FILES / "disc.h5", "disc.h5"), "-o", "disc.svg", *options).returncode == 0
    drawing = Path("disc.svg").read_text(encoding="utf-8")
    assert ("Rotation curve" in drawing, "tolerance" in drawing) == (is_galaxy, not is_galaxy)
