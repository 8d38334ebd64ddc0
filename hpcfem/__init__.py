"""Equilibrium distribution functions of stellar systems, by finite elements."""

import importlib
from typing import TYPE_CHECKING

from hpcfem._version import VERSION as __version__

if TYPE_CHECKING:  # Editors and type checkers cannot follow __getattr__.
    from hpcfem.api.fit import FitResult as FitResult
    from hpcfem.api.fit import fit as fit
    from hpcfem.api.likelihood import Likelihood as Likelihood
    from hpcfem.api.load import load as load
    from hpcfem.api.model import Model as Model
    from hpcfem.api.solve import solve as solve
    from hpcfem.density.analytic import NFW as NFW
    from hpcfem.density.analytic import Dehnen as Dehnen
    from hpcfem.density.analytic import DoublePowerLaw as DoublePowerLaw
    from hpcfem.density.analytic import Einasto as Einasto
    from hpcfem.density.analytic import Hernquist as Hernquist
    from hpcfem.density.analytic import Isochrone as Isochrone
    from hpcfem.density.analytic import Jaffe as Jaffe
    from hpcfem.density.analytic import Plummer as Plummer
    from hpcfem.density.exponential_disc import ExponentialDisc as ExponentialDisc
    from hpcfem.density.ferrers import Ferrers as Ferrers
    from hpcfem.density.flattened import KuzminDisc as KuzminDisc
    from hpcfem.density.flattened import KuzminKutuzov as KuzminKutuzov
    from hpcfem.density.flattened import MiyamotoNagai as MiyamotoNagai
    from hpcfem.density.flattened import PerfectEllipsoid as PerfectEllipsoid
    from hpcfem.density.functions import DensityFunction as DensityFunction
    from hpcfem.density.gaussians import MultiGaussian as MultiGaussian
    from hpcfem.density.king import King as King
    from hpcfem.density.king import Wilson as Wilson
    from hpcfem.density.sersic import Sersic as Sersic
    from hpcfem.density.table import Table as Table
    from hpcfem.errors import AccuracyWarning as AccuracyWarning
    from hpcfem.errors import HpcfemError as HpcfemError
    from hpcfem.errors import ImpossibleModelError as ImpossibleModelError
    from hpcfem.errors import InputError as InputError
    from hpcfem.potential.sources import Logarithmic as Logarithmic
    from hpcfem.potential.sources import PointMass as PointMass
    from hpcfem.request.observable import Observable as Observable
    from hpcfem.request.tracer import Tracer as Tracer
    from hpcfem.units import Units as Units

# The module of each public name. It is imported on first use, so that the command line starts before NumPy does.
_HOMES = {
    "api.solve": ("solve",),
    "api.fit": ("FitResult", "fit"),
    "api.likelihood": ("Likelihood",),
    "request.observable": ("Observable",),
    "api.load": ("load",),
    "api.model": ("Model",),
    "request.tracer": ("Tracer",),
    "density.analytic": (
        "Dehnen",
        "DoublePowerLaw",
        "Einasto",
        "Hernquist",
        "Isochrone",
        "Jaffe",
        "NFW",
        "Plummer",
    ),
    "density.exponential_disc": ("ExponentialDisc",),
    "density.ferrers": ("Ferrers",),
    "density.flattened": ("KuzminDisc", "KuzminKutuzov", "MiyamotoNagai", "PerfectEllipsoid"),
    "density.functions": ("DensityFunction",),
    "density.gaussians": ("MultiGaussian",),
    "density.king": ("King", "Wilson"),
    "density.sersic": ("Sersic",),
    "density.table": ("Table",),
    "potential.sources": ("Logarithmic", "PointMass"),
    "units": ("Units",),
    "errors": ("AccuracyWarning", "HpcfemError", "ImpossibleModelError", "InputError"),
}
__all__ = ["__version__"]
__all__ += sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"hpcfem.{module}"), name)
    raise AttributeError(f"module 'hpcfem' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
