import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from hpcfem.elements.splines import spline_space


@given(st.lists(st.floats(0.01, 10), min_size=1, max_size=12), st.integers(1, 5))
def test_values_and_slopes_match_scipy(widths, degree):
    edges = np.cumsum([1, *widths])
    space, x = spline_space(edges, degree), np.random.default_rng(0).uniform(edges[0], edges[-1], 50)
    reference = BSpline(np.pad(edges, degree, mode="edge"), np.eye(space.size), degree)
    np.testing.assert_allclose(space.design(x), reference(x), atol=1e-11)
    element, slopes = space.local(x, True)
    columns = element[:, None] + np.arange(degree + 1)
    np.testing.assert_allclose(slopes, np.take_along_axis(reference(x, 1), columns, axis=1), atol=1e-8)
