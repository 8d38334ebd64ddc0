import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline, NdBSpline

from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace


@given(st.lists(st.floats(0.01, 10), min_size=1, max_size=12), st.integers(1, 5))
def test_values_and_slopes_match_scipy(widths, degree):
    edges = np.cumsum([1, *widths])
    space, x = spline_space(edges, degree), np.random.default_rng(0).uniform(edges[0], edges[-1], 50)
    reference = BSpline(np.pad(edges, degree, mode="edge"), np.eye(space.size), degree)
    np.testing.assert_allclose(space.design(x), reference(x), atol=1e-11)
    element, slopes = space.local(x, True)
    columns = element[:, None] + np.arange(degree + 1)
    np.testing.assert_allclose(slopes, np.take_along_axis(reference(x, 1), columns, axis=1), atol=1e-8)
    np.testing.assert_allclose(space.sparse_design(x).toarray(), reference(x), atol=1e-11)
    np.testing.assert_allclose(space.sparse_design(x, derivative=True).toarray(), reference(x, 1), atol=1e-8)


@pytest.mark.parametrize("degrees", [(2,), (0, 1), (3, 2), (1, 3, 2), (2, 0, 1, 2)])
def test_tensor_design_matches_scipy(degrees):
    rng = np.random.default_rng(0)
    meshes = [np.array([0, *np.sort(rng.random(2 + axis)), 1]) for axis in range(len(degrees))]
    space = TensorSpace(tuple(map(spline_space, meshes, degrees)))
    knots = tuple(np.pad(edges, degree, mode="edge") for edges, degree in zip(meshes, degrees, strict=True))
    reference = NdBSpline(knots, np.eye(space.size).reshape(*space.shape, space.size), degrees)
    points = rng.random((40, len(degrees)))
    np.testing.assert_allclose(space.design(points).toarray(), reference(points), atol=1e-11)
    assert space.design(points[:0]).shape == (0, space.size)
