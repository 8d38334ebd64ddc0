"""Units, logarithms and gaps, in every format. The expected values are converted by astropy, or by hand."""

import bz2
import gzip
import io
import lzma
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, Table

from hpcfem.errors import InputError
from hpcfem.files.packed import LARGEST_SLOW_BYTES
from hpcfem.files.reading import TableReading, Wanted
from hpcfem.files.sentinels import sentinels
from hpcfem.files.tables import read_table
from hpcfem.units import Units

R = np.array([2.0, 4, 8, 16])  # pc
RHO = np.array([50.0, 20, 5, 0.5])  # Msun/pc3
FORMATS = ["fits", "votable", "ascii.ecsv", "ascii.ipac", "ascii.mrt"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def read(path, columns=(1, 2), given=(None, None), units=Units()):  # noqa: B008
    reading = TableReading(read_table(path), units)
    reading.drop_missing(columns)
    radius = reading.measure(Wanted(columns[0], "radius", "length", given[0]))
    density = reading.measure(Wanted(columns[1], "density", "density", given[1]))
    return radius.values, density.values, reading


def write(path, header, *columns, separator=" "):
    rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    path.write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")


def assert_is_the_profile(radius, density, rows=slice(None)):
    np.testing.assert_allclose(radius, R[rows] / 1e3, rtol=1e-6)
    np.testing.assert_allclose(density, RHO[rows] * 1e9, rtol=1e-6)


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table", content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("standard", "pack"), list(zip(FORMATS, [gzip.compress, bz2.compress, lzma.compress, zipped, bytes], strict=True))
)
def test_a_standard_table_keeps_its_units_masks_and_identifiers(standard, pack, path):
    identifiers = 2**62 + np.arange(4)
    density = MaskedColumn(RHO, unit="solMass/pc3", mask=[0, 1, 0, 0])
    Table({"id": identifiers, "r": R * u.pc, "rho": density}).write(path, format=standard)
    path.write_bytes(pack(path.read_bytes()))
    *profile, reading = read(path, ("r", "rho"))
    assert_is_the_profile(*profile, rows=[0, 2, 3])
    assert reading.table.cells("id") == [str(each) for each in identifiers[[0, 2, 3]]]
    assert reading.cautions == ("table: skipped 1 of 4 rows, with no value in column 3 'rho': row 2.",)


@pytest.mark.parametrize("standard", ["ascii.ecsv", "ascii.mrt"])
def test_a_logarithmic_unit_of_a_standard_table(standard, path):
    Table({"r": R * u.pc, "rho": np.log10(RHO).round(8) * u.dex(u.Msun / u.pc**3)}).write(path, format=standard)
    assert_is_the_profile(*read(path)[:2])


def test_a_table_of_the_cds_is_described_by_the_readme_beside_it(tmp_path):
    rule = "-" * 80
    columns = ["   1-  2 I2    pc       r     Radius", "   3- 12 F10.7 [solMass/pc3] rho Density"]
    title = ["Byte-by-byte Description of file: table1.dat", rule, "   Bytes Format Units Label Explanations", rule]
    (tmp_path / "ReadMe").write_text("\n".join([*title, *columns, rule, ""]))
    (tmp_path / "table1.dat").write_text(
        "".join(f"{r:2.0f}{np.log10(rho):10.7f}\n" for r, rho in zip(R, RHO, strict=True))
    )
    assert_is_the_profile(*read(tmp_path / "table1.dat", ("r", "rho"))[:2])


def test_a_long_ecsv_reads_as_astropy_reads_it(path):
    values = np.random.default_rng(0).normal(size=12_000)
    names = np.where(values > 0, "a b", "!c")
    Table({"name": names, "v": MaskedColumn(values, unit="m/s", mask=values > 2)}).write(path, format="ascii.ecsv")
    table = read_table(path)
    np.testing.assert_array_equal(table.numbers("v"), np.where(values > 2, np.nan, values))
    assert table.cells("name") == names.tolist()
    assert table.heading("v").unit == "m / s"


@pytest.mark.parametrize(
    ("header", "separator"),
    [
        ("r [pc]  rho [Msun/pc3]", " "),
        ("# r(pc) rho(r) (M_sun pc^-3)", " "),
        ("radius (parsecs),mass density (M☉/pc³)", ","),
        ("r/pc\trho [$M_{\\odot}$ pc$^{-3}$]", "\t"),
        ("# r [pc] rho [Msun/pc3]\n# made today", " "),
        ("#(1) radius [pc] (2) mass density [Msun/pc3]", " "),
        ("r_pc;rho_Msun_pc3", ";"),
        ("r rho\npc Msun/pc3", " "),
        ("# r rho\n# [pc] [Msun / pc3]", " "),
        ("# units: pc Msun/pc3\n# columns: r rho", " "),
        ("# Column 1: radius [pc]\n# Column 2: density of stars [solMass.pc-3]", " "),
    ],
)
def test_units_in_a_plain_header(header, separator, path):
    write(path, header, R, RHO, separator=separator)
    *profile, reading = read(path)
    assert_is_the_profile(*profile)
    assert not reading.cautions


@pytest.mark.parametrize(
    ("header", "given", "log"),
    [
        ("log10(r/pc) log10(rho [Msun/pc3])", (None, None), np.log10),
        ("log r [pc]  log rho [Msun/pc3]", (None, None), np.log10),
        ("r [dex(pc)] rho [log(Msun/pc3)]", (None, None), np.log10),
        ("logr lgRho", ("pc", "Msun/pc3"), np.log10),
        ("ln_r ln(rho)", ("pc", "Msun/pc3"), np.log),
        ("a b", ("log10(pc)", "dex(Msun/pc3)"), np.log10),
        ("#Column\tr\n\nr\trho\n[pc]\t[solMass/pc3]\n---\t---", (None, None), np.log10),
    ],
)
def test_logarithms(header, given, log, path):
    write(path, header, log(R), log(RHO), separator="\t")
    assert_is_the_profile(*read(path, given=given)[:2])


