"""Ferrers's ellipsoid against its closed forms. tests/potential/test_bars.py checks its forces."""

import math

import numpy as np
import pytest
from scipy.special import betainc

import hpcfem


@pytest.mark.parametrize("index", [0, 0.3, 1, 2, 50])
def test_the_density_and_the_enclosed_mass(index):
    axes = np.array([2, 0.8, 0.5])
    bar = hpcfem.Ferrers(mass=3, scale_radius=2, index=index, axis_ratios=(0.4, 0.25))
    central = 3 * math.gamma(index + 2.5) / (math.gamma(index + 1) * math.pi**1.5 * axes.prod())
    m = np.array([0, 0.1, 0.5, 0.999])
    direction = axes * [0.6, -0.64, 0.48]
    # Below an index of 1 the slope at the edge is infinite, and the table of mass loses digits there.
    limit = 1e-7 if 0 < index < 1 else 1e-9
    np.testing.assert_allclose(bar.density_at(m[:, None] * direction), central * (1 - m**2) ** index, rtol=limit)
    assert bar.density_at(1.001 * direction) == 0
    m = np.array([0.1, 0.5, 0.999, 1, 7])
    np.testing.assert_allclose(bar.enclosed_mass(2 * m), 3 * betainc(1.5, index + 1, np.minimum(m, 1) ** 2), rtol=limit)


@pytest.mark.parametrize("index", [-0.5, 100, math.nan, math.inf, "2", True, None])
def test_a_bad_index_is_named(index):
    with pytest.raises(hpcfem.InputError, match="index must be a finite number at least 0 and below 100"):
        hpcfem.Ferrers(index=index)
