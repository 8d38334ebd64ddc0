import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcfem.errors import InputError
from hpcfem.files import packed
from hpcfem.files.tables import read_table


@given(
    rows=st.lists(st.tuples(st.floats(1e-200, 1e200), st.floats(-1e9, 1e9)), min_size=3, max_size=8),
    separator=st.sampled_from([" ", "   ", "\t", ",", ", ", ";", " | "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    exponent=st.sampled_from("eED"),
    title=st.sampled_from([[], ["Modèle 12, run 3 of 4"], ["# made in 2019", ""]]),
    header=st.sampled_from([None, "", "# "]),
    packed=st.booleans(),
)
def test_every_way_of_saving_gives_the_same_numbers(
    tmp_path_factory, rows, separator, encoding, ending, exponent, title, header, packed
):
    names = [] if header is None else [header + separator.join(("r", "rho"))]
    body = [separator.join(f"{value:.17e}".replace("e", exponent) for value in row) for row in rows]
    content, path = ending.join([*title, *names, *body]).encode(encoding), tmp_path_factory.getbasetemp() / "table"
    path.write_bytes(gzip.compress(content) if packed else content)
    table = read_table(path)
    columns = (1, 2) if header is None else ("r", "rho")
    np.testing.assert_array_equal([table.numbers(column) for column in columns], np.transpose(rows))


@pytest.mark.parametrize(
    "content",
    ["r;rho\n1,5;2e-1\n2,5;1,0E-101\n", '"r","rho"\n"1.5","0.2"\n"2.5","1e-101"\n', "1.5 .2 # a\n2.5 0.1-100\nEnd\n"],
)
def test_decimal_commas_quotes_and_fortran(content, tmp_path):
    (tmp_path / "t").write_text(content)
    assert read_table(tmp_path / "t").numbers(2).tolist() == [0.2, 1e-101]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (b"PK\x03\x04", "spreadsheet"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"1 2\n" * 300_000, "limit of 1 MiB"),
    ],
    ids=["empty", "zip", "hdf5", "large"],
)
def test_other_files_are_refused(content, message, tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "LARGEST_BYTES", 2**20)
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t")


def test_a_bad_first_row_is_not_taken_for_a_title(tmp_path):
    (tmp_path / "t").write_text("r,rho\nmany,0.5\n2,0.4\n3,0.3\n")
    with pytest.raises(InputError, match="line 2: column 1 holds 'many'"):
        read_table(tmp_path / "t").numbers(1)


def test_names_with_numbers_between_tabs_and_a_closing_total(tmp_path):
    (tmp_path / "t").write_text("name\tR sky\tv\nstar 1\t0.5\t7\nstar 2\t0.25\t8\nstar 3\t1\t9\nTotal\t1.75\t24\n")
    assert read_table(tmp_path / "t").numbers("R sky").tolist() == [0.5, 0.25, 1]


@pytest.mark.parametrize(
    ("content", "expected"), [("2 2\n5 6\n7 8\n", [5, 7]), ("1 2\nThe end\n", [1]), ("0 2\n", [0])]
)
def test_a_first_line_gives_the_size_only_if_rows_follow(content, expected, tmp_path):
    (tmp_path / "t").write_text(content)
    assert read_table(tmp_path / "t").numbers(1).tolist() == expected


def test_one_name_without_a_blank_among_many_with_one(tmp_path):
    names = ["Crater " if row == 601 else f"NGC {row % 900 + 100}" for row in range(1400)]
    (tmp_path / "t").write_text("".join(f"{name}  1.5  2.5\n" for name in names))
    assert read_table(tmp_path / "t").cells(1) == [name.strip() for name in names]