@pytest.mark.parametrize("header", ["r rho", "r/a rho(r)", "longitude dm_mass", "r [code units] M(<r)"])
def test_names_that_hold_no_unit(header, path):
    write(path, header, R, RHO)
    radius, density, reading = read(path)
    np.testing.assert_array_equal([radius, density], [R, RHO])
    assert "taken as Msun/kpc3" in reading.notes[0]
    assert not reading.cautions


@pytest.mark.parametrize(
    ("header", "given", "message"),
    [
        ("r [pc] rho", ("kpc", ""), r"column 1 'r \[pc\]' is in pc, but file_units says kpc"),
        ("ln_r rho", ("log10", ""), "is in ln, but file_units says log10"),
        ("r [km/s] rho", ("", ""), "a length was expected for radius, but the unit is km/s"),
        ("r [furlongs] rho", ("", ""), "'furlongs', which is not a known unit. Give its unit in file_units"),
        ("r [10**999999999 m] rho", ("", ""), "not a known unit"),
        ("r [arcsec] rho", ("", ""), "Add distance"),
    ],
)
def test_a_unit_that_cannot_be_used_is_named(header, given, message, path):
    write(path, header, R, RHO)
    with pytest.raises(InputError, match=message):
        read(path, given=given)


def test_units_that_may_not_have_been_honoured_get_a_caution(path):
    write(path, "r [pc] rho", R, RHO)
    assert "column 2 'rho' has no unit" in read(path)[2].cautions[0]
    assert "the model has G = 1" in read(path, units=None)[2].cautions[0]
    write(path, "# All the radii are in pc.\nr rho", R, RHO)
    assert "may be in one of pc" in read(path)[2].cautions[0]


@pytest.mark.parametrize("gap", ["", "nan", "NA", "--", "...", "#N/A", "null", "-999", "-9999.9", "-99", "1e30"])
def test_a_gap_costs_its_row_and_is_named(gap, path):
    write(path, "r [pc],rho [Msun/pc3]", R, [gap, *RHO[1:]], separator=",")
    *profile, reading = read(path)
    assert_is_the_profile(*profile, rows=slice(1, None))
    assert reading.cautions[0].endswith("line 2.")


def test_a_value_of_nines_among_its_like_is_no_sentinel():
    assert not sentinels(np.array([80, 99.9, 120, 99, 131])).any()
    assert not sentinels(np.array([-130, -99.9, -80, -99])).any()
    assert sentinels(np.array([3, -5, 99.99, 4], np.float32).astype(float)).tolist() == [0, 0, 1, 0]
    assert sentinels(np.array([-1, -999, 5.0]), [-1]).tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    "content",
    [
        "x\tg\tv\tr\n1\t\t7\t18\n2\t17\t8\t\n3\t\t9\t19\n",
        "x\tg\tv\tr\n1\t\t7\t18\n2\t17\t8\n3\t\t9\t19\n",
        "x   g   v   r\n1       7  18\n2  17   8\n3       9  19\n",
        "x,g,v,flag\n1,5,7\n2,5,8\n3,5,9,ok\n",
        "id,x,v\n#1,1,7\nS2,2,8\n#3,3,9\n",
        "id,x,v\n#1,1,7\n#2,2,8\n#3,3,9\n",
        "id,ra,v\na,10 00 01.5,7\nb,10 00 02.5,8\nc,10 00 03.5,9\n",
    ],
)
def test_no_row_is_lost_and_no_column_shifts(content, path):
    path.write_text(content)
    assert read_table(path).numbers(3).tolist() == [7, 8, 9]


def test_rows_that_may_be_names_and_not_comments_are_counted(path):
    path.write_text("id,x,v\n!a,1,6\nb,1,7\n#c,2,8\nd,3,9\n")
    assert read_table(path).cautions == ("table: rows skipped as comments: 2, on lines 2, 4.",)


VOTABLE = '<VOTABLE><RESOURCE><TABLE><FIELD name="a" datatype="double" {}/><DATA>{}</DATA></TABLE></RESOURCE></VOTABLE>'


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(bytes(2**20)) * 2000, "limit of 256 MiB"),
        (lambda: bz2.compress(bytes(LARGEST_SLOW_BYTES // 16)) * 2000, "limit of 32 MiB"),
        (lambda: b"1 2\n" * 5_000_001, "limit of 5,000,000 rows"),
        (lambda: b"1 " * 2**20, "line longer than the limit"),
        (lambda: (b"1 " * 1001 + b"\n") * 300, "limit of 1,000 columns"),
        (lambda: VOTABLE.format('arraysize="99999x99999"', "").encode(), "items a row"),
        (lambda: VOTABLE.format("", '<BINARY><STREAM href="absent.bin"/></BINARY>').encode(), "outside itself"),
    ],
    ids=["gzip", "bzip2", "rows", "line", "columns", "array", "link"],
)
def test_input_past_a_limit_is_refused_quickly(make, message, path):
    path.write_bytes(make())
    # The system's time is left out: what fresh pages of memory cost depends on what else the machine has been doing.
    start = os.times().user
    with pytest.raises(InputError, match=message):
        read_table(path)
    assert os.times().user - start < 2  # Twice the promise, for a busy machine.


def test_a_plain_table_does_not_import_astropy(path):
    write(path, "r rho", np.arange(1, 9), np.arange(1.0, 9) ** -5)
    code = "import sys, hpcfem; hpcfem.Table(sys.argv[1]).in_units(None).notes; sys.exit('astropy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, path], check=False).returncode == 0
