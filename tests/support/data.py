"""Public data files, which are not part of the project."""

import os
from pathlib import Path

import pytest

from support.commands import ROOT


def public_file(name):
    path = Path(os.environ.get("HPCFEM_DATA", ROOT.parent / "shared" / "data"), name)
    if not path.exists():
        pytest.skip("the public data files are absent; HPCFEM_DATA names their folder")
    return path
