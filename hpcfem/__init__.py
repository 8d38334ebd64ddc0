"""Equilibrium distribution functions of stellar systems, by finite elements."""

import importlib
from typing import Any

from hpcfem._version import VERSION as __version__

# Imported on first use, so that the command line starts before NumPy does.
_HOMES = {
    "model.solve": ("solve",),
    "constraints.observables": ("Observable",),
    "model.load": ("load",),
    "model.model": ("Model",),
    "model.problem": ("Tracer",),
    "profiles.analytic": (
        "Dehnen",
        "DoublePowerLaw",
        "Einasto",
        "Hernquist",
        "Isochrone",
        "Jaffe",
        "NFW",
        "Plummer",
        "PointMass",
    ),
    "profiles.flattened": ("KuzminDisc", "KuzminKutuzov", "Logarithmic", "MiyamotoNagai", "PerfectEllipsoid"),
    "profiles.functions": ("DensityFunction",),
    "profiles.gaussians": ("MultiGaussian",),
    "profiles.king": ("King",),
    "profiles.sersic": ("Sersic",),
    "profiles.table": ("Table",),
    "profiles.units": ("Units",),
    "errors": ("AccuracyWarning", "HpcfemError", "ImpossibleModelError", "InputError"),
}
__all__ = ["__version__"]
__all__ += sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"hpcfem.{module}"), name)
    raise AttributeError(f"module 'hpcfem' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
