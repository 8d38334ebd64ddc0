from pathlib import Path

import h5py
import numpy as np
import pytest
from support import truths
from support.models import example

import hpcfem

STORED = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize("name", ["hernquist", "paper/radial", "paper/schwarzschild"])
def test_a_loaded_model_is_the_saved_one(name, tmp_path):
    model, r = example(name), np.geomspace(0.05, 8, 7)
    model.save(tmp_path / "m.h5")
    loaded = hpcfem.load(tmp_path / "m.h5")
    assert (loaded.summary, loaded.input) == (model.summary, model.input)
    np.testing.assert_array_equal(loaded.sigma_r(r), model.sigma_r(r))
    np.testing.assert_array_equal(loaded.sample(99, seed=1).velocities, model.sample(99, seed=1).velocities)


@pytest.mark.parametrize(("method", "error"), [("smooth", 1e-3), ("nodal", 0.05), ("schwarzschild", 0.15)])
def test_format_1_still_opens(method, error):
    """Each file holds a Hernquist sphere with β = -1/(1 + r)."""
    model = hpcfem.load(STORED / f"model_1_{method}.h5")
    nodes, inside = model.nodes, model.nodes.r < 2
    assert truths.largest_error(nodes.sigma_r[inside], truths.tangential_hernquist_sigma(nodes.r[inside])) < error
    assert model.potential(3.0) == pytest.approx(-0.25, rel=1e-10)
    assert model.density(1.0) == pytest.approx(truths.hernquist_density(1.0), rel=5 * error)
    assert np.isfinite(model.sample(100, seed=1).velocities).all()
    assert "hernquist" in model.input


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


@pytest.mark.parametrize(
    ("name", "density"),
    [
        ("kuzmin_disc", 1 / (2 * np.pi * 2**1.5)),
        ("kuzmin_kutuzov", truths.kuzmin_kutuzov(1, 0)[1]),
        ("perfect_ellipsoid", 1 / (1.6 * np.pi**2)),
        ("triaxial_hernquist", truths.hernquist_density(1) / 0.48),
    ],
)
def test_flattened_models_of_format_1_still_open(name, density):
    """Each is its example on a very coarse mesh."""
    model = hpcfem.load(STORED / f"model_1_{name}.h5")
    assert model.density([1, 0, 0]) == pytest.approx(density, rel=0.4 if "hernquist" in name else 0.03)
    assert np.isfinite(model.sample(100, seed=1).velocities).all()
    assert model.df_at([1, 0, 0], [0.1, 0.3, 0]) > 0
