"""Any text and any value gives a model or an InputError. The seed is fixed, in conftest.py."""

import contextlib
import dataclasses
import datetime
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hpcfem import InputError, Tracer, Units
from hpcfem.config.document import parse, with_files_in
from hpcfem.config.model_file import problem_from
from hpcfem.config.overrides import apply_override
from hpcfem.density.catalogue import profile_classes
from hpcfem.numerics.formula import formula
from hpcfem.request.quantities import as_number
from hpcfem.request.radial_functions import radial_function
from hpcfem.request.settings import MeshSection, QuadratureSection, SolverSection

MANY = settings(max_examples=200)


def joined(tokens, *blanks):
    """Text of any of these tokens, which are given with spaces between them."""
    return st.lists(st.sampled_from([*tokens.split(), *blanks]), max_size=12).map("".join)


FORMULAE = joined("r e 1 0.5 1e999 9j + - * / ^ ( ) [ ] , . : exp( log( if not lambda True ' # \\ − \0 \ud800", " ")
QUANTITIES = joined("1 0 -2 .5 e9 999 10 ^ ** / ( ) , + % pc Msun km s dex mag deg ☉ ² nan inf", " ")
TOML = joined("a 1 .5 = [ ] { } , . \" ' \"\"\" ''' # \\ “ ” : true pc 1979-05-27 T25:00", " ", "\n", "a = ")
ODD_VALUES = [
    0,
    -1,
    2,
    0.5,
    1e308,
    5e-324,
    10**299,
    math.inf,
    math.nan,
    True,
    "",
    "2",
    "2 pc",
    "3 Msun",
    "r",
    "~no one",
]
FUNCTION_KEYS = st.sampled_from(["inner", "outer", "radius", "radii", "values", "steps", "file", "min", "box"])
VALUES = st.recursive(
    st.sampled_from([*ODD_VALUES, "a\0", datetime.date(2000, 1, 1)]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(FUNCTION_KEYS, inner, max_size=3),
    max_leaves=5,
)
OTHER_KEYS = [
    *(("tracer", field.name) for field in dataclasses.fields(Tracer)),
    *(("units", field.name) for field in dataclasses.fields(Units)),
    *(("solver", key) for key in SolverSection.model_fields),
    *(("mesh", key) for key in MeshSection.model_fields),
    *(("quadrature", key) for key in QuadratureSection.model_fields),
]


@MANY
@given(FORMULAE)
@example("[" + "-" * 390 + "r]")
@example("-" * 399 + "r")
@example("(" * 199 + "r" + ")" * 199)
@example("9^" * 150 + "9")
def test_any_formula(text):
    with contextlib.suppress(InputError):
        assert formula(text, ("r",))(np.ones(3)).shape == (3,)


@settings(max_examples=80)
@given(QUANTITIES)
def test_any_unit(text):
    with contextlib.suppress(InputError):
        assert isinstance(as_number(f"2 pc {text}", "length", Units()), float)
    with contextlib.suppress(InputError):
        Units(length=text).check()


@MANY
@given(TOML)
def test_any_text(text):
    with contextlib.suppress(InputError):
        assert isinstance(parse(Path("m.toml"), text), dict)
    with contextlib.suppress(InputError):
        apply_override({"tracer": [{}, {}]}, f"tracer.1.beta={text}")


@MANY
@given(VALUES)
def test_any_function_of_radius(value):
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        function = radial_function(with_files_in(Path(), {"beta": value})["beta"], "beta", Units())
        assert function(np.ones(3)).shape == (3,)


@MANY
@given(st.sampled_from(OTHER_KEYS), VALUES)
def test_any_value_of_a_key(place, value):
    section, key = place
    document = {"tracer": {"profile": "plummer"}}
    document.setdefault(section, {})[key] = value
    with contextlib.suppress(InputError):
        assert problem_from(document, "").tracers


@pytest.mark.parametrize("name", profile_classes())
@given(data=st.data())
def test_any_value_of_a_profiles_key(name, data):
    fields = [field for field in dataclasses.fields(profile_classes()[name]) if field.init]
    section = {field.name: 2 for field in fields if field.default is dataclasses.MISSING}
    section[data.draw(st.sampled_from([field.name for field in fields]))] = data.draw(VALUES)
    document = {"tracer": {"profile": "plummer"}, "potential": section | {"profile": name}}
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        assert problem_from(with_files_in(Path(), document), "").sources
