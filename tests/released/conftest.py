import functools
from typing import NamedTuple

import pytest

import hpcfem
from released.commands import INPUTS, WRITTEN, command


class Built(NamedTuple):
    path: object
    printed: dict
    model: object


@pytest.fixture(autouse=True)
def _in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """Today's result of a file in inputs/, by its name. Each is built once."""
    folder = tmp_path_factory.mktemp("built")

    @functools.cache
    def build(name):
        path, verb = folder / f"{name}.h5", "fit" if name == "fit" else "run"
        printed = command(verb, INPUTS / f"{name}.toml", "-o", path, "--json", status=WRITTEN).json
        return Built(path, printed, hpcfem.load(path))

    return build
