"""Every key that the release printed is still printed, with the same JSON type. New keys are welcome."""

import json
from pathlib import Path

import pytest

from released import records

KEYS = records.recorded("keys")


def assert_has_keys(value, tree, place):
    if isinstance(tree, dict):
        assert isinstance(value, dict), place
        for key, branch in tree.items():
            assert key in value, f"{place} has lost {key}"
            assert_has_keys(value[key], branch, f"{place}.{key}")
    elif isinstance(tree, list):
        assert isinstance(value, list), place
        if tree:
            assert value, f"{place} is empty"
            assert_has_keys(value[0], tree[0], f"{place}[0]")
    else:
        assert records.key_tree(value) == tree, place


@pytest.mark.parametrize("name", records.PRINTED)
def test_a_run_or_fit_prints_its_keys(name, built):
    assert_has_keys(built(name).printed, KEYS[name], name)


def test_the_other_commands_print_their_keys():
    outputs = records.other_outputs()
    assert set(outputs) == set(KEYS) - set(records.PRINTED)
    for name, output in outputs.items():
        assert_has_keys(output, KEYS[name], name)
    written = json.loads(Path("study-study/convergence.json").read_text(encoding="utf-8"))
    assert_has_keys(written, KEYS["converge"], "convergence.json")
