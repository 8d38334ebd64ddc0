"""Fit files as Python dictionaries, with tables in memory."""

import copy
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked

import hpcfem
from hpcfem.config.dictionary import read_dictionary
from hpcfem.config.document import document_key
from hpcfem.config.model_file import problem_from
from hpcfem.inference.data_table import DataSection, DataTable
from hpcfem.inference.kinds import read_data
from hpcfem.request.sections import validated

R = np.array([100.0, 200.0, 400.0, 800.0])
SIGMA = np.array([9.0, 8.0, 7.5, 6.0])
NAMED = {"R": "R", "sigma": "sigma"}
IN_PARSECS = {"file_units": {"R": u.pc, "sigma": u.km / u.s}}
QUANTITIES = {"R": R * u.pc, "sigma": 1000 * SIGMA * u.m / u.s}


class Frame:
    """All that is asked of pandas or polars."""

    columns = ("R", "sigma")

    def __getitem__(self, name):
        return {"R": R, "sigma": SIGMA}[name].astype(object)


def table_of(**keys):
    document, _ = read_dictionary({"data": [{"kind": "dispersion", **keys}]})
    section = validated(DataSection, document["data"][0])
    return DataTable.read(section, hpcfem.Units(), section.columns)


FORMS = {
    "2-D": lambda: {"file": np.column_stack([R, SIGMA]), "columns": {"R": 1, "sigma": np.int64(2)}, **IN_PARSECS},
    "rows": lambda: {"file": list(zip(R, SIGMA, strict=True)), "columns": {"R": 1, "sigma": 2}, **IN_PARSECS},
    "structured": lambda: {"file": Table({"R": R, "sigma": SIGMA}).as_array(), "columns": NAMED, **IN_PARSECS},
    "frame": lambda: {"file": Frame(), "columns": NAMED, **IN_PARSECS},
    "dictionary": lambda: {"file": QUANTITIES, "columns": NAMED},
    "Table": lambda: {"file": Table(QUANTITIES), "columns": NAMED},
    "QTable": lambda: {"file": QTable(QUANTITIES), "columns": NAMED},
    "FITS": lambda: {"file": fits.table_to_hdu(Table(QUANTITIES)).data, "columns": NAMED},
    "columns": lambda: {"columns": QUANTITIES},
    "lists": lambda: {"columns": {"R": list(R * u.pc), "sigma": SIGMA.tolist()}},
    "logarithms": lambda: {"columns": {"R": np.log10(R) * u.dex(u.pc), "sigma": SIGMA}},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_table_gives_its_numbers_in_the_models_units(form):
    table = table_of(**FORMS[form]())
    assert table.lengths("R") == pytest.approx(R / 1000)
    assert table.column("sigma", kind="velocity") == pytest.approx(SIGMA)


GAP = [False, False, True, False]
GAPS = {
    "NumPy": lambda: {"columns": {"R": R, "sigma": np.ma.array(SIGMA, mask=GAP)}},
    "column": lambda: {"file": Table({"R": R, "sigma": MaskedColumn(SIGMA, mask=GAP)}), "columns": NAMED},
    "quantity": lambda: {"columns": {"R": R, "sigma": Masked(SIGMA * u.km / u.s, GAP)}},
    "QTable": lambda: {"file": QTable({"R": R, "sigma": Masked(SIGMA * u.km / u.s, GAP)}), "columns": NAMED},
    "None": lambda: {"columns": {"R": R, "sigma": [9, 8, None, 6]}},
    "sentinel": lambda: {"columns": {"R": R, "sigma": np.where(GAP, -999, SIGMA)}},
}


@pytest.mark.parametrize("form", GAPS)
def test_a_gap_costs_its_row_which_is_named(form):
    table = table_of(**GAPS[form]())
    assert table.column("sigma", kind="velocity").tolist() == [9, 8, 6]
    (caution,) = table.reading.cautions
    assert caution.startswith("<data.1>: skipped 1 of 4 rows")
    assert caution.endswith("row 3.")


def test_a_bad_value_is_named_by_its_row():
    with pytest.raises(hpcfem.InputError, match=r"<data.1>, row 2: column R is -200"):
        table_of(columns={"R": R * [1, -1, 1, 1]}).lengths("R", least=0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"R": R, "sigma": SIGMA[1:]}}, "data.1.columns: .* R has 4, sigma has 3"),
        ({"columns": {"R": R, "sigma": 2}}, "'sigma' is 2. With no file"),
        ({"columns": {"R": [[1, 2], [3]]}}, "'R' is not an array"),
        ({"columns": {"R": R[:0]}}, "no rows"),
        ({"file": "stars.txt", "columns": {"R": R}}, "beside a file"),
        ({"file": R, "columns": {"R": 1}}, r"data.1.file: the array has the shape \(4,\)"),
        ({"file": [R, SIGMA], "columns": {"R": 1}}, "column_stack"),
        ({"file": 3.5, "columns": {"R": 1}}, "of the type float"),
        ({"file": QUANTITIES, "columns": {"R": "r_sky"}}, "no column named 'r_sky'"),
        ({"columns": QUANTITIES, "error": np.sqrt}, "data.1.error is of the type ufunc"),
        ({"columns": QUANTITIES, "error": np.ma.masked}, "data.1.error is masked"),
        ({"columns": QUANTITIES, "error": Masked(2 * u.km / u.s, True)}, "data.1.error is masked"),
        ({"columns": QUANTITIES, "error": 10**5000}, "too large"),
        ({"columns": QUANTITIES, "error": np.ones(1000)}, r"but it is \[(1\.0, ){6}\.\.\.\]"),
    ],
)
def test_a_mistake_gets_its_cause(keys, message):
    with pytest.raises(hpcfem.InputError, match=message):
        table_of(**keys)


