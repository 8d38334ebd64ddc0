"""The positions of single stars, which are binned into counts."""

import math

import numpy as np

from hpcfem.inference.binned import Binned
from hpcfem.inference.data.counts import Counts
from hpcfem.inference.data_table import DataSection, DataTable
from hpcfem.inference.kinds import kind_of_data
from hpcfem.inference.star_places import POSITION_COLUMNS, star_places
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.annuli import Annuli

# N members get √N / 2 annuli, within these limits.
_FEWEST_ANNULI = 4
_MOST_ANNULI = 30
# The last annulus ends where this share of them is enclosed, since a survey is least complete at its edge.
_BINNED_SHARE = 0.97


def _edges(radius: Floats, membership: Floats) -> Floats:
    """Those of annuli with equal numbers of members."""
    members = membership.sum()
    count = int(np.clip(math.sqrt(members) / 2, _FEWEST_ANNULI, _MOST_ANNULI))
    order = np.argsort(radius)
    enclosed = np.cumsum(membership[order]) / members
    shares = np.linspace(0, _BINNED_SHARE, count + 1)[1:]
    return np.unique(np.append(0, np.interp(shares, enclosed, radius[order])))


@kind_of_data("positions", DataSection, (*POSITION_COLUMNS, "membership"))
def read_positions(table: DataTable[DataSection]) -> Counts:
    """With Poisson errors, of at least one star. Membership has removed the background."""
    radius = star_places(table).radius
    membership = table.membership()
    edges = _edges(radius, membership)
    members, _ = np.histogram(radius, edges, weights=membership)
    variances, _ = np.histogram(radius, edges, weights=membership**2)
    areas = np.pi * np.diff(edges**2)
    errors = np.sqrt(np.maximum(variances, 1)) / areas
    bins = Binned(Annuli(edges[:-1], edges[1:]), members / areas, errors, errors)
    return Counts(bins, "members", has_background=False)
