"""Wrote files/ from inputs/. Run it only with commit 36b1690 of hpcfem: what a later one writes would prove nothing.

With that commit's package and this checkout's tests folder on PYTHONPATH: python -m released.write_files
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import hpcfem
from released import records
from released.commands import FILES, INPUTS, WRITTEN, command


def write_json(name, entries):
    """One line for each item of each entry."""
    blocks = []
    for title, entry in entries.items():
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entry.items())
        blocks.append(f" {json.dumps(title)}: {{\n{lines}\n }}")
    (FILES / f"{name}.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")


def write_results():
    """Returns what each run printed."""
    printed = {}
    for name in records.PRINTED:
        printed[name] = command("fit" if name == "fit" else "run", f"{name}.toml", "--json", status=WRITTEN).json
        if name in records.STORED:
            shutil.copy(f"{name}.h5", FILES)
    return printed


def write_unfinished_work():
    command("fit", "fit.toml", "--task", "1/1", "-o", FILES / "unfinished.h5")
    for rung in (1, 2):
        command("converge", "study.toml", "--rung", rung, "-o", FILES / "study")
    for name, options in records.CHECKPOINTS.items():
        folder = FILES / f"{name}.checkpoint"
        keeping = ("--keep-matrices", "--checkpoint", folder, "--checkpoint-every", "0.000001s")
        command("run", f"{name}.toml", *options, *keeping, "-o", "unused.h5", status=WRITTEN)
        # As an interrupted run leaves it: not marked to be kept, and without the later half of its parts.
        (folder / "keep").unlink()
        parts = sorted(folder.glob("matrix-1/*.h5"), key=lambda path: int(path.stem.split("-")[1]))
        for path in parts[(len(parts) + 1) // 2 :]:
            path.unlink()


def write_values():
    values, descriptions = {}, {}
    for name, path in records.MODELS.items():
        model = hpcfem.load(path)
        geometry = model.summary["tracers"][model.names[0]].get("geometry", "sphere")
        values[name] = {key: each.tolist() for key, each in records.physical_values(model, geometry).items()}
        descriptions[name] = {
            "geometry": geometry,
            "names": model.names,
            "input": model.input,
            "sampled_mass": model.sample(100, seed=1).masses.sum(),
            "summary": records.lasting(model.summary),
        }
    write_json("values", values)
    write_json("descriptions", descriptions)


def main():
    shutil.rmtree(FILES, ignore_errors=True)
    FILES.mkdir()
    # Relative paths keep the names of folders out of the files.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(shutil.copytree(INPUTS, Path(folder, "inputs"))):
        printed = write_results()
        write_unfinished_work()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        printed |= records.other_outputs()
    del printed["fit"]["tracers"]["tracer"]["steps"]  # It is always 0, and means nothing.
    write_json("keys", {name: records.key_tree(each) for name, each in printed.items()})
    write_values()


if __name__ == "__main__":
    main()
