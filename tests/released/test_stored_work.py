"""Work that the release left unfinished is taken up, and not done again.

Each test marks a copy of the stored work, and looks for the mark in the outcome.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcfem
from released import records
from released.commands import FILES, FORMATS, INPUTS, WRITTEN, command

CHECKPOINTS = {name: (FILES / f"{name}.checkpoint", options) for name, options in records.CHECKPOINTS.items()}
CHECKPOINTS["radial"] = (FORMATS / "checkpoint_1", ())
MARK = 1e-5


def sum_of_entries(path):
    """Of a matrix in PETSc's binary format."""
    content = Path(path).read_bytes()
    count = int(np.frombuffer(content, ">i4", 4)[3])
    return np.frombuffer(content[-8 * count :], ">f8").sum()


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_is_resumed(name):
    (stored, options), added = CHECKPOINTS[name], 0.0
    shutil.copytree(stored, "resumed.h5.checkpoint")
    for path in Path(shutil.copytree(stored, "marked.h5.checkpoint")).glob("matrix-1/*.h5"):
        with h5py.File(path, "r+") as file:
            values = file["values"][...]
            file["values"][...] = values * (1 + MARK)
        added += MARK * values.sum()
    for run in ("fresh", "resumed", "marked"):
        command("run", INPUTS / f"{name}.toml", *options, "-o", f"{run}.h5", "--export-matrices", run, status=WRITTEN)

    difference = sum_of_entries("marked/matrix-1.petsc") - sum_of_entries("resumed/matrix-1.petsc")
    assert difference == pytest.approx(added, rel=1e-3, abs=0)
    assert not Path("resumed.h5.checkpoint").exists()
    fresh, resumed = hpcfem.load("fresh.h5"), hpcfem.load("resumed.h5")
    places = records.RADII if name in ("two_tracers", "radial") else records.POINTS
    np.testing.assert_allclose(resumed.density(places), fresh.density(places), rtol=1e-3)


def test_a_scan_is_resumed():
    # The lightest model is far too light, so the fit does not depend on its evidence.
    lightest = Path(shutil.copytree(FILES / "unfinished.h5.scan", "fit.h5.scan"), "model-0-0.json")
    lightest.write_text(json.dumps(json.loads(lightest.read_text()) | {"log_evidence": -12345.0}))
    summary = command("fit", INPUTS / "fit.toml", "--json", status=WRITTEN).json

    assert -12345.0 in summary["scan"]["log_evidence"]
    assert not Path("fit.h5.scan").exists()
    released = records.recorded("descriptions")["fit"]["summary"]["parameters"]["tracer.mass"]
    assert released["low_68"] < summary["parameters"]["tracer.mass"]["best"] < released["high_68"]


@pytest.mark.parametrize(
    ("option", "rungs"), [("--merge", [16, 24]), ("--set=converge.shells=[16,24,32]", [16, 24, 32])]
)
def test_a_study_is_merged_or_extended(option, rungs):
    shutil.copytree(FILES / "study", "study")
    report = command("converge", INPUTS / "study.toml", "-o", "study", "--json", option).json

    assert [row["shells"] for row in report["rungs"]] == rungs
    assert report["missing"] == []
    for row in report["rungs"][:2]:
        # A rung's time serves as its mark.
        stored = json.loads((FILES / "study" / f"nodal-1-{row['shells']}.json").read_text())["summary"]
        assert (row["seconds"]["total"], row["unknowns"]) == (stored["seconds"]["total"], stored["unknowns"])
        assert 0 < row["error"] < 0.1
