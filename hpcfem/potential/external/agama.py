"""AGAMA's potentials, which all have the units that `agama.setUnits` last gave."""

import sys
from collections.abc import Sequence

from hpcfem.potential.external.part import Foreign, Part, Scales, is_instance, one_line
from hpcfem.units import is_quantity

PACKAGE = "AGAMA"


def recognises(value: object) -> bool:
    return is_instance(value, "agama", "Potential")


def _scales() -> Scales | None:
    """`getUnits` is empty while G = 1. It gives kpc and km/s, as quantities once astropy is imported."""
    units = sys.modules["agama"].getUnits()
    if not units:
        return None
    length, speed = units["length"], units["velocity"]
    return Scales(length.to_value("kpc"), speed.to_value("km/s")) if is_quantity(length) else Scales(length, speed)


def _part(potential: Foreign, scales: Scales | None) -> Part:
    units_text = "Call agama.setUnits before making it"
    if scales is not None:
        units_text = f"units of {scales.length:g} kpc and {scales.speed:g} km/s"
    return Part(
        PACKAGE,
        one_line(str(potential)),
        potential=lambda points, time: potential.potential(points, t=time),
        gradient=lambda points: -potential.force(points),
        scales=scales,
        is_physical=scales is not None,
        units_text=units_text,
    )


def parts(potentials: Sequence[Foreign]) -> list[Part]:
    return [_part(each, _scales()) for each in potentials]
