"""Whether fits to spheres are unbiased, and their intervals cover the truth, on mocks that galpy draws.

Each mock is 500 to 3,000 stars of a Hernquist sphere with G = M = a = 1, with errors of a tenth of the dispersion.
The truths go round a tangential, an isotropic and two radial DFs. The fit is told none of them.
"""

import argparse
import functools
import math
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from statistics import fmean
from typing import NamedTuple

import numpy as np
from benchmarking import finish, report, report_coverage
from galpy import df
from galpy.potential import HernquistPotential

import hpcfem
from hpcfem.equilibrium.summary import Summary
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.threads import blas_threads

FEWEST_STARS = 500
MOST_STARS = 3000
TIMED_STARS = 10_000
ERROR = 0.025
RADIUS = 2
TRUE_MASS = RADIUS**2 / (1 + RADIUS) ** 2
ANISOTROPY_RADIUS = 3
SPHERE = HernquistPotential(amp=2, a=1)  # galpy's amplitude is twice the mass.


class Truth(NamedTuple):
    name: str
    df: df.sphericaldf
    beta: Callable[[Floats], Floats]


def constant_beta(beta: float) -> Truth:
    return Truth(f"β = {beta:g}", df.constantbetaHernquistdf(pot=SPHERE, beta=beta), lambda r: np.full(len(r), beta))


TRUTHS = (
    constant_beta(-0.5),
    constant_beta(0.0),
    constant_beta(0.25),
    Truth(
        "Osipkov-Merritt",
        df.osipkovmerrittHernquistdf(pot=SPHERE, ra=ANISOTROPY_RADIUS),
        lambda r: r**2 / (r**2 + ANISOTROPY_RADIUS**2),
    ),
)


class Design(NamedTuple):
    """What is measured beyond v_los, and what is scanned beyond the mass."""

    proper_motions: bool
    free_radius: bool


class Score(NamedTuple):
    """Of one fit. `beta_error` is the mean over the tracer's mass, and `in_band` the share of it in β's 95% band."""

    truth: str
    mass_ratio: float
    in_68: bool
    in_95: bool
    beta_error: float
    in_band: float
    has_warning: bool


def mock(truth: Truth, stars: int, seed: int, design: Design) -> dict[str, Floats]:
    np.random.seed(seed)  # noqa: NPY002  # galpy draws from the global generator.
    radius, outward, across, _, v_los, azimuth = truth.df.sample(n=stars, return_orbit=False)
    velocities = {"v_los": v_los}
    if design.proper_motions:
        velocities["v_x"] = outward * np.cos(azimuth) - across * np.sin(azimuth)
        velocities["v_y"] = outward * np.sin(azimuth) + across * np.cos(azimuth)
    generator = np.random.default_rng(seed)
    measured = {name: generator.normal(values, ERROR) for name, values in velocities.items()}
    return {"x": radius * np.cos(azimuth), "y": radius * np.sin(azimuth), **measured}


def fitted(columns: dict[str, Floats], design: Design) -> Summary:
    scale_radius = {"min": 0.3, "max": 3} if design.free_radius else 1
    request = {
        "tracer": {"profile": "hernquist", "gravitates": False},
        "potential": [{"profile": "hernquist", "mass": {"min": 0.3, "max": 3}, "scale_radius": scale_radius}],
        "data": [{"kind": "stars", "columns": columns, "error": ERROR}],
        "report": {"radii": [RADIUS]},
    }
    with warnings.catch_warnings(), blas_threads(1):
        warnings.simplefilter("ignore", hpcfem.AccuracyWarning)  # They are counted from the summary.
        return hpcfem.fit(request).summary


def scored(seed: int, design: Design) -> Score:
    truth = TRUTHS[seed % len(TRUTHS)]
    log_stars = np.random.default_rng([seed, 1]).uniform(math.log(FEWEST_STARS), math.log(MOST_STARS))
    summary = fitted(mock(truth, round(math.exp(log_stars)), seed, design), design)
    (mass,) = summary["enclosed_mass"]
    band = summary["beta"]
    beta = truth.beta(np.array(band["r"]))
    return Score(
        truth=truth.name,
        mass_ratio=mass["best"] / TRUE_MASS,
        in_68=mass["low_68"] <= TRUE_MASS <= mass["high_68"],
        in_95=mass["low"] <= TRUE_MASS <= mass["high"],
        beta_error=float(np.mean(band["best"] - beta)),
        in_band=float(np.mean((band["low"] <= beta) & (beta <= band["high"]))),
        has_warning=bool(summary["cautions"]),
    )


def report_mass(name: str, scores: list[Score], limit: float | None = None) -> None:
    errors = 100 * (np.array([score.mass_ratio for score in scores]) - 1)
    report(f"mean error of the mass, {name}", errors.mean(), "%", least=limit and -limit, most=limit)
    report("    its standard error", errors.std() / math.sqrt(max(len(errors) - 1, 1)), "%")


def report_scores(scores: list[Score]) -> None:
    report_mass("all mocks", scores, limit=1)
    report_coverage("the mass", 0.68, [score.in_68 for score in scores])
    report_coverage("the mass", 0.95, [score.in_95 for score in scores])
    report("share of the radii at which β's 95% band holds the truth", fmean(each.in_band for each in scores))
    report("fits with a warning", sum(score.has_warning for score in scores))
    for name in dict.fromkeys(score.truth for score in scores):
        own = [score for score in scores if score.truth == name]
        report_mass(name, own)
        report(f"mean error of β, {name}", fmean(score.beta_error for score in own), least=-0.1, most=0.1)


def report_time() -> None:
    """Of the hardest case: three velocities, two parameters and the most radial truth."""
    design = Design(proper_motions=True, free_radius=True)
    columns = mock(TRUTHS[-1], TIMED_STARS, 0, design)
    fitted({name: values[:FEWEST_STARS] for name, values in columns.items()}, design._replace(free_radius=False))
    start = time.process_time()  # The kernels are compiled by now.
    fitted(columns, design)
    report(f"a fit of {TIMED_STARS:,} stars, on one core", time.process_time() - start, "s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=200, help="0 leaves only the timed fit")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--proper-motions", action="store_true", help="measure all three velocities")
    parser.add_argument("--free-radius", action="store_true", help="scan the potential's scale radius too")
    parser.add_argument("--untimed", action="store_true", help=f"leave out the fit of {TIMED_STARS:,} stars")
    options = parser.parse_args()
    if options.mocks < 0 or options.first_seed < 0 or options.processes < 1:
        parser.error("--mocks and --first-seed cannot be negative, and --processes must be at least 1.")
    if options.mocks:
        score_of = functools.partial(scored, design=Design(options.proper_motions, options.free_radius))
        with ProcessPoolExecutor(options.processes) as pool:
            report_scores(list(pool.map(score_of, range(options.first_seed, options.first_seed + options.mocks))))
    if not options.untimed:
        report_time()
    finish()


if __name__ == "__main__":
    main()
