"""What --set reaches, and how a profile's class becomes its keys."""

import ast
import copy
import dataclasses
from pathlib import Path
from unittest import mock

import pytest
from support import commands

import hpcfem
from hpcfem.config.model_file import problem_from
from hpcfem.config.overrides import apply_override
from hpcfem.density.source import PROFILES

TWO = [{"name": "a"}, {"name": "b"}]


@pytest.mark.parametrize(
    ("tracer", "override", "expected"),
    [
        ({}, "tracer.mass=.5", {"mass": 0.5}),
        ({}, "tracer.beta=-1 / (1 + r)", {"beta": "-1 / (1 + r)"}),
        ({"beta": 0}, "tracer.beta.inner=1", {"beta": {"inner": 1}}),
        ([{}], "tracer.mass=2", [{"mass": 2}]),
        ([{}], "tracer.1.mass=2", [{"mass": 2}]),
        ([{}], "tracer.beta.inner=1", [{"beta": {"inner": 1}}]),
        (TWO, "tracer.b.mass=2", [{"name": "a"}, {"name": "b", "mass": 2}]),
        (TWO, "tracer.1.mass=2", [{"name": "a", "mass": 2}, {"name": "b"}]),
    ],
)
def test_an_override_reaches_its_key(tracer, override, expected):
    document = {"tracer": copy.deepcopy(tracer)}
    apply_override(document, override)
    assert document == {"tracer": expected}


@pytest.mark.parametrize("override", ["tracer.mass=2", "tracer.3.mass=2", "tracer.b=2"])
def test_one_of_several_sections_must_be_chosen(override):
    with pytest.raises(hpcfem.InputError, match="one of the 2 sections"):
        apply_override({"tracer": TWO}, override)


def test_a_new_class_gives_its_fields_as_keys():
    with mock.patch.dict(PROFILES):

        @dataclasses.dataclass(frozen=True, kw_only=True)
        class Labelled(hpcfem.Plummer, name="labelled"):
            label: str
            aliases: list = dataclasses.field(default_factory=list)

        def read(**keys):
            return problem_from({"tracer": {"profile": "labelled", **keys}}, "").tracers[0].profile

        assert read(label="M13", mass=3) == Labelled(label="M13", mass=3)
        with pytest.raises(hpcfem.InputError, match="needs the key 'label'"):
            read()
        with pytest.raises(hpcfem.InputError, match="Did you mean 'label'"):
            read(labl="M13")


def test_type_checkers_see_every_public_name():
    tree = ast.parse(Path(hpcfem.__file__).read_text())
    imported = {alias.asname for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for alias in node.names}
    assert imported - {None} == set(hpcfem.__all__)


def test_help_imports_no_heavy_library():
    program = "import sys, hpcfem.cli.main; print(*sys.modules)"
    modules = commands.python("-c", program).stdout.split()
    assert "typer" in modules
    assert not {"numpy", "pydantic", "rich", "matplotlib"} & set(modules)