def test_an_array_that_looks_transposed_gets_a_caution():
    (caution,) = table_of(file=np.ones((2, 50)), columns={"R": 1}).reading.cautions
    assert "2 rows of 50 columns" in caution


def test_the_units_of_another_package_are_kept():
    class Parsecs(np.ndarray):
        """As unyt's arrays are, which take seconds to import."""

        units = "pc"

    table = table_of(columns={"R": R.view(Parsecs)}, distance=np.array(2e6).view(Parsecs))
    assert table.lengths("R") == pytest.approx(R / 1000)
    assert table.reading.distance == pytest.approx(2000)


def test_a_dictionary_that_holds_itself_is_refused():
    keys = {"tracer": {}}
    keys["tracer"]["beta"] = keys
    with pytest.raises(hpcfem.InputError, match="nested"):
        read_dictionary(keys)


def test_the_key_follows_the_values_units_masks_and_meta():
    def key(sigma=SIGMA, **meta):
        return document_key(read_dictionary({"data": {"file": Table({"R": R, "sigma": sigma}, meta=meta)}})[0])

    long = np.arange(5000.0)
    keys = [key(), key(np.nextafter(SIGMA, 10)), key(SIGMA * u.m), key(np.ma.array(SIGMA, mask=GAP))]
    keys += [key(vcent=long), key(vcent=np.where(long == 2500, 0, long)), key(2**60 + np.arange(4))]
    keys += [key(2**60 + np.arange(4)[::-1])]
    assert len(set(keys)) == len(keys)
    assert key(SIGMA.copy()) == keys[0]


def test_the_table_is_a_copy_and_the_dictionary_is_left_alone():
    sigma = SIGMA.copy()
    table = Table({"R": R, "sigma": sigma}, copy=False)
    for keys in ({"columns": {"sigma": sigma}}, {"file": table, "columns": NAMED}):
        before = pickle.dumps(keys)
        read = table_of(**keys)
        assert pickle.dumps(keys) == before
        sigma *= 2
        assert read.column("sigma") == pytest.approx(sigma / 2)


def test_the_stored_text_is_the_file_with_the_same_keys():
    given = {
        "units": hpcfem.Units(length="pc"),
        "tracer": {"name": 'a "β"\n', "mass": {"min": 1 * u.Unit("1e6 Msun"), "max": np.float32(0.1)}, "beta": None},
        "data": ({"file": Path("/a.txt"), "where": {1: "x y"}, "centre": SkyCoord("1h", "-30d"), "n": 2 / u.pc**2},),
        "report": {"radii": [1, 2] * u.kpc, "flag": np.True_, "outer": np.inf},
    }
    document, text = read_dictionary(given)
    assert tomllib.loads(text) == document
    assert document["tracer"] == {"name": 'a "β"\n', "mass": {"min": "1000000.0 solMass", "max": 0.1}}
    assert document["data"][0]["centre"] == pytest.approx([15, -30])
    assert document["data"][0]["n"] == "2.0 pc^(-2)"
    assert document["report"] == {"radii": ["1.0 kpc", "2.0 kpc"], "flag": True, "outer": np.inf}
    _, text = read_dictionary({"data": [{"columns": QUANTITIES}]})
    assert "# <data.1> was in memory: 4 rows of the columns R [pc], sigma [m / s]; SHA-256 " in text
    assert tomllib.loads(text) == {"data": [{"columns": NAMED, "file": "<data.1>"}]}


def tracer_of(**keys):
    document, text = read_dictionary({"units": {}, "tracer": keys})
    return problem_from(copy.deepcopy(document), text).tracers[0]


def test_gaussians_in_memory_have_their_luminosity():
    rows = QTable({"I": [300, 20] * u.Lsun / u.pc**2, "sigma": [1, 5] * u.arcsec, "q": [0.9, 0.6]})
    tracer = tracer_of(profile="multi_gaussian", file=rows, distance=10 * u.Mpc, mass_to_light=np.float64(2))
    parsecs = np.array([1, 5]) * 1e7 * np.radians(1 / 3600)
    assert tracer.body.total_mass == pytest.approx(4 * np.pi * np.sum(parsecs**2 * [270, 12]))


def test_a_profile_in_memory_has_its_mass():
    radii = np.geomspace(0.01, 100, 80)
    density = 3 / (4 * np.pi) * (1 + radii**2) ** -2.5
    tracer = tracer_of(profile="table", columns=[1000 * radii * u.pc, density * u.Msun / u.kpc**3])
    assert tracer.body.enclosed_mass(np.array([1.0])) == pytest.approx([2**-1.5], rel=1e-4)


def map_of(**keys):
    """Four bins of one pixel each."""
    document, _ = read_dictionary({"data": [{"kind": "map", "psf": 0.5, "major_axis": 0, **keys}]})
    return read_data(document["data"][0]).dataset


PIXELS = {"x": [-0.5, 0.5, -0.5, 0.5], "y": [-0.5, -0.5, 0.5, 0.5]}
HISTOGRAMS = np.array([[0.5, 0.3, 0.2], [0.2, 0.3, 0.5]] * 2)


def test_a_maps_histograms_are_one_array_with_velocities_from_a_key_or_from_meta():
    errors = np.full((4, 3), 0.01)
    columns = PIXELS | {"losvd": HISTOGRAMS, "losvd_error": errors}
    by_key = map_of(columns=columns, velocities=np.array([-2, 0, 2]), systemic_velocity=0)
    table = Table(PIXELS | {"losvd": HISTOGRAMS, "dlosvd": errors}, meta={"vcent": np.array([-2, 0, 2])})
    for data in (by_key, map_of(file=table, systemic_velocity=0)):
        assert data.fields["v"].values == pytest.approx([-0.6, 0.6, -0.6, 0.6])
