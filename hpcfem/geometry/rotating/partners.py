"""A bar and its disc get one DF, which is held to the sum of their densities and is then divided between them.

The orbits that reach a bar's ends are rounder than the bar, so few bars have a DF alone. Nor can a disc stay round
inside one. Together they can be met.
"""

import numpy as np
from scipy import optimize, special

from hpcfem.numerics.arrays import TINY, Floats
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

# The odds that an orbit is the bar's go as this power of those that a star on it lies in the bar's profile.
_SHARPNESS = 3.0
_WIDEST_LOG_ODDS = 200.0


def _mass(tracer: Tracer) -> float:
    return tracer.body.total_mass


def bar_and_disc(problem: Problem) -> tuple[Tracer, Tracer] | None:
    """In a figure that turns: the heaviest triaxial tracer, and the heaviest cold disc that gravitates as it does."""
    bars = [each for each in problem.tracers if not (each.is_cold_disc or each.body.symmetry.about_z)]
    if not (problem.pattern_speed and bars):
        return None
    bar = max(bars, key=_mass)
    discs = [each for each in problem.tracers if each.is_cold_disc and bool(each.gravitates) == bool(bar.gravitates)]
    return (bar, max(discs, key=_mass)) if discs else None


def bar_in(problem: Problem, disc: Tracer) -> Tracer | None:
    pair = bar_and_disc(problem)
    return pair[0] if pair is not None and pair[1].name == disc.name else None


def bar_shares(masses: Floats, masses_in_bar: Floats, share: float) -> Floats:
    """The bar's share of each of the DF's functions, which gives it `share` of the whole mass.

    `masses_in_bar` weighs each function's density by the bar's share of the density that was asked for.
    """
    log_odds = _SHARPNESS * special.logit(np.clip(masses_in_bar / (masses + TINY), 0, 1))

    def excess(offset: float) -> float:
        return float(masses @ special.expit(log_odds + offset) / masses.sum() - share)

    ends = (-_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS)
    is_bracketed = excess(ends[0]) < 0 < excess(ends[1])
    return special.expit(log_odds + (optimize.brentq(excess, *ends) if is_bracketed else 0.0))
