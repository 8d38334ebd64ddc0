import numpy as np
import pytest
from scipy import integrate, stats

from hpcfem.solvers import laplace as solver
from hpcfem.solvers.laplace import LogLikelihood, gaussian, joint, laplace


def poisson(theta, count=400):
    """Of a count with the mean exp θ."""
    mean = np.exp(theta)
    return LogLikelihood(float(count * theta[0] - mean[0]), count - mean, lambda: np.diag(mean))


def test_a_linear_model_gives_its_exact_evidence():
    generator = np.random.default_rng(0)
    design = generator.normal(size=(7, 3))
    data = generator.normal(size=7)
    precision = np.diag([0.5, 2.0, 8.0])

    def in_two_parts(theta):
        return joint([gaussian(design[part] @ theta - data[part], design[part]) for part in (slice(4), slice(4, 7))])

    peak = laplace(in_two_parts, precision, np.zeros(3))
    covariance = np.eye(7) + design @ np.linalg.inv(precision) @ design.T
    # The solver leaves out the normalisations of the likelihood and of the prior.
    constants = np.log(np.linalg.det(precision)) / 2 - 7 / 2 * np.log(2 * np.pi)
    assert peak.log_integral + constants == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(data))
    assert (peak.steps, peak.converged) == (1, True)


def test_a_curved_likelihood_matches_quadrature():
    peak = laplace(poisson, np.eye(1), np.zeros(1))
    integral, _ = integrate.quad(lambda t: np.exp(400 * t - np.exp(t) - t**2 / 2 - 1980), 5, 7)
    # The search may stop 0.01 below the peak, and Laplace's own error is 1 / (12 × 400).
    assert peak.log_integral == pytest.approx(1980 + np.log(integral / np.sqrt(2 * np.pi)), abs=0.015)
    assert peak.converged


def test_running_out_of_steps_is_not_convergence(monkeypatch):
    monkeypatch.setattr(solver, "MOST_STEPS", 1)
    peak = laplace(poisson, np.eye(1), np.zeros(1))
    assert (peak.steps, peak.converged) == (1, False)


def test_finding_no_way_uphill_is_not_convergence():
    peak = laplace(lambda theta: poisson(theta)._replace(gradient=-np.ones(1)), np.eye(1), np.zeros(1))
    assert (peak.steps, peak.converged) == (0, False)
