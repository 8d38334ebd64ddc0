"""What a fit asks of a kinematic map."""

import abc
from typing import NamedTuple

from hpcfem.elements.splines import SplineSpace
from hpcfem.equilibrium.summary import MapPanel
from hpcfem.inference.dataset import Dataset
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.apertures import Apertures


class Misfits(NamedTuple):
    """(model - datum) / error, with the axes (bin, datum), and its slopes, with the axes (bin, datum, integral)."""

    values: Floats
    slopes: Floats


class KinematicMap(Dataset, abc.ABC):
    """A model meets a map in a few integrals of each bin's line-of-sight velocity distribution 𝓛."""

    @property
    @abc.abstractmethod
    def apertures(self) -> Apertures: ...

    @property
    @abc.abstractmethod
    def least_dispersion(self) -> float:
        """The narrowest distribution that the model must resolve."""

    @property
    @abc.abstractmethod
    def typical_speed(self) -> float:
        """The rms velocity over the bins."""

    @abc.abstractmethod
    def velocity_weights(self, splines: SplineSpace) -> Floats:
        """What each spline in velocity adds to each integral, with the axes (bin, integral, spline).

        The first axis has length 1 if every bin has the same weights.
        """

    @abc.abstractmethod
    def misfits(self, integrals: Floats) -> Misfits:
        """From the model's (bin, integral). They do not change if a bin's 𝓛 is multiplied by any factor."""

    @abc.abstractmethod
    def panel(self, splines: SplineSpace, amplitudes: Floats) -> MapPanel:
        """The data beside a model whose 𝓛 has these amplitudes (bin, spline)."""
