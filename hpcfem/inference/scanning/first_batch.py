"""The models with which a scan begins."""

import numpy as np

from hpcfem.inference.fit import Fit
from hpcfem.inference.parameters import MIDDLE, Shares
from hpcfem.inference.scanning.probes import Guess, Probe
from hpcfem.inference.scanning.region import Region
from hpcfem.numerics.importance import STEP_POINTS, even_points, weighted_points

# The models are chosen from this many candidates each: enough to spread them, and too few to send all to corners.
_CANDIDATES_EACH = 4
# Forbidden candidates are replaced from a list of this length.
_MOST_CANDIDATES = 4096
# The tracers' shapes are drawn from their prior, widened by this factor so that they surround it.
_WIDENING = 1.5
# If every model fails, this many more batches are tried, each larger than the last.
_MOST_RETRIES = 2


def _on_grid(fit: Fit, grid: int) -> list[Probe]:
    """At the cells' centres. Of those that share a library, the one nearest to it searches the masses."""
    cells = list(np.ndindex((grid,) * len(fit.scanned)))
    shares = np.column_stack(((np.array(cells) + 0.5) / grid, np.tile(fit.shapes.best, (len(cells), 1))))
    searchers: dict[Shares, int] = {}
    libraries = fit.scaling.libraries(shares)
    for row in np.argsort(np.abs(fit.scaling.log_factors(shares)), kind="stable"):
        searchers.setdefault(tuple(libraries[row]), int(row))
    rows = set(searchers.values())
    names = ["-".join(map(str, (0, *cell))) for cell in cells]
    return [Probe(name, tuple(shares[k].tolist()), Guess() if k in rows else None) for k, name in enumerate(names)]


def _spread(fit: Fit, region: Region, count: int) -> list[Shares]:
    """Allowed models from the prior. Each has the library that is farthest from those before it."""
    points = even_points(_MOST_CANDIDATES, len(fit.axes))
    if fit.shaped:
        prior = weighted_points(lambda shares: fit.log_prior(shares) / _WIDENING**2, points, STEP_POINTS)
        drawn = np.random.default_rng(0).permutation(prior.likely_points(len(points)))
        points[:, len(fit.scanned) :] = drawn[:, len(fit.scanned) :]
    if len(fit.scaling.masses) == 1:
        points[:, fit.scaling.masses[0]] = MIDDLE
    candidates = [np.array(fit.start)]
    for point in points:
        if len(candidates) < _CANDIDATES_EACH * count and region.allows(point):
            candidates.append(point)
    places = fit.scaling.coordinates(np.array(candidates))
    places /= np.maximum(places.std(axis=0), np.finfo(float).eps)
    chosen = [0]
    distances = np.full(len(places), np.inf)
    while len(chosen) < min(count, len(places)):
        distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
        chosen.append(int(np.argmax(distances)))
    return [tuple(candidates[row].tolist()) for row in chosen]


def first_batch(fit: Fit, region: Region) -> list[Probe]:
    if not fit.axes:
        return [Probe("0", ())]
    if fit.settings.grid is not None and fit.scanned:
        return _on_grid(fit, fit.settings.grid)
    dimensions = fit.scaling.dimensions
    models = _spread(fit, region, fit.settings.first_batch_size(dimensions)) if dimensions else [fit.start]
    return [Probe(f"0-{number}", shares, Guess()) for number, shares in enumerate(models)]


def wider_batch(fit: Fit, region: Region, number: int) -> list[Probe]:
    """For this round, if every model so far has failed. It is empty once that is hopeless."""
    dimensions = fit.scaling.dimensions
    if not dimensions or number > _MOST_RETRIES:
        return []
    failed = {outcome.shares for outcome in region.failed}
    models = _spread(fit, region, (number + 1) * fit.settings.first_batch_size(dimensions))
    return [Probe(f"{number}-{k}", shares, Guess()) for k, shares in enumerate(models) if shares not in failed]
