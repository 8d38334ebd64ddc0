"""Matrix entries against quadrature that shares no code with the kernels."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import fixed_quad, quad_vec
from scipy.interpolate import BSpline
from support.meshes import dense_matrix, hernquist_mesh

from hpcfem.elements.block import Bands, empty_block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import axis_rule


def basis(space):
    knots = np.pad(space.edges, space.degree, mode="edge")
    return BSpline(knots, np.eye(space.size), space.degree)


def integrals_of(a, e):
    """E and L² of a Hernquist orbit."""
    inner, outer = a * (1 - e), a * (1 + e)
    l_squared = 2 * inner**2 * outer**2 / ((1 + inner) * (1 + outer) * (inner + outer))
    return l_squared / (2 * outer**2) - 1 / (1 + outer), l_squared


def orbit_integrals(a, e, integrand, edges, integrate):
    """Phase volume × ∫ integrand(r, v_r², v_t²) dr / v_r between the first and last edges."""
    energy, l_squared = integrals_of(a, e)
    by_a, by_e = np.imag(integrals_of(a + 1e-20j, e)) * 1e20, np.imag(integrals_of(a, e + 1e-20j)) * 1e20
    volume = 8 * np.pi**2 * abs(by_a[0] * by_e[1] - by_a[1] * by_e[0])
    # r² v_r² (1 + r) is a cubic in r, two of whose roots are the turning points.
    third_root = l_squared / (2 * energy * a**2 * (1 - e**2))

    def along(angle):
        r = a * (1 - e * np.cos(angle))
        smooth = -2 * energy * (r - third_root) / (r**2 * (1 + r))
        return integrand(r, smooth * (a * e * np.sin(angle)) ** 2, l_squared / r**2) / np.sqrt(smooth)

    angles = np.unique(np.arccos(np.clip((1 - edges / a) / e, -1, 1)))
    return volume * sum(integrate(along, *span)[0] for span in itertools.pairwise(angles))


def moments_against(shells):
    tests = basis(shells)
    return lambda r, radial, tangential: tests(r).T[:, None] * [r**0, radial, tangential, -radial / (1 + r)]


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
def test_single_orbits_match_adaptive_quadrature(degree):
    library = hernquist_mesh("schwarzschild", "-1/(1 + r)", {"radial_nodes": 10}, shells=12, actions=[4, 3])
    library = dataclasses.replace(library, shells=spline_space(library.shells.edges, degree))
    cells = np.outer(*(np.diff(axis.edges) for axis in library.actions.axes)).ravel()
    adaptive = functools.partial(quad_vec, epsrel=1e-10)
    orbits = itertools.product(*(rule.nodes for rule in library.rules))
    for row, cell, (a, e) in zip(dense_matrix(library), cells, orbits, strict=True):
        expected = (
            cell * orbit_integrals(a, e, moments_against(library.shells), library.shells.edges, adaptive) + 0 * row
        )
        assert (np.abs(row - expected) <= 1e-8 * np.abs(expected).max(axis=0)).all()


def test_element_matrices_match_nested_adaptive_quadrature():
    rules = {"radial_nodes": 8, "orbit_nodes": 8, "cells_per_shell": 30}
    mesh = hernquist_mesh(
        "nodal", "-1/(1 + r)", rules, shells=3, actions=[1, 1], radii=[0.2, 5], semi_major_axes=[0.5, 2]
    )
    (a_space, e_space), moments = mesh.actions.axes, moments_against(mesh.shells)
    a_shapes, e_shapes, edges = basis(a_space), basis(e_space), mesh.shells.edges

    def over_e(a):
        def integrand(e):
            along = orbit_integrals(a, e, moments, edges, functools.partial(fixed_quad, n=20)) + np.zeros((4, 4))
            return np.multiply.outer(np.kron(a_shapes(a), e_shapes(e)), along)

        return quad_vec(integrand, *e_space.edges, epsrel=1e-4, points=np.abs(edges / a - 1), quadrature="gk15")[0]

    expected = quad_vec(over_e, *a_space.edges, epsrel=1e-3, quadrature="gk15")[0]
    np.testing.assert_allclose(dense_matrix(mesh), expected, rtol=1e-4, atol=1e-6 * np.abs(expected).max())


@given(st.floats(-2, 2), st.floats(0.001, 0.999), st.integers(0, 1000))
def test_each_orbit_obeys_the_virial_identity(log_axis, e, seed):
    """⟨g′v_r² + g(v_t²/r - Φ′)⟩ = 0. With g = r(1 + r)²(r - c), every term is a spline of degree 4."""
    a, c = 10**log_axis, 10**log_axis * np.random.default_rng(seed).uniform(-2, 2)
    library = hernquist_mesh("schwarzschild", quadrature={"radial_nodes": 12}, shells=5, actions=[3, 3])
    a_space, e_space = spline_space(np.array([a / 1.0001, a * 1.0001]), 0), spline_space(np.array([0.0, 0.9995]), 0)
    library = dataclasses.replace(
        library,
        shells=spline_space(np.geomspace(a * 3e-4, a * 2.3, 30), 4),
        mesh=dataclasses.replace(library.mesh, space=type(library.actions)((a_space, e_space))),
        rules=(axis_rule(a_space, np.array([a]), np.ones(1)), axis_rule(e_space, np.array([e]), np.ones(1))),
    )
    r, g = library.shells.centres, np.polynomial.Polynomial.fromroots([0, -1, -1, c])
    weights = np.linalg.solve(basis(library.shells)(r), np.transpose([-g(r) / (1 + r) ** 2, g.deriv()(r), g(r) / r]))
    terms = weights * dense_matrix(library)[0]
    assert abs(terms.sum()) < 1e-8 * np.abs(terms).sum()


@given(st.integers(2, 30), st.integers(2, 9), st.integers(2, 9), st.integers(1, 3), st.floats(1, 30))
def test_the_mask_drops_no_pair(shells, axes, eccentricities, degree, overhang):
    reach = [0.05 / overhang, 20 * overhang]
    mesh = hernquist_mesh(shells=shells, actions=[axes, eccentricities], degree=degree, semi_major_axes=reach)
    masked, mask, elements = dense_matrix(mesh), mesh.mask, axes * eccentricities
    vars(mesh)["mask"] = VisitationMask(np.zeros(elements, np.int32), np.full(elements, shells, np.int32))
    rows, columns = len(masked), masked[0].size
    block = empty_block(Bands(np.zeros(rows, np.int64), np.full(rows, columns), columns), range(rows))
    mesh.add_elements(range(elements), block)
    np.testing.assert_allclose(masked.ravel(), block.values, rtol=1e-13)

    generator, (a_edges, e_edges) = np.random.default_rng(0), (axis.edges for axis in mesh.actions.axes)
    a, e = np.exp(generator.uniform(*np.log(a_edges[[0, -1]]), 5000)), generator.uniform(*e_edges[[0, -1]], 5000)
    element = (np.digitize(a, a_edges) - 1) * eccentricities + np.digitize(e, e_edges) - 1
    shell = np.digitize(a * (1 + e * generator.choice([-1, 0, 1], 5000)), mesh.shells.edges) - 1
    assert ((mask.first[element] <= shell) & (shell < mask.stop[element]))[(shell >= 0) & (shell < shells)].all()


def test_the_mask_skips_most_pairs():
    assert 0.2 < hernquist_mesh(shells=50, actions=[40, 40]).mask.pairs / (50 * 40 * 40) < 0.35
