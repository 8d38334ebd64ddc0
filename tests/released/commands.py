"""Running the command line as users do."""

import contextlib
import io
import json
import runpy
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import hpcfem

HERE = Path(__file__).resolve().parent
INPUTS, FILES, FORMATS = HERE / "inputs", HERE / "files", HERE.parent / "formats"
# Status 4 says that the result is written but misses its tolerance. Which of the two a coarse model earns depends on
# how its errors are estimated, and better estimates break no promise.
WRITTEN = (0, 4)


class Finished(NamedTuple):
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


def _checked(finished, status):
    assert finished.status in (status if isinstance(status, tuple) else (status,)), finished
    return finished


def command(*arguments, status=0):
    """`python -m hpcfem` inside this process, which saves a second of imports each time."""
    streams, code = [io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2)], 0
    with (
        mock.patch.object(sys, "argv", ["hpcfem", *map(str, arguments)]),
        contextlib.redirect_stdout(streams[0]),
        contextlib.redirect_stderr(streams[1]),
    ):
        try:
            runpy.run_module("hpcfem", run_name="__main__")
        except SystemExit as stop:
            code = stop.code or 0
    return _checked(Finished(code, *(stream.buffer.getvalue().decode() for stream in streams)), status)


def command_in_new_process(*arguments, status=0):
    words = [sys.executable, "-m", "hpcfem", *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=600, check=False)
    return _checked(Finished(done.returncode, done.stdout, done.stderr), status)


def toml(value):
    """A value as a model file or --set takes it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value).replace("Infinity", "inf")


def write_model(path="model.toml", **sections):
    """A list of dictionaries becomes [[sections]]."""
    lines = []
    for name, section in sections.items():
        for each in section if isinstance(section, list) else [section]:
            lines.append(f"[[{name}]]" if isinstance(section, list) else f"[{name}]")
            lines += [f"{key} = {toml(value)}" for key, value in each.items()]
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def run_model(status=0, **sections):
    """The model that `hpcfem run` builds from a file of these sections."""
    command("run", write_model(**sections), "-o", "model.h5", status=status)
    return hpcfem.load("model.h5")
