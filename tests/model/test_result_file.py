import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import truths
from support.models import example
from support.stars import assert_mean, scattered_points

import hpcfem

STORED = Path(__file__).parents[1] / "formats"


def test_a_loaded_schwarzschild_model_is_the_saved_one(tmp_path):
    model, r = example("paper/schwarzschild"), np.geomspace(0.05, 8, 7)
    model.save(tmp_path / "m.h5")
    loaded = hpcfem.load(tmp_path / "m.h5")
    assert (loaded.summary, loaded.input) == (model.summary, model.input)
    np.testing.assert_array_equal(loaded.sigma_r(r), model.sigma_r(r))
    np.testing.assert_array_equal(loaded.sample(99, seed=1).velocities, model.sample(99, seed=1).velocities)


def stored_nodes(name):
    """The values that the file's writer found, read without hpcfem."""
    with h5py.File(STORED / f"model_1_{name}.h5") as file:
        return {key: values[()] for key, values in file["tracers/1/nodes"].items()}


def test_a_smooth_sphere_of_format_1_still_opens():
    """It is a Hernquist sphere with β = -1/(1 + r), and was made to a tolerance of 1e-3."""
    model, r = hpcfem.load(STORED / "model_1_smooth.h5"), np.geomspace(0.0102, 198, 30)
    assert truths.largest_error(model.density(r), truths.hernquist_density(r)) < 1e-3
    assert truths.largest_error(model.sigma_r(r), truths.tangential_hernquist_sigma(r)) < 1e-3
    assert model.potential(3.0) == pytest.approx(-0.25, rel=1e-10)
    stars = model.sample(20_000, seed=1)
    assert_mean((stars.velocities**2).sum(axis=1), 1 / 6)  # The virial theorem.
    assert "hernquist" in model.input


@pytest.mark.parametrize("method", ["nodal", "schwarzschild"])
def test_the_papers_methods_of_format_1_still_open(method):
    """Each is a Hernquist sphere on 20 shells. However coarse they are, their stars have the mass that the rows ask."""
    model, stored = hpcfem.load(STORED / f"model_1_{method}.h5"), stored_nodes(method)
    np.testing.assert_array_equal(model.nodes.sigma_r, stored["sigma_r"])
    assert model.potential(3.0) == pytest.approx(-0.25, rel=1e-10)
    assert "hernquist" in model.input

    edges = np.geomspace(0.03, 30, 43)[1::2]
    r = np.geomspace(edges[0], edges[-1], 4001)
    is_nodal = method == "nodal"
    density = np.interp(r, edges, truths.hernquist_density(edges)) if is_nodal else truths.hernquist_density(r)
    stars = model.sample(200_000, seed=1)
    radii = np.linalg.norm(stars.positions, axis=1)
    # A ramp across the mesh is one of the nodal method's test functions, and a step is one of Schwarzschild's.
    for weights in (np.ones(21), np.arange(21) <= 10):

        def kernel(at, weights=weights):
            inside = (at >= edges[0]) & (at <= edges[-1])
            return inside * (np.interp(at, edges, weights) if is_nodal else weights[np.searchsorted(edges[:-1], at)])

        assert_mean(stars.masses.sum() * kernel(radii), np.trapezoid(4 * np.pi * r**2 * density * kernel(r), r))


def test_a_stored_nodal_model_has_no_stars_beyond_its_orbits():
    """No orbit reaches there, so the arrays of quadrature nodes are empty. NumPy must not warn of them."""
    model = hpcfem.load(STORED / "model_1_nodal.h5")
    with warnings.catch_warnings(action="error"):
        assert model.density(1e3) == 0


def test_damaged_and_foreign_files_are_refused(tmp_path):
    whole, path = (STORED / "model_1_smooth.h5").read_bytes(), tmp_path / "m.h5"
    with h5py.File(STORED / "model_1_smooth.h5") as file:
        place = file["tracers/1/df/coefficients"].id.get_chunk_info(0).byte_offset
    for content in (b"", b"r rho\n", whole[: len(whole) // 2], whole[:place] + b"damage" + whole[place + 6 :]):
        path.write_bytes(content)
        with pytest.raises(hpcfem.InputError, match="not a whole hpcfem model"):
            hpcfem.load(path)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    example("hernquist").save(tmp_path / "m.h5")
    with h5py.File(tmp_path / "m.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(hpcfem.InputError, match="Upgrade"):
        hpcfem.load(tmp_path / "m.h5")


@pytest.mark.parametrize("name", ["kuzmin_disc", "kuzmin_kutuzov", "perfect_ellipsoid"])
def test_flattened_models_of_format_1_give_the_densities_that_their_writer_found(name):
    model, stored = hpcfem.load(STORED / f"model_1_{name}.h5"), stored_nodes(name)
    points = stored["points"] if "points" in stored else stored["r"][:, None] * [1, 0, 0]
    # A better quadrature may move them, but by far less than any of their tolerances.
    assert truths.largest_error(model.density(points[::10]), stored["density"][::10]) < 1e-5
    assert np.isfinite(model.sample(100, seed=1).velocities).all()
    assert model.df_at([1, 0, 0], [0.1, 0.3, 0]) > 0


def test_a_library_of_format_1_still_opens():
    """It is a triaxial Hernquist model of 512 orbits, whose cells miss their masses by up to 3.5%."""
    model = hpcfem.load(STORED / "model_1_triaxial_hernquist.h5")
    stars = model.sample(20_000, seed=1)
    m = np.linalg.norm(stars.positions / [1, 0.8, 0.6], axis=1)
    for limit in (1, 3, 10):
        share = (limit / (1 + limit)) ** 2
        noise = np.sqrt(share * (1 - share) / len(m))
        assert stars.masses @ (m < limit) == pytest.approx(share, abs=0.035 * share + 4 * noise)

    # The moments are stored apart from the orbits, and must hold the same mass.
    r = np.linalg.norm(stars.positions, axis=1)
    points = scattered_points(len(r), 0.3, 10)
    volumes = 4 * np.pi * np.linalg.norm(points, axis=1) ** 3 * np.log(10 / 0.3)
    assert_mean(model.density(points) * volumes - stars.masses.sum() * ((r > 0.3) & (r < 10)), 0)
    assert model.df_at([1, 0, 0], [0.1, 0.3, 0]) > 0
