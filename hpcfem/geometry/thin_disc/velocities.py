"""Integrals over the two velocities at one radius. With v_φ = v cos θ they are plain: d²v = dE dθ."""

from typing import NamedTuple

import numpy as np

from hpcfem.geometry.thin_disc.prior import DehnenPrior
from hpcfem.numerics.arrays import TINY, Floats, Integers
from hpcfem.numerics.gauss import composite_gauss

MOMENTS = ("density", "radial", "tangential", "flow_azimuthal")
# Panels in x end at these multiples of an epicycle's size on each side of the circular orbit, up to one e-fold.
_PANEL_ENDS = np.sinh(0.7 * np.arange(-18, 19))
# Others end at these shares of the way from a star at rest to that orbit, over which stars cross many elements in heat.
_SLOW_SHARES = np.linspace(0, 1, 12, endpoint=False) ** 2
# Beyond the mesh they end at every so many of the prior's knots.
_KNOTS_PER_PANEL = 4
# θ ends where the prior has fallen by this many e-folds.
_ANGLE_EFOLDS = 30.0
# A panel is left out if its stars are this many e-folds fainter than the brightest at their radius.
_FAINTEST = 45.0


class Rule(NamedTuple):
    """The Gauss nodes in each panel of x, and in each of θ."""

    energies: int
    angles: int


class Ring(NamedTuple):
    """The stars of one energy at one radius, which lie on a circle in velocity. `largest_y` is that at θ = 0."""

    speed: Floats
    largest_y: Floats
    last_angle: Floats

    @classmethod
    def at(cls, prior: DehnenPrior, log_radius: Floats, x: Floats) -> "Ring":
        v_circ_squared = prior.potential.v_circ_squared(x)
        speed = np.sqrt(np.maximum(2 * prior.potential.rise(log_radius, x) + v_circ_squared, 0))
        largest_y = np.minimum(np.exp(log_radius - x) * speed / np.sqrt(v_circ_squared), 1)
        one_minus_cosine = _ANGLE_EFOLDS / np.maximum(prior.coldness(x) * largest_y, _ANGLE_EFOLDS)
        return cls(speed, largest_y, 2 * np.arcsin(np.sqrt(one_minus_cosine / 2)))


def epicycle_size(prior: DehnenPrior, log_radius: Floats) -> Floats:
    """About σ_R / κR, but no more than 1/2: the spread in x of the stars at a radius."""
    return 1 / np.sqrt(4 + 2 * prior.coldness(log_radius))


class Panels(NamedTuple):
    """Intervals of x. Each belongs to the radius numbered `owner`, where no star has an x below `least`."""

    owner: Integers
    log_radius: Floats
    least: Floats
    start: Floats
    end: Floats

    @classmethod
    def at(cls, prior: DehnenPrior, log_radius: Floats, mesh_edges: Floats) -> "Panels":
        """They hold all the stars at these radii, and none straddles an edge of the mesh."""
        knots = prior.knots[::-_KNOTS_PER_PANEL]
        shared = np.append(mesh_edges, knots[(knots < mesh_edges[0]) | (knots > mesh_edges[-1])])
        # Axes: (radius, edge).
        here = log_radius[:, None]
        least = prior.least_x(here)
        about_circular = here + np.clip(epicycle_size(prior, here) * _PANEL_ENDS, -1, 1)
        edges = np.hstack((least + (here - least) * _SLOW_SHARES, about_circular, np.tile(shared, (len(here), 1))))
        edges = np.sort(np.minimum(np.maximum(edges, least), prior.knots[-1]))

        shortfall = 1 - Ring.at(prior, here, edges).largest_y
        log_mass = prior.log_peak(edges) - prior.coldness(edges) * shortfall + np.log(prior.energy_slope(edges))
        is_bright = log_mass > log_mass.max(axis=1, keepdims=True) - _FAINTEST
        owner, first = np.nonzero((is_bright[:, :-1] | is_bright[:, 1:]) & (np.diff(edges) > 0))
        return cls(owner, log_radius[owner], least[owner, 0], edges[owner, first], edges[owner, first + 1])

    def chosen(self, numbers: Integers) -> "Panels":
        return Panels._make(each[numbers] for each in self)


class VelocityNodes(NamedTuple):
    """The axes are (panel, node in x, node in θ). `masses` is the prior times d²v, for all four signs of velocity."""

    x: Floats
    y: Floats
    masses: Floats
    v_R: Floats
    v_phi: Floats

    @classmethod
    def on(cls, prior: DehnenPrior, panels: Panels, heat_edges: Floats, rule: Rule) -> "VelocityNodes":
        """The panels in θ end at the mesh's edges in heat."""
        # x = least + t² takes up the square root with which the speed starts.
        above_least = np.column_stack((panels.start, panels.end)) - panels.least[:, None]
        t, t_weights = composite_gauss(np.sqrt(above_least), rule.energies)
        x = (panels.least[:, None] + t**2)[..., None]
        energy_weights = prior.energy_slope(x) * (2 * t * t_weights)[..., None]

        speed, largest_y, last_angle = Ring.at(prior, panels.log_radius[:, None, None], x)
        edge_cosines = (1 - prior.y_deficit(x, heat_edges)) / np.maximum(largest_y, TINY)
        angle, angle_weights = composite_gauss(
            np.minimum(np.arccos(np.minimum(edge_cosines, 1)), last_angle), rule.angles
        )
        cosine = np.cos(angle)
        y = largest_y * cosine
        masses = 4 * energy_weights * angle_weights * prior.value(x, y)
        return cls(x, y, masses, speed * np.sin(angle), speed * cosine)

    def integrands(self, even: Floats | float, odd: Floats | float) -> Floats:
        """One for each of MOMENTS, given the DF's even and odd parts over the prior."""
        masses = self.masses * even
        return np.array([masses, masses * self.v_R**2, masses * self.v_phi**2, self.masses * odd * self.v_phi])
