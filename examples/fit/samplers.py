"""Weighs a mock cluster three ways: by hpcfem's own scan, by emcee and by dynesty. Needs: pip install emcee dynesty."""

import multiprocessing

import dynesty
import emcee
import numpy as np

import hpcfem

TRUE_MASS = 3.0
ERROR = 0.05
WALKERS = 6
STEPS = 150
BURN_IN = 30
LIVE_POINTS = 50


def mock_fit(random):
    """The keys of a fit file, with arrays in place of the table: 500 stars of a Plummer sphere, seen along z."""
    stars = hpcfem.solve(hpcfem.Plummer(mass=TRUE_MASS)).sample(500, seed=1, outer_radius=20)
    x, y, _ = stars.positions.T
    v_los = random.normal(stars.velocities[:, 2], ERROR)
    return {
        "tracer": {"profile": "plummer", "scale_radius": 1, "mass": {"min": 1, "max": 10}},
        "data": [{"kind": "stars", "columns": {"x": x, "y": y, "v_los": v_los}, "error": ERROR}],
    }


def by_emcee(likelihood, random):
    start = [likelihood.prior_transform(shares) for shares in random.uniform(size=(WALKERS, len(likelihood.names)))]
    with multiprocessing.Pool(2) as pool:
        sampler = emcee.EnsembleSampler(WALKERS, len(likelihood.names), likelihood.log_probability, pool=pool)
        sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(1).get_state()), STEPS)
    return sampler.get_chain(discard=BURN_IN, flat=True)


def by_dynesty(likelihood, random):
    sampler = dynesty.NestedSampler(
        likelihood, likelihood.prior_transform, len(likelihood.names), nlive=LIVE_POINTS, rstate=random
    )
    sampler.run_nested(dlogz=0.5, print_progress=False)
    return sampler.results.samples_equal(rstate=random)


if __name__ == "__main__":
    random = np.random.default_rng(1)
    keys = mock_fit(random)
    mass = hpcfem.fit(keys).parameters["tracer.mass"]
    print(f"scan     {mass['best']:.2f}; 68% {mass['low_68']:.2f} to {mass['high_68']:.2f}")

    likelihood = hpcfem.Likelihood(keys)
    for name, sample in (("emcee", by_emcee), ("dynesty", by_dynesty)):
        low, median, high = np.percentile(sample(likelihood, random)[:, 0], [16, 50, 84])
        print(f"{name:8} {median:.2f}; 68% {low:.2f} to {high:.2f}")
