"""Damaged tables give numbers or an InputError, and nothing else. HPCFEM_FUZZ multiplies the number of trials."""

import gzip
import os
import random

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table

import hpcfem
from hpcfem.errors import InputError
from hpcfem.inference.kinds import read_data

TRIALS = 60 * int(os.environ.get("HPCFEM_FUZZ", "1"))
PIECES = [
    *(bytes([each]) for each in b"\n\r\t ,;|\"'#%![]()<>/-.:e09\x00\xff"),
    *b"nan inf -999 1e999 1e-320 1e200 log10_ [dex] [mag] [km/s] (deg) 10:20:30 \xe2\x88\x92 99999999999".split(),
]
R = np.geomspace(0.1, 30, 12)
TABLE = Table({"r": R * u.pc, "rho": (1 + R**2) ** -2.5 * u.Msun / u.pc**3, "v": np.sin(9 * R) * u.km / u.s})


def damaged(content, generator):
    for _ in range(generator.choice([1, 1, 2, 6])):
        start = generator.randrange(len(content) + 1)
        stop = start + generator.choice([0, 0, 1, 1, 5, 40, 2000])
        piece = generator.choice([*PIECES, b"", content[start:stop] * 2])
        if generator.random() < 0.5:
            stop = start + len(piece)  # This keeps the fixed places of FITS, IPAC and the CDS.
        content = content[:start] + piece + content[stop:]
    return content


@pytest.mark.parametrize(
    "standard", ["fits", "votable", *(f"ascii.{each}" for each in ["ecsv", "ipac", "mrt", "csv", "tab", "basic"])]
)
def test_a_damaged_table_gives_no_traceback(standard, tmp_path):
    path = tmp_path / "table"
    TABLE.write(path, format=standard)
    clean = path.read_bytes()
    stars = {"kind": "stars", "file": path, "columns": {"R": 1, "v_los": 3}, "error": 1}
    readers = (lambda: hpcfem.Table(path).in_units(hpcfem.Units()), lambda: read_data(stars, hpcfem.Units()))
    generator = random.Random(standard)
    refusals = 0
    for trial in range(TRIALS):
        path.write_bytes(damaged(clean if trial % 20 else gzip.compress(clean, mtime=0), generator))
        try:
            readers[trial % 2]()
        except InputError as error:
            assert str(error).endswith(".")
            refusals += 1
    assert 0 < refusals < TRIALS
