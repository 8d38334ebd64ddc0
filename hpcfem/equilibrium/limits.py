"""The radii between which a tracer is sampled, and the share of its mass that lies there."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcfem.equilibrium.component import Component
from hpcfem.errors import InputError
from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss

# The default outer limit, in half-mass radii. A Hernquist sphere has under 0.1% of its mass beyond, and 32-bit
# positions still resolve 1e-6 of the half-mass radius.
DEFAULT_REACH = 1000
# The default moves out if it would keep less of the mass than this, which is where a sphere's accuracy is promised.
_LEAST_DEFAULT_SHARE = 0.99
# Stars beyond the limits are drawn and dropped, which would take too long if fewer than this were kept.
_LEAST_SHARE = 1e-3
# The mass is summed from this many e-folds inside the validated range to this many outside it.
_INNER_EFOLDS, _OUTER_EFOLDS = 8, 16
_PANEL_EFOLDS = 0.5
_PANEL_NODES = 3
# Where it cannot be, it is counted in trial stars. So many give the default's share to 3e-4.
_FEWEST_TRIALS = 1 << 13
# For other limits, as many are kept as in the sample, up to this, so that the share is no noisier than the sample.
_MOST_KEPT_TRIALS = 1 << 18
_TRIAL_BATCH = 1 << 16


class Limits(NamedTuple):
    """`share` is the fraction of the tracer's mass with inner ≤ r ≤ outer."""

    inner: float
    outer: float
    share: float
    half_mass_radius: float


def radii_of(phase: Floats) -> Floats:
    x, y, z = phase[:3]
    return np.sqrt(x**2 + y**2 + z**2)


def is_within(radii: Floats, inner: float, outer: float) -> NDArray[np.bool_]:
    return (radii >= inner) & (radii <= outer)


def _default_outer(radius_enclosing: Callable[[float], float]) -> float:
    radius = max(DEFAULT_REACH * radius_enclosing(0.5), radius_enclosing(_LEAST_DEFAULT_SHARE))
    return float(f"{radius:.2g}")


def _by_quadrature(component: Component, inner: float, outer: float | None) -> Limits | None:
    """None unless the density depends on the radius alone, and is known at every radius."""
    if not (component.df.symmetry.is_round or component.df.symmetry.is_thin):
        return None
    dimensions = 2 if component.df.symmetry.is_thin else 3

    def panel_masses(log_edges: Floats) -> Floats:
        """But for a constant factor."""
        log_r, weights = composite_gauss(log_edges, _PANEL_NODES)
        r = np.exp(log_r)
        return (component.df.radial_moments(r).density * r**dimensions * weights).reshape(-1, _PANEL_NODES).sum(axis=1)

    first, last = np.log(component.valid_range)
    log_edges = np.arange(first - _INNER_EFOLDS, last + _OUTER_EFOLDS, _PANEL_EFOLDS)
    enclosed = np.append(0, np.cumsum(panel_masses(log_edges)))
    if not np.isfinite(enclosed[-1]):
        return None

    def radius_enclosing(share: float) -> float:
        return math.exp(np.interp(share * enclosed[-1], enclosed, log_edges))

    def share_inside(radius: float) -> float:
        log_r = math.log(radius) if radius else -math.inf
        if not log_edges[0] < log_r < log_edges[-1]:
            return float(log_r > log_edges[0])
        panel = np.searchsorted(log_edges, log_r) - 1
        (part,) = panel_masses(np.array([log_edges[panel], log_r]))
        return min(1.0, float((enclosed[panel] + part) / enclosed[-1]))

    outer = _default_outer(radius_enclosing) if outer is None else outer
    return Limits(inner, outer, share_inside(outer) - share_inside(inner), radius_enclosing(0.5))


def _by_trials(draw: Draw, count: int, inner: float, outer: float | None) -> Limits:
    """For a tracer whose moments are known only within its mesh."""
    generator = np.random.default_rng(0)  # The limits belong to the model, whatever the sample's seed.
    radii = radii_of(draw(_FEWEST_TRIALS, generator))
    is_nearly_whole = inner == 0 and outer in (None, math.inf)
    outer = _default_outer(lambda share: float(np.quantile(radii, share))) if outer is None else outer
    trials = len(radii)
    kept = int(is_within(radii, inner, outer).sum())
    wanted = 0 if is_nearly_whole else min(count, _MOST_KEPT_TRIALS)
    while _LEAST_SHARE * trials <= kept < wanted:
        trials += _TRIAL_BATCH
        kept += int(is_within(radii_of(draw(_TRIAL_BATCH, generator)), inner, outer).sum())
    return Limits(inner, outer, kept / trials, float(np.median(radii)))


def find_limits(component: Component, draw: Draw, count: int, inner: float, outer: float | None) -> Limits:
    """Those of a sample of `count` stars. An `outer` of None asks for the default."""
    limits = _by_quadrature(component, inner, outer) or _by_trials(draw, count, inner, outer)
    if limits.share < _LEAST_SHARE:
        raise InputError(
            f"under {_LEAST_SHARE:.1%} of its mass lies between the inner radius, {inner:g}, and the outer radius, "
            f"{limits.outer:g}. Its half-mass radius is {limits.half_mass_radius:.3g}. Widen the limits."
        )
    return limits
