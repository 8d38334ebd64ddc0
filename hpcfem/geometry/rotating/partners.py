"""A bar and its disc get one DF, which is held to the sum of their densities and is then divided between them.

The orbits that reach a bar's ends are rounder than the bar, so few bars have a DF alone. Nor can a disc stay round
inside one. Together they can be met.
"""

import numpy as np
from scipy import optimize, special

from hpcfem.numerics.arrays import TINY, Floats, Function
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

# Each round brings the two parts nearer to their profiles.
_ROUNDS = 30
_LEAST_SHARE = 1e-9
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


def _with_mass(shares: Floats, masses: Floats, share: float) -> Floats:
    """With the odds of every function multiplied by one factor, which gives the bar its share of the mass."""
    log_odds = special.logit(shares)

    def excess(offset: float) -> float:
        return float(masses @ special.expit(log_odds + offset) / masses.sum() - share)

    ends = (-_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS)
    is_bracketed = excess(ends[0]) < 0 < excess(ends[1])
    return special.expit(log_odds + optimize.brentq(excess, *ends)) if is_bracketed else shares


def bar_shares(to_cells: Function, from_cells: Function, in_bar: Floats, share: float) -> Floats:
    """The bar's share of each of the DF's functions, by expectation and maximisation. It gets `share` of the mass.

    `to_cells` takes a factor on each function to the mass in each cell, and `from_cells` is its transpose.
    `in_bar` is the share of each cell that the bar should have.
    """
    masses = from_cells(np.ones_like(in_bar))
    whole = to_cells(np.ones_like(masses))
    shares = np.full_like(masses, share)
    for _ in range(_ROUNDS):
        found = np.clip(to_cells(shares) / (whole + TINY), _LEAST_SHARE, 1 - _LEAST_SHARE)
        for_bar = shares * from_cells(in_bar / found)
        for_disc = (1 - shares) * from_cells((1 - in_bar) / (1 - found))
        shares = for_bar / (for_bar + for_disc + TINY)
    return _with_mass(shares, masses, share)
