"""How orbits start and are labelled in a figure that turns. Retrograde orbits have starts and labels of their own."""

import math
from typing import NamedTuple

import numpy as np

from hpcfem.elements.records import piecewise_from
from hpcfem.files.tree import Tree
from hpcfem.geometry.orbit_library.smooth.follower import Orbits
from hpcfem.geometry.orbit_library.smooth.labelling import HotBody, Tilts
from hpcfem.geometry.rotating.follower import CHAOTIC, rms_coordinates
from hpcfem.geometry.thick_disc.labelling import ColdDisc
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.piecewise import Piecewise

GEOMETRY = "rotating"
# The azimuth of a regular orbit's rms coordinates runs from 0 to 1. Chaotic orbits are all put at this last knot, where
# lies one spline that no other orbit reaches. So they share one function of E_J.
CHAOTIC_AZIMUTH = 2.0
# The other labels of a chaotic orbit: in a hot body, and in a disc, where they make it warm and thick.
_CHAOTIC_IN_BODY = (0.0, CHAOTIC_AZIMUTH, 0.0)
_CHAOTIC_IN_DISC = (2.0, 2.0, CHAOTIC_AZIMUTH)
# A start stands for its reverse too, which here is no orbit and gets no weight. That doubles the DF on the start's own.
_LOG_HALF = -math.log(2)
# A body's `prograde` takes its full effect beyond about this circularity.
_SPIN_WIDTH = 0.1
_LEAST_SHARE = 1e-6


def _azimuths(rms: Floats) -> Floats:
    """0 for an orbit along the bar, 1/2 for a round one, and 1 for one across it."""
    return 2 / np.pi * np.arctan2(rms[:, 1], rms[:, 0])


class TurningBody(NamedTuple):
    """A bar or a spheroid. Its orbits' shapes are taken with y and z divided by the `axis_ratios`.

    `spin` is the share of its tubes that are to turn anticlockwise, less that of the others. `clockwise` is the
    share of the starts that turn the other way.
    """

    body: HotBody
    axis_ratios: Floats
    spin: float
    clockwise: float = 0.5

    def tilts(self, log_radius: Floats, first: Floats, second: Floats) -> Tilts:
        offsets = first - self.clockwise
        shares = np.where(offsets < 0, self.clockwise, 1 - self.clockwise)
        circularity, inclination, jacobian = self.body.tilts(log_radius, np.abs(offsets) / shares, second)
        return Tilts(np.copysign(circularity, offsets), inclination, jacobian / shares)

    def labels(self, orbits: Orbits) -> Floats:
        """The latitude and azimuth of the rms coordinates over π/2, and the mean L_z over L_circular."""
        rms = rms_coordinates(orbits) / (1, *self.axis_ratios)
        latitudes = 2 / np.pi * np.arctan2(rms[:, 2], np.hypot(rms[:, 0], rms[:, 1]))
        labels = np.column_stack((latitudes, _azimuths(rms), orbits.l_z / orbits.l_circular))
        labels[orbits.family == CHAOTIC] = _CHAOTIC_IN_BODY
        return labels

    def log_prior(self, labels: Floats) -> Floats:
        *_, circularity = labels.T
        return _LOG_HALF + np.log(np.maximum(1 + self.spin * np.tanh(circularity / _SPIN_WIDTH), _LEAST_SHARE))

    def record(self) -> Tree:
        own = {"axis_ratios": self.axis_ratios, "spin": self.spin, "clockwise": self.clockwise}
        return self.body.record() | {"geometry": GEOMETRY} | own

    @classmethod
    def from_record(cls, record: Tree) -> "TurningBody":
        body = HotBody(piecewise_from(record["log_flatness"]), False)
        return cls(body, record["axis_ratios"], record["spin"], record.get("clockwise", 0.5))


class TurningDisc(NamedTuple):
    """A cold disc, whose `sense` is 1 if it turns anticlockwise and otherwise -1.

    `log_thickening` is ln of the height at each `log_radius` over the disc's usual one. A bar may be far thicker.
    """

    disc: ColdDisc
    log_thickening: Piecewise
    sense: float

    def tilts(self, log_radius: Floats, first: Floats, second: Floats) -> Tilts:
        tilts = self.disc.tilts(log_radius, first, second, least_circularity=-1.0)
        return tilts._replace(circularity=self.sense * tilts.circularity)

    def labels(self, orbits: Orbits) -> Floats:
        """The heat and the height of a `ColdDisc`, where a retrograde orbit is the hottest; and the azimuth."""
        heat, height = self.disc.heat_and_height(orbits, self.sense * orbits.l_z).T
        height = height / np.exp(self.log_thickening(orbits.log_radius))
        labels = np.column_stack((heat, height, _azimuths(rms_coordinates(orbits))))
        labels[orbits.family == CHAOTIC] = _CHAOTIC_IN_DISC
        return labels

    def log_prior(self, labels: Floats) -> Floats:
        """That of a disc at rest is already the even part, which is half of the DF."""
        return self.disc.log_prior(labels[:, :2])

    def record(self) -> Tree:
        return self.disc.record() | {
            "geometry": GEOMETRY,
            "log_thickening": self.log_thickening._asdict(),
            "sense": self.sense,
        }

    @classmethod
    def from_record(cls, record: Tree) -> "TurningDisc":
        return cls(ColdDisc.from_record(record), piecewise_from(record["log_thickening"]), record["sense"])
