"""Which saved parts are trusted, which are computed again, and which stop the run."""

import h5py
import numpy as np
import pytest

from hpcfem.assembly.checkpoint import FORMAT_VERSION, KIND, Checkpoint, Parts
from hpcfem.errors import InputError
from hpcfem.files.tree import write_tree
from hpcfem.parallel.world import World

VALUES = np.linspace(1, 2, 500)
SOUND = range(2, 4)
SUSPECT = range(6, 9)


@pytest.fixture
def parts(tmp_path):
    # Words of other errors' messages, which must not change what counts as damage.
    checkpoint = Checkpoint(tmp_path / "Upgrade permission")
    parts = Parts(checkpoint, 1, np.ones(3), lambda news: None)
    parts.save(SOUND, VALUES)
    parts.save(SUSPECT, VALUES)
    return parts


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-100])


def change_one_value(path):
    path.write_bytes(path.read_bytes().replace(VALUES[7].tobytes(), VALUES[8].tobytes()))


def write_another_kind(path):
    write_tree(path, "model", 1, {})


@pytest.mark.parametrize("damage", [cut_short, change_one_value, write_another_kind])
def test_a_damaged_part_is_dropped(parts, damage):
    damage(parts.path(SUSPECT))
    parts.survey(World())
    assert parts.done == [SOUND]
    assert not parts.path(SUSPECT).exists()


def test_a_part_of_a_newer_format_is_refused_and_kept(parts):
    write_tree(parts.path(SUSPECT), KIND, FORMAT_VERSION + 1, {})
    with pytest.raises(InputError, match="Upgrade hpcfem"):
        parts.survey(World())
    assert parts.path(SUSPECT).exists()


def test_a_part_that_may_not_be_read_is_refused_and_kept(parts, monkeypatch):
    def deny(*arguments, **options):
        raise PermissionError

    monkeypatch.setattr(h5py, "File", deny)
    with pytest.raises(InputError, match="permission denied"):
        parts.survey(World())
    assert parts.path(SUSPECT).exists()


def test_the_gaps_between_parts_remain(parts):
    parts.survey(World())
    assert parts.remaining(range(12)) == [range(2), range(4, 6), range(9, 12)]
    assert parts.remaining(range(3, 8)) == [range(4, 6)]
    assert parts.remaining(range(6, 8)) == []


@pytest.mark.parametrize(
    ("number", "drift", "outcome"), [(1, 1e-9, "refused"), (2, 1e-9, "used"), (2, 1e-6, "redone"), (2, 0.01, "refused")]
)
def test_only_a_later_mesh_may_drift(tmp_path, number, drift, outcome):
    Parts(Checkpoint(tmp_path), number, np.ones(3), print).save(SOUND, VALUES)
    parts = Parts(Checkpoint(tmp_path), number, np.ones(3) + drift, print)
    if outcome == "refused":
        with pytest.raises(InputError, match="another problem"):
            parts.survey(World())
    else:
        parts.survey(World())
    assert parts.done == ([SOUND] if outcome == "used" else [])
    assert parts.path(SOUND).exists() == (outcome != "redone")
