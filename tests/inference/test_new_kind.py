"""The kind of data in docs/development.md works as it is written there."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support.commands import ROOT

from hpcfem.inference import kinds

SECTION = """
[[data]]
kind = "dispersion_ratio"
file = "ratio.txt"
columns = { R = 1, ratio = 2 }
error = 0.002
"""


@pytest.fixture
def documented_kind(binned):
    page = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    code = re.search(r"## Adding a kind of data\n.*?```python\n(.*?)```", page, re.DOTALL)[1]
    exec(code, {"__name__": __name__})
    yield
    del kinds._KINDS["dispersion_ratio"]


@pytest.mark.usefixtures("documented_kind")
def test_the_documented_kind_sets_the_anisotropy(binned, cli):
    # Where β is constant and ρσ_r² ∝ r⁻ⁿ, the mean of z²/r² along a line of sight is 1/n.
    # So (σ_t/σ_R)² = (1 - β) / (1 - β/n). Far out in a Plummer sphere n = 6.
    beta = 0.3
    radii = np.geomspace(6, 14, 6)
    np.savetxt("ratio.txt", np.transpose([radii, np.full(6, np.sqrt((1 - beta) / (1 - beta / 6)))]))
    with Path("fit.toml").open("a") as file:
        file.write(SECTION)
    finished = binned("--json", "--set=data.2.where.R sky={max=3}")
    report = json.loads(finished.stdout)
    assert (finished.returncode, report["cautions"]) == (0, [])
    assert report["data"][-1]["quantity"] == "σ_t / σ_R"
    # At these radii n is still 5.4 to 5.9, which moves β by up to 0.006, and each datum's error moves it by 0.004.
    outermost = report["beta"]["r"][-1]
    assert radii[0] < outermost < radii[-1]
    assert report["beta"]["best"][-1] == pytest.approx(beta, abs=0.015)
    assert cli("plot", "fit.h5").returncode == 0
