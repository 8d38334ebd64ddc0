"""Equilibrium distribution functions of stellar systems, by finite elements."""

import importlib

from hpcfem._version import VERSION as __version__

# Imported on first use, so that the command line starts before NumPy does.
_HOMES = {
    "api.solve": ("solve",),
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
    "density.flattened": ("KuzminDisc", "KuzminKutuzov", "MiyamotoNagai", "PerfectEllipsoid"),
    "density.functions": ("DensityFunction",),
    "density.gaussians": ("MultiGaussian",),
    "density.king": ("King",),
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
