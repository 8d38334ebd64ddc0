"""The geometries, in the order in which they are tried. Each is imported only when its turn comes."""

import pkgutil
from collections.abc import Iterator

from hpcfem.errors import InputError
from hpcfem.geometry.base import Geometry
from hpcfem.request.problem import Problem
from hpcfem.request.tracer import Tracer

# Each name is the one that its DFs put in their records.
_GEOMETRIES = {
    "smooth_sphere": "hpcfem.geometry.sphere.smooth.geometry:SmoothSphere",
    "nodal_sphere": "hpcfem.geometry.sphere.nodal.geometry:NodalSphere",
    "disc": "hpcfem.geometry.disc.geometry:Disc",
    "thin_disc": "hpcfem.geometry.thin_disc.geometry:ThinDisc",
    "responding": "hpcfem.geometry.responding.geometry:Responding",
    "thick_disc": "hpcfem.geometry.thick_disc.geometry:ThickDisc",
    "two_integral": "hpcfem.geometry.two_integral.geometry:TwoIntegral",
    "staeckel": "hpcfem.geometry.staeckel.geometry:Staeckel",
    "windowed": "hpcfem.geometry.orbit_library.smooth.geometry:SmoothLibrary",
    "integrated": "hpcfem.geometry.orbit_library.weighted.geometry:WeightedOrbits",
    "rotating": "hpcfem.geometry.rotating.geometry:Rotating",
}


def register(name: str, place: str) -> None:
    """Add the geometry at "module:Class". It is tried before the others."""
    others = {key: value for key, value in _GEOMETRIES.items() if key != name}
    _GEOMETRIES.clear()
    _GEOMETRIES.update({name: place} | others)


def geometry_named(name: str) -> type[Geometry]:
    if name not in _GEOMETRIES:
        raise InputError(
            f"there is no geometry named '{name}'. Upgrade hpcfem, or import the module that registers it."
        )
    return pkgutil.resolve_name(_GEOMETRIES[name])


def suitable_geometries(problem: Problem, tracer: Tracer) -> Iterator[type[Geometry]]:
    for name in list(_GEOMETRIES):
        geometry = geometry_named(name)
        ignores_sigma_R = tracer.has_sigma_R and not geometry.holds_sigma_R
        ignores_response = tracer.responds and not problem.symmetry.is_round and not geometry.may_respond
        mistakes_figure = bool(problem.pattern_speed) != geometry.turns
        if not (ignores_sigma_R or ignores_response or mistakes_figure) and geometry.suits(problem, tracer):
            yield geometry
