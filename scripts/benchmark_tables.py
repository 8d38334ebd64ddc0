"""The CPU time and the peak memory of reading a million rows of six columns, and converting three of them."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from hpcfem.files.reading import TableReading, Wanted
from hpcfem.files.tables import read_table

COLUMNS = (1, 2, 6)
# The table is this many copies of a block of this many rows.
BLOCKS = 1000
BLOCK_ROWS = 1000


def main() -> None:
    block = np.random.default_rng(0).normal(size=(BLOCK_ROWS, 6))
    text = "".join(" ".join(f"{value:.6f}" for value in row) + "\n" for row in block)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stars.txt"
        with path.open("w") as stream:
            stream.writelines([text] * BLOCKS)
        start = time.process_time()
        reading = TableReading(read_table(path), None)
        reading.drop_missing(COLUMNS)
        for column in COLUMNS:
            reading.measure(Wanted(column, str(column), None))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(reading.table):,} rows in {time.process_time() - start:.2f} s and {peak:.0f} MiB")


if __name__ == "__main__":
    main()
