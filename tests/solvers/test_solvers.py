import functools
import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from hpcfem.errors import HpcfemError
from hpcfem.numerics.tiles import tiled_product
from hpcfem.parallel.worker import in_worker
from hpcfem.solvers import libraries
from hpcfem.solvers.dual import Entropy, solve_dual
from hpcfem.solvers.libraries import NoSolutionError
from hpcfem.solvers.programs import Objective, least_violations, minimise, solve_linear, solve_quadratic


def tiled(matrix):
    return tiled_product(sparse.eye_array(len(matrix), format="csr"), sparse.csr_array(matrix.T))


def feasible(seed, rows, columns):
    generator = np.random.default_rng(seed)
    distance = np.abs(np.linspace(0, 1, rows)[:, None] - generator.random(columns))
    matrix = generator.random((rows, columns)) * (distance < 0.3)
    return generator, matrix, matrix @ generator.random(columns)


def test_tiled_products_equal_dense_ones():
    generator, matrix, y = feasible(0, 40, 3000)
    x = generator.random(3000) * (generator.random(3000) < 0.7)
    np.testing.assert_allclose(tiled(matrix).times(x), matrix @ x)
    np.testing.assert_allclose(tiled(matrix).transposed_times(y), y @ matrix)
    np.testing.assert_allclose(tiled(matrix).gram(x), matrix * x @ matrix.T)


@given(st.integers(0, 10**6))
def test_dual_newton_agrees_with_piqp(seed):
    generator, matrix, target = feasible(seed, 8, 60)
    objective = Objective(generator.normal(size=60), generator.uniform(0.1, 3, 60))
    ours, theirs = (
        minimise(tiled(matrix), target, target, objective),
        solve_quadratic(matrix, target, target, objective),
    )
    assert ours.solver == "dual Newton"
    assert objective.value(ours.coefficients) == pytest.approx(objective.value(theirs.coefficients), abs=1e-7)


def test_maximum_entropy_gives_the_boltzmann_weights_of_a_die():
    faces = np.arange(1.0, 7)
    rate = optimize.brentq(lambda b: np.exp(b * faces) @ (faces - 4.5), 0, 2)
    solution = solve_dual(tiled(np.array([faces**0, faces])), np.array([1, 4.5]), Entropy(np.ones(6)))
    np.testing.assert_allclose(solution.coefficients, np.exp(rate * faces) / np.exp(rate * faces).sum(), rtol=1e-8)


@pytest.mark.parametrize("weights", [None, np.ones(2)])
def test_an_impossible_row_is_found(weights):
    matrix, target = tiled(np.eye(2)), np.array([1, -0.25])
    with pytest.raises(NoSolutionError):
        minimise(matrix, target, target, Objective(np.ones(2), weights))
    np.testing.assert_allclose(least_violations(matrix, target, target), [0, 0.25], atol=1e-12)


def test_a_worker_gives_the_answers_and_errors_of_both_libraries(monkeypatch):
    monkeypatch.setattr(libraries, "_LARGE_FOR_HIGHS", 0)
    monkeypatch.setattr(libraries, "_LARGE_FOR_PIQP", 0)
    # On x + y = 3, x + 2y is least at (3, 0), and x² + 2y² at (2, 1).
    matrix = np.ones((1, 2))
    total = np.array([3.0])
    weights = np.array([1.0, 2.0])
    np.testing.assert_allclose(solve_linear(matrix, total, total, weights).coefficients, [3, 0], atol=1e-9)
    np.testing.assert_allclose(
        solve_quadratic(matrix, total, total, Objective(0 * weights, weights)).coefficients, [2, 1]
    )
    with pytest.raises(NoSolutionError):
        solve_linear(matrix, -total, -total, weights)


def test_the_death_of_a_worker_is_one_clear_error():
    with pytest.raises(HpcfemError, match="want of memory"):
        in_worker(functools.partial(signal.raise_signal, signal.SIGKILL))
