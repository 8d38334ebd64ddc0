"""The profile of docs/development.md, added as that page says."""

import importlib
import re
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from support.commands import ROOT
from support.truths import jeans_sigma

import hpcfem
import hpcfem.density
from hpcfem.density.catalogue import profile_classes
from hpcfem.density.profile import Profile
from hpcfem.density.source import PROFILES

RADII = np.geomspace(0.05, 20, 9)
MASS, CORE, OUTER = 3, 0.5, 4


def documented(language):
    section = (
        (ROOT / "docs/development.md").read_text(encoding="utf-8").split("## Adding a profile")[1].split("\n## ")[0]
    )
    (block,) = re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)
    return block


def density(r):
    return MASS * (CORE + OUTER) / (2 * np.pi**2 * (r**2 + CORE**2) * (r**2 + OUTER**2))


def force(r):
    return 2 * MASS * (OUTER * np.arctan(r / OUTER) - CORE * np.arctan(r / CORE)) / (np.pi * (OUTER - CORE) * r**2)


@pytest.fixture
def added_file(tmp_path, monkeypatch):
    """The page's code as one more file of hpcfem.density, which nothing imports by name."""
    folder = tmp_path / "density"
    folder.mkdir()
    (folder / "pseudo_isothermal.py").write_text(documented("python"), encoding="utf-8")
    monkeypatch.setattr(hpcfem.density, "__path__", [*hpcfem.density.__path__, str(folder)])
    importlib.invalidate_caches()
    yield
    PROFILES.pop("pseudo_isothermal", None)
    sys.modules.pop("hpcfem.density.pseudo_isothermal", None)
    vars(hpcfem.density).pop("pseudo_isothermal", None)


def assert_is_the_closed_form(model):
    # The default tolerance. RADII lie between those that hold 1e-4 and 99% of the mass.
    np.testing.assert_allclose(model.density(RADII), density(RADII), rtol=1e-4)
    np.testing.assert_allclose(model.sigma_r(RADII), jeans_sigma(RADII, density, force), rtol=1e-4)


@pytest.mark.usefixtures("added_file")
def test_it_works_in_python():
    kind = profile_classes()["pseudo_isothermal"]
    profile = kind(mass=MASS, scale_radius=CORE, outer_radius=OUTER)
    # Masses are tabulated to 1e-12, and the closed form loses two digits in the core.
    np.testing.assert_allclose(profile.density(RADII), density(RADII), rtol=1e-11)
    np.testing.assert_allclose(profile.enclosed_mass(RADII), force(RADII) * RADII**2, rtol=1e-11)
    assert_is_the_closed_form(hpcfem.solve(profile))
    assert kind(outer_radius=4000 * u.pc).outer_radius == pytest.approx(4)
    with pytest.raises(hpcfem.InputError, match="outer_radius must be a finite number above 0,"):
        kind(outer_radius=-1)


@pytest.mark.usefixtures("added_file")
def test_it_works_in_a_model_file(cli):
    Path("model.toml").write_text(documented("toml"))
    assert cli("run", "model.toml").returncode == 0
    assert_is_the_closed_form(hpcfem.load("model.h5"))


@pytest.mark.parametrize(("name", "message"), [("plummer", "belongs to hpcfem.*Plummer"), ("Mine", "lower case")])
def test_a_name_that_is_taken_or_unreachable_is_refused(name, message):
    with pytest.raises(hpcfem.InputError, match=message):

        class Mine(Profile, name=name):
            pass

    assert profile_classes()["plummer"] is hpcfem.Plummer
